import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.errors import FileError
from lab.readers.timing import fit_times


def fitted(time_s, **options):
    timing = fit_times(np.array(time_s, float), lambda cause, row: f"{row}: {cause}", **options)
    return timing.channel("x", "", np.arange(len(time_s))), timing.warnings


@given(st.sampled_from([128, 256, 360, 500, 960, 1024, 2500]), st.floats(0, 50))
def test_rounded_stamps_are_even(rate_hz, t0_s):
    channel, warnings = fitted(np.round(t0_s + np.arange(3000) / rate_hz, 3))
    assert channel.dt_s == pytest.approx(1 / rate_hz, rel=2e-5)
    assert (channel.samples, warnings) == (3000, ())


@pytest.mark.parametrize("form", ["{:.6g}".format, np.float32, lambda t: 1.7e9 + t])
def test_limited_digits_are_even(form):
    channel, _ = fitted([float(form(n / 360)) for n in range(40_000)])
    assert channel.dt_s == pytest.approx(1 / 360, rel=1e-7)


@given(st.sampled_from([100, 360, 1000]), st.integers(1, 900), st.integers(1, 50))
def test_missing_rows_become_a_gap(rate_hz, start, count):
    kept = np.delete(np.arange(1000), slice(start, start + count))
    channel, [warning] = fitted(np.round(kept / rate_hz, 3 + (rate_hz == 360)))
    assert np.flatnonzero(~np.isnan(channel.read())).tolist() == kept.tolist()
    assert channel.read(start + count)[0] == start
    assert f"{count} samples are missing" in warning


@pytest.mark.parametrize(
    "time_s",
    [
        [0, 1, 2, 2, 3, 4, 5],
        [0, 1, 3, 2, 4, 5],
        [3, 2, 1],
        [0, 1, 2, 3, 1e12],
        [0, 1, 2, 3, 5.37, 6.37, 7.37],
        np.cumsum([0.01] * 100 + [0.011] * 100).round(3),
        np.arange(500) / 100 + np.random.default_rng(0).uniform(0, 1e-3, 500),
    ],
)
def test_anything_else_is_uneven(time_s):
    channel, [warning] = fitted(time_s)
    assert channel.time_s.tolist() == list(time_s)
    with pytest.raises(FileError, match="uneven: row") as error:
        channel.require_even()
    assert str(error.value) == warning


def test_a_recordings_gap_need_not_be_whole_steps():
    channel, _ = fitted([0, 1, 2, 3, 5.37, 6.37, 7.37], free_gaps=True)
    np.testing.assert_array_equal(channel.read(), [0, 1, 2, 3, np.nan, 4, 5, 6])
