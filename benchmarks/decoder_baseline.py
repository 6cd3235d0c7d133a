"""The stitching decoder as a plain loop over windows: the baseline for the default decoder."""

import math

import numpy as np

from dsp.base import Floats
from dsp.time_encoding import Decoded
from dsp.time_encoding.stream import SAMPLES_PER_CYCLE, low_pass

N, M, K = 16, 4, 2


def stitch_plainly(
    times_s: Floats, b: float, delta: float, kappa_s: float, bandwidth_hz: float
) -> Decoded:
    """Solve V·d = D·P·q on each window, cross-fade the windows, and low-pass the sum."""
    omega, rate_hz = 2 * np.pi * bandwidth_hz, SAMPLES_PER_CYCLE * bandwidth_hz
    n = np.arange(N + 1)
    frequencies = omega * (2 * n / N - 1)
    upper = np.triu(np.ones((N + 1, N + 1)))
    q = (-1.0) ** np.arange(len(times_s) - 1) * (2 * kappa_s * delta - b * np.diff(times_s))
    index = np.arange(math.floor(times_s[0] * rate_hz), math.ceil(times_s[-1] * rate_hz))
    grid_s, volts = index / rate_hz, np.zeros(len(index))
    starts = range(0, len(q) - N, N - 2 * M - K)
    for i in starts:
        t = times_s[i : i + N + 1] - times_s[i]
        vandermonde = np.vander(np.exp(2j * omega * t / N), increasing=True)
        d = np.linalg.solve(vandermonde, np.exp(1j * omega * t) * (upper @ q[i : i + N + 1]))
        first, stop = np.searchsorted(grid_s, times_s[[i + M, i + N - M]])
        at = grid_s[first:stop] - times_s[i]
        fade = np.interp(at, t[[M, M + K, N - M - K, N - M]], [0, 1, 1, 0])
        window = np.exp(1j * np.outer(at, frequencies)) @ (-1j * frequencies * d)
        volts[first:stop] += np.sin(np.pi / 2 * fade) ** 2 * window.real
    settled = (grid_s >= times_s[M + K]) & (grid_s < times_s[starts[-1] + N - M - K])
    taps = low_pass(0.4)
    reach = len(taps) // 2
    return Decoded(grid_s[settled][reach:-reach], np.convolve(volts[settled], taps, "valid"))
