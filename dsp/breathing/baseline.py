"""The flow sensor's offset and noise."""

import math

import numpy as np

from dsp.base import Floats
from dsp.breathing.spans import block_means, runs, samples_in

_FLAT_S = 0.4
_FLAT_RANGE = 0.03  # of the flow's standard deviation
_TRICKLE = 0.02  # of the same
_FLAT_SHARE = 0.04  # of the time
_SLOWEST_DECAY_S = 15.0
_TAIL_S = 2.0  # how far a decaying plateau is followed towards its limit
_PRESSURISED_CMH2O = 2.0
# The mean flow, in standard deviations, that a leak or warmed and wetted gas can explain.
_MOST_LEAK, _MOST_GAIN = 0.25, 0.1
_STARVED = 0.25  # a plateau this far above the mean flow is a supply at its limit, and no rest


def noise_l_s(flow_l_s: Floats) -> float:
    """The standard deviation of white noise, from the median second difference."""
    rows = flow_l_s[: len(flow_l_s) // 3 * 3].reshape(-1, 3)
    rows = rows[:: len(rows) // 20_000 + 1]
    bends = np.abs(rows[:, 0] - 2 * rows[:, 1] + rows[:, 2])
    bends = bends[np.isfinite(bends)]
    return _middle(bends) / 0.6745 / math.sqrt(6) if len(bends) else 0.0


def offset_l_s(flow_l_s: Floats, pressure_cmh2o: Floats, rate_hz: float, noise: float) -> float:
    """The reading at zero flow, over a minute or so of smoothed samples with this much noise.

    A level plateau between breaths gives it. One that still decays, or a mean flow that isn't
    zero, may be real: a slow expiration, or a leak. So a decaying plateau counts only as far as
    the mean agrees. Under PEEP, which drives a leak, the mean alone counts only if it is too large
    for one, and a slight inflow between breaths is taken as real.
    """
    known = np.isfinite(flow_l_s)
    if not known.any():
        return 0.0
    mean, spread = float(flow_l_s[known].mean()), float(flow_l_s[known].std())
    lowest, floor = _middle(flow_l_s[known], 0.02), _middle(flow_l_s[known], 0.25)
    if floor - lowest < _FLAT_RANGE * spread + 3 * noise and abs(floor) < 0.3 * spread:
        # Flow that rests at its lowest never goes out: the sensor is in the inspiratory line.
        return _middle(flow_l_s[flow_l_s <= floor + 3 * noise])
    balance, error = _balance(flow_l_s, mean + spread / 2, mean)
    plateau, drift, scatter = _plateau(flow_l_s, rate_hz, mean, spread, noise)
    if math.isfinite(error) and plateau - balance > _STARVED * spread + 3 * noise:
        plateau = math.nan
    pressure = pressure_cmh2o[np.isfinite(pressure_cmh2o)]
    pressurised = len(pressure) and _middle(pressure, 0.25) > _PRESSURISED_CMH2O
    if pressurised and 0 < plateau < _TRICKLE * spread:
        return 0.0
    if math.isfinite(plateau):
        if abs(drift) * _SLOWEST_DECAY_S < abs(plateau):
            # Weak breaths and heartbeats pass as flat too, but at many levels.
            vague = max(2 * error, abs(plateau - balance) / 2) < scatter
            return balance if vague and not pressurised else plateau
        if not pressurised:
            plateau = min(max(balance, plateau), plateau + max(drift, 0.0) * _TAIL_S)
        return sorted([0.0, plateau, balance])[1]
    if pressurised and -_MOST_GAIN * spread < balance < _MOST_LEAK * spread:
        return 0.0
    return balance if abs(balance) > 4 * error else 0.0


def _plateau(
    flow_l_s: Floats, rate_hz: float, mean: float, spread: float, noise: float
) -> tuple[float, float, float]:
    """The flat stretches near the mean: their level, slope in L/s² and range of levels; or NaN."""
    step = samples_in(_FLAT_S / 4, rate_hz)
    level = block_means(flow_l_s, step)
    if len(level) < 5:
        return math.nan, math.nan, math.nan
    shifted = np.array([level[i : len(level) - 4 + i] for i in range(5)])
    flat = np.ptp(shifted, axis=0) <= _FLAT_RANGE * spread + 3 * noise
    flat &= np.abs(shifted[2] - mean) <= 0.5 * spread + 3 * noise
    if flat.mean() < _FLAT_SHARE:
        return math.nan, math.nan, math.nan
    change = shifted[4, flat] - shifted[0, flat]
    levels = shifted[2, flat]
    scatter = _middle(levels, 0.75) - _middle(levels, 0.25)
    return _middle(levels), _middle(change) * rate_hz / (4 * step), scatter


def _balance(flow_l_s: Floats, high: float, low: float) -> tuple[float, float]:
    """Mean flow over whole breaths, and its standard error."""
    rises, _ = runs(flow_l_s > high)
    lows = np.cumsum(flow_l_s < low)[rises]
    rises = rises[np.diff(lows, prepend=0) > 0]
    if len(rises) < 2:
        return 0.0, math.inf
    sums, lengths = np.add.reduceat(flow_l_s, rises)[:-1], np.diff(rises)
    sums, lengths = sums[np.isfinite(sums)], lengths[np.isfinite(sums)]
    if not len(sums):
        return 0.0, math.inf
    mean = float(sums.sum() / lengths.sum())
    if len(sums) < 3:
        return mean, math.inf
    return mean, float((sums - mean * lengths).std(ddof=1) * math.sqrt(len(sums)) / lengths.sum())


def _middle(values: Floats, quantile: float = 0.5) -> float:
    """A quantile with no interpolation, at a tenth of the cost of numpy's."""
    rank = int(quantile * len(values))
    return float(np.partition(values, rank)[rank])
