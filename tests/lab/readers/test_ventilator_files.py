import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.errors import FileError
from lab.readers import read_file


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file.dat"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_file(path, **options)

    return read


def breath(number, end="BE\n"):
    return f"BS, S:{number},\n10.00, 5.00\n20.50, 6.00\n-30.25, 7.00\n-1.00, 5.50\n{end}"


FLOW = [10, 20.5, -30.25, -1]
GAP = [np.nan]


@pytest.mark.parametrize(
    ("text", "flow", "starts", "warning"),
    [
        (breath(1) + breath(2), FLOW * 2, [0, 4], None),
        (breath(1, end="") + breath(2, end=""), FLOW * 2, [0, 4], None),
        (breath(65535) + breath(0) + breath(1), FLOW * 3, [0, 4, 8], None),
        ("2016-02-17-08-43-02.525325\n" + breath(1), FLOW, [0], None),
        ("5, 3.10\n-2.00, 5.00\nBE\n" + breath(7), [5, -2, *FLOW], [2], None),
        ("\0" * 900 + breath(1).replace(",", " ,\0").replace("\n", "\r\n"), FLOW, [0], None),
        (breath(1).replace(",", ";").replace(".", ","), FLOW, [0], None),
        (breath(1) + breath(2).replace("BS, S", "\xff?") + breath(3), FLOW * 3, [0, 4, 8], None),
        (breath(11) + breath(2) + breath(13), FLOW * 3, [0, 4, 8], None),
        (breath(1, end="") + "3.00, 1", FLOW, [0], None),
        (breath(1).replace("20.50", "2\xff.5"), [10, np.nan, -30.25, -1], [0], "line 3"),
        (breath(1).replace("20.50", "2050"), [10, np.nan, -30.25, -1], [0], "garbled"),
        (breath(1) + breath(4), FLOW + GAP * 8 + FLOW, [0, 12], "jumps"),
        (
            f"2016-02-17-23-59-59.9\n{breath(1)}2016-02-18-00-00-00.3\n{breath(3)}",
            FLOW + GAP * 16 + FLOW,
            [0, 20],
            "jumps",
        ),
    ],
    ids=range(14),
)
def test_pb840_faults(read, text, flow, starts, warning):
    file = read(text, "latin-1")
    assert file.format == "pb840"
    assert [(c.unit, c.dt_s) for c in file.channels] == [("L/min", 0.02), ("cmH2O", 0.02)]
    np.testing.assert_array_equal(file.channels[0].read(), flow)
    assert [at_s * 50 for at_s, _ in file.marks] == pytest.approx(starts)
    assert [warning in text for text in file.warnings] == [True] * bool(warning)


def test_servo_u_is_read_by_structure(read, data):
    text = (data / "ventilator/servou_vc_testlung_es.txt").read_text("utf-8-sig")
    rows = [line.split("\t") for line in text.splitlines()[32:]]
    codes = {"insp.": 1, "pausa de ins.": 2, "esp.": 3}
    other = text.replace("pausa de ins.", "пауза").replace("insp.", "вдох")
    other = other.replace("esp.", "выдох").replace("FLUJO", "Поток").replace(".", ",")
    for file in read(text), read(other, "utf-16"):
        assert (file.format, file.warnings) == ("servo-u", ())
        assert [c.unit for c in file.channels] == ["cmH2O", "L/min", "mL", ""]
        assert file.channels[1].dt_s == pytest.approx(0.01)
        assert file.channels[1].read().tolist() == [float(row[3]) for row in rows]
        assert file.channel("phase").read().tolist() == [codes[row[1]] for row in rows]


def test_servo_u_lost_rows_are_a_gap(read, data):
    lines = (data / "ventilator/servou_vc_testlung_es.txt").read_text("utf-8").splitlines(True)
    flow = read("".join(lines[:132] + lines[135:400])).channels[1].read()
    assert np.flatnonzero(np.isnan(flow)).tolist() == [100, 101, 102]


HEADER = [
    "Interval=\t0.5 s\n",
    "TimeFormat=\tStartOfBlock\n",
    "ChannelTitle=\tFlow\tPaw\n",
    "Range=\t2.000 L/s\t10.00 V\n",
    "UnitName=\t*\tcmH2O\n",
]


@given(st.sets(st.sampled_from(HEADER), min_size=1), st.booleans(), st.sampled_from(".,"))
def test_labchart_with_any_header(read, lines, timed, mark):
    rows = ["0.25\t7", "1.5\t80\t#* go ", "-1\t9", "0.5\t6"]
    rows = [f"{2 + n / 2}\t{row}" if timed else row for n, row in enumerate(rows)]
    text = "".join(sorted(lines)) + "\n".join(rows) + "\n"
    file = read(text.replace(".", mark), rate_hz=2)
    flow, pressure = file.channels
    assert (flow.read().tolist(), pressure.read().tolist()) == ([0.25, 1.5, -1, 0.5], [7, 80, 9, 6])
    assert (flow.t0_s, flow.dt_s, file.marks) == (2 * timed, 0.5, ((2 * timed + 0.5, "go"),))
    assert flow.unit == ("L/s" if HEADER[3] in lines else "")
    assert pressure.unit == ("cmH2O" if HEADER[4] in lines else "")


def block(at_s, title="Flow"):
    date = "" if at_s is None else f"ExcelDateTime=\t{36526 + at_s / 86400:.16e}\t01/01/00\n"
    return f"Interval=\t1 s\n{date}ChannelTitle=\t{title}\n0\t5\n1\t7\n2\t6\n"


def test_labchart_blocks_are_parted_by_gaps(read):
    dated, undated = read(block(0) + block(7)), read(block(None) * 2)
    np.testing.assert_array_equal(dated.channels[0].read(), [5, 7, 6, *GAP * 4, 5, 7, 6])
    np.testing.assert_array_equal(undated.channels[0].read(), [5, 7, 6, *GAP, 5, 7, 6])
    assert "can't be placed" in undated.warnings[0]
    with pytest.raises(FileError, match="line 7: this block's ChannelTitle differs"):
        read(block(0) + block(7, "ECG"))


def test_labchart_range_is_not_the_unit_of_a_calibrated_channel(data):
    file = read_file(data / "ventilator/labchart_ventilated.txt")
    assert [c.unit for c in file.channels[:5]] == ["V", "", "mV", "cmH2O", "L/min"]
    assert [text for _, text in file.marks].count("INSPI") == 25


@given(
    st.sampled_from(
        [breath(1) + breath(3), block(0) + block(9), "T\tP\tF (l/m)\n" + "1:02:03:004\tin\t1\n" * 3]
    ),
    st.integers(0, 120),
    st.integers(0, 12),
    st.text('\t\n\0,.#="-:19BES ', max_size=6),
)
def test_damage_gives_samples_or_a_message(read, text, at, cut, junk):
    try:
        file = read(text[:at] + junk + text[at + cut :])
    except FileError as error:
        assert "file.dat" in str(error)
    else:
        assert all(len(c.read()) == c.samples for c in file.channels)
