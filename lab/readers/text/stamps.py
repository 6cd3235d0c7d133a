"""Clock times and dates as seconds."""

from typing import TYPE_CHECKING

import numpy as np

from dsp.base import Floats
from lab.readers.head import Head
from lab.readers.text.cells import STAMP

if TYPE_CHECKING:
    import polars

_DAY_S = 86_400
_DATE_FORMATS = ("%d-%m-%y", "%m-%d-%y", "%d-%m-%Y", "%m-%d-%Y", "%Y-%m-%d")


def stamp_seconds(head: Head, stamps: "polars.Series", lines: "range | polars.Series") -> Floats:
    """Seconds since the midnight before the first stamp. An empty cell is NaN."""
    import polars as pl

    parts = stamps.str.strip_chars("'[]").str.extract_groups(STAMP).struct.unnest()
    _refuse(head, stamps, lines, stamps.is_not_null() & parts["s"].is_null())

    def whole(name: str) -> "polars.Series":
        return parts[name].cast(pl.Int64, strict=False).fill_null(0)

    half = parts["half"].str.to_lowercase()
    hours = whole("h") - 12 * (half.is_not_null() & (whole("h") == 12)).cast(pl.Int64)
    hours += 12 * half.eq_missing("pm").cast(pl.Int64)
    west = parts["zone_h"].str.starts_with("-").fill_null(False).cast(pl.Int64)
    zone_s = whole("zone_h") * 3600 + whole("zone_m") * (60 - 120 * west)
    given = parts["s"].is_not_null().to_numpy()
    if not given.any():
        return np.full(len(stamps), np.nan)
    clock_s = hours * 3600 + whole("m") * 60 + whole("s") - zone_s + zone_s[int(given.argmax())]
    seconds = clock_s.to_numpy()[given]
    if parts["date"].is_not_null().any():
        days = _days(parts["date"].str.replace_all("[/.]", "-"))
        _refuse(head, stamps, lines, stamps.is_not_null() & days.is_null())
        seconds = seconds + _DAY_S * (days.drop_nulls() - days.drop_nulls()[0]).to_numpy()
    else:
        turn_s = _DAY_S if parts["h"].is_not_null().any() else 3600
        seconds = seconds + turn_s * np.cumsum(np.diff(seconds, prepend=0) < -0.9 * turn_s)
    time_s = np.full(len(stamps), np.nan)
    time_s[given] = (
        seconds + ("0." + parts["fraction"].fill_null("0")).cast(float).to_numpy()[given]
    )
    return time_s


def _days(dates: "polars.Series") -> "polars.Series":
    """Of the orders of day and month that fit, the one with the shortest span."""
    import polars as pl

    year_first = dates.str.contains(r"^\d{4}").any()
    formats = _DATE_FORMATS[-1:] if year_first else _DATE_FORMATS[:-1]
    options = [dates.str.to_date(form, strict=False).cast(pl.Int64) for form in formats]
    return min(options, key=lambda days: (days.null_count(), days.diff().abs().sum()))


def _refuse(
    head: Head, stamps: "polars.Series", lines: "range | polars.Series", bad: "polars.Series"
) -> None:
    for row in bad.arg_true().head(1):
        raise head.error(f"{stamps[row][:40]!r} is not a time like the others.", lines[row])
