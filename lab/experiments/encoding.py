"""Reconstruction error: time the link's pulses, decode them, and fit the result to the input."""

import math
from dataclasses import dataclass

from config import Settings
from dsp.base import Floats
from dsp.time_encoding import decode, fit_reference, time_pulses
from lab.blocks import Capture, Result, Stimulus
from lab.experiments.base import Figures, Reading, Request, ScopeExperiment, plain_request
from lab.signals import periodic_stimulus, reference_of

GOOD_DB = -63.8  # the worst error published for a working link


@dataclass(frozen=True, eq=False)
class EncodingTraces:
    time_s: Floats
    input_v: Floats
    output_v: Floats
    error_v: Floats


class Encoding(ScopeExperiment):
    name = "encoding"
    title = "Reconstruction error"
    form = "{:.1f} dB"
    plays = "signal"
    traces: EncodingTraces | None = None

    def start(self) -> None:
        self._captures = self._transitions = 0
        self._error_v2 = self._signal_v2 = self._bit_rate_bps = 0.0

    def stimulus(self, settings: Settings) -> Stimulus:
        return periodic_stimulus(settings.signal, settings.encoding.bandwidth_hz)

    def request(self, settings: Settings) -> Request:
        return plain_request(settings, {"d": None})

    def analyse(self, capture: Capture, stimulus: Stimulus, settings: Settings) -> list[Result]:
        encoding, wave = settings.encoding, capture.waveforms["d"]
        self.traces = None
        timing = time_pulses(wave.volts, wave.t0_s, wave.dt_s, encoding.bench_clock_hz)
        decoded = decode(timing.times_s, encoding.b, encoding.bandwidth_hz)
        fit = fit_reference(decoded.time_s, decoded.signal_v, reference_of(stimulus))
        sign = math.copysign(1, fit.gain)
        self.traces = EncodingTraces(
            decoded.time_s, sign * fit.fitted_v, sign * decoded.signal_v, sign * fit.error_v
        )
        self._captures += 1
        self._transitions += len(timing.times_s)
        self._error_v2 += 10 ** (fit.error_db / 10)
        self._signal_v2 += 10 ** ((fit.error_db + fit.snr_db) / 10)
        self._bit_rate_bps += timing.bit_rate_bps or 0.0
        detail = f"SNR {fit.snr_db:.1f} dB"
        self.show(Reading(capture.time_s, fit.error_db, fit.error_db <= GOOD_DB, detail))
        figures: Figures = {
            "error_db": fit.error_db,
            "snr_db": fit.snr_db,
            "transitions": len(timing.times_s),
            "bit_rate_bps": timing.bit_rate_bps,
        }
        return [Result(capture.time_s, self.name, figures)]

    def summary(self) -> Figures:
        count = self._captures
        return {
            "error_db": 10 * math.log10(self._error_v2 / count) if count else None,
            "snr_db": 10 * math.log10(self._signal_v2 / self._error_v2) if count else None,
            "transitions": self._transitions,
            "repaired": 0,
            "bit_rate_bps": self._bit_rate_bps / count if count else None,
        }
