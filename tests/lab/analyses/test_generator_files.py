import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.analyses.generator_files import write_waveform
from lab.errors import FileError
from lab.readers import read_file


def test_a_tfw_is_laid_out_like_a_real_one(data, tmp_path):
    real = (data / "scope/afg_3pulse.tfw").read_bytes()
    write_waveform(tmp_path / "a.TFW", np.frombuffer(real[512:], ">u2") / 1000 - 3, None)
    ours = (tmp_path / "a.TFW").read_bytes()
    assert (ours[:28], ours[440:]) == (real[:28], real[440:])
    previews = np.array([list(ours[28:440]), list(real[28:440])])
    assert np.abs(previews[0] - previews[1]).max() <= 5  # the sine climbs 2.4 levels a point


@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=2, max_size=300, unique=True))
def test_waveforms_read_back(tmp_path_factory, values):
    folder = tmp_path_factory.mktemp("waveform")
    played = write_waveform(folder / "a.tfw", values, 250)
    codes = read_file(folder / "a.tfw").channel().read()
    step = (played.high - played.low) / 16382
    assert (codes.min(), codes.max(), played.period_s) == (0, 16382, len(values) / 250)
    assert np.abs(played.low + codes * step - values).max() <= 0.501 * step

    write_waveform(folder / "a.csv", values, 250)
    channel = read_file(folder / "a.csv").channel()
    assert (channel.read().tolist(), channel.dt_s) == (values, 0.004)


@pytest.mark.parametrize(
    ("name", "samples", "rate_hz", "cause"),
    [
        ("a.tfw", np.arange(131073), 1, "at most 131072 points"),
        ("a.tfw", [2, 2, 2], 1, "flat"),
        ("a.tfw", [], 1, "at least 2"),
        ("a.csv", [0, np.nan, 1], 1, "gap at sample 2"),
        ("a.csv", [0, 1], None, "signal.rate_hz"),
        ("a.csv", [0, 1], 0, "above zero"),
        ("a.wav", [0, 1], 1, ".tfw or .csv"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, name, samples, rate_hz, cause):
    with pytest.raises(FileError, match=cause):
        write_waveform(tmp_path / name, samples, rate_hz)
    assert not list(tmp_path.iterdir())
