"""The three figures, through the real drivers, against theory."""

import numpy as np
import pytest


def test_the_error_follows_the_clock(measure):
    clocks_hz = [1e9, 2e6, 1e6, 3e5, 1e5, 5e4]
    error_db = [measure("encoding", 2, {"encoding.clock_hz": hz})["error_db"] for hz in clocks_hz]
    assert error_db[0] <= -80
    assert error_db[1] <= -68
    # A pulse's two edges round alike or not, by its width in ticks, so single points stray 3 dB.
    assert np.polyfit(np.log10(clocks_hz[1:]), error_db[1:], 1)[0] == pytest.approx(-20, abs=2)


def test_an_eight_bit_capture_also_reaches_the_target(measure):
    assert measure("encoding", 2, {"scope.acquisition": "sample"})["error_db"] <= -80


@pytest.mark.parametrize("bits", [8, 12])
def test_a_uniform_converter_errs_by_half_a_step(measure, bits):
    figures = measure("quantization", 4, {"quantization.law": "uniform", "quantization.bits": bits})
    step_pct = 100 / 2**bits
    assert figures["rms_pct_fs"] == pytest.approx(step_pct / np.sqrt(12), rel=0.05)
    assert figures["peak_pct_fs"] == pytest.approx(step_pct / 2, rel=0.01)


@pytest.mark.parametrize("mode", ["A1", "A2"])
def test_the_assistance_ratio_is_near_one(measure, mode):
    figures = measure("assist", 30, {"assist.mode": mode})
    assert figures["breaths"] >= 6
    assert figures["ratio_median"] == pytest.approx(1, abs=0.05)
    assert figures["rise_ms"] <= 50


@pytest.mark.parametrize("mode", ["control", "A0"])
def test_there_is_no_ratio_without_assistance(measure, mode):
    figures = measure("assist", 16, {"assist.mode": mode})
    assert figures["breaths"] >= 2
    assert figures["ratio_median"] is None
