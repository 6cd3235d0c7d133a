"""Quantization error: gather one period of the captured ECG, and pass it through a converter."""

from dataclasses import asdict, dataclass

import numpy as np

from config import Settings
from dsp.base import Floats, SignalError
from dsp.filters import band_limit
from dsp.quantization import baseline_gain, make_quantizer, measure_error
from dsp.time_encoding import fit_reference
from lab.blocks import Capture, Figures, Result, Stimulus
from lab.experiments.base import (
    Reading,
    Request,
    ScopeExperiment,
    plain_request,
    signal_range_v,
)
from lab.signals import periodic_stimulus, reference_of


@dataclass(frozen=True, eq=False)
class QuantizationTraces:
    time_s: Floats
    signal_v: Floats
    error_pct_fs: Floats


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
        self._figures: Figures = dict.fromkeys(("rms_pct_fs", "peak_pct_fs", "sqnr_db"))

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
        known = volts[np.isfinite(volts)]
        full_scale = chosen.full_scale or float(np.abs(known).max())
        quantizer = make_quantizer(chosen.law, chosen.bits, full_scale, mu=chosen.mu)
        error = measure_error(known, quantizer)
        self.traces = QuantizationTraces(
            period.time_s, volts, (quantizer.apply(volts) - volts) * (50 / full_scale)
        )
        self._figures = asdict(error)
        detail = f"RMS; peak {error.peak_pct_fs:.3g} %; limit {chosen.requirement_pct:g} %"
        good = error.rms_pct_fs <= chosen.requirement_pct
        self.show(Reading(self.data_s, error.rms_pct_fs, good, detail))
        return [Result(capture.time_s, self.name, self._figures)]

    def summary(self) -> Figures:
        return dict(self._figures)
