import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.time_encoding import decode, encode
from dsp.time_encoding.spline_decoder import SplineDecoder


@pytest.fixture(scope="module")
def times_s(full_band):
    return encode(full_band, 1.5, 0.6, 0.17, 1e-3)


def error_db(error_v):
    return 10 * np.log10(np.mean(error_v**2))


@pytest.mark.parametrize(("delta", "start_s"), [(0.17, 0), (0.1, -0.3), (0.03, 100)])
def test_a_full_band_signal_comes_back_without_kappa_or_delta(full_band, delta, start_s):
    decoded = decode(encode(full_band, 0.6, 0.6, delta, 1e-3, start_s), 0.6, 300)
    assert error_db(decoded.signal_v - full_band.at(decoded.time_s)) < -140
    assert np.diff(decoded.time_s) == pytest.approx(1 / 2400)
    assert np.ptp(decoded.time_s) > 0.45


@given(st.floats(-0.4, 0.4))
def test_a_duty_cycle_decodes_to_its_constant(u):
    intervals_s = np.tile([3.4e-4 / (0.6 + u), 3.4e-4 / (0.6 - u)], 300)
    assert decode(np.cumsum([0, *intervals_s]), 0.6, 300).signal_v == pytest.approx(u, abs=1e-7)


def test_starting_one_transition_later_flips_the_sign(full_band, times_s):
    decoded = decode(times_s[1:], 0.6, 300)
    assert error_db(decoded.signal_v + full_band.at(decoded.time_s)) < -140


def test_rounding_the_times_costs_20_db_a_decade(full_band, times_s):
    found_db = []
    for clock_hz in (1e6, 1e7, 1e8):
        decoded = decode(np.rint(times_s * clock_hz) / clock_hz, 0.6, 300)
        found_db.append(error_db(decoded.signal_v - full_band.at(decoded.time_s)))
    assert np.diff(found_db) == pytest.approx(-20, abs=1.5)


@given(st.lists(st.integers(0, 2500), max_size=6), st.sampled_from([51, 96]))
def test_a_stream_is_the_same_however_it_is_cut(full_band, times_s, cuts, block):
    decoder = SplineDecoder(0.6, 300, block)
    whole = [decoder.feed(times_s), decoder.finish()]
    pieces = [*map(decoder.feed, np.split(times_s, sorted(cuts))), decoder.finish()]
    time_s = np.concatenate([piece.time_s for piece in pieces])
    volts = np.concatenate([piece.signal_v for piece in pieces])
    assert np.array_equal(volts, np.concatenate([piece.signal_v for piece in whole]))
    assert np.allclose(np.diff(time_s), 1 / 2400)
    assert error_db(volts - full_band.at(time_s)) < -140


@pytest.mark.parametrize(
    ("bad_s", "message"),
    [
        (np.arange(50) * 5e-4, "Too few transitions: 50"),
        (np.arange(500) * 2e-3, "over 600 are needed"),
        (np.arange(500) * 1e-7, "far too many"),
        (np.arange(100) * 1e-4, "too short"),
        (np.array([0, 2, 1.0]), "out of order: number 3"),
        (np.array([0, np.nan]), "finite"),
    ],
)
def test_times_that_cannot_be_decoded_are_refused(bad_s, message):
    with pytest.raises(SignalError, match=message):
        decode(bad_s, 0.6, 300)
