"""Alarms on the breathing signals. Each is raised once, and again only after it has cleared."""

import math
from collections.abc import Callable

import numpy as np

from config.model import AssistSettings
from dsp.base import Floats
from lab.blocks import Figures

_BREATH_L_S = 0.06  # flow above its median that counts as an inspiration
_QUIET_S = 5.0  # an alarm holds this long after its cause
_ENDS_ASSISTANCE = ("High pressure", "Oscillation")


class Alarms:
    def __init__(self, report: Callable[[str, str], None]) -> None:
        self._report = report
        self._last_s: dict[str, float] = {}
        self._now_s = -math.inf
        self._unsafe = ""

    @property
    def active(self) -> list[str]:
        return [name for name, at_s in list(self._last_s.items()) if self._now_s - at_s < _QUIET_S]

    def take_unsafe(self) -> str:
        """Why assistance must end, if an alarm since the last call says that it must."""
        cause, self._unsafe = self._unsafe, ""
        return cause

    def check_pressure(self, time_s: float, pressure_cmh2o: Floats, limits: AssistSettings) -> None:
        self._now_s = time_s
        if (pressure_cmh2o > limits.max_pressure_cmh2o).any():
            peak, limit = np.nanmax(pressure_cmh2o), limits.max_pressure_cmh2o
            self._raise("High pressure", f"{peak:.1f} cmH2O, over the limit of {limit:g}.")

    def check_flow(self, flow_l_s: Floats, limits: AssistSettings) -> None:
        """`flow_l_s` is the last `apnoea_s` of flow. Its median stands in for a sensor's offset."""
        if np.isfinite(flow_l_s).all() and flow_l_s.max() - np.median(flow_l_s) < _BREATH_L_S:
            self._raise("Apnoea", f"no breath for {limits.apnoea_s:g} s.")

    def check_breath(self, breath: Figures) -> None:
        if breath["oscillating"] and breath["set_resistance_cmh2o_l_s"]:
            self._raise("Oscillation", "the assistance is too high for this subject.")
        if breath["collapsed"]:
            self._raise("Pressure collapse", "the supply ran out in mid-breath.")

    def _raise(self, name: str, detail: str) -> None:
        if name not in self.active:
            self._report("alarm", f"{name}: {detail}")
        self._last_s[name] = self._now_s
        if name in _ENDS_ASSISTANCE:
            self._unsafe = f"{name}: {detail}"
