"""A home-built sensor board, which prints its sensors' uncalibrated readings."""

from config.model import VentilatorSettings
from config.notations import parse_columns
from drivers.sim.ventilators.patient import Patient
from drivers.ventilators.text import calibrations


class SimTextBoard:
    """A `Device` with the columns, line rate and calibration that the settings describe."""

    def __init__(self, patient: Patient, ventilator_settings: VentilatorSettings) -> None:
        self.patient = patient
        self._columns = parse_columns(ventilator_settings.columns)
        self._rate_hz = ventilator_settings.rate_hz
        self._calibrations = calibrations(ventilator_settings)
        self._start_s: float | None = None
        self._samples = 0

    def connect(self) -> None:
        """The board only talks, so there is nothing to forget."""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if self._start_s is None:
            self._start_s = now_s
        due = int((now_s - self._start_s) * self._rate_hz + 1e-6)
        return "".join(self._line() for _ in range(due - self._samples)).encode()

    def _line(self) -> str:
        time_s = self._samples / self._rate_hz
        texts = {
            "-": "0",
            "counter": str(self._samples % (1 << 16)),
            "time_s": f"{time_s:.4f}",
            "time_ms": str(round(time_s * 1e3) % (1 << 32)),
            "time_us": str(round(time_s * 1e6) % (1 << 32)),
        }
        values = self.patient.sample(1 / self._rate_hz)[:3]
        for (name, (gain, offset)), value in zip(self._calibrations.items(), values, strict=True):
            texts[name] = f"{(value - offset) / gain:.6g}"
        self._samples += 1
        return ",".join(texts[name] for name in self._columns) + "\r\n"
