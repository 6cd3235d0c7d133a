"""The reconstruction error, after the gain, offset and delay that make it least."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.base import Floats, SignalError
from dsp.time_encoding.checks import finite_series
from dsp.time_encoding.periodic import PeriodicSignal

MIN_SNR_DB = 10.0

_MIN_SAMPLES = 16
_CANDIDATES = 6
_CANDIDATE_MARGIN = 0.02  # of the variance explained: the coarse search's own error
_STEPS = 12


@dataclass(frozen=True, eq=False)
class Fit:
    """fitted_v = gain·u(t − delay) + offset, and error_v = fitted_v − signal.

    `error_db` is E = 10·log10(mean error²) in dB re 1 V². `snr_db` is the variance of the fitted
    signal over that mean, and `effective_bits` is (SNR − 1.76)/6.02. The delay lies within half
    a period of zero.
    """

    gain: float
    offset_v: float
    delay_s: float
    error_db: float
    snr_db: float
    effective_bits: float
    signal_v: Floats
    fitted_v: Floats
    error_v: Floats


def fit_reference(time_s: Floats, signal_v: Floats, reference: PeriodicSignal) -> Fit:
    """Fit the reference to a signal, at any delay and with either sign. NaNs are left out.

    A signal that is flat or doesn't match is refused: it would fit a gain near zero and score
    a meaningless E.
    """
    time_s = finite_series(time_s, "sample times")
    signal_v = np.asarray(signal_v, dtype=float)
    if signal_v.shape != time_s.shape:
        raise SignalError(f"There are {len(time_s)} times for {signal_v.size} samples.")
    known = ~np.isnan(signal_v)
    t_s, y_v = time_s[known], finite_series(signal_v[known], "samples", at_least=_MIN_SAMPLES)
    if y_v.std() <= 1e-9 * np.abs(y_v).max():
        raise SignalError("The signal is flat, so it has no error figure. Is the input connected?")
    if not reference.coefficients[1:].any():
        raise SignalError("The reference is flat, so nothing can be fitted to it.")
    centred_v = y_v - y_v.mean()
    _, delay_s, gain = min(
        _refine(t_s, centred_v, reference, start_s)
        for start_s in _likely_delays(t_s, centred_v, reference)
    )
    scaled_v = gain * reference.at(time_s - delay_s)
    offset_v = float(np.mean(y_v - scaled_v[known]))
    error_v = scaled_v + offset_v - signal_v
    # Neither figure can be finer than the arithmetic.
    floor_v2 = float(np.finfo(float).eps * y_v.std()) ** 2 + np.finfo(float).tiny
    error_db = float(10 * np.log10(max(np.mean(error_v[known] ** 2), floor_v2)))
    snr_db = float(10 * np.log10(max(scaled_v[known].var(), floor_v2))) - error_db
    if not snr_db >= MIN_SNR_DB:
        raise SignalError(
            f"The signal doesn't match the input: the best fit has an SNR of {snr_db:.1f} dB, "
            f"under {MIN_SNR_DB:g} dB. The link is dead, loses pulses or carries another signal."
        )
    half_s = reference.period_s / 2
    return Fit(
        gain=gain,
        offset_v=offset_v,
        delay_s=(delay_s + half_s) % reference.period_s - half_s,
        error_db=error_db,
        snr_db=snr_db,
        effective_bits=(snr_db - 1.76) / 6.02,
        signal_v=signal_v,
        fitted_v=scaled_v + offset_v,
        error_v=error_v,
    )


def _likely_delays(t_s: Floats, centred_v: Floats, reference: PeriodicSignal) -> Floats:
    """The best peaks of the squared correlation coefficient over one period."""
    count = reference.grid_count
    position = np.mod(t_s, reference.period_s) * (count / reference.period_s)
    left = position.astype(np.intp)
    share = position - left
    bins = np.concatenate([left, left + 1]) % count
    weights = np.concatenate([1 - share, share])
    present = fft.rfft(np.bincount(bins, weights, count))
    observed = fft.rfft(np.bincount(bins, weights * np.tile(centred_v, 2), count))
    u = reference.sampled(count)
    u -= u.mean()
    of_u, of_squares = fft.rfft(u).conj(), fft.rfft(u * u).conj()
    sums = fft.irfft(present * of_u, count)
    energy = fft.irfft(present * of_squares, count) - sums**2 / len(t_s)
    energy = np.maximum(energy, 1e-12 * len(t_s) * u.var())
    score = fft.irfft(observed * of_u, count) ** 2 / (energy * (centred_v @ centred_v))

    before, after = np.roll(score, 1), np.roll(score, -1)
    peaks = np.flatnonzero((score >= before) & (score >= after))
    tilt = (after - before)[peaks] / 2
    shift = tilt / np.maximum((2 * score - before - after)[peaks], 1e-300)
    heights = score[peaks] + tilt * shift / 2
    best = np.argsort(-heights)[:_CANDIDATES]
    best = best[heights[best] >= heights[best[0]] - _CANDIDATE_MARGIN]
    return np.asarray((peaks + shift)[best] * (reference.period_s / count))


def _refine(
    t_s: Floats, centred_v: Floats, reference: PeriodicSignal, delay_s: float
) -> tuple[float, float, float]:
    """Gauss-Newton on the delay. Returns the sum of squared errors, the delay and the gain."""
    limit_s = 2 * reference.period_s / reference.grid_count
    t_s = np.mod(t_s, reference.period_s)
    best = (np.inf, float(delay_s), 0.0)
    for _ in range(_STEPS):
        u = reference.at(t_s - delay_s)
        u -= u.mean()
        energy = u @ u
        gain = u @ centred_v / energy if energy else 0.0
        residual_v = centred_v - gain * u
        squares = float(residual_v @ residual_v)
        converged = squares > best[0] * (1 - 1e-6)
        best = min(best, (squares, float(delay_s), float(gain)))
        if converged or not gain:
            break
        slope = reference.slope.at(t_s - delay_s)
        slope -= slope.mean() + u * (u @ slope / energy)  # what gain and offset can't absorb
        if not slope.any():
            break
        delay_s -= float(np.clip(slope @ residual_v / (gain * (slope @ slope)), -limit_s, limit_s))
    return best
