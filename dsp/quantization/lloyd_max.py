"""The Lloyd-Max design: each level at its zone's centroid, each edge midway between levels.

Samples alone leave zones empty when they are few or tied, and say nothing beyond their own range.
So the iteration runs on a mixture: the samples, a smoothed copy of them that counts for more the
fewer there are to a level, and a thin even floor that keeps levels across the whole range.
"""

import numpy as np

from dsp.base import Floats, SignalError

_GRID = np.linspace(-1.0, 1.0, 4097)
_BIN = float(_GRID[1] - _GRID[0])
_KERNELS = ((1, 0.88), (4, 0.1), (16, 0.02))  # width and weight: the wide ones fill sparse tails
_FLOOR = 1e-3  # levels go as the density's cube root, so the widest zone is about 10 even steps
_FLOOR_SAMPLES = 5
_SMOOTH_SAMPLES_PER_LEVEL = 30


def train_levels(training: Floats, bits: int, full_scale: float) -> Floats:
    """2**bits rising levels within ±`full_scale`. Missing samples are left out."""
    x = np.asarray(training, dtype=float)
    x = np.sort(np.clip(x[np.isfinite(x)], -full_scale, full_scale)) / full_scale
    if not len(x):
        raise SignalError("Lloyd-Max has no samples to train on.")
    count = 2**bits
    trust = len(x) / (len(x) + _SMOOTH_SAMPLES_PER_LEVEL * count)
    floor = (_FLOOR + _FLOOR_SAMPLES / (len(x) + 2 * _FLOOR_SAMPLES)) / (len(_GRID) - 1)
    smooth = _smoothed(x)

    # Panter and Dite's spacing is the optimum for many levels, and a close start for few.
    spacing = _running_sum(np.cbrt(smooth + floor))
    levels = np.interp((np.arange(count) + 0.5) / count, spacing / spacing[-1], _GRID)

    shares = (1 - trust) * smooth + floor
    mass, moment = _running_sum(shares), _running_sum(shares * (_GRID[:-1] + _BIN / 2))
    sums, each = _running_sum(x), trust / len(x)
    edges = np.concatenate(([-1.0], levels[1:], [1.0]))
    for _ in range(min(max(4096 // count, 4), 60)):  # many levels start all but settled
        edges[1:-1] = (levels[:-1] + levels[1:]) / 2
        bins = np.minimum(((edges + 1) / _BIN).astype(np.intp), len(shares) - 1)
        part = shares[bins] * (edges - _GRID[bins]) / _BIN
        below = np.searchsorted(x, edges)
        below[-1] = len(x)
        weight = mass[bins] + part + each * below
        total = moment[bins] + part * (edges + _GRID[bins]) / 2 + each * sums[below]
        levels = np.clip(np.diff(total) / np.diff(weight), edges[:-1], edges[1:])
    return np.asarray(levels * full_scale)


def _smoothed(ordered: Floats) -> Floats:
    """Each bin's share of the samples, spread by boxes whose width follows Silverman's rule."""
    count = len(ordered)
    spread = (ordered[3 * count // 4] - ordered[count // 4]) / 1.35 or ordered.std()
    reach = max(1.5 * float(spread) * count**-0.2, _BIN)
    below = np.searchsorted(ordered, _GRID) / count
    below[-1] = 1.0
    centres = _GRID[:-1] + _BIN / 2
    shares = np.zeros(len(centres))
    for width, weight in _KERNELS:
        low, high = np.maximum(centres - width * reach, -1), np.minimum(centres + width * reach, 1)
        inside = np.interp(high, _GRID, below) - np.interp(low, _GRID, below)
        shares += weight * inside / (high - low)
    return np.asarray(shares / shares.sum())


def _running_sum(values: Floats) -> Floats:
    return np.concatenate(([0.0], np.cumsum(values)))
