"""Writes waveform files for Tektronix generators: TFW, and the CSV that ArbExpress opens."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from dsp.base import Floats
from lab.errors import FileError
from lab.readers.scope import tfw
from lab.tables import replacing

Kind = Literal["tfw", "arbexpress"]

_KINDS: dict[str, Kind] = {".tfw": "tfw", ".csv": "arbexpress"}
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Playback:
    """What to set on the generator to get the samples back. Levels are in the samples' unit."""

    points: int
    period_s: float | None
    low: float
    high: float


def write_waveform(
    path: Path | str, samples: Floats, rate_hz: float | None, *, kind: Kind | None = None
) -> Playback:
    """Write one period. Unless `kind` is given, `.tfw` means TFW and `.csv` ArbExpress CSV.

    TFW stretches the samples over all the generator's codes. The CSV keeps their values.
    """
    path, samples = Path(path), np.asarray(samples, np.float64)
    kind = kind or _KINDS.get(path.suffix.lower())
    if kind is None:
        raise FileError(f"Can't write {path}: a generator's file ends in .tfw or .csv.")
    require_length(path, samples.size, kind)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise FileError(f"Can't write {path} at {rate_hz} Hz: the rate must be above zero.")
    if not (finite := np.isfinite(samples)).all():
        raise FileError(
            f"Can't write {path}: the signal has a gap at sample {finite.argmin() + 1}, "
            "and a generator can't play one. Choose another segment."
        )
    low, high = float(samples.min()), float(samples.max())
    if kind == "tfw":
        _write_tfw(path, samples, low, high)
    else:
        _write_arbexpress(path, samples, rate_hz)
    return Playback(samples.size, None if rate_hz is None else samples.size / rate_hz, low, high)


def require_length(path: Path, points: int, kind: Kind) -> None:
    """Lets a caller refuse a signal before reading it."""
    if points < 2:
        raise FileError(f"Can't write {path}: a waveform needs at least 2 points, not {points}.")
    if kind == "tfw" and points > tfw.MAX_POINTS:
        raise FileError(
            f"Can't write {path}: a TFW file holds at most {tfw.MAX_POINTS} points, not {points}. "
            "Lower signal.duration_s."
        )


def _write_tfw(path: Path, samples: Floats, low: float, high: float) -> None:
    if low == high:
        raise FileError(
            f"Can't write {path}: the signal is flat, at {low:g}. Use the generator's DC output."
        )
    shares = samples / max(-low, high)  # so that the span can't overflow
    shares = (shares - shares.min()) / np.ptp(shares)
    codes = np.rint(shares * tfw.TOP_CODE).astype(">u2")
    header = tfw.HEADER.pack(tfw.MAGIC, tfw.VERSION, codes.size, 1, _preview(shares))
    with replacing(path) as draft:
        draft.write_bytes(header + codes.tobytes())


def _preview(shares: Floats) -> bytes:
    """The generator's thumbnail: the lowest and the highest level in each column of pixels."""
    edges = np.linspace(0, shares.size - 1, tfw.PREVIEW_BYTES // 2 + 1).astype(int)
    levels = np.rint(shares * 255).astype(np.uint8)
    ends = levels[edges[1:]]  # each column reaches to the next, so the line has no breaks
    pairs = [pick(pick.reduceat(levels, edges[:-1]), ends) for pick in (np.minimum, np.maximum)]
    return np.column_stack(pairs).tobytes()


def _write_arbexpress(path: Path, samples: Floats, rate_hz: float | None) -> None:
    if rate_hz is None:
        raise FileError(f"Can't write {path}: ArbExpress needs a sample rate. Set signal.rate_hz.")
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="\r\n") as file:
        file.write(f"#CLOCK={rate_hz:.10e}\n#SIZE={samples.size}\n")
        for start in range(0, samples.size, _ROWS_AT_ONCE):
            values = samples[start : start + _ROWS_AT_ONCE].tolist()
            file.write("".join(f"{value!r},0,0\n" for value in values))  # both markers are off
