"""The subject on the servo, with the sensors that every simulated ventilator reads."""

import random

from drivers.sim.ventilators.lung import STEP_S, Lung
from drivers.sim.ventilators.servo import Servo
from drivers.sim.ventilators.subject import Breathing, Subject
from drivers.ventilators.base import Phase

_FLOW_NOISE_L_S = 0.003
_PRESSURE_NOISE_CMH2O = 0.01
_CO2_NOISE_MMHG = 0.1


class Patient:
    """A subject assisted with `resistance` in cmH2O/(L/s). Time moves only by `sample`."""

    def __init__(self, subject: Subject, seed: int = 0, resistance: float = 0.0) -> None:
        self.lung = Lung(subject)
        self.servo = Servo(self.lung, subject.tubing_m)
        self.servo.resistance = resistance
        self._breathing = Breathing(subject, random.Random(f"breathing {seed}"))
        self._noise = random.Random(f"sensors {seed}")
        self._owed_steps = 0.0

    @property
    def subject(self) -> Subject:
        return self._breathing.subject

    def set_subject(self, subject: Subject) -> None:
        """The mechanics change at once, and the breathing adapts over the next few breaths."""
        self.lung.set_subject(subject)
        if subject.tubing_m != self.subject.tubing_m:
            self.servo.set_tubing(subject.tubing_m)
        else:
            self.servo.tune()
        self._breathing.subject = subject

    def set_resistance(self, resistance: float) -> None:
        self.servo.resistance = resistance

    def sample(self, step_s: float) -> tuple[float, float, float, Phase]:
        """Advance by `step_s` and read flow in L/s, pressure in cmH2O, CO2 in mmHg and phase."""
        self._owed_steps += step_s / STEP_S
        steps = int(self._owed_steps + 1e-6)
        self._owed_steps -= steps
        lung, servo, effort = self.lung, self.servo, self._breathing.effort_cmh2o
        for _ in range(steps):
            servo.step(effort(STEP_S, lung.flow_l_s))
        noise = self._noise.gauss
        return (
            servo.flow_l_s + noise(0, _FLOW_NOISE_L_S),
            lung.mouth_cmh2o + noise(0, _PRESSURE_NOISE_CMH2O),
            self._breathing.co2_mmhg(step_s, lung.flow_l_s) + noise(0, _CO2_NOISE_MMHG),
            servo.phase,
        )
