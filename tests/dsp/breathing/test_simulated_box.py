"""The simulated box's own samples, with its marks and without."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsp.breathing import summarise_breaths


@pytest.mark.parametrize("work_w", [20, 120])
@pytest.mark.parametrize("resistance", [0, 1.5, 3])
def test_ordinary_breaths(simulated, resistance, work_w):
    trace = simulated(resistance, work_w=work_w)
    marked, found = trace.analyse(marks=True), trace.analyse()
    assert len(marked) >= 4
    assert_allclose(found.start_s, marked.start_s, atol=0.05)
    assert_allclose(found.vti_l, marked.vti_l, rtol=0.01)
    assert_allclose(found.assistance_cmh2o_l_s, resistance, atol=0.1)
    assert not marked.oscillating.any() and not found.oscillating.any()
    assert np.isnan(marked.p01_cmh2o).all()
    ratio = summarise_breaths(found.columns())["ratio_median"]
    assert ratio == (pytest.approx(1, abs=0.05) if resistance else None)


@pytest.mark.parametrize("marks", [False, True])
def test_p01_is_the_fall_while_the_valve_is_shut(simulated, marks):
    trace = simulated(1.5, occlude_every=2, work_w=60)
    shut = np.flatnonzero(np.diff((trace.phase == 4).astype(int)) == 1) + 1
    fall = trace.pressure_cmh2o[shut] - trace.pressure_cmh2o[shut + 25]
    p01 = trace.analyse(marks).p01_cmh2o
    assert_allclose(p01[::2], fall[: len(p01[::2])], atol=0.1)
    assert np.isnan(p01[1::2]).all()


@pytest.mark.parametrize("marks", [False, True])
def test_too_much_assistance_oscillates(simulated, marks):
    assert simulated(5, seconds=8).analyse(marks).oscillating.any()


def test_an_empty_bellows_collapses_the_pressure(simulated):
    assert simulated(3, work_w=200).analyse(marks=True).collapsed.any()
