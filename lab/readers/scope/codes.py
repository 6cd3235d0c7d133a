"""What the binary formats share: codes read from the file on demand, and claims of length."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsp.base import Floats
from lab.errors import FileError
from lab.readers.head import Head

MAX_SAMPLES = 2**32  # of one waveform
MAX_SHORTFALL = 1000  # a header that claims this many times what is there is damaged, not cut
_PLAUSIBLE_SAMPLES = 1_000_000  # a smaller claim is believed, however little is left
ENVELOPE = "is an envelope: its points are pairs of a minimum and a maximum, read in turn."


@dataclass(frozen=True)
class Codes:
    """A run of binary codes, each worth `code * gain + zero`."""

    path: Path
    offset_bytes: int
    dtype: str
    gain: float = 1.0
    zero: float = 0.0

    def load(self, start: int, stop: int) -> Floats:
        width = np.dtype(self.dtype).itemsize
        raw = read_bytes(self.path, self.offset_bytes + start * width, (stop - start) * width)
        with np.errstate(all="ignore"):  # floats may be anything
            values = np.frombuffer(raw, self.dtype).astype(np.float64)
            values *= self.gain
            values += self.zero
        return values


def read_bytes(path: Path, offset: int, count: int) -> bytes:
    """Opens the file each time: one held open or mapped can't be replaced on Windows."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            raw = file.read(count)
    except OSError as error:
        raise FileError(f"Can't read {path}: {error.strerror or error}.") from error
    if len(raw) < count:
        raise FileError(f"{path} has become shorter since it was opened.")
    return raw


def usable(head: Head, claimed: int, held: int, warnings: list[str]) -> int:
    """How many of the samples that a header claims can be read."""
    held = max(held, 0)
    claim = f"its header claims {claimed} samples"
    if claimed > max(held * MAX_SHORTFALL, _PLAUSIBLE_SAMPLES):
        raise head.error(f"{claim}, far more than the {held} that it holds.")
    if claimed > MAX_SAMPLES:
        raise head.error(f"{claim}, and the limit is {MAX_SAMPLES}.")
    if claimed <= 0 or not held:
        raise head.error(f"it holds no samples, and {claim}.")
    if held < claimed:
        warnings.append(head.note(f"the file is cut short: {claim}, and it holds {held}."))
    return min(claimed, held)


def not_in_time(head: Head, name: str, x_unit: str) -> str:
    """Why a waveform with this horizontal unit has no times. Empty if it has them."""
    if x_unit.casefold() in ("", "s", "sec", "second", "seconds"):
        return ""
    return head.note(f"{name} is drawn against {x_unit[:20]!r}, not against time.")
