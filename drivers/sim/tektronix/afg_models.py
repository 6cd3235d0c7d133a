"""The generators that can be simulated. Kept apart from the driver's table, to test it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AfgModel:
    """Voltages are those with no load."""

    firmware: str
    channels: int
    slots: bool  # USER1 to USER4 and one shared edit memory, or else an edit memory for each output
    sine_hz: float
    square_hz: float
    ramp_hz: float
    arbitrary_hz: float
    least_vpp: float
    greatest_vpp: float

    def top_hz(self, shape: str) -> float:
        if shape in ("SQUare", "PULSe"):
            return self.square_hz
        return {"SINusoid": self.sine_hz, "RAMP": self.ramp_hz}.get(shape, self.arbitrary_hz)


MODELS = {
    "AFG3252": AfgModel("3.2.3", 2, True, 240e6, 120e6, 2.4e6, 120e6, 0.1, 10),
    "AFG3021B": AfgModel("3.2.3", 1, True, 25e6, 12.5e6, 250e3, 12.5e6, 0.02, 20),
    "AFG31252": AfgModel("1.6.1", 2, False, 250e6, 160e6, 2.5e6, 125e6, 0.002, 10),
}
