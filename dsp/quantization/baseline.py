"""Baseline removal: a second-order 0.5 Hz Butterworth high-pass, run forwards and backwards."""

from dsp.base import Floats

CUTOFF_HZ = 0.5


def baseline_gain(frequency_hz: Floats) -> Floats:
    """The share of each frequency that the high-pass takes away."""
    return 1 / (1 + (frequency_hz / CUTOFF_HZ) ** 4)
