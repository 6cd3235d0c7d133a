"""A made evoked response."""

import numpy as np

from dsp.base import Floats

_EPOCH_S = 0.025
# Each lobe's latency (ms), width (ms) and height: waves I to V, at an adult's usual latencies.
_WAVES = ((1.6, 0.2, 0.6), (2.7, 0.2, 0.3), (3.7, 0.22, 0.65), (4.9, 0.2, 0.45), (5.6, 0.25, 1.0))
_TROUGHS = ((2.15, 0.2, -0.3), (4.3, 0.2, -0.25), (7.0, 0.6, -0.6))
_SLOW_MS, _SLOW_WIDTH_MS = 11.0, 1.5


def brainstem_response(time_s: Floats) -> Floats:
    """Waves I to V after a click at time 0. It is zero outside 0 to 20 ms.

    Over 25 ms its mean is 0 and its RMS is 1.
    """
    grid_ms = np.linspace(0, 1e3 * _EPOCH_S, 2500, endpoint=False)
    rms = np.sqrt(np.mean(_shape(grid_ms) ** 2))
    return np.asarray(_shape(1e3 * np.asarray(time_s, np.float64)) / rms)


def _shape(time_ms: Floats) -> Floats:
    area = sum(width * height for _, width, height in _WAVES + _TROUGHS)
    slow = (_SLOW_MS, _SLOW_WIDTH_MS, -area / _SLOW_WIDTH_MS)  # brings the mean to zero
    total = sum(
        height * np.exp(-0.5 * ((time_ms - at) / width) ** 2)
        for at, width, height in (*_WAVES, *_TROUGHS, slow)
    )
    return np.where((time_ms > 0) & (time_ms < 20), total, 0.0)
