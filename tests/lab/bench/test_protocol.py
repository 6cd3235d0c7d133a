import numpy as np
import pytest

from config import SettingError, load_settings
from config.notations import Step
from lab.bench.protocol import FIGURES, StepResult, comparison_rows, planned_steps, step_rows


def result(mode, values):
    return StepResult(Step(mode, 0, 20, 60), 0, dict.fromkeys(FIGURES, np.array(values)), True)


def test_mean_and_standard_error():
    row = step_rows([result("A0", [1.0, 2, 3, 6, np.nan])])[0]
    assert (row["vti_l"], row["se_vti_l"]) == pytest.approx((3, (14 / 3) ** 0.5 / 2))
    assert step_rows([result("A0", [])])[0]["vti_l"] is None


def test_repeated_steps_are_compared_by_their_means():
    runs = [
        result(mode, [x - 1, x + 1])
        for mode, x in zip(["control", "A0"] * 2, [10, 13, 12, 15], strict=True)
    ]
    (row,) = comparison_rows(runs)
    t = 3 / 2**0.5  # with two degrees of freedom, p = 1 − t/√(2 + t²)
    assert (row["observation"], row["a0_ventilation_l_min"]) == ("step", 14)
    assert row["p_ventilation"] == pytest.approx(1 - t / (2 + t * t) ** 0.5)


def test_the_order_is_random_only_when_asked_and_limits_are_checked_first():
    plain, shuffled = (load_settings(None, [f"protocol.shuffle={it}"]) for it in ("no", "yes"))
    orders = {tuple(planned_steps(shuffled, seed)) for seed in range(8)}
    assert len(orders) > 1
    assert all(sorted(map(str, it)) == sorted(map(str, planned_steps(plain))) for it in orders)
    with pytest.raises(SettingError, match="max_resistance"):
        planned_steps(load_settings(None, ["protocol.steps=A0 20W 5s; 9 20W 5s"]))


def test_the_command_writes_both_tables(cli, tmp_path):
    steps = "protocol.steps=control 20W 20s; A0 20W 20s; 2 60W 0.5min"
    ran = cli("protocol", "--fast", "--set", steps, "--out", tmp_path / "p.csv")
    assert ran.status == 0
    rows = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert rows["assistance_cmh2o_l_s"][2] == pytest.approx(2, abs=0.05)
    assert rows["ventilation_l_min"][2] > rows["ventilation_l_min"][1] + 3
    assert len((tmp_path / "p-comparison.csv").read_text().splitlines()) == 2
