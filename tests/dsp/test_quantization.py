import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, filtfilt

from dsp.base import SignalError
from dsp.quantization import compress, expand, make_quantizer, remove_baseline
from dsp.quantization.baseline import baseline_gain
from dsp.quantization.laws import LAWS

RAMP = np.linspace(-1, 1, 20001)


@pytest.mark.parametrize(
    ("law", "levels", "edges"),
    [
        ("uniform", [-3, -1, 1, 3], [-4, -2, 0, 2, 4]),
        ("mid-tread", [-4, -2, 0, 2], [-4, -3, -1, 1, 4]),
        # With μ = 15, (1 + μ)^y is 2, 4 and 8 at y = 1/4, 1/2 and 3/4.
        ("mu", np.array([-7, -1, 1, 7]) * 4 / 15, [-4, -0.8, 0, 0.8, 4]),
    ],
)
def test_two_bits_by_hand(law, levels, edges):
    quantizer = make_quantizer(law, 2, 4.0)
    assert quantizer.levels == pytest.approx(levels)
    assert quantizer.edges == pytest.approx(edges)


def test_the_a_law_is_straight_below_its_knee_and_logarithmic_above():
    top = 1 + np.log(87.6)
    found = compress(np.array([0.01, -1.0, 2.0]), "a", 2.0)
    assert found == pytest.approx([0.876 / top, -2 * (1 + np.log(43.8)) / top, 2])


@given(st.sampled_from(["mu", "a"]), st.floats(1, 1e5), st.floats(1e-9, 1e9))
def test_expanding_undoes_compressing(law, strength, scale):
    x, curve = RAMP[::100] * scale, {"mu": strength, "a": strength}
    y = compress(x, law, scale, **curve)
    assert y[[0, -1]] == pytest.approx([-scale, scale])
    assert expand(y, law, scale, **curve) == pytest.approx(x, rel=1e-9, abs=0)


@given(
    st.sampled_from(LAWS),
    st.integers(1, 12),
    st.lists(st.sampled_from([-1.0, 0.0, 0.5, 1.0]) | st.floats(-2, 2), min_size=1),
)
def test_codes_levels_and_edges_agree(law, bits, training):
    quantizer = make_quantizer(law, bits, 1.0, training=np.array(training))
    levels, edges, codes = quantizer.levels, quantizer.edges, quantizer.encode(RAMP)
    assert len(levels) == 2**bits
    assert (np.diff(levels) > 0).all()
    assert ((edges[:-1] <= levels) & (levels <= edges[1:])).all()
    assert ((edges[codes] - 1e-12 <= RAMP) & (edges[codes + 1] + 1e-12 >= RAMP)).all()
    np.testing.assert_allclose(quantizer.apply(RAMP), levels[codes])
    odd = np.array([np.nan, -np.inf, 1e308])
    assert quantizer.encode(odd).tolist() == [-1, 0, 2**bits - 1]
    np.testing.assert_allclose(quantizer.apply(odd), [np.nan, levels[0], levels[-1]])


def test_24_bits_give_the_textbook_error_without_a_table():
    x = np.random.default_rng(1).uniform(-1, 1, 50_000)
    quantizer, step = make_quantizer("uniform", 24, 1.0), 2.0**-23
    error = quantizer.apply(x) - x
    assert error.std() == pytest.approx(step / np.sqrt(12), rel=0.01)
    assert np.abs(error).max() <= step / 2
    assert "levels" not in vars(quantizer)


@pytest.mark.parametrize(
    ("bits", "levels"), [(1, [0.7980]), (2, [0.4528, 1.510]), (3, [0.2451, 0.7560, 1.344, 2.152])]
)
def test_lloyd_max_finds_maxs_table_for_a_gaussian(bits, levels):
    from scipy.special import ndtri

    x = ndtri((np.arange(50_000) + 0.5) / 50_000)
    found = make_quantizer("lloyd-max", bits, 4.5, training=x).levels
    assert found[len(levels) :] == pytest.approx(levels, rel=0.015)


@pytest.mark.parametrize("bits", [4, 8, 12])
@pytest.mark.parametrize("tied", [False, True])
def test_lloyd_max_from_few_samples_gains_and_covers_the_range(bits, tied):
    x = np.random.default_rng(2).laplace(0, 0.03, 3000)
    x = np.round(x / 0.05) * 0.05 if tied else x
    quantizer, step = make_quantizer("lloyd-max", bits, 1.0, training=x[:1500]), 2 / 2**bits
    assert np.std(quantizer.apply(x[1500:]) - x[1500:]) < 0.5 * step / np.sqrt(12)
    assert np.abs(quantizer.apply(RAMP) - RAMP).max() < 5 * step


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("lloyd-max", 13, 1.0), "lloyd-max takes 1 to 12 bits"),
        (("lloyd-max", 8, 1.0), "no samples to train on"),
        (("mu", 25, 1.0), "1 to 24 bits"),
        (("mu", 0, 1.0), "1 to 24 bits"),
        (("mu", 8, 0.0), "constant"),
        (("mu", 8, np.nan), "finite"),
        (("log", 8, 1.0), "no law 'log'"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises(SignalError, match=message):
        make_quantizer(*arguments)


def test_the_high_pass_halves_its_cutoff_with_no_delay():
    wave = np.sin(np.pi * np.arange(6000) / 100)
    assert baseline_gain(np.array(0.5)) == 0.5
    found = remove_baseline(wave + 7, 100)
    np.testing.assert_allclose(found[1500:-1500], wave[1500:-1500] / 2, atol=1e-9)


def test_the_high_pass_is_scipys_away_from_the_ends():
    x = np.random.default_rng(3).normal(size=5000).cumsum()
    expected = filtfilt(*butter(2, 0.5, "highpass", fs=100), x)
    np.testing.assert_allclose(remove_baseline(x, 100)[1200:-1200], expected[1200:-1200], atol=1e-8)


def test_gaps_stay_gaps_and_a_step_across_a_long_one_does_not_ring():
    wave = 0.1 * np.cos(2 * np.pi * np.arange(4000) / 10)
    x = wave + np.where(np.arange(4000) < 2000, 5, -5)
    x[[0, 700, 701]] = x[1800:2200] = np.nan
    found = remove_baseline(x, 100)
    assert (np.isnan(found) == np.isnan(x)).all()
    assert np.nanmax(np.abs(found - wave)) < 0.005


def test_a_slow_signal_has_no_room_for_the_high_pass():
    with pytest.raises(SignalError, match="remove_baseline"):
        remove_baseline(RAMP, 1.0)
