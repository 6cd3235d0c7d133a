import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.time_encoding import time_pulses

DT_S = 4e-6
TIME_S = np.arange(6000) * DT_S
CENTRES_S = np.cumsum(np.random.default_rng(0).uniform(400e-6, 700e-6, 38))


def pulses(centres_s, sigma_s=20e-6):
    return np.exp(-0.5 * ((TIME_S[:, None] - centres_s) / sigma_s) ** 2).sum(axis=1)


PULSES = pulses(CENTRES_S)


@given(st.floats(-5, 5), st.floats(0.01, 10), st.sampled_from([-1, 1]), st.floats(-1, 1))
def test_pulses_of_any_size_and_polarity_keep_their_spacing(base_v, size_v, sign, t0_s):
    timing = time_pulses(base_v + sign * size_v * PULSES, t0_s, DT_S, None)
    late_s = timing.times_s - t0_s - CENTRES_S
    assert np.ptp(late_s) < 5e-9 and np.abs(late_s).max() < 5e-6
    assert timing.bit_rate_bps is None


def test_given_levels_place_both_edges():
    rise_s, fall_s = 20e-6 * np.sqrt(-2 * np.log([0.7, 0.5]))
    timing = time_pulses(2 + PULSES, 0, DT_S, None, (2.7, 2.5))
    assert timing.levels_v == (2.5, 2.7)
    assert timing.times_s == pytest.approx(CENTRES_S + (fall_s - rise_s) / 2, abs=5e-9)


def test_the_clock_rounds_each_edge_and_sets_the_bit_rate():
    timing = time_pulses(pulses(np.arange(1, 40) * 600e-6), 0, DT_S, 1e6, (0.5, 0.7))
    # The edges lie at -16.9 and +23.5 µs, and each of the two counts of 600 needs ten bits.
    assert timing.times_s == pytest.approx(np.arange(1, 40) * 600e-6 + 3.5e-6, abs=1e-12)
    assert timing.bit_rate_bps == pytest.approx(20 / 600e-6)


def test_pulses_cut_by_the_ends_are_dropped():
    volts = PULSES + pulses(np.array([0, TIME_S[-1]]))
    assert time_pulses(volts, 0, DT_S, None).times_s == pytest.approx(CENTRES_S, abs=5e-6)


def test_noise_adds_no_pulses():
    volts = PULSES + np.random.default_rng(1).normal(0, 0.04, len(PULSES))
    assert time_pulses(volts, 0, DT_S, None).times_s == pytest.approx(CENTRES_S, abs=8e-6)


def test_every_edge_of_a_square_wave_is_a_transition():
    z = 0.6 * (-1.0) ** np.searchsorted(CENTRES_S, TIME_S)
    assert time_pulses(z, 0, DT_S, None, square=True).times_s == pytest.approx(CENTRES_S, abs=DT_S)


@pytest.mark.parametrize(
    ("volts", "clock_hz", "message"),
    [
        (np.full(99, 2.0), None, "flat at 2 V"),
        (np.random.default_rng(2).normal(size=6000), None, "noise"),
        (PULSES[:400], None, "Too few pulses"),
        (PULSES, 500, "clock is too slow"),
        (PULSES, 0, "clock_hz"),
        (np.append(PULSES, np.inf), None, "finite"),
    ],
)
def test_captures_without_usable_pulses_are_refused(volts, clock_hz, message):
    with pytest.raises(SignalError, match=message):
        time_pulses(volts, 0, DT_S, clock_hz)
