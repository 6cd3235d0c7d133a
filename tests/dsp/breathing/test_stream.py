import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsp.breathing import BreathStream


def streamed(trace, sizes, marks=False, skip=range(0)):
    """All the columns, with the time at which each breath was given."""
    stream, tables, at = BreathStream(trace.rate_hz), [], 0
    while at < len(trace.flow_l_s):
        cut = slice(at, at + sizes[len(tables) % len(sizes)])
        signals = trace.flow_l_s, trace.pressure_cmh2o, trace.resistance, trace.co2_mmhg
        if at not in skip:
            phase = trace.phase[cut] if marks else None
            breaths = stream.feed(at / trace.rate_hz, *(x[cut] for x in signals), phase)
            tables.append((breaths, cut.stop))
        at = cut.stop
    tables.append((stream.finish(), at))
    names = tables[0][0].columns()
    columns = {name: np.concatenate([getattr(b, name) for b, _ in tables]) for name in names}
    return columns, np.concatenate([[at / trace.rate_hz] * len(b) for b, at in tables])


@pytest.mark.parametrize("marks", [False, True])
def test_live_matches_the_recording_however_it_is_cut(made, marks):
    trace = made(np.linspace(0.4, 0.9, 18), rate_hz=100, dip_s=0.12, p01_cmh2o=1.5)
    live, given_s = streamed(trace, [5, 25, 1, 12], marks)
    at_once, _ = streamed(trace, [10**6], marks)
    for name, column in trace.analyse(marks).columns().items():
        assert_array_equal(live[name], at_once[name], name)
        if name != "rise_ms":
            assert_allclose(live[name], column, rtol=0.02, atol=0.05, err_msg=name)
    assert (given_s[:-1] - live["start_s"][1:] < 1).all()


def test_a_breath_before_a_long_apnoea_is_given_once(made):
    live, _ = streamed(made([0.6] * 2 + [0] * 17 + [0.6] * 2, rate_hz=50), [25])
    assert_allclose(live["start_s"], [0.7, 4.7, 76.7, 80.7], atol=0.05)


def test_a_jump_in_time_and_missing_samples_are_gaps(made):
    trace = made(rate_hz=100)
    trace.flow_l_s[1900:1920] = np.nan
    live, _ = streamed(trace, [20], skip=range(700, 740))
    assert_allclose(live["start_s"], 0.7 + 4 * np.arange(8), atol=0.05)
    assert_array_equal(np.flatnonzero(np.isnan(live["te_s"])), [1, 4, 7])
