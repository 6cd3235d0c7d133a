import numpy as np
import pytest


@pytest.mark.parametrize(("bits", "sigmas"), [(2, 4), (3, 3), (4, 4)])
def test_live_averaging_loses_what_the_formula_says(measure, bits, sigmas):
    figures = measure("averaging", 14, {"averaging.bits": bits, "averaging.range_sigmas": sigmas})
    assert figures["epochs"] >= 200
    assert figures["rejected"] == pytest.approx(figures["epochs"] / 19, abs=1)
    formula_db = 10 * np.log10(1 + sigmas**2 * 4.0 ** (1 - bits) / 12)
    assert figures["predicted_loss_db"] == pytest.approx(formula_db)
    assert figures["loss_db"] == pytest.approx(formula_db, abs=0.05)
    assert figures["snr_db"] == pytest.approx(-15 + 10 * np.log10(figures["epochs"]), abs=1.5)


def test_the_scope_gains_from_companding(measure):
    figures = measure("companding", 3)
    # The scope's rounding, and its half a step of noise.
    assert figures["plain_rms_pct_fs"] == pytest.approx(100 / 256 * (1 / 3) ** 0.5, rel=0.05)
    software = measure("quantization", 4)["rms_pct_fs"]
    assert figures["rms_pct_fs"] == pytest.approx(2 * software, rel=0.1)


def test_experiments_that_need_different_waveforms_are_refused(cli):
    ran = cli("run", "encoding", "averaging")
    assert (ran.status, "generator" in ran.err) == (2, True)
