import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lab.errors import FileError
from lab.readers import read_file
from lab.readers.timing import stated_times

TIMES = ["-2.0e-03", "-1.0e-03", "0.0e+00", "1.0e-03"]
A, B = [0.5, -1.25, 2.0, 0.75], [3.5, 4.5, 5.5, 6.5]


def rows(form, sides=()):
    sides = [*sides, *[",,"] * 4]
    return "".join(
        form.format(i=i, t=TIMES[i], a=A[i], b=B[i], side=sides[i]) + "\n" for i in range(4)
    )


ONE, TWO = rows("{t},{a}"), rows("{t},{a},{b}")
TOP = "Model,MDO3014\n\nHorizontal Units,s\nSample Interval,1.0e-03\nRecord Length,4\n"
DPO = ['"Record Length",4,"Points"', '"Sample Interval",1.0e-003,s', '"Trigger Point",2,"Samples"']
TDS = ["Record Length,4.0e+00,", "Sample Interval,1.0e-03,", "Source,CH2,", "Vertical Units,A,"]
BLOCKS = (
    "Model,MSO58\nHorizontal Units,s,,Horizontal Units,s\n"
    "Sample Interval,1.0e-03,,Sample Interval,1.0e-03\nRecord Length,4,,Record Length,4\n"
    "Zero Index,2.0,,Zero Index,2.0\nVertical Units,V,,Vertical Units,A\n,\n"
)
INFINIIUM = (
    ",Channel 1,Channel 3\nRevision:,0,0\nPoints:,4,4\nXInc:,1.0E-3,1.0E-3\n"
    "XOrg:,-2.0E-3,-2.0E-3\nXUnits:,second,second\nYUnits:,Volt,Ampere\nTime:,10:20:30\n"
)
LECROY = "LECROYHDO4024,1,Waveform\nSegments,{},SegmentSize,4\nSegment,TrigTime,TimeSinceSegment1\n"
TRIGGER = "#1,05-Mar-2021 09:00:00,0\n"

# Each holds A, and then B if it has a second channel, from -2 ms in steps of 1 ms.
DIALECTS = {
    "tds": (rows("{side},  {t},  {a},", TDS), "CH2:A"),
    "dpo5000": (rows("{side},{t},{a}", DPO), "1:"),
    "dpo5000 two": (rows("{side},{t},{a},,{side},{t},{b}", DPO), "1: 2:"),
    "dpo2000": (
        TOP + "Vertical Units,V,V,A,A\nTIME,CH1,CH1 Peak Detect,CH2,CH2 Peak Detect\n"
        f"{rows('{t},{a},9,{b},9')}",
        "CH1:V CH2:A",
    ),
    "mso5 one time": (BLOCKS + "TIME,CH1,CH4\n" + TWO, "CH1:V CH4:A"),
    "mso5 two times": (BLOCKS + "TIME,CH1,,TIME,CH4\n" + rows("{t},{a},,{t},{b}"), "CH1:V CH4:A"),
    "ds1000z": (
        "X,CH1,CH2,Start,Increment,\nSequence,VOLT,VOLT,-2.0e-03,1.0e-03\n" + rows("{i},{a},{b},"),
        "CH1:V CH2:V",
    ),
    "ds1000e": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t},{a},{b},"), "CH1:V CH2:V"),
    "dho": ("CH1V,CH2A,t0 =-2.0e-03, tInc = 1.0e-03,\n" + rows("{a},{b},,"), "CH1:V CH2:A"),
    "dho screen": ("Time(s),CH1V\n" + ONE, "CH1:V"),
    "mso5000": ("Time(s),CH3(V),t0 = -0.002s, tInc = 0.001,\n" + rows(",{a},"), "CH3:V"),
    "infiniivision": ("x-axis,1,2\nsecond,Volt,Ampere\n" + TWO, "1:V 2:A"),
    "infiniium": (INFINIIUM + "Data:\n" + TWO, "Channel 1:V Channel 3:A"),
    "infiniium values": (INFINIIUM + "Data:\n" + rows(",{a},{b}"), "Channel 1:V Channel 3:A"),
    "sds1000x-e": (
        "Record Length,Analog:4\nSample Rate,1000.0\nVertical Scale,CH2: 0.5\nSecond,Volt\n" + ONE,
        "CH2:V",
    ),
    "sds2000x plus": (
        "Record Length,Analog:4\nSample Interval,CH1:1.0E-03\nVertical Units,CH1:V CH2:A\n"
        f"Horizontal Units,s\nModel Number,SDS2104X+\nSource,CH1,CH2\nSecond,Value,Value\n{TWO}",
        "CH1:V CH2:A",
    ),
    "sds1000cml": (
        "Record Length,4,,Source,CH1\nSample Interval,CH1:0.001,,Second,Volt\n"
        f"{rows(',,,{t},{a}')}",
        "CH1:V",
    ),
    "lecroy": (LECROY.format(1) + TRIGGER + "Time,Ampl\n" + ONE, "Ampl:"),
}


def spreadsheet(text, delimiter=";", point=","):
    table = list(csv.reader(text.splitlines()))
    width = max(map(len, table))
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(
        [re.sub(r"(?<=\d)\.(?=\d)", point, c) for c in row] + [""] * (width - len(row))
        for row in table
    )
    return out.getvalue()


SAVED = {
    "clean": str.encode,
    "utf-16 with tabs": lambda text: spreadsheet(text, "\t", ".").encode("utf-16"),
    "decimal commas": lambda text: spreadsheet(text).encode("utf-8-sig"),
    "title": lambda text: ("Pr\xfcfung 3\n\n" + text.rstrip()).encode("cp1252"),
    "blank rows, lower case": lambda text: text.lower().replace("\n", "\n\n").encode(),
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path)

    return load


def test_real_files_give_their_figures(data):
    with (data / "scope/expected.tsv").open() as file:
        expected = [r for r in csv.DictReader(file, delimiter="\t") if r["file"].endswith(".csv")]
    assert len(expected) >= 7
    for row in expected:
        found = read_file(data / "scope" / row["file"])
        first, values = found.channels[0], found.channels[0].read()
        assert "|".join(c.name for c in found.channels) == row["channels"]
        assert [first.samples, first.dt_s, first.t0_s, values.min(), values.max()] == pytest.approx(
            [float(row[name] or 0) for name in ("n_samples", "dt", "t0", "min", "max")], 1e-8, 0
        )
        assert values.mean() == pytest.approx(float(row["mean"]), rel=1e-8)
        assert len(found.warnings) == ("EXCERPT" in row["file"])


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_however_it_is_saved(load, dialect):
    text, names = DIALECTS[dialect]
    for how, save in SAVED.items():
        found = load(save(text))
        assert " ".join(f"{c.name}:{c.unit}" for c in found.channels).lower() == names.lower(), how
        assert found.format.endswith("-csv") and not found.warnings, how
        for channel, values in zip(found.channels, (A, B), strict=False):
            assert channel.read().tolist() == values, how
            assert (channel.t0_s, channel.dt_s) == pytest.approx((-2e-3, 1e-3)), how


@pytest.mark.parametrize("form", ["{a},0,1", "{a}"])
def test_arbexpress_leaves_its_markers_out(load, form):
    for how, save in SAVED.items():
        (channel,) = load(save("#CLOCK=2.5e+003\n#SIZE=4\n" + rows(form))).channels
        assert (channel.read().tolist(), channel.dt_s) == (A, 4e-4), how


def test_a_column_of_remarks_is_left_out(load):
    found = load(TOP + "TIME,CH1,Remarks\n" + rows("{t},{a},checked"))
    assert [(c.name, c.read().tolist()) for c in found.channels] == [("CH1", A)]


def test_times_in_milliseconds(load):
    (channel,) = load(TOP + "Time (ms),CH1\n-2,1\n-1,2\n0,3\n1,4\n").channels
    assert (channel.t0_s, channel.dt_s) == (-2e-3, 1e-3)


def test_a_huge_claim_is_only_a_warning(load):
    found = load(TOP.replace("Length,4", "Length,1e+15") + "TIME,CH1\n" + ONE)
    assert found.channels[0].samples == 4
    assert "says 1000000000000000 samples, and the file holds 4" in found.warnings[0]


def test_the_times_overrule_the_header(load):
    found = load(TOP.replace("1.0e-03", "2.0e-03") + "TIME,CH1\n" + ONE)
    assert found.channels[0].dt_s == pytest.approx(1e-3)
    assert "The times are used" in found.warnings[0]


def long_record(times):
    head = TOP.replace("Length,4", f"Length,{len(times)}")
    return head + "TIME,CH1\n" + "".join(f"{t},1\n" for t in times)


def test_a_lost_row_is_a_gap(load):
    found = load(long_record([f"{n / 1000:.3f}" for n in range(5000) if n != 2400]))
    assert np.flatnonzero(np.isnan(found.channels[0].read())).tolist() == [2400]
    assert "missing" in found.warnings[0]


def test_one_edited_stamp_makes_the_times_uneven(load):
    found = load(long_record([2.4003 if n == 2400 else n / 1000 for n in range(5000)]))
    with pytest.raises(FileError, match="uneven"):
        found.channels[0].require_even()


@settings(max_examples=25)
@given(st.floats(-50, 50), st.sampled_from([4e-4, 1e-3, 1.25e-3, 1 / 300]), st.integers(2, 8))
def test_rounded_stamps_keep_the_stated_interval(t0_s, dt_s, digits):
    t0_s += 1.234567e-7  # away from ties, which can round either way
    time_s = np.array([float(f"{t0_s + n * dt_s:.{digits}e}") for n in range(400)])
    assert stated_times(time_s, dt_s).dt_s == dt_s


def test_stamps_that_lose_a_digit_each_decade_are_even(load):
    body = "".join(f"{-1e-4 + 2.34e-7 + n * 4e-6:.4e},1\n" for n in range(5000))
    (channel,) = load(LECROY.format(1) + TRIGGER + "Time,Ampl\n" + body).channels
    assert (channel.t0_s, channel.dt_s) == (-9.9766e-5, 4e-6)


def test_sample_numbers_need_not_start_at_zero(load):
    text = "X,CH1,Start,Increment,\nSequence,Volt,-1.0,0.25\n2,1,\n3,2,\n5,4,\n6,5,\n"
    (channel,) = load(text).channels
    assert (channel.t0_s, channel.dt_s) == pytest.approx((-0.5, 0.25))
    np.testing.assert_equal(channel.read(), [1, 2, np.nan, 4, 5])


def test_records_side_by_side_differ_in_length(load):
    text = BLOCKS.replace("Length,4\n", "Length,2\n") + "TIME,CH1,,TIME,CH2\n"
    found = load(text + "-0.002,1,,-0.002,5\n-0.001,2,,-0.001,6\n0,3,,,\n0.001,4,,,\n")
    assert [c.read().tolist() for c in found.channels] == [[1, 2, 3, 4], [5, 6]]
    assert not found.warnings


def test_each_segment_is_a_channel(load):
    found = load(LECROY.format(2) + TRIGGER * 2 + "Time,Ampl\n" + ONE + rows("{t},{b}"))
    assert {c.name: c.read().tolist() for c in found.channels} == {"Ampl #1": A, "Ampl #2": B}


@pytest.mark.parametrize("header", ["x-axis,1\nsecond,Volt\n", "time_s,a\n", ""])
@pytest.mark.parametrize("end", [",", ""])
def test_last_rows_with_only_a_time_are_gaps(load, header, end):
    text = "0.0,1.50\n0.1,2.50\n" + "".join(f"0.{n}{end}\n" for n in range(2, 9))
    (channel,) = load(header + (text.rstrip() if end else text)).channels
    np.testing.assert_equal(channel.read(), [1.5, 2.5, *[np.nan] * 7])
    assert channel.dt_s == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TOP + "TIME,CH1\n", "no rows of numbers"),
        (TOP + "TIME,CH1\n" + ONE.replace("-1.25", "oops"), "line 8: 'oops'"),
        (TOP.replace("Units,s", "Units,Hz") + "TIME,MATH\n" + ONE, "no record in time"),
        (DIALECTS["ds1000z"][0].replace("1.0e-03", "0"), "no sample interval"),
    ],
)
def test_faults_are_named(load, text, cause):
    with pytest.raises(FileError, match=cause):
        load(text)


@settings(max_examples=100)
@given(
    st.sampled_from([text for text, _ in DIALECTS.values()] + ["#CLOCK=1\n#SIZE=2\n1,0\n2,1\n"]),
    st.integers(0, 300),
    st.integers(0, 300),
    st.text(',;\n"0-e:x', max_size=3),
)
def test_damage_gives_channels_or_a_file_error(tmp_path_factory, text, at, lost, put):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[:at] + put + text[at + lost :])
    try:
        found = read_file(path)
    except FileError as error:
        assert str(path) in str(error)
    else:
        assert all(len(c.read()) == c.samples for c in found.channels)
