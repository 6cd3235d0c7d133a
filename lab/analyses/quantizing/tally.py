"""Running totals of a converter's error, in % of the full scale 2X."""

import math
from collections.abc import Sequence

import numpy as np

from dsp.base import Floats, Ints
from dsp.quantization import Quantizer
from lab.analyses.quantizing.samples import pieces, present
from lab.analyses.quantizing.survey import Survey

_ERROR_BINS = 64
_LEVEL_BINS = 40


def error_pct_fs(x: Floats, quantizer: Quantizer) -> Floats:
    return (quantizer.apply(x) - x) / quantizer.full_scale * 50


class Tally:
    """The RMS and the peak, which is all that a search needs."""

    def __init__(self, quantizer: Quantizer) -> None:
        self.quantizer = quantizer
        self.count, self.peak_pct_fs, self._squares = 0, 0.0, 0.0

    def add(self, x: Floats) -> Floats:
        """Takes one or more samples, none missing, and gives their errors."""
        error = error_pct_fs(x, self.quantizer)
        self.count += len(x)
        self._squares += float(np.square(error).sum())
        self.peak_pct_fs = max(self.peak_pct_fs, float(np.abs(error).max()))
        return error

    @property
    def rms_pct_fs(self) -> float:
        return math.sqrt(self._squares / self.count)

    def meets(self, requirement_pct: float, judge: str) -> bool:
        return (self.rms_pct_fs if judge == "rms" else self.peak_pct_fs) <= requirement_pct


class FullTally(Tally):
    """Also the signal's spread, clipping, the histogram and the error against level."""

    def __init__(self, quantizer: Quantizer, signal_peak: float) -> None:
        super().__init__(quantizer)
        self.clipped = 0
        self._signal_peak = signal_peak
        self._origin = self._sum = self._sum_squares = self._reach_pct_fs = 0.0
        self._histogram = np.zeros(_ERROR_BINS)
        self._level_counts, self._level_squares = np.zeros((2, _LEVEL_BINS))

    def add(self, x: Floats) -> Floats:
        first = not self.count
        error = super().add(x)
        if first:
            self._origin = float(x[0]) / self._signal_peak
            half_step = 50 / 2**self.quantizer.bits
            self._reach_pct_fs = max(self.peak_pct_fs, half_step) * (1 + 1e-6)
        # About one of its own samples, so that an offset doesn't swamp the variance.
        centred = x / self._signal_peak - self._origin
        self._sum += float(centred.sum())
        self._sum_squares += float(np.square(centred).sum())
        self.clipped += int(np.count_nonzero(np.abs(x) > self.quantizer.full_scale))

        while self._reach_pct_fs < self.peak_pct_fs:  # merging pairs of bins saves a second pass
            self._reach_pct_fs *= 2
            self._histogram = np.pad(self._histogram.reshape(-1, 2).sum(axis=1), _ERROR_BINS // 4)
        bins = _bin_of(error / self._reach_pct_fs, _ERROR_BINS)
        self._histogram += np.bincount(bins, minlength=_ERROR_BINS)
        bins = _bin_of(x / self.quantizer.full_scale, _LEVEL_BINS)
        self._level_counts += np.bincount(bins, minlength=_LEVEL_BINS)
        self._level_squares += np.bincount(bins, np.square(error), _LEVEL_BINS)
        return error

    @property
    def sqnr_db(self) -> float | None:
        """The signal's variance over the mean squared error. None if either is 0."""
        variance = self._sum_squares / self.count - (self._sum / self.count) ** 2
        if variance <= 0 or not self.rms_pct_fs:
            return None
        scale = math.log10(self._signal_peak) - math.log10(self.quantizer.full_scale)
        return 10 * math.log10(variance) + 20 * (scale - math.log10(self.rms_pct_fs / 50))

    @property
    def histogram(self) -> tuple[Floats, Floats]:
        return _centres(_ERROR_BINS) * self._reach_pct_fs, self._histogram / self.count

    @property
    def by_level(self) -> tuple[Floats, Floats]:
        seen = self._level_counts > 0
        rms_pct_fs = np.sqrt(self._level_squares[seen] / self._level_counts[seen])
        return _centres(_LEVEL_BINS)[seen], rms_pct_fs


def fill(tallies: Sequence[Tally], survey: Survey) -> None:
    """Give each tally all the samples that its law is judged on, in one pass."""
    starts = [survey.judged_from(tally.quantizer.law) for tally in tallies]
    for at, piece in pieces(survey.samples, min(starts)):
        for tally, start in zip(tallies, starts, strict=True):
            if len(known := present(piece[max(start - at, 0) :])):
                tally.add(known)


def _bin_of(share: Floats, bins: int) -> Ints:
    return np.clip((share + 1) * (bins / 2), 0, bins - 1).astype(np.int64)


def _centres(bins: int) -> Floats:
    return (np.arange(bins, dtype=float) + 0.5) * (2 / bins) - 1
