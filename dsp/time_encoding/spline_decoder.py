"""The default decoder: a spline through the integral of u, differentiated and low-passed.

The running sum of q_k = (−1)^k·(2κδ − b·T_k) is ∫u dt at the transitions. It is linear in κδ,
and a wrong κδ adds a zigzag that no bandlimited signal has, so κδ comes from the data.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from dsp.base import Floats, SignalError
from dsp.filters import kaiser_low_pass, kaiser_span
from dsp.time_encoding.checks import finite_series, require_positive

SAMPLES_PER_CYCLE = 8
MIN_TRANSITIONS = 96

_DEGREE = 15
_OVERLAP = 56  # transitions on each side of a block, over which the spline's end error dies
_EDGE = 20  # the same at the ends of a capture, where the low-pass's tail does the rest
_DIFFERENCE_ORDER = 12
_ATTENUATION_DB = 175.0
_TRANSITION = 0.4  # of the bandwidth
_WIDEST_TRANSITION = 1.5
_FILTER_SHARE = 0.25  # the most of a short capture that the low-pass may use up
_MAX_OVERSAMPLING = 256


@dataclass(frozen=True, eq=False)
class Decoded:
    """The reconstruction in volts, at multiples of 1/(8·bandwidth). Its sign is arbitrary."""

    time_s: Floats
    signal_v: Floats


def decode(times_s: Floats, b: float, bandwidth_hz: float) -> Decoded:
    """Reconstruct u from its transition times, without the unsettled ends."""
    decoder = SplineDecoder(b, bandwidth_hz)
    return _joined([decoder.feed(times_s), decoder.finish()])


class SplineDecoder:
    """Decodes a stream in bounded memory, to the same output however it is cut into chunks.

    Work is done in overlapping blocks of `block` transitions. Once started, the output lags by
    at most `block` + 56 transitions and 15/bandwidth seconds.
    """

    def __init__(self, b: float, bandwidth_hz: float, block: int = 2048) -> None:
        require_positive(b=b, bandwidth_hz=bandwidth_hz, block=block)
        self._b, self._bandwidth_hz, self._block = b, bandwidth_hz, block
        self._restart()

    def _restart(self) -> None:
        self._pending_s: Floats = np.empty(0)
        self._consumed = 0
        self._oversampling = 1
        self._raw_v: Floats = np.empty(0)  # the spline's slope, waiting for the low-pass
        self._raw_start = 0  # the index of its first sample on the grid
        self._taps: Floats | None = None

    def feed(self, times_s: Floats) -> Decoded:
        """Take more transition times and return the samples that they settle."""
        new_s = finite_series(times_s, "transition times")
        pending_s = np.concatenate([self._pending_s, new_s])
        backwards = np.flatnonzero(pending_s[1:] <= pending_s[:-1])
        if len(backwards):
            at = int(backwards[0]) + 1
            raise SignalError(
                f"The transition times are out of order: number {self._consumed + at + 1} "
                f"({pending_s[at]:.9g} s) isn't after the one before ({pending_s[at - 1]:.9g} s)."
            )
        pieces = []
        size = self._block + 2 * _OVERLAP
        self._pending_s = pending_s
        while len(self._pending_s) >= size:
            self._differentiate(self._pending_s[:size], _OVERLAP)
            pieces.append(self._low_pass(last=False))
            self._pending_s = self._pending_s[self._block :]
            self._consumed += self._block
        self._pending_s = self._pending_s.copy()  # a view would keep the whole chunk alive
        return _joined(pieces)

    def finish(self) -> Decoded:
        """Return the rest, and be ready for a new stream."""
        try:
            if len(self._pending_s) < MIN_TRANSITIONS:
                raise SignalError(
                    f"Too few transitions: {len(self._pending_s)}, and at least "
                    f"{MIN_TRANSITIONS} are needed. Capture for longer."
                )
            self._differentiate(self._pending_s, _EDGE)
            return self._low_pass(last=True)
        finally:
            self._restart()

    @property
    def _grid_hz(self) -> float:
        return SAMPLES_PER_CYCLE * self._bandwidth_hz * self._oversampling

    def _differentiate(self, times_s: Floats, end_margin: int) -> None:
        """Extend the raw samples up to `end_margin` transitions before the block's end."""
        rate_hz = (len(times_s) - 1) / (times_s[-1] - times_s[0])
        if rate_hz <= 2 * self._bandwidth_hz:
            raise SignalError(
                f"Too few transitions for {self._bandwidth_hz:g} Hz: {rate_hz:.4g} a second, "
                f"and over {2 * self._bandwidth_hz:g} are needed. Lower the bandwidth or the "
                "input, or check the link for lost pulses."
            )
        if not self._consumed:
            # A grid slower than the transitions would fold their timing noise into the band.
            self._oversampling = math.ceil(rate_hz / (SAMPLES_PER_CYCLE * self._bandwidth_hz))
            if self._oversampling > _MAX_OVERSAMPLING:
                raise SignalError(
                    f"{rate_hz:.4g} transitions a second are far too many for "
                    f"{self._bandwidth_hz:g} Hz. Check the bandwidth, and that times are seconds."
                )
            self._raw_start = math.ceil(times_s[_EDGE] * self._grid_hz)
        stop = math.ceil(times_s[-1 - end_margin] * self._grid_hz)
        grid_s = np.arange(self._raw_start + len(self._raw_v), stop) / self._grid_hz
        nodes = (times_s - times_s[0]) * rate_hz
        sign = -1.0 if self._consumed % 2 else 1.0
        try:
            spline = make_interp_spline(nodes, _integral(nodes), _DEGREE, check_finite=False)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise SignalError("The transition times are too uneven to decode.") from error
        slope = spline((grid_s - times_s[0]) * rate_hz, nu=1)
        self._raw_v = np.concatenate([self._raw_v, sign * self._b * slope])

    def _low_pass(self, last: bool) -> Decoded:
        if self._taps is None:
            self._taps = self._design(last)
        if self._taps is None or len(self._raw_v) < len(self._taps):
            return _joined([])
        volts = np.convolve(self._raw_v, self._taps, "valid")
        index = self._raw_start + len(self._taps) // 2 + np.arange(len(volts))
        self._raw_v = self._raw_v[len(volts) :]
        self._raw_start += len(volts)
        kept = slice(-index[0] % self._oversampling, None, self._oversampling)
        time_s = index[kept] // self._oversampling / (SAMPLES_PER_CYCLE * self._bandwidth_hz)
        return Decoded(time_s, volts[kept])

    def _design(self, last: bool) -> Floats | None:
        """The low-pass, or None while it's unknown whether the capture will be a short one."""
        band = self._bandwidth_hz / self._grid_hz
        room = _FILTER_SHARE * len(self._raw_v)
        squeeze = kaiser_span(_TRANSITION * band, _ATTENUATION_DB) / max(room, 1.0)
        if squeeze > 1 and not last:
            return None
        width = band * min(_TRANSITION * max(squeeze, 1.0), _WIDEST_TRANSITION)
        taps = kaiser_low_pass(band, width, _ATTENUATION_DB)
        if len(self._raw_v) < len(taps) + SAMPLES_PER_CYCLE * self._oversampling:
            raise SignalError(
                f"The capture is too short for {self._bandwidth_hz:g} Hz. Capture for longer."
            )
        return taps


def _integral(nodes: Floats) -> Floats:
    """∫u/b at the transitions, in the time unit of `nodes`."""
    signs = np.ones(len(nodes))
    signs[1::2] = -1
    known = np.concatenate([[0.0], np.cumsum(-signs[:-1] * np.diff(nodes))])
    zigzag = -signs / 2
    # A high divided difference removes the smooth part. The window averages out what it leaves.
    of_known, of_zigzag = known, zigzag
    with np.errstate(all="ignore"):
        for order in range(1, _DIFFERENCE_ORDER + 1):
            spans = nodes[order:] - nodes[:-order]
            of_known = (of_known[1:] - of_known[:-1]) / spans
            of_zigzag = (of_zigzag[1:] - of_zigzag[:-1]) / spans
        window = np.hanning(len(of_known)) ** 2
        swing = -float(window @ (of_known / of_zigzag) / window.sum())
    if not math.isfinite(swing):
        raise SignalError("The transition times are too uneven to decode.")
    return np.asarray(known + swing * zigzag)


def _joined(pieces: list[Decoded]) -> Decoded:
    return Decoded(
        np.concatenate([np.empty(0), *(piece.time_s for piece in pieces)]),
        np.concatenate([np.empty(0), *(piece.signal_v for piece in pieces)]),
    )
