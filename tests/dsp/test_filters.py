import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.filters import band_limit, kaiser_low_pass

RATES_HZ = st.sampled_from([900, 2400, 5e3, 44.1e3, 250e3])


def tone(hz, time_s):
    return np.cos(2 * np.pi * hz * time_s + 0.4)


def limited(hz, rate_hz):
    time_s = -0.03 + np.arange(int(0.15 * rate_hz)) / rate_hz
    return band_limit(tone(hz, time_s), -0.03, 1 / rate_hz, 300)


@given(st.floats(0, 300), RATES_HZ)
def test_the_band_passes_with_no_delay(hz, rate_hz):
    time_s, volts = limited(hz, rate_hz)
    assert np.abs(volts - tone(hz, time_s)).max() < 1e-5
    assert time_s[-1] - time_s[0] > 0.07
    assert 1 / np.diff(time_s).mean() < 16 * 300


@given(st.floats(0, 1), RATES_HZ)
def test_nothing_above_the_band_gets_through_or_folds_in(share, rate_hz):
    assert np.abs(limited(420 * (rate_hz / 840) ** share, rate_hz)[1]).max() < 1e-5


@pytest.mark.parametrize("attenuation_db", [60, 120, 175])
def test_the_taps_are_symmetric_and_meet_their_attenuation(attenuation_db):
    taps = kaiser_low_pass(0.1, 0.04, attenuation_db)
    gain, cycles = np.abs(np.fft.rfft(taps, 1 << 14)), np.fft.rfftfreq(1 << 14)
    assert len(taps) % 2 and taps == pytest.approx(taps[::-1])
    assert 20 * np.log10(gain[cycles >= 0.14].max()) < -attenuation_db + 3


@pytest.mark.parametrize(
    ("volts", "dt_s", "message"),
    [
        (np.zeros(999), 1 / 800, "at least 840 S/s"),
        (np.zeros(10), 1e-4, "too short"),
        (np.full(9999, np.nan), 1e-4, "finite"),
        (np.zeros(9999), 0, "above 0"),
    ],
)
def test_bad_captures_are_refused(volts, dt_s, message):
    with pytest.raises(SignalError, match=message):
        band_limit(volts, 0, dt_s, 300)
