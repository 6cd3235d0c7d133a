import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks, lfilter
from scipy.stats import norm

from dsp.averaging import Averager, predicted_loss_db
from dsp.averaging.response import brainstem_response
from dsp.base import SignalError

RESPONSE = brainstem_response(np.arange(500) / 20e3)


def made(count=200, response_db=-15, seed=0):
    return 10 ** (response_db / 20) * RESPONSE + np.random.default_rng(seed).normal(
        size=(count, 500)
    )


def average(epochs, bits=4, range_sigmas=4, reject_sigmas=6, batch=20):
    averager = Averager(bits, range_sigmas, reject_sigmas)
    for first in range(0, len(epochs), batch):
        averager.add(epochs[first : first + batch])
    return averager.result()


def exact_loss_db(bits, range_sigmas):
    """E[q²] / E[qx]² of a mid-rise quantizer on unit Gaussian noise."""
    half = 2 ** (bits - 1)
    edges = np.r_[-np.inf, np.arange(1 - half, half) * range_sigmas / half, np.inf]
    levels = np.arange(-half, half) + 0.5
    power, gain = levels**2 @ np.diff(norm.cdf(edges)), levels @ np.diff(norm.pdf(edges))
    return 10 * np.log10(power / gain**2)


def test_the_formula_gives_the_known_losses():
    found = [predicted_loss_db(bits, 4) for bits in (2, 3, 4, 6)]
    assert found == pytest.approx([1.25, 0.35, 0.090, 0.006], rel=0.01, abs=5e-4)


@given(st.integers(2, 10), st.floats(3, 4))
def test_the_formula_is_near_the_exact_integral(bits, range_sigmas):
    exact = exact_loss_db(bits, range_sigmas)
    assert predicted_loss_db(bits, range_sigmas) == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("range_sigmas", [3, 3.5, 4])
@pytest.mark.parametrize("through_scope", [False, True])
def test_measured_loss_meets_the_formula_from_two_bits(range_sigmas, through_scope):
    epochs = made()
    if through_scope:
        epochs = (np.floor(epochs * 128 / 7) + 0.5) * 7 / 128
    found = average(1e-6 * epochs + 3, 10, range_sigmas)
    assert list(found.losses) == [1, 2, 3, 4, 5, 6, 8, 10]
    assert found.caveat == ""
    for bits, (measured, predicted) in found.losses.items():
        assert measured == pytest.approx(
            predicted if bits > 1 else 1.96, abs=0.05 if bits > 1 else 0.1
        )


@pytest.mark.parametrize(
    ("bits", "range_sigmas", "cause"), [(1, 4, "1 bit"), (4, 1.5, "clips"), (3, 16, "step")]
)
def test_where_the_formula_fails_the_measurement_is_exact(bits, range_sigmas, cause):
    found = average(made(response_db=-30), bits, range_sigmas)
    measured, predicted = found.losses[bits]
    assert measured == pytest.approx(exact_loss_db(bits, range_sigmas), abs=0.05)
    assert abs(measured - predicted) > 0.1
    assert cause in found.caveat


def test_recommended_bits_pass_by_formula_and_by_measurement():
    found = average(made())
    allowed = (2, 0.5, 0.1, 0.01, 0.002)
    assert [found.figures(4, db)["recommended_bits"] for db in allowed] == [2, 3, 4, 6, 7]
    assert average(made(), range_sigmas=1.5).figures(4, 0.1)["recommended_bits"] is None
    spiked = made() + 20 * (np.arange(500) == 100)
    assert average(spiked).figures(4, 1)["recommended_bits"] is None


def test_snr_rises_by_ten_log_j():
    epochs = made(1000)
    found = average(epochs)
    assert found.mean == pytest.approx(epochs.mean(axis=0))
    assert found.sigma == pytest.approx(1, rel=0.01)
    assert found.snr_db == pytest.approx(15, abs=0.4)
    counts, residual_rms, snr_db = found.history
    assert counts[-1] == 1000 and len(counts) < 40 and (np.diff(counts) > 0).all()
    assert residual_rms == pytest.approx(counts**-0.5, rel=0.1)
    late = counts > 100
    assert snr_db[late] == pytest.approx(10 * np.log10(counts[late]) - 15, abs=1)


def test_residual_noise_is_measured_and_not_assumed():
    epochs = np.tile(made(8), (25, 1))  # the same noise comes round, and stops averaging out
    found = average(epochs)
    assert found.residual_rms > 3 * found.sigma / np.sqrt(200)


@pytest.mark.parametrize("pole", [0, 0.95])
def test_noise_alone_has_no_snr(pole):
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(size=(40, 200))
        assert average(lfilter([1], [1, -pole], noise) + 5).snr_db is None


@pytest.mark.parametrize("batch", [1, 20, 100])
def test_artefacts_go_from_the_first_epoch_and_a_large_response_stays(batch):
    epochs = made(100, response_db=40)
    spoilt = [0, 3, 19, 70]
    epochs[spoilt[:3], 200:220] += [[1000], [12], [-12]]
    epochs[70, 5] = np.nan
    found = average(epochs, batch=batch)
    assert (found.epochs, found.rejected) == (96, 4)
    assert found.mean == pytest.approx(np.delete(epochs, spoilt, axis=0).mean(axis=0))
    assert "not small" in found.caveat
    assert average(epochs, reject_sigmas=0).rejected == 1


def test_a_lasting_change_does_not_reject_for_ever():
    epochs = made(300)
    epochs[100:] += 50
    assert average(epochs).rejected < 64


def test_memory_does_not_grow():
    averager, sizes = Averager(4, 4, 6), []
    for seed in range(10):
        averager.add(made(100, seed=seed)[:, :100])
        sizes.append(len(pickle.dumps(averager)))
    assert sizes[-1] < 1.02 * sizes[0]


@pytest.mark.parametrize(
    ("epochs", "message"),
    [
        (made(0), "0 usable"),
        (made(5), "5 usable"),
        (np.full((20, 9), np.nan), "20 rejected"),
        (np.full((20, 9), 0.1), "constant"),
        (np.tile(RESPONSE, (20, 1)), "no noise"),
        (RESPONSE, "rows"),
    ],
)
def test_what_cannot_be_averaged_is_named(epochs, message):
    with pytest.raises(SignalError, match=message):
        average(epochs)


@given(st.floats(-12, 12), st.floats(-1e3, 1e3))
def test_figures_do_not_depend_on_unit_or_offset(exponent, offset):
    epochs = made(20, response_db=-3)[:, :100]
    plain, moved = average(epochs), average(10**exponent * (epochs + offset))
    assert moved.snr_db == pytest.approx(plain.snr_db)
    assert moved.losses[4] == pytest.approx(plain.losses[4])


def test_the_brainstem_response_has_five_waves():
    time_s = np.arange(-100, 2500) * 1e-5
    wave = brainstem_response(time_s)
    assert np.sqrt(np.mean(wave[100:] ** 2)) == pytest.approx(1)
    assert not wave[(time_s <= 0) | (time_s >= 0.02)].any()
    peaks_s = time_s[find_peaks(wave, height=0.1)[0]]
    assert len(peaks_s) == 5 and peaks_s[-1] < 0.01
