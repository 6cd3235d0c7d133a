import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.time_encoding import PeriodicSignal, encode

B, DELTA, KAPPA_S = 0.6, 0.17, 1e-3
SWING_VS = 2 * KAPPA_S * DELTA


def test_with_no_input_it_runs_at_882_hz():
    times_s = encode(PeriodicSignal([0], 1), 3, B, DELTA, KAPPA_S)
    assert 1 / (2 * np.diff(times_s)) == pytest.approx(882.35, abs=0.005)
    assert len(times_s) == 5295


@given(st.floats(-0.59, 0.59))
def test_a_constant_sets_the_duty_cycle(u):
    intervals_s = np.diff(encode(PeriodicSignal([u], 1), 0.1, B, DELTA, KAPPA_S))
    assert intervals_s[::2] == pytest.approx(SWING_VS / (B + u), rel=1e-9)
    assert intervals_s[1::2] == pytest.approx(SWING_VS / (B - u), rel=1e-9)


@given(st.floats(0, 0.58), st.floats(1, 900), st.floats(-5, 5))
def test_every_interval_of_a_cosine_obeys_the_t_transform(peak_v, hz, start_s):
    times_s = encode(PeriodicSignal([0, peak_v / 2], 1 / hz), 0.05, B, DELTA, KAPPA_S, start_s)
    q = np.diff(peak_v * np.sin(2 * np.pi * hz * times_s)) / (2 * np.pi * hz)
    signs = (-1) ** np.arange(len(q))
    assert q == pytest.approx(signs * (SWING_VS - B * np.diff(times_s)), abs=1e-13)
    assert times_s[0] == start_s
    assert -1e-12 <= start_s + 0.05 - times_s[-1] <= SWING_VS / (B - peak_v)


@pytest.mark.parametrize(
    ("u", "duration_s", "delta", "message"),
    [(0.6, 1, DELTA, "stalls"), (0, 1e6, DELTA, "transitions"), (0, 1, np.nan, "delta")],
)
def test_impossible_runs_are_refused(u, duration_s, delta, message):
    with pytest.raises(SignalError, match=message):
        encode(PeriodicSignal([u], 1), duration_s, B, delta, KAPPA_S)
