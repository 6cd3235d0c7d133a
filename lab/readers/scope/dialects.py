"""Reads an instrument's CSV file in whichever maker's dialect it is."""

from lab.readers.head import Head
from lab.readers.model import DataFile
from lab.readers.scope.other_csv import infiniium, keysight, lecroy, rigol, siglent
from lab.readers.scope.preamble import read_preamble
from lab.readers.scope.sheet import read_sheet
from lab.readers.scope.tektronix_csv import arbexpress, side_header, top_header

# Each returns None for a file that is not its own. Siglent's keys are also Tektronix's.
_DIALECTS = (arbexpress, top_header, side_header, lecroy, infiniium, keysight, rigol, siglent)


def read_scope_csv(head: Head, rate_hz: float | None) -> DataFile | None:
    if text := read_preamble(head):
        for dialect in _DIALECTS:
            if sheet := dialect(text):
                return read_sheet(head, sheet, rate_hz)
    return None
