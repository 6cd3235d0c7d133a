"""Plain tables of numbers, with or without a header and a time column."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dsp.base import Floats
from lab.errors import FileError
from lab.readers import units
from lab.readers.head import Head
from lab.readers.model import DataFile
from lab.readers.text.body import Body, Layout, read_body
from lab.readers.text.cells import kind, split
from lab.readers.text.sniff import Column, Shape, find_shape
from lab.readers.text.stamps import stamp_seconds
from lab.readers.timing import Note, Timing, fit_times, untimed

_TIME_NAME = re.compile(
    r"t|x-axis|(?:(?:elapsed|rel|relative|sample|date)[ _]?)?time(?:s|[ _]?stamps?)?|elapsed"
    r"|zeit|tiempo|temps|tempo|tijd|tid|czas"
)
_COUNTER_NAME = re.compile(r"|#|n|i|no\.?|nr\.?|index|idx|row|samples?(?:[ _]?(?:#|no\.?|number))?")


class OnlyTimes(FileError):
    """The table is a list of times, with no signal."""


def read_table(head: Head, rate_hz: float | None) -> DataFile:
    shape = find_shape(head)
    time = _time_column(head, shape)
    body = _read(head, shape, time)
    warnings = [*shape.warnings, *body.warnings]

    def note(cause: str, row: int | None) -> str:
        return head.note(cause, None if row is None else body.lines[row])

    order = [c for c in body.numbers if c != time]
    if not order:
        raise OnlyTimes(note("there are times, but no column of values.", None))
    if len(order) > 1 and order[0] == 0 and _is_counter(shape.columns[0], body.numbers[0]):
        # Row numbers are never the channel that is wanted by default.
        order = order[1:] + ([0] if shape.columns[0].name else [])
    if time is None or len(body.lines) < 2:
        t0_s = 0.0 if time is None else _seconds(head, shape, body, time)[0]
        timing = untimed(rate_hz, note, float(np.nan_to_num(t0_s)))
    else:
        timing = fit_times(_seconds(head, shape, body, time), note)
    warnings += map(head.note, _time_doubts(shape, time, timing, rate_hz))

    channels = []
    for number, c in enumerate(order, 1):
        column, values = shape.columns[c], body.numbers[c]
        channels.append(timing.channel(column.name or str(number), column.unit, values))
        warnings += empty_cells(channels[-1].name, values, note)
    return DataFile(head.path, "table", tuple(channels), (*warnings, *timing.warnings))


def empty_cells(name: str, values: Floats, note: Note) -> Iterator[str]:
    if np.isnan(values.min()) and not (empty := np.isnan(values)).all():
        yield note(f"{name} has {empty.sum()} empty cell(s), read as gaps.", int(empty.argmax()))


def read_time_column(head: Head) -> Floats:
    shape = find_shape(head)
    valued = [c for c, column in enumerate(shape.columns) if column.kind in ("number", "stamp")]
    time = _named_time(shape.columns)
    if time is None:
        if len(valued) > 1 and _is_counter(shape.columns[0], _first_values(head, shape, 0)):
            valued = valued[1:]
        timed = [c for c in valued if _time_unit(shape.columns[c])] or valued
        if len(timed) > 1 and shape.columns[timed[0]].name:
            names = ", ".join(shape.columns[c].name for c in timed)
            raise head.error(f"it is not clear which of {names} holds the times. Name it time_s.")
        time = timed[0]
    body = _read(head, shape, time)
    for warning in body.warnings[:1]:  # there is no other way to tell the caller
        if "cut short" in warning:
            raise head.error("the last row is cut short. Complete it or remove it.")
    time_s = _seconds(head, shape, body, time)
    if not (known := np.isfinite(time_s)).all():
        raise head.error("the row has no time.", body.lines[int(known.argmin())])
    return np.array(time_s)


def _time_doubts(
    shape: Shape, time: int | None, timing: Timing, rate_hz: float | None
) -> Iterator[str]:
    if time is None:
        for column in shape.columns:
            if column.kind == "text" and _TIME_NAME.fullmatch(units.stem(column.name)):
                yield f"{column.name} is left out: it holds no plain numbers, clock or ISO times."
        return
    column = shape.columns[time]
    unlikely = (timing.dt_s or 0) >= 1 or timing.t0_s > 10_000  # as ms, or a spreadsheet's days
    if column.kind == "number" and not _time_unit(column) and unlikely:
        yield "the times have no unit, and are read as seconds. A header can give one: time (ms)."
    yield from unused_rate(timing, rate_hz)


def unused_rate(timing: Timing, rate_hz: float | None) -> Iterator[str]:
    if rate_hz and timing.dt_s and abs(rate_hz * timing.dt_s - 1) > 1e-3:
        yield f"its own times give {1 / timing.dt_s:.6g} Hz, so {rate_hz:g} Hz is not used."


def _read(head: Head, shape: Shape, time: int | None) -> Body:
    kinds = [column.kind for column in shape.columns]
    layout = Layout(
        shape.first_line,
        shape.delimiter,
        numbers=[c for c, found in enumerate(kinds) if found in ("number", "empty")],
        texts=[time] if time is not None and kinds[time] == "stamp" else [],
        doubtful=[c for c, found in enumerate(kinds) if found == "empty"],
        width=len(kinds),
        keep_empty_rows=time is None,
    )
    return read_body(head, layout)


def _time_unit(column: Column) -> str:
    """`Seconds` or `ms` alone is a header too."""
    unit = column.unit or column.name
    return unit if units.factor(unit, "s") else ""


def _named_time(columns: Sequence[Column]) -> int | None:
    named = []
    for c, column in enumerate(columns):
        name = units.stem(column.name)
        if column.kind == "number" and _TIME_NAME.fullmatch(name):
            # A lone T is as often a temperature.
            if _time_unit(column) or name != "t" or (c == 0 and not column.unit):
                named.append(c)
        elif column.kind == "number" and c == 0 and units.known(column.name) in ("s", "ms", "us"):
            named.append(c)
    stamps = [c for c, column in enumerate(columns) if column.kind == "stamp"]
    return next(iter([c for c in named if _time_unit(columns[c])] + stamps + named), None)


def _time_column(head: Head, shape: Shape) -> int | None:
    """Failing a name, a first column that rises, and has a unit of time or no header at all."""
    columns = shape.columns
    if (named := _named_time(columns)) is not None:
        return named
    numeric = [c for c, column in enumerate(columns) if column.kind == "number"]
    for c in numeric[:-1][:2]:
        values = _first_values(head, shape, c)
        if _is_counter(columns[c], values):
            continue
        steps = np.diff(values)
        rises = len(steps) > 0 and (steps < 0).mean() < 0.02 and (steps > 0).mean() > 0.5
        return (
            c if rises and (_time_unit(columns[c]) or columns[c].name in ("", "x", "X")) else None
        )
    return None


def _first_values(head: Head, shape: Shape, column: int) -> Floats:
    values = []
    for line in head.lines[shape.first_line :][:2000]:
        for cell in split(line, shape.delimiter)[column : column + 1]:
            if kind(cell) == "number" and re.fullmatch(r"[-+]?\d*[.,]?[-+\deE]*", cell):
                values.append(float(cell.replace(",", ".")))
    return np.array(values)


def _is_counter(column: Column, values: Floats) -> bool:
    if not _COUNTER_NAME.fullmatch(column.name.lower()) or column.unit or len(values) < 2:
        return False
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def _seconds(head: Head, shape: Shape, body: Body, time: int) -> Floats:
    if time in body.texts:
        return stamp_seconds(head, body.texts[time], body.lines)
    column, values = shape.columns[time], body.numbers[time]
    unit = _time_unit(column) or column.unit or "s"
    if (unit_s := units.factor(unit, "s")) is None:
        raise head.error(
            f"{column.name} is in {unit!r}, which is no unit of time. Use s, ms or us."
        )
    if unit_s == 1:
        return values
    # A thousand is exact in binary, and a thousandth is not.
    return values * unit_s if unit_s > 1 else values / round(1 / unit_s)
