"""Assistance ratio: follow the ventilator's samples, and analyse each breath."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from config import Settings
from dsp.breathing import Breaths, BreathStream, assistance_ratio, summarise_breaths
from lab.blocks import Block, Breathing, Figures, Result
from lab.experiments.base import Experiment, Reading
from lab.ring import Ring

_HISTORY_SAMPLES = 150_000  # ten minutes of the interface box
_EARLY_SAMPLES = 25


class Assist(Experiment):
    name = "assist"
    title = "Assistance ratio"
    headline = "breaths"
    sweep_s = 30.0
    form = "{:.2f}"
    instruments = ("ventilator",)

    def __init__(self, report: Callable[[str, str], None]) -> None:
        self.traces = Ring(4, _HISTORY_SAMPLES)  # flow, pressure, ratio, CO2
        self.last_breath: Figures = {}
        self._resistance, self._changed_s, self._early = math.nan, 0.0, True
        super().__init__(report)

    def start(self) -> None:
        self._stream: BreathStream | None = None
        self._columns: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))

    def step(self, block: Block, settings: Settings) -> list[Result]:
        if not isinstance(block, Breathing):
            return []
        samples, results = block.samples, []
        step_s = 1 / samples.rate_hz
        if abs(block.time_s - self.data_s) > step_s / 2:
            results = self.shutdown()
            self.traces.append(block.time_s - step_s / 2, *[math.nan] * 4)
        self.data_s = block.end_s
        # A monitor doesn't know the assistance, so there the user's figure stands.
        entered = settings.assist.resistance or math.nan
        resistance = np.where(np.isnan(samples.resistance), entered, samples.resistance)
        flow, pressure = samples.flow_l_s, samples.pressure_cmh2o
        ratio = assistance_ratio(flow, pressure, resistance)
        time_s = block.time_s + step_s * np.arange(len(flow))
        self.traces.append(time_s, flow, pressure, ratio, samples.co2_mmhg)
        self._stream = self._stream or BreathStream(samples.rate_hz)
        breaths = self._stream.feed(
            block.time_s, flow, pressure, resistance, samples.co2_mmhg, samples.phase
        )
        results += self._keep(breaths)
        self._show_early(float(np.nan_to_num(resistance[-1])))
        return results

    def shutdown(self) -> list[Result]:
        stream, self._stream = self._stream, None
        return self._keep(stream.finish()) if stream else []

    def summary(self) -> Figures:
        count = min(map(len, list(self._columns.values())), default=0)
        columns = {name: np.array(column[:count]) for name, column in list(self._columns.items())}
        return dict(summarise_breaths(defaultdict(lambda: np.empty(0), columns)))

    def _show_early(self, resistance: float) -> None:
        """Until a whole breath has been taken at this assistance, show the one under way."""
        if resistance != self._resistance:
            self._resistance, self._changed_s, self._early = resistance, self.data_s, True
        if not self._early:
            return
        ratios = self.traces.between(max(self._changed_s, self.data_s - 10))[3]
        ratios = ratios[np.isfinite(ratios)]
        self.problem = ""
        if len(ratios) >= _EARLY_SAMPLES:
            ratio = float(np.median(ratios))
            self.reading = Reading(self.data_s, ratio, _in_band(ratio), "First breath, so far")
        else:
            cause = "Waiting for a breath" if resistance else "No assistance is set"
            self.reading = Reading(self.data_s, None, None, cause)

    def _keep(self, breaths: Breaths) -> list[Result]:
        results = []
        for index in range(len(breaths)):
            row = {name: float(column[index]) for name, column in breaths.columns().items()}
            for name, value in row.items():
                self._columns[name].append(value)
            self.last_breath = {key: None if math.isnan(v) else v for key, v in row.items()}
            self._early &= row["start_s"] < self._changed_s
            self.show(_reading(self.data_s, self.last_breath))
            results.append(Result(row["start_s"], "breaths", self.last_breath))
        return results


def _in_band(ratio: float) -> bool:
    return abs(ratio - 1) <= 0.2


def _reading(time_s: float, breath: Figures) -> Reading:
    ratio, ventilation = breath["ratio_median"], breath["ventilation_l_min"]
    breathing = f"; {ventilation:.1f} L/min" if ventilation else ""
    if ratio is None:
        cause = "Too little flow" if breath["set_resistance_cmh2o_l_s"] else "No assistance is set"
        return Reading(time_s, None, None, cause + breathing)
    share = breath["ratio_within_20"] or 0.0
    return Reading(time_s, ratio, _in_band(ratio), f"{share:.0%} within ±20%{breathing}")
