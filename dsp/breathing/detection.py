"""Where each breath starts and turns to expiration, from flow or from the device's marks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dsp.base import Bools, Floats, Ints
from dsp.breathing.baseline import noise_l_s, offset_l_s
from dsp.breathing.spans import (
    SMOOTHING_S,
    coarse_step,
    first_from,
    last_before,
    reduce_spans,
    runs,
    samples_in,
    smooth,
    windows,
)

Marks = NDArray[np.uint8]
UNKNOWN, INSPIRATION, PAUSE, EXPIRATION, OCCLUSION = range(5)

_BLOCK_S = 60.0  # offset and typical size are taken afresh this often
_LEAST_VOLUME_L = 0.002
_LEAST_SHARE = 0.04  # of the typical breath's volume
_LOBE_LEVEL = 0.025  # of the flow's RMS
_LONGEST_DIP_S = 0.2
_EDGE_LEVEL = 0.1  # of the breath's peak flow
_ZERO_LEVEL = 0.01
_EDGE_S = 0.16
_SLOWEST_RISE_PER_S = 0.3  # of the peak
_NEARLY_STILL = 0.25


@dataclass(frozen=True)
class Flow:
    """Flow with its offset removed and zero in the gaps, and the same on the coarse grid."""

    l_s: Floats
    coarse_l_s: Floats
    rate_hz: float
    noise_l_s: float
    gaps: Ints

    @property
    def step(self) -> int:
        return coarse_step(self.rate_hz)

    @property
    def coarse_noise_l_s(self) -> float:
        return float(self.noise_l_s / np.sqrt(max(1.0, SMOOTHING_S * self.rate_hz)))


@dataclass(frozen=True)
class Timing:
    """Sample indices. `whole` is False where a gap or the end of the data sets `stop`."""

    start: Ints
    turn: Ints
    stop: Ints
    whole: Bools
    peak_l_s: Floats


def level_flow(flow_l_s: Floats, coarse_cmh2o: Floats, rate_hz: float) -> Flow:
    """Take the offset out of `flow_l_s`, in place."""
    step = coarse_step(rate_hz)
    coarse = smooth(flow_l_s, rate_hz)
    flow = Flow(flow_l_s, coarse, rate_hz, noise_l_s(flow_l_s), np.flatnonzero(np.isnan(flow_l_s)))
    for a, b in pairwise(_blocks(flow)):
        offset = offset_l_s(coarse[a:b], coarse_cmh2o[a:b], rate_hz / step, flow.coarse_noise_l_s)
        coarse[a:b] -= offset
        flow_l_s[a * step : b * step if b < len(coarse) else None] -= offset
    flow_l_s[flow.gaps] = 0.0
    coarse[np.isnan(coarse)] = 0.0
    return flow


def find_breaths(flow: Flow, phase: Marks | None) -> Timing:
    """The breaths whose inspiration was seen from start to end."""
    count = len(flow.l_s)
    start = turn = np.empty(0, np.int64)
    if phase is None or not phase.all():
        start, turn = _from_flow(flow)
    if phase is not None and phase.any():
        start, turn = _with_marks(flow, phase, start, turn)
    following = np.append(start[1:], count)[: len(start)]
    gap = first_from(flow.gaps, start, count)
    stop = np.minimum(following, gap)
    turn = np.minimum(turn, stop)
    whole = following < gap
    peak = reduce_spans(np.maximum, flow.l_s, start, turn)
    # Data that begin or end in mid-flow hold only part of an inspiration.
    opens = last_before(flow.gaps, start, -1) == start - 1
    keep = ~opens | (flow.l_s[start] < _NEARLY_STILL * peak)
    fading = flow.l_s[turn - 1] < _NEARLY_STILL * peak
    lasted = turn - start > 2 * _LONGEST_DIP_S * flow.rate_hz
    keep &= (whole | (turn < stop) | (fading & lasted)) & (peak > 0)
    return Timing(start[keep], turn[keep], stop[keep], whole[keep], peak[keep])


def _blocks(flow: Flow) -> Ints:
    count = max(1, round(len(flow.l_s) / flow.rate_hz / _BLOCK_S))
    return np.arange(count + 1) * len(flow.coarse_l_s) // count


def _from_flow(flow: Flow) -> tuple[Ints, Ints]:
    begin, end = _inflows(flow)
    if not len(begin):
        return begin, end
    coarse, step, count = flow.coarse_l_s, flow.step, len(flow.l_s)
    following = np.append(begin[1:], len(coarse))
    peak = reduce_spans(np.maximum, coarse, begin, end)
    trough = np.fmin(reduce_spans(np.minimum, coarse, end, following), 0.0)
    strong = coarse[: end[-1]] >= np.repeat(_EDGE_LEVEL * peak, np.diff(end, prepend=0))
    strong[end - 1] &= end - 1 == begin
    rises, falls = runs(strong)
    # A weak breath may be well under way before it clears the level that found it.
    edge = np.append(rises, len(coarse))[np.searchsorted(falls, begin, side="right")]
    start = _foot(flow, np.minimum(edge, end - 1), 1 / peak)
    outward = coarse[begin[0] :] < np.repeat(_EDGE_LEVEL * trough, following - begin)
    # With a sensor in the inspiratory line there is no outflow to wait for.
    outflow = first_from(begin[0] + np.flatnonzero(outward), end, len(coarse))
    expires = (outflow < following) & (-trough > _EDGE_LEVEL * peak)
    turn = np.where(end < len(coarse), end * step, count)
    turn[expires] = _foot(flow, outflow[expires], 1 / trough[expires])
    start = np.maximum(start, last_before(flow.gaps, (begin + 1) * step, -1) + 1)
    start[1:] = np.maximum(start[1:], (end[:-1] - 1) * step + 1)
    return start, np.maximum(turn, start + 1)


def _inflows(flow: Flow) -> tuple[Ints, Ints]:
    """The spans of coarse inflow that are large enough, among their neighbours, to be breaths."""
    coarse, dt_s, edges = flow.coarse_l_s, flow.step / flow.rate_hz, _blocks(flow)
    rms = np.sqrt(np.add.reduceat(coarse**2, edges[:-1]) / np.diff(edges))
    level = np.maximum(_LOBE_LEVEL * rms, 3 * flow.coarse_noise_l_s)
    begin, end = runs(coarse > np.repeat(level, np.diff(edges)))
    if not len(begin):
        return begin, end
    volume = np.append(0.0, np.cumsum(coarse)) * dt_s
    size = volume[end] - volume[begin]
    # A brief dip that lets next to nothing out is part of one inspiration.
    let_out = volume[end[:-1]] - volume[begin[1:]]
    apart = (begin[1:] - end[:-1]) * dt_s > _LONGEST_DIP_S
    apart |= let_out > _ZERO_LEVEL * np.minimum(size[:-1], size[1:])
    begin, end = begin[np.append(True, apart)], end[np.append(apart, True)]
    size = volume[end] - volume[begin]
    clear = reduce_spans(np.maximum, coarse, begin, end) > 6 * flow.coarse_noise_l_s
    clear &= size > _LEAST_VOLUME_L
    begin, end, size = begin[clear], end[clear], size[clear]
    least = np.empty(len(size))
    for a, b in pairwise(np.searchsorted(begin, edges)):
        least[a:b] = _LEAST_SHARE * _typical(size[a:b])
    # The wider view keeps heartbeats in a long apnoea from passing as breaths.
    keep = size > np.maximum(least, _LEAST_SHARE / 2 * _typical(size))
    return begin[keep], end[keep]


def _typical(sizes: Floats) -> float:
    """A median weighted by root size, which neither many ripples nor a few sighs can move."""
    if not len(sizes):
        return 0.0
    ordered = np.sort(sizes)
    weight = np.cumsum(np.sqrt(ordered))
    return float(ordered[np.searchsorted(weight, weight[-1] / 2)])


def _foot(flow: Flow, coarse_edge: Ints, per_peak: Floats) -> Ints:
    """The last sample at which flow is still about zero, shortly before each edge."""
    back = samples_in(_EDGE_S, flow.rate_hz)
    width = back + samples_in(SMOOTHING_S, flow.rate_hz) + 1
    first = coarse_edge * flow.step - back
    level = np.maximum(windows(flow.l_s, first, width) * per_peak[:, None], _ZERO_LEVEL)
    # The tilt passes over a trickle of base flow, and settles on the corner where flow takes off.
    last = (level - _SLOWEST_RISE_PER_S * np.arange(width) / flow.rate_hz).argmin(axis=1)
    last[level.min(axis=1) > _EDGE_LEVEL] = 0
    return np.asarray(np.clip(first + last, 0, len(flow.l_s) - 1))


def _with_marks(flow: Flow, phase: Marks, start: Ints, turn: Ints) -> tuple[Ints, Ints]:
    """The marked inspirations, and those found from flow that overlap no mark."""
    count = len(phase)
    inspiring = (phase == INSPIRATION) | (phase == PAUSE)
    inspiring[flow.gaps] = False
    begin, end = runs(inspiring)
    real = phase[begin] == INSPIRATION
    begin, end = begin[real], end[real]
    # Where marks appear or vanish in mid-flow, the flow knows better.
    if len(start):
        owner = np.maximum(np.searchsorted(start, begin, side="right") - 1, 0)
        late = (phase[np.maximum(begin - 1, 0)] == UNKNOWN) & (start[owner] < begin)
        late &= (begin < turn[owner]) & (phase[start[owner]] == UNKNOWN)
        late &= begin - start[owner] > _LONGEST_DIP_S * flow.rate_hz
        begin, end = begin[~late], end[~late]
        lost = phase[np.minimum(end, count - 1)] == UNKNOWN
        end = np.where(lost, first_from(np.sort(turn), begin + 1, count), end)
    alone = (phase[start] == UNKNOWN) & (first_from(begin, start, count) >= turn)
    alone &= last_before(np.sort(end), start + 1, 0) >= last_before(begin, start + 1, 0)
    start, unique = np.unique(np.append(begin, start[alone]), return_index=True)
    return start, np.append(end, turn[alone])[unique]
