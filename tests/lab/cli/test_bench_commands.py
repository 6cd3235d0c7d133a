import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from config import Settings
from drivers.sim.instruments import SimulatedInstruments

MAIN = Path(__file__).resolve().parents[3] / "main.py"


def test_run_records_and_export_writes_the_same_figures(cli, tmp_path):
    recording = tmp_path / "é run.physio"
    ran = cli("run", "--fast", "--seconds", 12, "--record", recording)
    assert ran.status == 0
    assert "SIMULATED" in ran.err
    assert ran.json["encoding"]["error_db"] <= -80
    assert cli("export", recording, "--out", tmp_path / "csv").status == 0
    samples = np.genfromtxt(tmp_path / "csv/ventilator.csv", delimiter=",", names=True)
    assert samples.dtype.names[:3] == ("time_s", "flow_l_s", "pressure_cmh2o")
    assert len(samples) == pytest.approx(12 * 250, abs=30)
    inspiring = samples["flow_l_s"] > 0.3
    ratio = np.median(samples["pressure_cmh2o"][inspiring] / samples["flow_l_s"][inspiring] / 1.5)
    assert ran.json["assist"]["ratio_median"] == pytest.approx(ratio, abs=0.01)
    breaths = np.genfromtxt(tmp_path / "csv/breaths.csv", delimiter=",", names=True)
    assert len(breaths) == ran.json["assist"]["breaths"]
    assert cli("replay", recording).json == ran.json
    slower = cli("replay", recording, "--set", "encoding.clock_hz=1e5").json
    assert -60 < slower["encoding"]["error_db"] < -45
    assert cli("replay", recording, "--set", "sim.work_w=80").status == 2
    again = cli("run", "--fast", "--record", recording)
    assert (again.status, "--force" in again.err) == (1, True)


def test_a_seed_repeats_a_run(cli):
    first, second = (cli("run", "--fast", "--seconds", 5, "--seed", 7).json for _ in range(2))
    assert first == second


@pytest.mark.parametrize(
    "arguments", [("run", "nothing"), ("run", "--seconds", 0), ("check", "--set", "encoding.b=-1")]
)
def test_a_wrong_call_exits_with_two(cli, arguments):
    assert cli(*arguments).status == 2


def test_a_missing_instrument_is_named_and_the_others_carry_on(cli, unused_port):
    wrong = f"scope.resource=TCPIP::127.0.0.1::{unused_port}::SOCKET"
    checked = cli("check", "--set", wrong)
    assert checked.status == 1
    assert [answer["ok"] for answer in checked.json.values()] == [True, False, True]
    assert cli("run", "encoding", "--seconds", 1000, "--set", wrong).status == 1
    ran = cli("run", "--seconds", 3, "--set", wrong)
    assert ran.json["assist"]["breaths"] >= 1
    assert ran.status == 1
    assert str(unused_port) in ran.err
    assert ran.json["encoding"]["error_db"] is None
    assert "ventilator" not in ran.err


def test_simulate_serves_instruments_that_check_finds(cli):
    command = [sys.executable, MAIN, "simulate", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            at = json.loads(server.stdout.readline())
            checked = cli(
                "check",
                *("--set", f"generator.resource={at['generator']}"),
                *("--set", f"scope.resource={at['scope']}"),
                *("--set", f"ventilator.port={at['ventilator']}"),
            )
        finally:
            server.terminate()
    assert all("127.0.0.1" in address for address in at.values())
    assert checked.status == 0


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_ending_the_app_ends_assistance(how):
    def until(condition):
        deadline = time.monotonic() + 40
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    with closing(SimulatedInstruments(Settings())) as instruments:
        at = instruments.addresses
        generator, box = (instruments.servers[name].device for name in ("generator", "ventilator"))
        command = [sys.executable, MAIN, "run", "--seconds", "60", "--set", "assist.mode=A2"]
        for key in ("generator.resource", "scope.resource", "ventilator.port"):
            command += ["--set", f"{key}={at[key.split('.')[0]]}"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as app:
            try:
                until(lambda: box.mode == "assist" and generator.output(1).frequency_hz > 0)
            finally:
                app.send_signal(getattr(signal, how))
        until(lambda: box.mode == "A0")
        # A killed program can send nothing, so there the box's own watchdog acts.
        assert box.trip == ("heartbeat" if how == "SIGKILL" else "")
        assert how == "SIGKILL" or generator.output(1).frequency_hz == 0


def test_with_no_display_the_figures_are_printed(monkeypatch, capsys):
    from lab.cli import app, bench_commands

    real = bench_commands.run_headless
    monkeypatch.setattr(app, "has_display", lambda: False)
    monkeypatch.setattr(bench_commands, "run_headless", lambda it: real(it, seconds=2, fast=True))
    assert app.run_command([], open_window=None) == 0
    out, err = capsys.readouterr()
    assert "no display" in err
    assert "Reconstruction error -" in out
