"""The stitching decoders: a short trigonometric sum on each window, cross-faded into the next.

Lazar, Simonyi and Tóth, IEEE Trans. Circuits Syst. I 55(9), 2008.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.base import Floats
from dsp.time_encoding.stream import SAMPLES_PER_CYCLE, StreamingDecoder, alternating, low_pass

_N = 16  # a window has N + 1 intervals
_M = 4  # intervals dropped at each end
_K = 2  # intervals cross-faded
_J = _N - 2 * _M - _K  # intervals from one window to the next
_OMEGA = 2 * np.pi / SAMPLES_PER_CYCLE  # in radians a grid step
_HIGHEST_RATE = 1.0  # transitions a grid step
_BLOCK_CYCLES = 48

_Complexes = NDArray[np.complex128]


class StitchingDecoder(StreamingDecoder):
    """The "stitching" method given κδ, and "stitching-insensitive" given None."""

    def __init__(self, b: float, bandwidth_hz: float, kappa_delta_vs: float | None) -> None:
        super().__init__(b, bandwidth_hz, _BLOCK_CYCLES)
        self._kappa_delta_vs = kappa_delta_vs

    def _solve(self, steps: Floats, count: int, transition: float) -> Floats:
        taps = low_pass(transition)
        grid = np.arange(count + len(taps) - 1, dtype=float) - len(taps) // 2
        r = -alternating(len(steps) - 1) * np.diff(steps)
        # Windows much shorter than a cycle are singular, so dense intervals are merged. An odd
        # number of them obeys the same equation as one.
        rate = min(len(r) / (steps[-1] - steps[0]) / _HIGHEST_RATE, len(r) / (4 * _N))
        merged = int(np.ceil(rate)) | 1
        r = r[: len(r) - len(r) % merged].reshape(-1, merged).sum(axis=1)
        steps = steps[::merged]
        starts = np.arange(0, len(r) - _N, _J)
        series = self._series(steps, r, starts)
        fade_from, fade_to = steps[starts + _M], steps[starts + _M + _K]
        window = (np.searchsorted(fade_from, grid, "right") - 1).clip(0)
        raw = _evaluate(series[:, window], grid - steps[starts[window]])
        fading = (grid < fade_to[window]) & (window > 0)
        at, window = grid[fading], window[fading]
        before = _evaluate(series[:, window - 1], at - steps[starts[window - 1]])
        progress = (at - fade_from[window]) / (fade_to - fade_from)[window]
        raw[fading] += np.cos(np.pi / 2 * progress) ** 2 * (before - raw[fading])
        return np.convolve(raw, taps, "valid")

    def _series(self, steps: Floats, r: Floats, starts: NDArray[np.intp]) -> _Complexes:
        """Each window's coefficients of u/b, as a column."""
        index = np.arange(_N + 1)[:, None] + starts
        times = steps[index] - steps[starts]
        nodes, turn = np.exp(2j * _OMEGA / _N * times), np.exp(1j * _OMEGA * times)
        signs, r = alternating(len(r))[index], r[index]
        if self._kappa_delta_vs is None:
            a = (1 + alternating(_N + 1)[::-1, None]) / 2
            x = _bjorck_pereyra(nodes, turn * (_sums_to_end(r) - a * r[-1]))
            y = _bjorck_pereyra(nodes, turn * a)
            d = x - y * (y.conj() * x).sum(axis=0) / (y.conj() * y).sum(axis=0)
        else:
            idle_interval = 2 * self._kappa_delta_vs / self._b * self._grid_hz
            d = _bjorck_pereyra(nodes, turn * _sums_to_end(signs * idle_interval + r))
        return np.asarray(1j * _OMEGA * (1 - 2 * np.arange(_N + 1)[:, None] / _N) * d)


def _sums_to_end(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _bjorck_pereyra(nodes: _Complexes, values: _Complexes) -> _Complexes:
    """For each column, the polynomial through `values` at `nodes`, lowest power first."""
    series = values.copy()
    for k in range(1, len(nodes)):
        series[k:] = (series[k:] - series[k - 1 : -1]) / (nodes[k:] - nodes[:-k])
    for k in range(len(nodes) - 2, -1, -1):
        series[k:-1] -= nodes[k] * series[k + 1 :]
    return series


def _evaluate(series: _Complexes, times: Floats) -> Floats:
    """Each column's sum at its own time."""
    node = np.exp(2j * _OMEGA / _N * times)
    total = series[-1]
    for term in series[-2::-1]:
        total = total * node + term
    return np.array((total * np.exp(-1j * _OMEGA * times)).real)
