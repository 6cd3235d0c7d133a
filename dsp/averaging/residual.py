"""Measures the noise left in an average, and whether a response stands out of it."""

import math

import numpy as np

from dsp.base import Floats

_GROUPS = 16
_FALSE_ALARMS = 1e-4


class SubAverages:
    """Deals epochs out in turn to 16 sums.

    The response is the same in each, so their scatter is noise alone. It equals the mean power
    of 15 independent plus-minus averages (Schimmel, Science, 1967).
    """

    def __init__(self, samples: int) -> None:
        self.epochs = 0
        self._sums = np.zeros((_GROUPS, samples))
        self._counts = np.zeros(_GROUPS)

    @property
    def total(self) -> Floats:
        return np.asarray(self._sums.sum(axis=0))

    def add(self, epochs: Floats) -> None:
        for first in range(min(_GROUPS, len(epochs))):
            group, dealt = (self.epochs + first) % _GROUPS, epochs[first::_GROUPS]
            self._sums[group] += dealt.sum(axis=0)
            self._counts[group] += len(dealt)
        self.epochs += len(epochs)

    def measure(self, origin: Floats) -> tuple[float, float | None]:
        """The residual RMS and the SNR in dB, for epochs that had `origin` taken off.

        An offset is no response, so the signal's power is the average's variance over time,
        less the part of it that is noise.
        """
        from scipy.special import fdtri

        used = min(self.epochs, _GROUPS)
        counts, mean = self._counts[:used, None], self.total / self.epochs
        traces = (self._sums[:used] / counts - mean) * np.sqrt(counts / (self.epochs * (used - 1)))
        spectrum = np.sum(np.abs(np.fft.fft(traces, norm="forward")) ** 2, axis=0)
        residual, varying = float(spectrum.sum()), float(spectrum[1:].sum())
        if not varying > 0:
            return math.sqrt(residual), None
        # An F test. Coloured noise has fewer degrees of freedom than samples (Satterthwaite).
        freedom = used / (used - 1) / float(np.sum((spectrum[1:] / varying) ** 2))
        power = float(np.var(origin + mean))
        if not power > varying * fdtri(freedom, freedom * (used - 1), 1 - _FALSE_ALARMS):
            return math.sqrt(residual), None
        return math.sqrt(residual), 10 * math.log10((power - varying) / residual)
