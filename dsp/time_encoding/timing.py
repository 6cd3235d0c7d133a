"""From a captured waveform to transition times: a comparator with hysteresis and a counter."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Floats, Ints, SignalError
from dsp.time_encoding.checks import finite_series, require_finite, require_positive

_LEVELS = (0.42, 0.62)  # of the way from baseline to peak, where a rounded pulse is steepest
_MIN_PULSES = 3
_MIN_WIDTH_SAMPLES = 2.0
_MAX_WIDTH_SPREAD = 0.4  # interquartile range over median; noise gives 0.7 or more


@dataclass(frozen=True, eq=False)
class Timing:
    """Transition times, the comparator's (lower, upper) levels, and the counter's bit rate."""

    times_s: Floats
    levels_v: tuple[float, float]
    bit_rate_bps: float | None


def time_pulses(
    volts: Floats,
    t0_s: float,
    dt_s: float,
    clock_hz: float | None,
    levels_v: tuple[float, float] | None = None,
    *,
    square: bool = False,
) -> Timing:
    """Time each whole pulse as the mean of its two edges, each rounded to the clock.

    The pulses may have any baseline, size, width and polarity. With `square` the capture is z
    itself, and every edge is a transition. The bit rate is the bits that all the edge-to-edge
    counts need, over the time they span; without a clock it is None.
    """
    volts = finite_series(volts, "samples", at_least=16)
    require_finite(t0_s=t0_s)
    require_positive(dt_s=dt_s)
    if clock_hz is not None:
        require_positive(clock_hz=clock_hz)
    if levels_v is None:
        levels_v = _automatic_levels(volts, (0.4, 0.6) if square else _LEVELS)
    low_v, high_v = sorted(map(float, levels_v))
    require_finite(lower_level_v=low_v, upper_level_v=high_v)
    edges = _edges(volts, low_v, high_v)
    if len(edges) <= 2 * _MIN_PULSES:
        raise SignalError(
            f"Too few pulses: {len(edges) // 2} cross the levels {low_v:.4g} and {high_v:.4g} V, "
            f"in a capture from {volts.min():.4g} to {volts.max():.4g} V. Check the link, the "
            "levels and the scope's range."
        )
    edges_s = t0_s + dt_s * (edges[:, None] if square else _pulses(edges, dt_s))
    if clock_hz is None:
        return Timing(edges_s.mean(axis=1), (low_v, high_v), None)
    ticks = np.rint(edges_s * clock_hz)
    counts = np.diff(ticks, axis=0)
    if not counts.any(axis=1).all():
        raise SignalError(
            f"The {clock_hz:g} Hz clock is too slow: two pulses fall on one tick. Raise it."
        )
    times_s = ticks.mean(axis=1) / clock_hz
    bits = np.frexp(counts)[1].sum()  # the exponent of a whole number is its bit length
    return Timing(times_s, (low_v, high_v), float(bits / (times_s[-1] - times_s[0])))


def _automatic_levels(volts: Floats, shares: tuple[float, float]) -> tuple[float, float]:
    # The third most extreme of eight stretches, so that a stray spike doesn't set the levels.
    stretches = np.array_split(volts, 8)
    top_v = sorted(part.max() for part in stretches)[-3]
    bottom_v = sorted(part.min() for part in stretches)[2]
    above = volts > (top_v + bottom_v) / 2
    if top_v <= bottom_v or above.all() or not above.any():
        raise SignalError(
            f"The capture is flat at {np.median(volts):.4g} V: the link is dead, or the signal "
            "is clipped off the scope's screen. Check the probe, the range and the offset."
        )
    upward = 2 * np.count_nonzero(above) < len(volts)
    in_pulse = above if upward else ~above
    rest = volts[~in_pulse]
    base_v = float(np.median(rest[:: len(rest) // 4096 + 1]))
    peak_v = float(np.quantile(volts[in_pulse], 0.85 if upward else 0.15))
    return base_v + shares[0] * (peak_v - base_v), base_v + shares[1] * (peak_v - base_v)


def _edges(volts: Floats, low_v: float, high_v: float) -> Floats:
    """Where the comparator switches, in samples. Rises and falls alternate."""
    zone = (volts > high_v).astype(np.int8) - (volts < low_v)
    entries = np.concatenate([[0], np.flatnonzero(zone[1:] != zone[:-1]) + 1])
    entries = entries[zone[entries] != 0]
    after = entries[1:][zone[entries[1:]] != zone[entries[:-1]]]
    after = after[(after >= 2) & (after <= len(volts) - 2)]
    return _crossings(volts, after - 1, np.where(zone[after] > 0, high_v, low_v))


def _crossings(volts: Floats, before: Ints, level_v: Floats) -> Floats:
    """Where the cubic through four samples meets the level, between the middle two."""
    p, q, r, s = (volts[before + shift] - level_v for shift in (-1, 0, 1, 2))
    cubic = (s - p) / 6 + (q - r) / 2
    quadratic = (p + r) / 2 - q
    linear = r - q - quadratic - cubic
    x = q / (q - r)
    for _ in range(3):
        value = q + x * (linear + x * (quadratic + x * cubic))
        slope = linear + x * (2 * quadratic + 3 * x * cubic)
        # Noise can turn the cubic back on itself; the chord always points the right way.
        slope = np.where(slope / (r - q) > 0.2, slope, r - q)
        x = np.clip(x - value / slope, 0, 1)
    return np.asarray(before + x)


def _pulses(edges: Floats, dt_s: float) -> Floats:
    """Pair the edges, a row to a pulse: the briefer state, unless the other is far steadier."""
    lengths = np.diff(edges)
    quartiles = np.array([np.quantile(lengths[first::2], [0.25, 0.5, 0.75]) for first in (0, 1)])
    widths, spreads = quartiles[:, 1], quartiles[:, 2] - quartiles[:, 0]
    first = int(np.argmin(widths))
    if spreads[first] > max(5 * spreads[1 - first], 1.0):
        first = 1 - first
    if widths[first] < _MIN_WIDTH_SAMPLES:
        raise SignalError(
            f"The pulses are under {_MIN_WIDTH_SAMPLES:g} samples wide: the sample rate of "
            f"{1 / dt_s:g} S/s is too low for them, or the capture is only noise."
        )
    if spreads[first] > max(_MAX_WIDTH_SPREAD * widths[first], 1.0):
        raise SignalError(
            "The capture has no pulses of steady width: it is noise, or another signal. "
            "Check the link and the probe."
        )
    count = (len(edges) - first) // 2
    return edges[first : first + 2 * count].reshape(count, 2)
