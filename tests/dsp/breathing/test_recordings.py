"""Real patients and a test lung, against other people's marks and volumes."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsp.breathing import analyse_breaths


@pytest.mark.parametrize("name", ["pb840_0149", "pb840_example"])
def test_pb840_with_its_marks_ignored(data, name):
    rows, marks_s = [], []
    for line in (data / "ventilator" / f"{name}.txt").read_text().splitlines():
        if line.startswith("BS"):
            marks_s.append(len(rows) / 50)
        elif re.match(r"-?\d", line):
            rows.append(line.split(","))
    flow_l_min, pressure = np.array(rows, float).T
    ventmap = np.genfromtxt(data / "ventilator" / f"{name}.ventmap.csv", delimiter=",", names=True)
    breaths = analyse_breaths(flow_l_min / 60, 50, pressure_cmh2o=pressure)
    apart_s = np.abs(breaths.start_s[:, None] - marks_s)
    assert (apart_s.min(axis=0) <= 0.25).mean() >= 0.98
    assert (apart_s.min(axis=1) <= 0.25).mean() >= 0.98
    nearest = np.abs(breaths.start_s[:, None] - ventmap["start_s"]).argmin(axis=0)
    error_ml = np.abs(1000 * breaths.vti_l[nearest] - ventmap["TVi_mL"])
    assert np.median(error_ml / np.maximum(ventmap["TVi_mL"], 1)) <= 0.02
    if name == "pb840_example":  # ventMAP's PEEP includes the other patient's trigger dips
        assert_allclose(breaths.peep_cmh2o[:14], ventmap["PEEP_cmH2O"][:14], atol=0.2)
    # A slow trigger against a shut valve can look just like an occlusion.
    assert np.isfinite(breaths.p01_cmh2o).mean() < 0.01
    assert not breaths.oscillating.any()


def test_labchart_gives_its_25_breaths(data):
    lines = (data / "ventilator" / "labchart_ventilated.txt").read_text().splitlines()[9:]
    flow_l_min, pressure = np.array([line.split("\t")[2:5:2] for line in lines], float).T
    marks_s = [row / 100 for row, line in enumerate(lines) if "INSPI" in line]
    breaths = analyse_breaths(flow_l_min / 60, 100, pressure_cmh2o=pressure)
    assert len(breaths) == 25
    assert_allclose(breaths.start_s, marks_s, atol=0.05)


@pytest.mark.parametrize("marks", [False, True])
def test_servo_u_volumes_match_the_devices(data, marks):
    text = (data / "ventilator" / "servou_vc_testlung_es.txt").read_text(encoding="utf-8-sig")
    rows = [line.split("\t") for line in text.splitlines() if re.match(r"\d\d:", line)]
    pressure, flow_l_min = np.array([row[2:4] for row in rows], float).T
    phase = [{"i": 1, "p": 2, "e": 3}[row[1][0]] for row in rows] if marks else None
    device = np.genfromtxt(
        data / "ventilator" / "servou_vc_testlung_es.breaths.csv", delimiter=",", names=True
    )
    breaths = analyse_breaths(flow_l_min / 60, 100, pressure_cmh2o=pressure, phase=phase)
    assert_allclose(breaths.start_s[:11], device["start_row"] / 100, atol=0.15)
    assert_allclose(1000 * breaths.vti_l[:11], device["device_peak_volume_mL"], rtol=0.02)
    assert np.isnan(breaths.p01_cmh2o).all()
