"""Finds a capture's baseline and pulse height, and follows them when they drift."""

from dataclasses import dataclass

import numpy as np

from dsp.base import Floats

_SIGMA_PER_MAD = 1.4826
_SURVEY_POINTS = 4096
_STEADY = 0.08  # of the height: fixed levels bear this much drift, and add no jitter of their own
_SPARSE = 0.25  # pulses that fill less of the time leave a block's median on the baseline
_SILENT = 0.3  # of the usual height: a stretch this low holds no pulses


@dataclass(frozen=True, eq=False)
class Levelled:
    """A capture with its drift taken out, and its typical baseline, peak and baseline noise."""

    volts: Floats
    base_v: float
    peak_v: float
    noise_v: float

    def level_v(self, share: float) -> float:
        """The level that far from the baseline to the peak."""
        return self.base_v + share * (self.peak_v - self.base_v)

    @property
    def noise_share(self) -> float:
        return self.noise_v / abs(self.peak_v - self.base_v)


def block_length(volts: Floats) -> int:
    """Samples that hold a few pulses: from there on, longer blocks span hardly more volts."""
    tops = bottoms = volts
    spans_v = [0.0]  # the median span of blocks of 1, 2, 4, ... samples
    while len(tops) >= 16:
        tops = np.maximum(tops[:-1:2], tops[1::2])
        bottoms = np.minimum(bottoms[:-1:2], bottoms[1::2])
        step = len(tops) // 256 + 1
        spans_v.append(_middle(tops[::step] - bottoms[::step]))
    # Noise levels off too, at about six times the span of two samples.
    least_v = max(0.1 * spans_v[-1], min(8 * spans_v[1], 0.7 * spans_v[-1]))
    growth = {
        power: spans_v[power + 2] / spans_v[power]
        for power in range(1, len(spans_v) - 2)
        if spans_v[power] > least_v
    }
    if not growth:
        return len(volts) // 8
    return int(4 * 2 ** min(growth, key=lambda power: max(growth[power], 1.15)))


def levelled(volts: Floats, block: int, square: bool) -> Levelled:
    """Level a capture that isn't flat. The baseline is the state it spends longer in."""
    centres, tops, bottoms = _extremes(volts, block)
    top_v, bottom_v = _middle(tops), _middle(bottoms)
    if len(centres) >= 8 and max(np.ptp(tops), np.ptp(bottoms)) > _STEADY * (top_v - bottom_v) > 0:
        probes = np.arange(0, len(volts), len(volts) // _SURVEY_POINTS + 1)
        duty = np.mean(volts[probes] > np.interp(probes, centres, (tops + bottoms) / 2))
        if square or _SPARSE < duty < 1 - _SPARSE:
            anchor_v, volts = bottom_v, volts - _followed(centres, bottoms, len(volts))
            heights = tops - bottoms
        else:
            anchor_v, volts = _without_baseline(volts, block // 2)
            centres, tops, bottoms = _extremes(volts, block)
            heights = tops if duty < 0.5 else -bottoms
        if heights.min() > 0:
            volts *= np.interp(np.arange(len(volts)), centres, _middle(heights) / heights)
        volts += anchor_v
        top_v, bottom_v = map(_middle, _extremes(volts, block)[1:])
    above = volts > (top_v + bottom_v) / 2
    upward = 2 * np.count_nonzero(above) < len(volts)
    in_pulse = above if upward else ~above
    if not in_pulse.any():
        return Levelled(volts, float(volts.min()), float(volts.max()), float(volts.std()))
    rest, pulses = _survey(volts[~in_pulse]), _survey(volts[in_pulse])
    base_v = _middle(rest)
    peak_v = float(np.quantile(pulses, 0.5 if square else 0.85 if upward else 0.15))
    return Levelled(volts, base_v, peak_v, _SIGMA_PER_MAD * _middle(np.abs(rest - base_v)))


def _extremes(volts: Floats, block: int) -> tuple[Floats, Floats, Floats]:
    """The centre, top and bottom of each block that holds pulses."""
    starts = np.arange(len(volts) // block) * block
    tops, bottoms = np.maximum.reduceat(volts, starts), np.minimum.reduceat(volts, starts)
    spans = tops - bottoms
    live = spans >= _SILENT * np.quantile(spans, 0.75)
    return starts[live] + block / 2, _despiked(tops[live]), _despiked(bottoms[live])


def _without_baseline(volts: Floats, block: int) -> tuple[float, Floats]:
    """The typical baseline, and the capture less the median of each block."""
    rows = volts[: len(volts) // block * block].reshape(-1, block)[:, :: block // 64 + 1]
    medians = np.sort(rows, axis=1)[:, rows.shape[1] // 2]
    centres = (np.arange(len(rows), dtype=float) + 0.5) * block
    return _middle(medians), volts - _followed(centres, medians, len(volts))


def _followed(centres: Floats, values: Floats, count: int) -> Floats:
    """Join `values` by lines, and carry their trend on to the capture's ends."""
    slopes = np.diff(values) / np.diff(centres)
    first = values[0] - np.median(slopes[:3]) * centres[0]
    last = values[-1] + np.median(slopes[-3:]) * (count - centres[-1])
    knots = np.r_[0, centres, count]
    return np.asarray(np.interp(np.arange(count), knots, np.r_[first, values, last]))


def _despiked(values: Floats) -> Floats:
    """The running median of five, so that a stray spike doesn't move the levels."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "reflect"), 5)
    return np.sort(windows, axis=1)[:, 2]


def _survey(values: Floats) -> Floats:
    return values[:: len(values) // _SURVEY_POINTS + 1]


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])
