"""The ventilator's valves and bellows, and the controller that makes Pm = R·flow."""

import math
from collections import deque

import numpy as np

from drivers.sim.ventilators.lung import STEP_S, Lung
from drivers.ventilators.base import Phase

# Assumed: a bellows smaller than a deep breath, and a supply that heavy work only just gets by on.
BELLOWS_L = 1.1
FILL_L_S = 0.475
WORKING_PRESSURE_CMH2O = 70.0
TRIGGER_CMH2O = -0.3

_HIGHEST_GAIN = 60.0  # (L/s²)/cmH2O
_GAIN_SHARE = 0.65  # of the gain at which the loop would hunt
_LONG_HOSE_SHARE = 0.9  # the same, on the hose in use
_RAMP_SHARE = 0.2  # the second integrator's corner, as a share of the loop's bandwidth
_LARGEST_ERROR_CMH2O = 0.5  # gives the motor's top speed, which bounds any ripple
_TUNED_TUBING_M = 0.5
_TUNED_RESISTANCE = 3.0
_VALVE_LAG_S = 0.002
_LEAD_S = _VALVE_LAG_S  # a proportional term that cancels the lag
_VALVE_RESISTANCE = 15.0  # fully open, cmH2O/(L/s)
_EXPIRATORY_CONDUCTANCE = 1 / 0.6
_ROOM_CONDUCTANCE = 1 / 0.3  # the inspiratory line with the ventilator taken off it
_SOUND_M_S = 343.0
_END_FLOW_L_S = 0.02
_OCCLUSION_STEPS = round(0.1 / STEP_S)
_REOPENING_STEPS = round(0.02 / STEP_S)
_SHORTEST_INSPIRATION_STEPS = round(0.05 / STEP_S)
_SHORTEST_EXPIRATION_STEPS = round(0.3 / STEP_S)
_FOLLOW = 1 - math.exp(-STEP_S / _VALVE_LAG_S)
# Looking a member up on its enum is slow in the inner loop.
_INSPIRATION, _EXPIRATION, _OCCLUSION = Phase.INSPIRATION, Phase.EXPIRATION, Phase.OCCLUSION


class Servo:
    """A controller with two integrators on a valve that lags, fed by a bellows that can run out."""

    def __init__(self, lung: Lung, tubing_m: float) -> None:
        self.connected = True
        self.resistance = 0.0
        self.phase = _EXPIRATION
        self.flow_l_s = 0.0
        self.bellows_l = BELLOWS_L
        self._lung = lung
        self._demand_l_s = self._valve_l_s = self._ramp_cmh2o = 0.0
        self._steps = _SHORTEST_EXPIRATION_STEPS  # in this phase; negative while the valve reopens
        self._occlude_every = self._breaths_to_occlusion = 0
        self._drive_cmh2o = 0.0
        self.set_tubing(tubing_m)

    def set_tubing(self, tubing_m: float) -> None:
        """The valve's flow reaches the mouth at the speed of sound."""
        whole, self._part_step = divmod(tubing_m / _SOUND_M_S / STEP_S, 1)
        self._hose = deque([self._valve_l_s] * (int(whole) + 2), maxlen=int(whole) + 2)
        self._tubing_m = tubing_m
        self.tune()

    def tune(self) -> None:
        """Trim the gain to the subject, as an operator does, since narrow airways raise it.

        The margin is for the standard hose and up to A2. A long hose is left with little, so it
        ripples, and too much assistance runs away.
        """
        self._gain = min(
            _HIGHEST_GAIN,
            _GAIN_SHARE * self._hunting_gain(_TUNED_TUBING_M),
            _LONG_HOSE_SHARE * self._hunting_gain(self._tubing_m),
        )
        bandwidth = self._gain * max(self._lung.resistance - _TUNED_RESISTANCE, 0.0)
        self._ramp_step = _RAMP_SHARE * bandwidth * STEP_S

    def _hunting_gain(self, tubing_m: float) -> float:
        """The lowest gain at which the loop returns a disturbance inverted and no smaller."""
        angle = np.geomspace(0.02, 3, 400)  # in one step, from 3 to 480 Hz
        delay = np.exp(-1j * angle)
        control = delay * (STEP_S / (1 - delay) + _LEAD_S)
        valve = _FOLLOW / (1 - (1 - _FOLLOW) * delay)
        load = self._lung.load(delay) * np.exp(-1j * angle * tubing_m / _SOUND_M_S / STEP_S)
        loop = control * valve * (load - np.array([[0.0], [_TUNED_RESISTANCE]]))
        inverted = -loop.real[:, 1:][loop.imag[:, 1:] * loop.imag[:, :-1] <= 0]
        return 1 / float(inverted.max(initial=1e-9))

    def set_occlusion(self, every: int) -> None:
        self._occlude_every = every
        self._breaths_to_occlusion = 0

    def step(self, effort_cmh2o: float) -> None:
        """Advance the ventilator and the lung by `STEP_S`."""
        self._steps += 1
        if self.connected:
            self._control(self._lung.mouth_cmh2o)
            inlet = 0.0
            outlet = _EXPIRATORY_CONDUCTANCE if self.phase is _EXPIRATION else 0.0
        else:
            self._watch()
            inlet, outlet = _ROOM_CONDUCTANCE, _EXPIRATORY_CONDUCTANCE
        self._valve_l_s += (self._demand_l_s - self._valve_l_s) * _FOLLOW
        bellows_l = self.bellows_l + (FILL_L_S - self._valve_l_s) * STEP_S
        if bellows_l < 0:
            self._valve_l_s = self._demand_l_s = FILL_L_S
            bellows_l = self._ramp_cmh2o = 0.0
        self.bellows_l = bellows_l if bellows_l < BELLOWS_L else BELLOWS_L
        hose = self._hose
        hose.append(self._valve_l_s)
        arriving_l_s = hose[1] + (hose[0] - hose[1]) * self._part_step
        self.flow_l_s = self._lung.step(effort_cmh2o, arriving_l_s, inlet, outlet)

    def _control(self, mouth_cmh2o: float) -> None:
        if self.phase is _EXPIRATION:
            if mouth_cmh2o < TRIGGER_CMH2O:
                # A second trigger within one effort is not a new breath.
                occlude = self._steps >= _SHORTEST_EXPIRATION_STEPS and self._occlusion_due()
                self._enter(_OCCLUSION if occlude else _INSPIRATION)
        elif self.phase is _OCCLUSION:
            if self._steps >= _OCCLUSION_STEPS:
                self._enter(_INSPIRATION)
                self._steps = -_REOPENING_STEPS
        elif self._steps >= 0:
            error = self.resistance * self._valve_l_s - mouth_cmh2o
            drive = min(max(error, -_LARGEST_ERROR_CMH2O), _LARGEST_ERROR_CMH2O)
            self._ramp_cmh2o += self._ramp_step * drive
            move = STEP_S * (drive + self._ramp_cmh2o) + _LEAD_S * (drive - self._drive_cmh2o)
            self._drive_cmh2o = drive
            demand = self._demand_l_s + self._gain * move
            most = (WORKING_PRESSURE_CMH2O - mouth_cmh2o) / _VALVE_RESISTANCE
            if not 0 < demand < most:
                demand = max(min(demand, most), 0.0)
                self._ramp_cmh2o = 0.0
            self._demand_l_s = demand
            if (
                error < 0
                and self._valve_l_s < _END_FLOW_L_S
                and self._lung.flow_l_s < _END_FLOW_L_S
                and self._steps > _SHORTEST_INSPIRATION_STEPS
            ):
                self._enter(_EXPIRATION)

    def _watch(self) -> None:
        """Off the line, the ventilator can only tell the phase from the flow."""
        self._demand_l_s = 0.0
        if self.phase is not _INSPIRATION and self.flow_l_s > _END_FLOW_L_S:
            self._enter(_INSPIRATION)
        elif self.phase is not _EXPIRATION and self.flow_l_s < 0:
            self._enter(_EXPIRATION)

    def _occlusion_due(self) -> bool:
        if not self._occlude_every:
            return False
        due = self._breaths_to_occlusion == 0
        self._breaths_to_occlusion = (self._breaths_to_occlusion - 1) % self._occlude_every
        return due

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        self._steps = 0
        self._demand_l_s = self._drive_cmh2o = self._ramp_cmh2o = 0.0
