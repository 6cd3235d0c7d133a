import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.time_encoding import time_pulses
from dsp.time_encoding.timing import count_times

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


def test_bare_times_are_counted_too():
    times_s, bit_rate_bps = count_times(np.array([[0.1e-3], [4.8e-3], [8.2e-3]]), 1e3)
    assert times_s == pytest.approx([0, 5e-3, 8e-3])
    assert bit_rate_bps == pytest.approx((3 + 2) / 8e-3)
    with pytest.raises(SignalError, match="out of order at number 3"):
        count_times(np.array([[0.0], [2.0], [1.0]]), 1e3)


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


# Other people's captures: 0.1 s of uneven pulses that starts and ends inside one, in 8 bits.
TRUE_S = np.append(0, np.cumsum(np.random.default_rng(3).uniform(380e-6, 900e-6, 156)))
SHAPES = {
    "rounded": lambda x: np.exp(-2.77 * x**2),
    "rectangular": lambda x: 1.0 * (np.abs(x) < 0.5),
    "ringing": lambda x: ringing_step(x + 0.5) - ringing_step(x - 0.5),
    "tailed": lambda x: np.exp(-(x + 0.5).clip(0)) - np.exp(-8 * (x + 0.5).clip(0)),
    "clipped": lambda x: (3 * np.exp(-2.77 * x**2)).clip(0, 1),
}


def ringing_step(x):
    return 1 - np.exp(-4 * x.clip(0)) * np.cos(12 * x.clip(0))


def train(shape, rate_hz, width_s):
    time_s = np.arange(0, TRUE_S[-1], 1 / rate_hz)
    nearest = np.searchsorted((TRUE_S[1:] + TRUE_S[:-1]) / 2, time_s)
    volts = SHAPES[shape]((time_s - TRUE_S[nearest]) / width_s)
    return time_s, volts / (0.65 if shape == "tailed" else 1)


def digitised(volts, noise_v=0.0):
    volts = volts + np.random.default_rng(4).normal(0, noise_v, len(volts))
    step_v = np.ptp(volts) / 200
    return np.rint(volts / step_v) * step_v


def jitter_s(volts, rate_hz, **options):
    found_s = time_pulses(volts, 0, 1 / rate_hz, None, **options).times_s
    found_s = found_s[(found_s > 200e-6) & (found_s < TRUE_S[-1] - 200e-6)]
    assert len(found_s) == len(TRUE_S) - 2
    return np.std(found_s - TRUE_S[1:-1])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("rate_hz", "width_s"), [(200e3, 20e-6), (250e3, 100e-6), (1e6, 40e-6)])
@pytest.mark.parametrize("trouble", ["none", "drift", "hum", "fading", "noise", "all"])
def test_foreign_captures_are_timed(shape, rate_hz, width_s, trouble):
    time_s, volts = train(shape, rate_hz, width_s)
    if trouble in ("fading", "all"):
        volts *= 1 + 0.5 * np.sin(2 * np.pi * 8 * time_s)
    if trouble in ("drift", "all"):
        volts += 25 * time_s
    if trouble == "hum":
        volts += 0.25 * np.sin(2 * np.pi * 50 * time_s)
    volts = digitised(3 - volts, {"noise": 0.1, "all": 0.03}.get(trouble, 0))
    # A sharp edge is known only to a sample, which is 0.29 samples rms.
    assert jitter_s(volts, rate_hz) < 0.33 / rate_hz + (trouble != "none") * 0.06 * width_s


def test_timing_in_white_noise_is_near_the_cramer_rao_bound():
    time_s, volts = train("rounded", 1e6, 40e-6)
    slope_energy = np.sum(np.gradient(volts, time_s) ** 2) / (len(TRUE_S) - 1)
    assert jitter_s(digitised(volts, 0.05), 1e6) < 1.4 * 0.05 / np.sqrt(slope_energy)


@pytest.mark.parametrize(("shape", "width_s"), [("rounded", 240e-6), ("clipped", 170e-6)])
def test_pulses_that_fill_half_the_time_are_timed(shape, width_s):
    assert jitter_s(digitised(train(shape, 250e3, width_s)[1], 0.01), 250e3) < 2e-6


def test_a_drifting_noisy_square_wave_is_timed():
    time_s = np.arange(0, TRUE_S[-1], 5e-6)
    z = 0.6 * (-1.0) ** np.searchsorted(TRUE_S, time_s)
    assert jitter_s(digitised(z + 15 * time_s, 0.08), 200e3, square=True) < 2e-6


def test_automatic_levels_work_when_given_back():
    volts = digitised(2 + train("rounded", 250e3, 40e-6)[1], 0.02)
    levels_v = time_pulses(volts, 0, DT_S, None).levels_v
    assert 2.3 < levels_v[0] < levels_v[1] < 2.7
    assert jitter_s(volts, 250e3, levels_v=levels_v) < 1e-6


def test_a_silent_stretch_and_a_spike_cost_no_other_pulses():
    time_s, volts = train("rounded", 250e3, 40e-6)
    from_s, to_s = TRUE_S[[50, 90]] + 200e-6
    volts[(time_s > from_s) & (time_s < to_s)] = 0
    volts[round(TRUE_S[120] / DT_S)] = 6
    found_s = time_pulses(digitised(volts, 0.02), 0, DT_S, None).times_s
    assert found_s == pytest.approx(np.r_[TRUE_S[1:51], TRUE_S[91:-1]], abs=8e-6)


NOISE = np.random.default_rng(5).normal(size=20000)
NARROW = np.abs(np.convolve(NOISE + 1j * NOISE[::-1], np.hanning(16), "valid"))


@pytest.mark.parametrize("square", [False, True])
@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (NOISE, "it is noise"),
        (np.rint(0.5 * NOISE), "it is noise"),
        (np.rint(0.2 * NOISE), "it is noise"),
        (NARROW, "it is noise"),
        (NOISE.clip(None, -1.5), "is clipped"),
        (NOISE.clip(-0.3, 0.3), "is clipped"),
        (digitised(train("rounded", 50e3, 20e-6)[1], 0.01), "sample rate .* too low"),
        (digitised(train("rectangular", 20e3, 20e-6)[1]), "sample rate .* too low"),
    ],
)
def test_each_hopeless_capture_names_its_cause(volts, message, square):
    with pytest.raises(SignalError, match=message):
        time_pulses(volts, 0, DT_S, None, square=square)


@given(st.lists(st.integers(-3, 3), min_size=16, max_size=300), st.integers(1, 9), st.booleans())
def test_any_capture_gives_ordered_times_or_a_message(codes, hold, square):
    try:
        timing = time_pulses(np.repeat(codes, hold), 0, DT_S, None, square=square)
    except SignalError:
        return
    assert (np.diff(timing.times_s) > 0).all()
