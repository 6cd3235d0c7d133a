import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.time_encoding import PeriodicSignal, fit_reference

TIME_S = np.arange(1200) / 2400


@given(st.floats(0.01, 10), st.sampled_from([-1, 1]), st.floats(-3, 3), st.floats(-0.249, 0.249))
def test_gain_offset_and_delay_come_back_from_part_of_a_period(
    full_band, size, sign, offset_v, delay_s
):
    time_s = 7 + TIME_S[:300]
    fit = fit_reference(time_s, sign * size * full_band.at(time_s - delay_s) + offset_v, full_band)
    found = (fit.gain, fit.offset_v, fit.delay_s)
    assert found == pytest.approx((sign * size, offset_v, delay_s), abs=1e-8)
    assert fit.error_db < -180


def test_a_tone_outside_the_reference_is_the_whole_error():
    reference = PeriodicSignal([0, 0.15], 0.1)
    tone_v = 3e-4 * np.sin(2 * np.pi * 100 * TIME_S)
    fit = fit_reference(TIME_S, 0.3 * np.cos(2 * np.pi * 10 * TIME_S) + tone_v, reference)
    assert fit.error_db == pytest.approx(10 * np.log10(3e-4**2 / 2))
    assert (fit.snr_db, fit.effective_bits) == pytest.approx((60, (60 - 1.76) / 6.02))
    assert fit.error_v == pytest.approx(-tone_v, abs=1e-9)


def test_gaps_are_left_out_and_stay_gaps(full_band):
    volts = 2 * full_band.at(TIME_S - 0.1)
    volts[100:400] = np.nan
    fit = fit_reference(TIME_S, volts, full_band)
    assert (fit.gain, fit.delay_s) == pytest.approx((2, 0.1))
    assert np.array_equal(np.isnan(fit.error_v), np.isnan(volts))


@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (np.zeros(1200), "flat"),
        (np.random.default_rng(0).normal(0, 1e-6, 1200), "doesn't match"),
        (np.full(1200, np.nan), "Too few samples"),
        (np.zeros(5), "1200 times for 5 samples"),
    ],
)
def test_a_dead_link_gets_no_figure(full_band, volts, message):
    with pytest.raises(SignalError, match=message):
        fit_reference(TIME_S, volts, full_band)
