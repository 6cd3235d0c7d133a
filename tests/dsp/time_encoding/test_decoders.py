import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.decoder_baseline import stitch_plainly
from dsp.base import SignalError
from dsp.time_encoding import decode, encode, streaming_decoder

METHODS = ["fast", "block", "stitching", "stitching-insensitive"]
KNOWN = {"kappa_s": 1e-3, "delta": 0.17}


@pytest.fixture(scope="module")
def times_s(full_band):
    return encode(full_band, 1.6, 0.6, 0.17, 1e-3)


def error_db(decoded, signal, sign=1):
    return 10 * np.log10(np.mean((decoded.signal_v - sign * signal.at(decoded.time_s)) ** 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("skipped", [0, 1])
def test_all_agree_on_the_grid_and_the_sign(full_band, times_s, method, skipped):
    decoded = decode(times_s[skipped:700], 0.6, 300, method, **KNOWN)
    assert np.array_equal(decoded.time_s, decode(times_s[skipped:700], 0.6, 300).time_s)
    assert error_db(decoded, full_band, (-1) ** skipped) < -160


@pytest.mark.parametrize("method", METHODS[2:])
def test_stitching_copes_with_dense_transitions(full_band, method):
    dense_s = encode(full_band, 0.4, 0.6, 0.03, 1e-3)
    assert error_db(decode(dense_s, 0.6, 300, method, kappa_s=1e-3, delta=0.03), full_band) < -140


@pytest.mark.parametrize("method", METHODS)
def test_a_stream_is_the_same_however_it_is_cut_and_keeps_its_latency(full_band, times_s, method):
    whole = decode(times_s, 0.6, 300, method, **KNOWN)
    decoder = streaming_decoder(method, 0.6, 300, **KNOWN)
    latency_s = decoder.latency_s(1 / np.diff(times_s).max())
    pieces = []
    for chunk_s in np.split(times_s, np.sort(np.random.default_rng(0).integers(1, 2500, 400))):
        pieces.append(decoder.feed(chunk_s))
        if len(pieces[-1].time_s):
            assert chunk_s[0] - pieces[-1].time_s[0] < latency_s
            assert chunk_s[-1] - pieces[-1].time_s[0] > 0.8 * latency_s
    pieces.append(decoder.finish())
    assert np.array_equal(np.concatenate([piece.signal_v for piece in pieces]), whole.signal_v)
    assert np.diff(whole.time_s) == pytest.approx(1 / 2400)
    assert error_db(whole, full_band) < -160


def test_a_stream_keeps_no_history():
    decoder = streaming_decoder("fast", 0.6, 300)
    for second in range(30):
        decoder.feed(second + np.arange(1800) / 1800)
        assert len(pickle.dumps(decoder)) < 2 * 1800 * 8


@pytest.mark.parametrize("method", ["block", "stitching"])
def test_a_wrong_delta_is_used_and_a_missing_one_refused(full_band, times_s, method):
    wrong = decode(times_s[:400], 0.6, 300, method, kappa_s=1e-3, delta=0.5)
    assert -120 < error_db(wrong, full_band) < np.inf
    with pytest.raises(SignalError, match="needs kappa_s and delta"):
        decode(times_s, 0.6, 300, method)


def test_an_unknown_name_lists_the_known(times_s):
    with pytest.raises(SignalError, match="fast, block"):
        decode(times_s, 0.6, 300, "best")


@settings(max_examples=25)
@given(st.sampled_from(METHODS), st.integers(0, 399), st.floats(1e-12, 1e3))
def test_an_odd_interval_gives_numbers_or_a_refusal(method, at, interval_s):
    intervals_s = np.full(400, 5e-4)
    intervals_s[at] = interval_s
    with contextlib.suppress(SignalError):
        assert np.isfinite(decode(np.cumsum(intervals_s), 0.6, 300, method, **KNOWN).signal_v).all()


def test_the_benchmark_baseline_really_decodes(full_band, times_s):
    assert error_db(stitch_plainly(times_s, 0.6, 0.17, 1e-3, 300), full_band) < -160
