import numpy as np
import pytest

from dsp.time_encoding import PeriodicSignal


@pytest.fixture(scope="session")
def full_band():
    """Equal harmonics up to 300 Hz with random phases, peaking at 0.3 V: the hardest input."""
    series = np.exp(2j * np.pi * np.random.default_rng(0).random(151))
    series[0] = 1
    return PeriodicSignal(series * 0.3 / PeriodicSignal(series, 0.5).peak_v, 0.5)
