"""Quantization error: gather one period of the captured ECG, and pass it through a converter."""

from dataclasses import dataclass

import numpy as np

from config import Settings
from dsp.base import Floats, SignalError
from dsp.filters import band_limit
from dsp.quantization import baseline_gain
from dsp.time_encoding import fit_reference
from lab.blocks import Capture, Figures, Result, Stimulus
from lab.experiments.base import (
    Reading,
    Request,
    ScopeExperiment,
    plain_request,
    signal_range_v,
)
from lab.quantizing import Assessment, assess, samples_of
from lab.signals import periodic_stimulus, reference_of

_FIELDS = (
    *("rms_pct_fs", "peak_pct_fs", "sqnr_db", "effective_bits", "rms_uv", "peak_uv"),
    *("clipped", "full_scale", "meets"),
)


@dataclass(frozen=True, eq=False)
class QuantizationTraces:
    time_s: Floats
    signal_v: Floats
    assessment: Assessment
    uv_per_v: float | None


class Period:
    """The newest captured sample at each phase of the stimulus, and the baseline under it.

    A capture is shorter than a heartbeat, so its own largest magnitude and baseline mean little.
    """

    def __init__(self, stimulus: Stimulus) -> None:
        self.stimulus = stimulus
        self._reference = reference_of(stimulus)
        self._baseline = self._reference.filtered(baseline_gain)
        count = round(4 * stimulus.bandwidth_hz * stimulus.period_s)
        self.time_s = np.arange(count, dtype=float) * (stimulus.period_s / count)
        self.volts, self.baseline_v = np.full((2, count), np.nan)

    def add(self, capture: Capture) -> None:
        wave = capture.waveforms["u"]
        if wave.clipped:
            raise SignalError(
                "The captured signal is clipped. Check generator.load_ohms and the probe."
            )
        time_s, volts = band_limit(wave.volts, wave.t0_s, wave.dt_s, self.stimulus.bandwidth_hz)
        fit = fit_reference(time_s, volts, self._reference)
        phase_s = time_s - fit.delay_s
        bins = np.rint(phase_s / self.time_s[1]).astype(np.intp) % len(self.volts)
        self.volts[bins] = fit.signal_v
        self.baseline_v[bins] = fit.gain * self._baseline.at(phase_s) + fit.offset_v


class Quantization(ScopeExperiment):
    name = "quantization"
    title = "Quantization error"
    headline = "rms_pct_fs"
    form = "{:.3g} % FS"
    plays = "signal"
    traces: QuantizationTraces | None = None

    def start(self) -> None:
        self._period: Period | None = None
        self._figures: Figures = dict.fromkeys((*_FIELDS, "coverage"))

    def stimulus(self, settings: Settings) -> Stimulus:
        return periodic_stimulus(settings.signal, settings.encoding.bandwidth_hz)

    def requests(self, settings: Settings) -> list[Request]:
        return [plain_request(settings, {"u": signal_range_v(settings)})]

    def analyse(self, capture: Capture, stimulus: Stimulus, settings: Settings) -> list[Result]:
        if self._period is None or self._period.stimulus is not stimulus:
            self._period = Period(stimulus)
        period, chosen = self._period, settings.quantization
        period.add(capture)
        volts = period.volts - period.baseline_v if chosen.remove_baseline else period.volts.copy()
        self.traces = None
        found = assess(samples_of(volts), chosen, stimulus.source_uv_per_v)
        self.traces = QuantizationTraces(period.time_s, volts, found, stimulus.source_uv_per_v)
        coverage = float(np.isfinite(volts).mean())
        figures = {name: found.figures[name] for name in _FIELDS} | {"coverage": coverage}
        self._figures = figures
        detail = f"RMS; peak {figures['peak_pct_fs']:.3g} %; limit {chosen.requirement_pct:g} %"
        if coverage < 0.95:
            detail += f"; {coverage:.0%} of the signal so far"
        self.show(Reading(self.data_s, figures["rms_pct_fs"], bool(figures["meets"]), detail))
        return [Result(capture.time_s, self.name, figures)]

    def summary(self) -> Figures:
        return dict(self._figures)
