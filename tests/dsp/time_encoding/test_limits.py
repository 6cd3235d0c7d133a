import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.base import SignalError
from dsp.time_encoding import encoder_limits

PAPER = {"b": 0.6, "delta": 0.17, "kappa_s": 1e-3, "peak_v": 0.3, "bandwidth_hz": 300}


def test_the_papers_encoder():
    limits = encoder_limits(**PAPER)
    assert (limits.shortest_s, limits.longest_s) == pytest.approx((3.4e-4 / 0.9, 3.4e-4 / 0.3))
    assert limits.idle_hz == pytest.approx(882.35, abs=0.01)
    assert limits.usage == pytest.approx(1.7e-4 / (0.3 * math.pi / (4 * math.pi * 300)))
    assert (limits.recoverable, limits.advice) == (True, "")


def test_a_stall_is_named():
    limits = encoder_limits(**PAPER | {"peak_v": 0.6})
    assert (limits.longest_s, limits.recoverable) == (math.inf, False)
    assert "stalls" in limits.advice


@given(st.floats(0.51, 50), st.floats(0.1, 5))
def test_each_advised_change_is_enough(peak_v, delta):
    broken = PAPER | {"peak_v": peak_v, "delta": delta}
    changes = re.findall(r"\w+\.(\w+) to ([\d.e+-]*\d)", encoder_limits(**broken).advice)
    assert changes
    for name, value in changes:
        assert encoder_limits(**broken | {name: float(value)}).recoverable


@pytest.mark.parametrize("name", PAPER)
def test_a_negative_setting_is_refused(name):
    with pytest.raises(SignalError, match=name):
        encoder_limits(**PAPER | {name: -1})
