import numpy as np
import pytest
from scipy.optimize import brentq

HZ, VOLTS = np.array([10.0, 130.0, 290.0]), 0.09


def u(time_s):
    return 0.02 + VOLTS * np.sin(2 * np.pi * np.outer(time_s, HZ)).sum(axis=1)


@pytest.fixture(scope="module")
def times_s():
    """Half a second of transitions, from the encoder's equation. z starts at −b."""

    def integral(t):
        return 0.02 * t - VOLTS * np.sum(np.cos(2 * np.pi * HZ * t) / (2 * np.pi * HZ))

    def excess(t, last, sign):
        return sign * (integral(t) - integral(last)) + 0.6 * (t - last) - 2 * 1e-3 * 0.17

    times = [0.001]
    while times[-1] < 0.5:
        last, sign = times[-1], (-1) ** (len(times) - 1)
        times.append(brentq(excess, last, last + 2e-3, (last, sign), xtol=1e-16))
    return np.array(times)


@pytest.fixture
def save(tmp_path):
    def write(name, header, *columns):
        np.savetxt(
            tmp_path / name, np.column_stack(columns), "%.16g", ",", header=header, comments=""
        )
        return tmp_path / name

    return write


@pytest.fixture
def reference(save):
    time_s = np.arange(1000) / 2000
    return save("u.csv", "time_s,signal_v", time_s, u(time_s))


@pytest.mark.parametrize(
    ("method", "limit_db"),
    [("fast", -170), ("block", -120), ("stitching", -140), ("stitching-insensitive", -140)],
)
def test_times_decode_to_the_input(cli, save, times_s, tmp_path, method, limit_db):
    out = tmp_path / "out.csv"
    file = save("t.csv", "time_s", times_s)
    ran = cli("decode", file, "--kind", "times", "--method", method, "--out", out)
    assert (ran.json["transitions"], ran.json["error_db"]) == (len(times_s), None)
    time_s, signal_v = np.loadtxt(out, delimiter=",", skiprows=1).T
    assert 10 * np.log10(np.mean((signal_v - u(time_s)) ** 2)) <= limit_db


def test_faults_are_counted_and_a_clock_gives_a_bit_rate(cli, save, times_s, reference):
    damaged = np.sort(np.append(np.delete(times_s, [200, 600]), times_s[400] + 2e-4))
    clock = "--set", "encoding.clock_hz=1e7", "--reference", reference
    clean, hurt = (
        cli("decode", save("t.csv", "time_s", each), "--kind", "times", *clock).json
        for each in (times_s, damaged)
    )
    assert (clean["repaired"], hurt["lost"], hurt["spurious"]) == (0, 2, 1)
    assert hurt["error_db"] <= clean["error_db"] + 6
    bits = sum(int(count).bit_length() for count in np.diff(np.rint(times_s * 1e7)))
    assert clean["bit_rate_bps"] == pytest.approx(bits / np.ptp(times_s), rel=1e-3)


@pytest.mark.parametrize("start_s", [0.0, 0.0012])
def test_a_square_capture_keeps_its_sign(cli, save, times_s, tmp_path, start_s):
    time_s = np.arange(start_s, 0.25, 4e-6)
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, time_s)
    z = -0.6 * (-1.0) ** nearest * np.tanh((time_s - times_s[nearest]) / 8e-6)
    cli("decode", save("z.csv", "time_s,z_v", time_s, z), "--kind=square", "--out", tmp_path / "o")
    time_s, signal_v = np.loadtxt(tmp_path / "o", delimiter=",", skiprows=1).T
    assert np.abs(signal_v - u(time_s)).max() < 1e-3


def test_inverted_eight_bit_pulses_decode(cli, save, times_s, reference):
    time_s = np.arange(0.001, 0.3, 5e-6)
    age_s = time_s - times_s[np.searchsorted((times_s[1:] + times_s[:-1]) / 2, time_s)]
    d = np.rint(100 - 200 * np.exp(-0.5 * (age_s / 15e-6) ** 2)) / 50
    file = save("d.csv", "time_s,d_v", time_s, d)
    assert cli("decode", file, "--kind=pulses", "--reference", reference).json["error_db"] < -75


def test_the_wrong_reference_gives_no_figure(cli, save, times_s):
    time_s = np.arange(1000) / 2000
    other = save("other.csv", "time_s,v", time_s, np.sin(2 * np.pi * 44 * time_s))
    ran = cli("decode", save("t.csv", "time_s", times_s), "--kind=times", "--reference", other)
    assert ran.json["error_db"] is None
    assert "match" in ran.err


def test_bad_input_is_named(cli, save, times_s):
    flat = save("flat.csv", "time_s,v", np.arange(5000) * 4e-6, np.ones(5000))
    for file, kind, cause in [
        (save("few.csv", "time_s", times_s[:9]), "times", "Too few"),
        (save("back.csv", "time_s", times_s[::-1]), "times", "out of order"),
        (flat, "pulses", "flat"),
    ]:
        ran = cli("decode", file, "--kind", kind)
        assert (ran.status, cause in ran.err) == (1, True)


def test_sweep_writes_a_row_for_each_value(cli, tmp_path):
    out = tmp_path / "sweep.csv"
    ran = cli("sweep", "encoding", "sim.offset_v", -0.05, 0.05, "--seconds", 1, "--out", out)
    assert ran.status == 0
    rows = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(0, 1))
    assert rows[:, 0].tolist() == [-0.05, 0.05]
    assert (rows[:, 1] < -80).all()
    assert cli("sweep", "encoding", "encoding.b", 1, -1).status == 2


@pytest.fixture
def square(times_s):
    time_s = np.arange(0.002, 0.5, 1e-5)
    return time_s, 5.0 * (np.searchsorted(times_s, time_s) % 2 == 0)


@pytest.mark.parametrize("stuck", [(110, 113), (200, 203), (15_000, 21_000), (15_000, 21_060)])
def test_a_square_capture_keeps_its_sign_through_damage(cli, save, square, tmp_path, stuck):
    time_s, z_v = square
    z_v[slice(*stuck)] = 5 - z_v[stuck[0]]
    out = tmp_path / "out.csv"
    cli("decode", save("z.csv", "time_s,z_v", time_s, z_v), "--kind", "square", "--out", out)
    time_s, signal_v = np.genfromtxt(out, delimiter=",", skip_header=1).T
    assert np.nanmax(np.abs(signal_v - u(time_s))) < 0.03


def test_a_square_wave_taken_for_pulses_is_pointed_out(cli, save, square):
    ran = cli("decode", save("z.csv", "time_s,z_v", *square), "--kind", "pulses")
    assert "--kind square" in ran.err


def test_force_never_replaces_an_input(cli, save, times_s, reference):
    file = save("t.csv", "time_s", times_s)
    for out in (file, reference):
        before = out.read_bytes()
        ran = cli("decode", file, "--kind=times", "--reference", reference, "--out", out, "--force")
        assert (ran.status, out.read_bytes()) == (2, before)


def test_a_list_of_times_can_be_inspected(cli, save):
    (listed,) = cli("inspect", save("t.csv", "time_ms", [1, 2, 4])).json["channels"]
    assert (listed["unit"], listed["samples"], listed["max"]) == ("s", 3, 0.004)
