"""A Puritan Bennett's waveform port."""

from drivers.sim.ventilators.patient import Patient
from drivers.ventilators.base import Phase
from drivers.ventilators.pb840 import BREATH_MODULUS, RATE_HZ

_LONGEST_BREATH = 512  # samples; the rest of a slower breath is never sent
_INSPIRING = (Phase.INSPIRATION, Phase.OCCLUSION)


class SimPB840:
    """A `Device` that sends each breath in one burst, once the next one begins."""

    def __init__(self, patient: Patient) -> None:
        self.patient = patient
        self.breath_number = 1
        self._start_s: float | None = None
        self._samples = 0
        self._inspiring = True
        self._lines: list[str] = []

    def connect(self) -> None:
        """The port only talks, so there is nothing to forget."""

    def exchange(self, received: bytes, now_s: float) -> bytes:
        if self._start_s is None:
            self._start_s = now_s
        sent = []
        while self._samples < int((now_s - self._start_s) * RATE_HZ + 1e-6):
            flow_l_s, pressure_cmh2o, _, phase = self.patient.sample(1 / RATE_HZ)
            self._samples += 1
            was_inspiring, self._inspiring = self._inspiring, phase in _INSPIRING
            if self._inspiring and not was_inspiring:
                sent += [f"BS, S:{self.breath_number},\n", *self._lines, "BE\n"]
                self.breath_number = (self.breath_number + 1) % BREATH_MODULUS
                self._lines = []
            if len(self._lines) < _LONGEST_BREATH:
                self._lines.append(f"{flow_l_s * 60:.2f}, {pressure_cmh2o:.2f}\n")
        return "".join(sent).encode()
