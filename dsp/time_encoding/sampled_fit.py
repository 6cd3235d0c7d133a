"""The fit to a reference that is known only by its samples."""

from scipy import fft

from dsp.base import Floats
from dsp.time_encoding.fit import Fit, fit_reference
from dsp.time_encoding.periodic import PeriodicSignal


def fit_samples(
    time_s: Floats,
    signal_v: Floats,
    reference_v: Floats,
    t0_s: float,
    dt_s: float,
    bandwidth_hz: float,
) -> Fit:
    """Fit evenly spaced samples of one period of the input to a signal."""
    period_s = len(reference_v) * dt_s
    series = fft.rfft(reference_v, norm="forward")[: int(bandwidth_hz * period_s + 1e-6) + 1]
    return fit_reference(time_s - t0_s, signal_v, PeriodicSignal(series, period_s))
