import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dsp.envelope import Pyramid

SAMPLES = np.random.default_rng(0).normal(size=300_000)
SAMPLES[100_000:150_000] = np.nan
PYRAMID = Pyramid(lambda start, stop: SAMPLES[start:stop], len(SAMPLES))


@given(st.integers(-10, 99_000), st.integers(11, 400_000), st.integers(20, 900))
def test_a_view_is_short_and_keeps_the_peaks(start, count, bins):
    numbers, values = PYRAMID.view(start, start + count, bins)
    inside = SAMPLES[max(start, 0) : start + count]
    assert len(values) <= 4 * bins + 8
    assert np.nanmax(values) >= np.nanmax(inside)
    assert np.nanmin(values) <= np.nanmin(inside)
    width = len(inside) / bins  # a bin's place is right to within that
    assert np.isnan(values[(numbers > 100_000 + width) & (numbers < 150_000 - 2 * width)]).all()
