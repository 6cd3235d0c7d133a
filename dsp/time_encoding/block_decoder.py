"""The reference decoder: sinc pulses at the intervals' midpoints, weighted by a pseudo-inverse.

Lazar and Tóth, IEEE Trans. Circuits Syst. I 51(10), 2004.
"""

import numpy as np
from scipy.special import sici

from dsp.base import Floats
from dsp.time_encoding.stream import (
    EDGE,
    SAMPLES_PER_CYCLE,
    StreamingDecoder,
    alternating,
    low_pass,
)

_OMEGA = 2 * np.pi / SAMPLES_PER_CYCLE  # in radians a grid step
_KEPT = 48  # intervals of each system; EDGE more on each side are solved and dropped
_CUTOFF = 1e-15  # singular values below this share of the largest count as zero
_BLOCK_CYCLES = 192


class BlockDecoder(StreamingDecoder):
    """The "block" method, on overlapping systems of one size so that time is linear."""

    def __init__(self, b: float, bandwidth_hz: float, kappa_delta_vs: float) -> None:
        super().__init__(b, bandwidth_hz, _BLOCK_CYCLES)
        self._idle_interval = 2 * kappa_delta_vs / b * self._grid_hz

    def _solve(self, steps: Floats, count: int, transition: float) -> Floats:
        taps = low_pass(transition)
        grid = np.arange(count + len(taps) - 1, dtype=float) - len(taps) // 2
        areas = alternating(len(steps) - 1) * (self._idle_interval - np.diff(steps))
        starts = np.arange(0, max(len(areas) - 2 * EDGE, 1), _KEPT)
        stretches = np.split(grid, np.searchsorted(grid, steps[starts[1:] + EDGE]))
        size, raw = _KEPT + 2 * EDGE, []
        for start, stretch in zip(starts, stretches, strict=True):
            first = max(min(int(start), len(areas) - size), 0)
            ends = steps[first : first + size + 1]
            middles = (ends[1:] + ends[:-1]) / 2
            matrix: Floats = np.diff(sici(_OMEGA * (ends[:, None] - middles))[0], axis=0) / np.pi
            weights = np.linalg.lstsq(matrix, areas[first : first + size], rcond=_CUTOFF)[0]
            pulses = _OMEGA / np.pi * np.sinc(_OMEGA / np.pi * (stretch[:, None] - middles))
            raw.append(pulses @ weights)
        return np.convolve(np.concatenate(raw), taps, "valid")
