import numpy as np
import pytest

from config import Settings, with_values
from config.model import QuantizationSettings as Chosen
from dsp.base import SignalError
from dsp.quantization import remove_baseline
from dsp.quantization.laws import LAWS
from lab.analyses.quantizing import assess, compare, file_samples, recommend, samples_of
from lab.readers import Channel


def channel_of(x, rate_hz=360.0):
    return Channel("x", "mV", len(x), 0.0, 1 / rate_hz, lambda start, stop: x[start:stop].copy())


@pytest.fixture(scope="module")
def raw_100(data):
    """MLII's first 300 s in mV. Format 212 packs two 12-bit samples into three bytes."""
    frames = np.fromfile(data / "ecg" / "100.dat", np.uint8, 3 * 108_000).reshape(-1, 3).astype(int)
    return (frames[:, 0] + 256 * (frames[:, 1] & 15) - 1024) / 200


@pytest.fixture(scope="module")
def record_100(raw_100):
    return file_samples(channel_of(raw_100), Settings())


@pytest.mark.parametrize(
    ("chosen", "rms", "peak"),
    [
        (Chosen(law="uniform"), 0.113, "0.195"),
        (Chosen(), 0.049, "0.57"),
        (Chosen(mu=255), 0.072, "1.08"),
        (Chosen(law="uniform", bits=12), 0.007, "0.012"),
    ],
)
def test_the_reference_figures_on_record_100(record_100, chosen, rms, peak):
    figures = assess(record_100, chosen).figures
    assert round(figures["rms_pct_fs"], 3) == rms
    assert f"{figures['peak_pct_fs']:.{len(peak) - 2}f}" == peak
    assert (figures["meets"], figures["meets_peak"]) == (rms <= 0.05, float(peak) <= 0.05)


def test_lloyd_max_on_record_100_is_no_worse_than_plain_training(record_100):
    figures = assess(record_100, Chosen(), law="lloyd-max").figures
    assert figures["samples"] == 54_000
    assert 0.03 < figures["rms_pct_fs"] < 0.036
    assert figures["peak_pct_fs"] < 1


def test_the_published_mu_is_the_best_of_its_list_and_near_the_best_of_all(record_100):
    listed = (5, 10, 15, 20, 30, 60, 255)
    rms = {mu: assess(record_100, Chosen(mu=mu)).figures["rms_pct_fs"] for mu in listed}
    assert min(rms, key=rms.get) == 15
    advice = recommend(record_100, Chosen())
    assert 10 < advice.best_mu < 20
    confirmed = assess(record_100, Chosen(mu=advice.best_mu)).figures["rms_pct_fs"]
    assert advice.best_mu_rms_pct_fs == confirmed <= rms[15]
    # 100 / (2**bits * sqrt(12)) is 0.056 at 9 bits and 0.028 at 10.
    assert (advice.fewest_bits["uniform"], advice.fewest_bits["mu"]) == (10, 8)


def test_with_the_baseline_left_in_companding_gains_next_to_nothing(raw_100):
    x, top = raw_100, np.abs(raw_100).max()
    zone = np.minimum(np.floor(128 * np.log(1 + 15 * np.abs(x) / top) / np.log(16)), 127)
    error = top / 15 * (16 ** ((zone + 0.5) / 128) - 1) - np.abs(x)
    found = assess(samples_of(x), Chosen()).figures["rms_pct_fs"]
    assert found == pytest.approx(np.sqrt(np.mean(error**2)) * 50 / top)
    assert found == pytest.approx(0.111, abs=0.003)


def test_record_208_misses_the_requirement():
    from sleepecg import get_toy_ecg

    figures = assess(file_samples(channel_of(*get_toy_ecg()), Settings()), Chosen()).figures
    assert round(figures["rms_pct_fs"], 3) == 0.061
    assert not figures["meets"]


def test_a_full_scale_sine_gives_6_db_a_bit():
    figures = assess(samples_of(np.sin(np.arange(40_000))), Chosen(law="uniform", bits=12)).figures
    assert figures["sqnr_db"] == pytest.approx(6.02 * 12 + 1.76, abs=0.1)
    assert figures["effective_bits"] == pytest.approx(12, abs=0.02)
    assert figures["rms_uv"] is figures["peak_uv"] is None


def test_totals_over_pieces_equal_those_of_the_whole():
    x = np.random.default_rng(0).laplace(size=100_000) * np.linspace(0.01, 0.3, 100_000)
    x[100:40_100] = np.nan
    for found in compare(samples_of(x), Chosen(full_scale=2, bits=6), 1000):
        judged = x.copy()
        judged[: 70_000 * (found.law == "lloyd-max")] = np.nan
        trace = (found.quantizer.apply(judged) - judged) * 25
        np.testing.assert_allclose(found.error_pct_fs, trace)
        error, judged = trace[np.isfinite(trace)], judged[np.isfinite(trace)]
        rms = np.sqrt(np.mean(error**2))
        expected = {
            "rms_pct_fs": rms,
            "rms_uv": rms * 40,
            "peak_uv": np.abs(error).max() * 40,
            "sqnr_db": 20 * np.log10(judged.std() * 25 / rms),
            "clipped": np.sum(np.abs(judged) > 2),
            "samples": len(error),
            "gaps": 40_000,
        }
        assert {key: found.figures[key] for key in expected} == pytest.approx(expected)
        centres, shares = found.histogram
        half = (centres[1] - centres[0]) / 2
        counts, _ = np.histogram(error, np.append(centres - half, centres[-1] + half))
        assert shares == pytest.approx(counts / len(error))
        level, level_rms = found.by_level
        near = error[(judged >= 0.5) & (judged < 0.6)]
        assert level_rms[np.isclose(level, 0.275)] == pytest.approx(np.sqrt(np.mean(near**2)))


def test_a_long_trace_is_cut_where_judging_starts():
    x = np.sin(np.arange(420_000) / 10)
    found = assess(samples_of(x), Chosen(bits=2), law="lloyd-max")
    part = x[210_000:410_000]
    assert found.error_start == 210_000
    np.testing.assert_allclose(found.error_pct_fs, (found.quantizer.apply(part) - part) * 50)


def test_a_file_is_filtered_in_blocks_as_it_would_be_whole(monkeypatch):
    monkeypatch.setattr("lab.analyses.quantizing.samples._BLOCK", 3000)
    x = np.random.default_rng(1).normal(size=20_000).cumsum()
    x[3450:3550] = x[6000:6900] = x[11_000:18_000] = np.nan
    reads = []

    def load(start, stop):
        reads.append(stop - start)
        return x[start:stop].copy()

    settings = with_values(Settings(), {"signal.start_s": 5, "signal.duration_s": 190})
    samples = file_samples(Channel("x", "mV", len(x), 1.0, 0.01, load), settings)
    assert (samples.count, samples.t0_s, reads) == (19_000, 6.0, [])
    whole = remove_baseline(x[500:19_500], 100)
    np.testing.assert_allclose(samples.read(0, 19_000), whole, atol=1e-8)
    assert max(reads) < 6000


@pytest.mark.parametrize("judge", ["rms", "peak"])
def test_the_fewest_bits_hold_on_the_whole_when_the_draw_misleads(judge, monkeypatch):
    monkeypatch.setattr("lab.analyses.quantizing.recommendation._SEARCHED", 6)
    samples = samples_of(np.random.default_rng(4).laplace(size=2000))
    chosen = Chosen(judge=judge, requirement_pct=0.5)
    for law, bits in recommend(samples, chosen).fewest_bits.items():
        tried = [chosen.model_copy(update={"bits": n}) for n in (bits - 1, bits)]
        assert [assess(samples, c, law=law).figures["meets"] for c in tried] == [False, True]


def test_no_word_length_makes_up_for_clipping():
    advice = recommend(samples_of(np.sin(np.arange(500))), Chosen(full_scale=0.5))
    assert advice.fewest_bits == dict.fromkeys(LAWS)


def test_compare_leaves_out_lloyd_max_above_its_limit():
    found = compare(samples_of(np.arange(9.0)), Chosen(bits=13))
    assert [each.law for each in found] == ["uniform", "mid-tread", "mu", "a"]


def test_no_error_has_no_sqnr():
    chosen = Chosen(law="uniform", bits=2, full_scale=4)
    figures = assess(samples_of(np.array([-3, 1, 3])), chosen, 1000).figures
    assert (figures["rms_uv"], figures["sqnr_db"], figures["effective_bits"]) == (0, None, None)


@pytest.mark.parametrize("job", [assess, compare, recommend])
@pytest.mark.parametrize(
    ("x", "message"),
    [([], "no samples"), ([np.nan, np.inf], "missing"), ([0.3, np.nan] * 500, "constant")],
)
def test_a_signal_with_nothing_in_it_is_refused(job, x, message):
    with pytest.raises(SignalError, match=message):
        job(samples_of(np.array(x)), Chosen())
    with pytest.raises(SignalError, match=message):
        job(file_samples(channel_of(np.array(x)), Settings()), Chosen())


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_two_samples_of_any_size_are_enough(scale):
    samples = samples_of(np.array([-1.0, 0.3]) * scale)
    assert compare(samples, Chosen())[0].figures["peak_pct_fs"] == pytest.approx(100 / 512)
    assert recommend(samples, Chosen(judge="peak")).fewest_bits["uniform"] == 10
