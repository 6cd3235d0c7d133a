import numpy as np
import pytest


@pytest.fixture
def sine(tmp_path):
    """With no times."""
    path = tmp_path / "sine.csv"
    np.savetxt(path, np.sin(np.arange(2000)), header="ecg_mv", comments="")
    return path


def test_record_100_gives_the_reference_figures_and_both_files(cli, data, tmp_path):
    out, design = tmp_path / "out.csv", tmp_path / "design.h"
    found = cli(
        *("quantize", data / "ecg" / "100.hea", "--channel", "MLII", "--compare"),
        *("--set", "signal.duration_s=300", "--out", out, "--design", design),
    ).json
    assert (round(found["rms_pct_fs"], 3), round(found["peak_pct_fs"], 2)) == (0.049, 0.57)
    assert round(found["laws"]["uniform"]["rms_pct_fs"], 3) == 0.113
    assert found["fewest_bits"]["mu"] == 8
    assert out.read_text().startswith("time_s,signal_mv,quantized_mv,error_mv\n")
    time_s, error_mv = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(0, 3), unpack=True)
    np.testing.assert_allclose(time_s, np.arange(108_000) / 360)
    assert 1000 * np.sqrt(np.mean(error_mv**2)) == pytest.approx(found["rms_uv"])
    assert "EXPANDER_LEVELS 256" in design.read_text()


def test_a_file_with_no_times_needs_a_rate_only_for_the_baseline(cli, sine, tmp_path):
    refused = cli("quantize", sine)
    assert refused.status == 1
    assert "signal.rate_hz" in refused.err
    assert cli("quantize", sine, "--set", "signal.rate_hz=360").json["samples"] == 2000
    out = tmp_path / "out.csv"
    found = cli("quantize", sine, "--set", "quantization.remove_baseline=false", "--out", out)
    assert found.json["full_scale"] == pytest.approx(1, abs=1e-4)
    assert out.read_text().startswith("sample,signal_mv,")


def test_clipping_is_warned_of(cli, sine):
    settings = ("--set", "quantization.remove_baseline=0", "--set", "quantization.full_scale=0.5")
    found = cli("quantize", sine, *settings)
    assert found.json["clipped"] == pytest.approx(2000 * 2 / 3, abs=10)
    assert "clipped" in found.err


def test_wrong_calls_are_refused_and_replace_nothing(cli, sine, tmp_path):
    before = sine.read_bytes()
    too_many = ("--set", "quantization.law=lloyd-max", "--set", "quantization.bits=16")
    refused = cli("quantize", sine, *too_many)
    assert (refused.status, "1 to 12" in refused.err) == (2, True)
    assert cli("quantize", sine, "--out", sine, "--force").status == 2
    kept = tmp_path / "kept.c"
    kept.write_text("mine")
    assert "--force" in cli("quantize", sine, "--design", kept).err
    assert (sine.read_bytes(), kept.read_text()) == (before, "mine")
