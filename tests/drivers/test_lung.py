import math
import struct
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sim.ventilators import SimAssistBox, Subject
from drivers.sim.ventilators.lung import Lung
from drivers.ventilators import Phase
from drivers.ventilators.assist_frames import Frame, FrameParser
from drivers.ventilators.assist_stream import SampleStream


def breathe(subject, resistance=0.0, seconds=20, mode=2, occlude=0, box=None):
    box = box or SimAssistBox(subject, 1)
    box.exchange(Frame(5, struct.pack("<BH", 1, 80 * 200)).encode(), 0)
    box.exchange(Frame(3, struct.pack("<BBH", 2, mode, round(resistance * 100))).encode(), 0)
    box.exchange(Frame(4, bytes([3, occlude])).encode(), 0)
    stream, parser = SampleStream(250), FrameParser()
    for half in range(2 * seconds):
        for frame in parser.feed(box.exchange(Frame(2).encode(), (half + 1) / 2)):
            stream.add(frame.payload)
    (block,) = stream.take()
    return SimpleNamespace(
        flow=block.flow_l_s,
        pressure=block.pressure_cmh2o,
        co2=block.co2_mmhg,
        phase=block.phase,
        onsets=starts(block.phase != Phase.EXPIRATION),
        flowing=block.flow_l_s > 0.1,
    )


def starts(mask):
    return np.flatnonzero(mask[1:] & ~mask[:-1]) + 1


def test_a_small_breath_out_decays_with_the_rc_time_constant():
    lung = Lung(Subject())
    lung.volume_l = 0.01
    for _ in range(500):
        lung.step(0, 0, 0, 1 / 0.6)
    assert lung.volume_l == pytest.approx(0.01 * math.exp(-0.5 / (4.2 * 0.119)), rel=0.01)


def test_against_shut_valves_the_mouth_feels_the_whole_effort():
    lung = Lung(Subject())
    for _ in range(200):
        lung.step(2, 0, 0, 0)
    assert lung.mouth_cmh2o == pytest.approx(-2, rel=0.01)


@pytest.mark.parametrize("work_w", [20, 80, 120])
@pytest.mark.parametrize("resistance", [1.5, 3.0])
def test_the_ratio_is_one_and_comes_quickly(work_w, resistance):
    run = breathe(Subject(work_w), resistance)
    ratio = run.pressure / (np.maximum(run.flow, 0.1) * resistance)
    assert np.median(ratio[run.flowing]) == pytest.approx(1, abs=0.05)
    held = np.convolve(run.flowing & (abs(ratio - 1) < 0.2), np.ones(3), "valid") == 3
    waits = [np.argmax(held[at:]) - np.argmax(run.flowing[at:]) for at in run.onsets[:-1]]
    assert 0 <= np.median(waits) / 250 <= 0.05


@pytest.mark.parametrize("subject", [Subject(resistance=8), Subject(compliance_l_cmh2o=0.05)])
@pytest.mark.parametrize("resistance", [0, 1.5])
def test_the_loop_is_stable_on_diseased_lungs(subject, resistance):
    run = breathe(subject, resistance)
    assert (run.pressure - resistance * run.flow)[run.flowing].std() < 0.15
    assert len(run.onsets) in (5, 6)


@pytest.mark.parametrize(("work_w", "l_min", "mmhg"), [(20, 12.8, 37.6), (80, 22.1, 40.6)])
def test_a_new_load_brings_its_ventilation_and_co2(work_w, l_min, mmhg):
    box = SimAssistBox(Subject(50), 1)
    box.set_subject(Subject(work_w))
    run = breathe(None, seconds=90, box=box)
    settled = slice(run.onsets[10], run.onsets[-1])
    assert run.flow[settled].clip(0).mean() * 60 == pytest.approx(l_min, rel=0.05)
    assert run.flow[settled].mean() == pytest.approx(0, abs=0.005)
    assert run.co2[-2000:].max() == pytest.approx(mmhg, abs=1.5)
    assert np.median(run.co2[run.flowing]) < 0.5
    assert run.onsets[0] < 125


def test_occlusions_last_100_ms_on_every_second_breath():
    run = breathe(Subject(), 1.5, occlude=2)
    occluded = starts(run.phase == Phase.OCCLUSION)
    assert list(occluded) == list(run.onsets[::2])
    assert (run.phase == Phase.OCCLUSION).sum() == 25 * len(occluded)
    for at in occluded:
        assert abs(run.flow[at : at + 29]).max() < 0.02
        assert 0.5 < run.pressure[at] - run.pressure[at + 25] < 1.5  # the normal range of P0.1


def test_in_control_the_subject_draws_from_the_room():
    run = breathe(Subject(), mode=0)
    assert np.median(run.pressure[run.flowing] / run.flow[run.flowing]) < -0.2
    out = run.flow < -0.1
    assert np.median(run.pressure[out] / run.flow[out]) == pytest.approx(-0.6, rel=0.03)


def test_long_tubing_ripples():
    short, long = (breathe(Subject(tubing_m=m), 1.5, 5) for m in (0.5, 2.5))
    ripple = [np.diff(run.pressure)[run.flowing[1:]].std() for run in (short, long)]
    assert ripple[1] > 3 * ripple[0]


def test_heavy_breathing_empties_the_bellows():
    run = breathe(Subject(150), 3)
    # Once it is empty only the fill rate is left, and Pm falls out of its 20% band.
    collapsed = run.flowing & (run.pressure < 0.8 * 3 * run.flow)
    assert collapsed.sum() > 0.05 * run.flowing.sum()
    assert np.median(run.flow[collapsed]) == pytest.approx(0.55, abs=0.02)


@pytest.mark.parametrize("resistance", [6, 20])
def test_too_much_assistance_runs_away_but_stays_finite(resistance):
    assert 10 < breathe(Subject(), resistance, 10).pressure.max() < 80


@given(st.lists(st.floats(0, 1), max_size=8))
def test_the_bytes_do_not_depend_on_how_time_is_cut(cuts):
    box = SimAssistBox(Subject(), 3)
    cut = b"".join(box.exchange(b"", now_s) for now_s in [*sorted(cuts), 1.0])
    assert cut == SimAssistBox(Subject(), 3).exchange(b"", 1.0)


def test_seeds_differ():
    sent = [SimAssistBox(Subject(), seed).exchange(b"", 0.1) for seed in range(3)]
    assert all(a != b for a, b in pairwise(sent))


def test_an_impossible_subject_is_refused():
    with pytest.raises(ValueError, match="compliance_l_cmh2o must be from"):
        Subject(compliance_l_cmh2o=0)
