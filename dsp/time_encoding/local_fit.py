"""How well short runs of transition times fit a bandlimited input, and where missing ones lie.

Time is in units of the idle interval 2κδ/b and u in units of b, so each interval obeys
T_k + (−1)^k·∫u dt = constant. Rows of the arrays are separate runs, solved together.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.base import Floats

Flags = NDArray[np.bool_]

_BATCH = 128
_SPARE_TONES = 7
_STEPS = 8
_LARGEST_INPUT = 0.95
_DROPOUT = 3.7  # an interval is a dropout if it is longer than both of these
_DROPOUT_RADIANS = 1.25 * np.pi  # of the top frequency


@dataclass(frozen=True)
class LocalModel:
    """`band` is the bandwidth in radians per idle interval, `jitter` the rms error of a time."""

    band: float
    jitter: float

    def fit(self, times: Floats, used: Flags, free: Flags) -> tuple[Floats, Floats]:
        """Move the `free` times to their best places. Returns the times and each run's rms misfit.

        The `used` times of a row are consecutive, and the others are ignored.
        """
        times, misfit = times.copy(), np.zeros(len(times))
        for start in range(0, len(times), _BATCH):
            rows = slice(start, start + _BATCH)
            moves, misfit[rows] = self._solve(times[rows], used[rows], free[rows])
            times[rows] += moves
        return times, misfit

    def _solve(self, times: Floats, used: Flags, free: Flags) -> tuple[Floats, Floats]:
        """Gauss-Newton, on the rows that still move."""
        intervals = np.where(used[:, 1:] & used[:, :-1], np.diff(times), 1.0)
        start = np.pad(np.cumsum(intervals, axis=1), ((0, 0), (1, 0)))
        start -= start[:, -1:] / 2
        signs = np.resize([1.0, -1.0], intervals.shape[1])
        duty = signs[1:] * -np.diff(intervals) / (intervals[:, 1:] + intervals[:, :-1])
        u = np.pad(duty, ((0, 0), (1, 1)), "edge")
        moves, misfit = np.zeros_like(start), np.zeros(len(start))
        rows = np.arange(len(start))
        for _ in range(_STEPS):
            now = start[rows] + moves[rows]
            errors, u[rows], misfit[rows] = self._linear(now, u[rows], (used & ~free)[rows])
            room = 0.4 * np.minimum(np.diff(now)[:, 1:], np.diff(now)[:, :-1])
            step = -errors[:, 1:-1].clip(-room, room) * free[rows, 1:-1]
            moves[rows, 1:-1] += step
            # Convergence is quadratic, so what a small step leaves is below the misfit.
            rows = rows[np.abs(step).max(axis=1) > np.minimum(30 * misfit[rows], 0.01)]
            if not len(rows):
                break
        # Across a dropout the input is free enough to explain anything.
        longest = max(_DROPOUT_RADIANS / self.band, _DROPOUT)
        misfit[np.diff(start + moves).max(axis=1) > longest] = np.inf
        return moves, misfit

    def _linear(self, times: Floats, u: Floats, known: Flags) -> tuple[Floats, Floats, Floats]:
        """Least squares about an estimate of u. Returns each time's error, u and the misfit."""
        count, width = times.shape
        reach = min(self.band * float(times[:, -1].max()), np.pi * width / 2)
        tones = int(reach / 2) + _SPARE_TONES
        # Tones at Gauss-Legendre nodes span the band, and their weights make its prior flat.
        nodes, weights = np.polynomial.legendre.leggauss(2 * tones)
        omega, size = self.band * nodes[tones:], np.sqrt(weights[tones:])
        angles = times[:, :, None] * omega
        cos, sin = size * np.cos(angles), size * np.sin(angles)
        signs = np.resize([1.0, -1.0], width - 1)
        integrals = np.diff(np.concatenate([sin / omega, -cos / omega], axis=2), axis=1)
        terms = np.dstack([signs[:, None] * integrals, np.ones((count, width - 1)), np.diff(times)])

        # Errors of intervals become errors of times, which are white, by a recurrence.
        u = u.clip(-_LARGEST_INPUT, _LARGEST_INPUT)
        at_start, at_end = 1 + signs * u[:, :-1], 1 + signs * u[:, 1:]
        growth = np.cumprod(at_start / at_end, axis=1)[:, :, None]
        unknowns = 2 * tones + 2
        system = np.zeros((count, width, unknowns + 1))
        system[:, 1:, 1:] = growth * np.cumsum(terms / (at_end[:, :, None] * growth), axis=1)
        system[:, 0, 0], system[:, 1:, :1] = 1.0, growth

        ridge = np.eye(unknowns, unknowns + 1) * self.jitter
        ridge[[0, -1]] *= 1e-3  # the start and the constant are all but free
        stacked = [system * known[:, :, None], np.broadcast_to(ridge, (count, *ridge.shape))]
        r = np.asarray(np.linalg.qr(np.concatenate(stacked, axis=1), mode="r"))
        best = -np.linalg.solve(r[:, :-1, :-1], r[:, :-1, -1:])
        errors = (system[:, :, :-1] @ best)[:, :, 0] + system[:, :, -1]
        fitted = (cos @ best[:, 1 : tones + 1] + sin @ best[:, tones + 1 : -1])[:, :, 0]
        return errors, fitted, np.abs(r[:, -1, -1]) / np.sqrt(known.sum(axis=1))
