import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from dsp.base import SignalError
from dsp.time_encoding import PeriodicSignal

SERIES = st.lists(st.complex_numbers(max_magnitude=1), min_size=1, max_size=20)


def summed(series, period_s, time_s):
    turns = np.outer(time_s, np.arange(1, len(series))) / period_s
    return np.real(series[0] + 2 * np.exp(2j * np.pi * turns) @ np.array(series[1:]))


@given(SERIES, st.floats(0.1, 10), st.integers(1, 64))
def test_values_are_the_fourier_sum(series, period_s, count):
    signal, time_s = PeriodicSignal(series, period_s), np.linspace(-3.1, 3.3, 50)
    grid_s = np.arange(count) * period_s / count
    assert signal.at(time_s) == pytest.approx(summed(series, period_s, time_s), abs=1e-10)
    assert signal.sampled(count) == pytest.approx(summed(series, period_s, grid_s), abs=1e-10)


@given(SERIES)
def test_the_peak_is_found_between_samples(series):
    peak_v = np.abs(summed(series, 1, np.arange(10000) / 10000)).max()
    assert PeriodicSignal(series, 1).peak_v == pytest.approx(peak_v, rel=1e-4)


def test_slope_integral_and_filter_of_a_cosine():
    signal, time_s = PeriodicSignal([0.1, 0, 0.5], 2), np.linspace(0, 2, 17)
    angle = 2 * np.pi * time_s
    assert signal.bandwidth_hz == 1
    assert signal.slope.at(time_s) == pytest.approx(-2 * np.pi * np.sin(angle))
    assert signal.ripple_integral.at(time_s) == pytest.approx(np.sin(angle) / (2 * np.pi))
    assert signal.filtered(lambda hz: hz / 2).at(time_s) == pytest.approx(np.cos(angle) / 2)


def test_a_segment_becomes_its_periodic_spline_of_degree_7():
    samples = np.random.default_rng(1).normal(size=36)
    samples[[0, 1, -2, -1]] = 0  # no seam to close
    spline = make_interp_spline(np.arange(37) / 360, [*samples, 0], 7, bc_type="periodic")
    series = np.fft.rfft(spline(np.arange(4096) / 40960), norm="forward")[:31]
    series *= 0.3 / np.abs(np.fft.irfft(series, 1 << 16, norm="forward")).max()
    signal = PeriodicSignal.from_samples(samples, 360, 300, 0.3)
    assert (signal.period_s, signal.bandwidth_hz) == pytest.approx((0.1, 300))
    assert signal.coefficients == pytest.approx(series, abs=1e-7)


def test_drift_leaves_no_step_at_the_seam():
    turns = np.arange(900) / 900
    wave = np.cos(2 * np.pi * 3 * turns)
    signal = PeriodicSignal.from_samples(wave + 5 * (turns - turns.mean()), 360, 300, 0.3)
    assert len(signal.coefficients) == 751
    assert signal.sampled(900) == pytest.approx(0.3 * wave, abs=1e-3)


@pytest.mark.parametrize(
    ("samples", "bandwidth_hz", "message"),
    [
        (np.ones(90), 300, "flat"),
        (np.arange(4), 300, "Too few samples"),
        ([*range(9), np.nan], 300, "number 10 is nan"),
        (np.arange(90) % 2, 1, "harmonics"),
        (np.arange(90) % 2, -1, "bandwidth_hz"),
    ],
)
def test_bad_segments_are_refused(samples, bandwidth_hz, message):
    with pytest.raises(SignalError, match=message):
        PeriodicSignal.from_samples(samples, 360, bandwidth_hz, 0.3)


@pytest.mark.parametrize(("rate_hz", "above_v"), [(50, 0), (100_000, 5)])
def test_the_source_rate_adds_nothing_to_the_band(rate_hz, above_v):
    time_s = np.arange(rate_hz) / rate_hz
    wave = np.sin(2 * np.pi * 2 * time_s)
    above = np.cos(2 * np.pi * 40_100 * time_s) + np.sin(2 * np.pi * 550 * time_s)
    signal = PeriodicSignal.from_samples(wave + above_v * above, rate_hz, 300, 0.3)
    assert np.abs(signal.at(time_s) - 0.3 * wave).max() < 3e-3


def test_tones_are_equal_and_move_to_harmonics_in_the_band():
    signal = PeriodicSignal.from_tones([10.3, 50, 301.5], 0.5, 301.5, 0.3)
    time_s = np.arange(200_000) / 400_000
    wave = np.sin(2 * np.pi * np.outer(time_s, [10, 50, 300])).sum(axis=1)
    assert np.abs(signal.at(time_s) - 0.3 * wave / np.abs(wave).max()).max() < 1e-5


@pytest.mark.parametrize("tones_hz", [[], [301], [0], [np.nan]])
def test_tones_outside_the_band_are_refused(tones_hz):
    with pytest.raises(SignalError, match="tone"):
        PeriodicSignal.from_tones(tones_hz, 1, 300, 0.3)
