"""From the `signal` settings to what the generator plays."""

from functools import cache, lru_cache

import numpy as np

from config import SettingError
from config.model import SignalSettings
from drivers.tektronix.generator import MAX_POINTS
from dsp.base import Floats
from dsp.time_encoding import PeriodicSignal
from lab.blocks import Stimulus

BENCH_SEGMENT_S = 2.5


@lru_cache(maxsize=2)
def periodic_stimulus(signal: SignalSettings, bandwidth_hz: float) -> Stimulus:
    """The chosen segment, made periodic and bandlimited, and scaled to `signal.peak_v`."""
    millivolts, rate_hz = _bundled()
    first = round(signal.start_s * rate_hz)
    count = round((signal.duration_s or BENCH_SEGMENT_S) * rate_hz)
    if first + count > len(millivolts):
        raise SettingError(
            f"signal.start_s and signal.duration_s end at {(first + count) / rate_hz:g} s, "
            f"and the signal is {len(millivolts) / rate_hz:g} s long."
        )
    segment = millivolts[first : first + count]
    played = PeriodicSignal.from_samples(segment, rate_hz, bandwidth_hz, signal.peak_v)
    samples_v = played.sampled(MAX_POINTS)
    return Stimulus(
        time_s=0.0,
        kind="signal",
        label=f"MIT-BIH record 208, {signal.start_s:g} to {(first + count) / rate_hz:g} s",
        samples_v=samples_v,
        period_s=played.period_s,
        bandwidth_hz=bandwidth_hz,
        source_uv_per_v=float(1000 * segment.std() / samples_v.std()),
    )


def reference_of(stimulus: Stimulus) -> PeriodicSignal:
    """The stimulus as a Fourier series, to fit captures to."""
    harmonics = int(stimulus.bandwidth_hz * stimulus.period_s + 1e-9)
    series = np.fft.rfft(stimulus.samples_v, norm="forward")[: harmonics + 1]
    return PeriodicSignal(series, stimulus.period_s)


@cache
def _bundled() -> tuple[Floats, float]:
    from sleepecg import get_toy_ecg

    millivolts, rate_hz = get_toy_ecg()
    return millivolts, float(rate_hz)
