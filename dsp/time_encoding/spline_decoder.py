"""The default decoder: a spline fitted to the integral of u, differentiated and low-passed.

The running sum of q_k = (−1)^k·(2κδ − b·T_k) is ∫u dt at the transitions. It is linear in κδ,
and a wrong κδ adds a zigzag that no bandlimited signal has, so κδ is one more unknown of the fit.

The knots are even, and a little sparser than the transitions. The basis function is a
Kaiser-Bessel window, which aliases far less than a B-spline as wide (Jackson et al., IEEE Trans.
Med. Imaging 10(3), 1991), averaged over one knot so that a large, slow integral costs nothing.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Chebyshev, Polynomial
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.special import i0

from dsp.base import Floats
from dsp.time_encoding.stream import SAMPLES_PER_CYCLE, StreamingDecoder, alternating, low_pass

_FRAME = 64  # output samples, in which there is a whole number of knots
_FEWEST_KNOTS, _MOST_KNOTS = 17, 24  # to a frame; 16 is the Nyquist rate
_KNOTS_PER_TRANSITION = 0.95
_RATE_SPAN = 12  # intervals over which the lowest rate is measured
_HOLE = 6.0  # grid steps; a recoverable encoder has no interval over 4
_ALIASING_NEPERS = 22.0
_DROOP_NEPERS = 14.0  # at the band edge; the normal equations square it
_REFINED_BELOW = 22  # knots
_DEGREE = 12
_SMOOTHINGS = (1e-15, 1e-13)  # settles the knots that the transitions don't reach
_MAX_SLOTS = 2_000_000
_ONE_THREAD = 250_000  # the multiplications above which OpenBLAS starts threads


class SplineDecoder(StreamingDecoder):
    """The "fast" method, which needs neither κ nor δ.

    It reaches −170 dB while transitions come at least three times as fast as the bandwidth, as
    they do for any recoverable input with a peak of b/2. Nearer twice, the band's edge suffers.
    """

    def __init__(self, b: float, bandwidth_hz: float, block_cycles: int = 384) -> None:
        super().__init__(b, bandwidth_hz, block_cycles)

    def _solve(self, steps: Floats, count: int, transition: float) -> Floats:
        intervals = np.diff(steps)
        # A hole is lost anyway, and shouldn't coarsen the rest of its block.
        sound = np.cumsum(intervals[intervals < _HOLE])
        lowest_rate = _RATE_SPAN / (sound[_RATE_SPAN:] - sound[:-_RATE_SPAN]).max(initial=1.0)
        knots = int(_KNOTS_PER_TRANSITION * lowest_rate * _FRAME)
        knots = min(max(knots, _FEWEST_KNOTS), _MOST_KNOTS)
        nodes = steps * (knots / _FRAME)
        weights = _fit(nodes, knots)
        matrix, lead = _output_filter(knots, transition)
        frames = -(-count // _FRAME)
        start = len(matrix) - lead - math.floor(nodes[0])
        padded = np.pad(weights, len(matrix))[start:]
        around = sliding_window_view(padded, len(matrix))[: frames * knots : knots]
        return _product(matrix.T, np.ascontiguousarray(around).T).T.ravel()[:count]


class _Basis:
    """The basis functions at the nodes, laid out by cell so that products are array slices."""

    def __init__(self, nodes: Floats, pieces: Floats) -> None:
        floors = np.floor(nodes)
        cell = (floors - floors[0]).astype(np.intp)
        counts = np.bincount(cell)
        self._width, self._cells, depth = len(pieces), len(counts), int(counts.max())
        if depth * self._cells > _MAX_SLOTS:
            raise np.linalg.LinAlgError
        rank = np.arange(len(nodes)) - (np.cumsum(counts) - counts)[cell]
        self._slots, self._shape = rank * self._cells + cell, (depth, self._cells)
        offsets = self.laid_out(2 * (nodes - floors) - 1).ravel()
        powers = np.empty((pieces.shape[1], len(offsets)))
        powers[0] = self.laid_out(np.ones(len(nodes))).ravel()
        for order in range(1, len(powers)):
            np.multiply(powers[order - 1], offsets, out=powers[order])
        self._values = _product(pieces, powers).reshape(self._width, *self._shape)
        self._factor = _factored(self._normal_matrix())

    def laid_out(self, values: Floats) -> Floats:
        """One value a node, in a column for each cell, with zeros in the spare slots."""
        table = np.zeros(self._shape)
        table.ravel()[self._slots] = values
        return table

    def fit(self, table: Floats) -> Floats:
        """The least-squares weights."""
        width, size = self._width, self._cells + self._width - 1
        sheared = np.zeros((width, size + 1))
        np.einsum("wdc,dc->wc", self._values, table, out=sheared[:, : self._cells])
        moments = _shifted_sum(sheared)
        return np.asarray(dpbtrs(self._factor, moments, lower=True)[0])

    def residual(self, table: Floats, weights: Floats) -> Floats:
        """What the spline leaves of `table`."""
        shifted = sliding_window_view(weights, self._cells)
        return np.asarray(table - np.einsum("wdc,wc->dc", self._values, shifted))

    def _normal_matrix(self) -> Floats:
        width, cells, values = self._width, self._cells, self._values
        size = cells + width - 1
        band, sheared = np.empty((width, size)), np.zeros((width, size + 1))
        for lag in range(width):
            rows = width - lag
            np.einsum("wdc,wdc->wc", values[lag:], values[:rows], out=sheared[:rows, :cells])
            _shifted_sum(sheared[:rows], band[lag])
        return band


def _factored(band: Floats) -> Floats:
    """The Cholesky factor, with the least penalty on first differences that allows one."""
    for smoothing in _SMOOTHINGS:
        penalty = smoothing * band[0].max()
        band[0, 1:] += penalty
        band[0, :-1] += penalty
        band[1, :-1] -= penalty
        factor, failed = dpbtrf(band, lower=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError


def _product(left: Floats, right: Floats) -> Floats:
    """`left @ right` in parts, since waiting for threads on a busy machine takes far longer."""
    product = np.empty((len(left), right.shape[1]))
    columns = max(_ONE_THREAD // left.size, 1)
    for start in range(0, right.shape[1], columns):
        part = slice(start, start + columns)
        np.matmul(left, right[:, part], out=product[:, part])
    return product


def _shifted_sum(rows: Floats, out: Floats | None = None) -> Floats:
    """The sum with row i moved i places on, by reading the rows back one shorter than they are."""
    count, length = rows.shape
    shifted = rows.ravel()[: count * (length - 1)].reshape(count, -1)
    return np.asarray(np.add.reduce(shifted, axis=0, out=out))


def _fit(nodes: Floats, knots: int) -> Floats:
    """The spline's weights for ∫u/b, in the time unit of `nodes`."""
    basis = _Basis(nodes, _pieces(knots))
    signs, intervals = alternating(len(nodes)), np.diff(nodes)
    # With 2κδ/b near the mean interval to begin with, the fit has only a correction to find.
    areas = signs[:-1] * (intervals.mean() - intervals)
    integral = basis.laid_out(np.concatenate([[0.0], np.cumsum(areas)]))
    zigzag = basis.laid_out(signs)
    of_integral, of_zigzag = basis.fit(integral), basis.fit(zigzag)
    for _ in range(5 if knots < _REFINED_BELOW else 0):  # wins back the digits the droop costs
        of_integral += basis.fit(basis.residual(integral, of_integral))
        of_zigzag += basis.fit(basis.residual(zigzag, of_zigzag))
    left, zigzag_left = basis.residual(integral, of_integral), basis.residual(zigzag, of_zigzag)
    share = float((left * zigzag_left).sum() / np.square(zigzag_left).sum())
    return of_integral - share * of_zigzag


@lru_cache(maxsize=16)
def _pieces(knots: int) -> Floats:
    """Row i is the basis function of a cell's ith weight, in powers of −1…1 across the cell."""
    band = _FRAME / SAMPLES_PER_CYCLE / knots  # in cycles a knot
    decay = math.pi * math.sqrt(1 - 2 * band)
    droop = math.pi * (1 - band) - decay
    width = math.ceil(min(_ALIASING_NEPERS / decay, _DROOP_NEPERS / droop))
    beta = math.pi * width * (1 - band)

    def window(offset: Floats, cell: int) -> Floats:
        position = (2 * cell + 1 + offset) / width - 1
        return np.asarray(i0(beta * np.sqrt(1 - position**2)) / i0(beta))

    rising = np.zeros((width + 2, _DEGREE + 1))  # the window's integral, cell by cell
    for cell in range(width):
        series = Chebyshev.interpolate(window, _DEGREE - 1, args=(cell,))
        area = series.integ(k=rising[cell].sum(), lbnd=-1).convert(kind=Polynomial).coef
        rising[cell + 1, : len(area)] = area
    rising[-1, 0] = rising[-2].sum()
    return np.asarray(np.diff(rising, axis=0)[::-1] / rising[-1, 0])


@lru_cache(maxsize=32)
def _output_filter(knots: int, transition: float) -> tuple[Floats, int]:
    """The matrix from weights to a frame of low-passed slope, and how many weights early it starts.

    It is designed on a fine grid that holds both the knots and the output samples.
    """
    slopes = 2 * np.polynomial.polynomial.polyder(_pieces(knots)[::-1].T)
    offsets = 2 * np.arange(_FRAME) / _FRAME - 1
    slope = np.polynomial.polynomial.polyval(offsets, slopes).ravel()
    taps = low_pass(transition, SAMPLES_PER_CYCLE * knots)
    response = np.convolve(slope, taps)
    # Weight j's function starts at knot j + 1 − width.
    delay = len(taps) // 2 + len(slope) - _FRAME
    lead = (len(response) - delay) // _FRAME
    weight = np.arange(-lead, knots + delay // _FRAME + 1)
    index = knots * np.arange(_FRAME) - _FRAME * weight[:, None] + delay
    inside = (index >= 0) & (index < len(response))
    return np.where(inside, response[index.clip(0, len(response) - 1)], 0.0), lead
