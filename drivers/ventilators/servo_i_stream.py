"""Parses the Servo-i's binary stream. Flags also occur as data, so it goes by state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import xor

from drivers.ventilators.base import Phase

MISSING = 0x7EFF
_END, _ABSOLUTE, _PHASE, _BREATH, _ERROR, _TEXT_ERROR, _EOT = 0x7F, 0x80, 0x81, 0x42, 0xE0, 0x45, 4
_PHASES = {0x10: Phase.INSPIRATION, 0x20: Phase.PAUSE, 0x30: Phase.EXPIRATION}


@dataclass(frozen=True)
class Sample:
    """One raw value of each curve. It is unchecked until the next `Checked` or `Damaged`."""

    raw: tuple[int, ...]
    phase: Phase


@dataclass(frozen=True)
class Checked:
    """The block that began at byte `offset` passed its checksum."""

    offset: int


@dataclass(frozen=True)
class Damaged:
    """The block that began at byte `offset` failed its checksum, or broke the grammar."""

    offset: int


@dataclass(frozen=True)
class Lost:
    """About this many samples were skipped here."""

    samples: int


@dataclass(frozen=True)
class Breath:
    raw: tuple[int, ...]


@dataclass(frozen=True)
class Refused:
    code: int


@dataclass(frozen=True)
class Ended:
    """The device stopped the stream: it is in standby, or its buffer overflowed."""


Event = Sample | Checked | Damaged | Lost | Breath | Refused | Ended


class StreamParser:
    """Holds at most one sample or one breath block, whatever it is fed."""

    def __init__(self, curves: int, breath_channels: int) -> None:
        self.errors = 0
        self._curves = curves
        self._sizes = {_BREATH: 3 + 2 * breath_channels, _ERROR: 4, _TEXT_ERROR: 7}
        self._events: list[Event] = []
        self._offset = self._start = self._checksum = self._high = 0
        self._row: list[int] = []
        self._previous: tuple[int, ...] = ()
        self._block = bytearray()
        self.restart()

    def restart(self) -> None:
        """Expect the start of a new stream."""
        self._state: Callable[[int], None] = self._between
        self._phase = Phase.UNKNOWN
        self._searching = False
        self._skipped_values = self._operand_bytes = 0

    def feed(self, data: bytes) -> list[Event]:
        for byte in data:
            self._checksum ^= byte
            self._state(byte)
            self._offset += 1
        events, self._events = self._events, []
        return events

    def _between(self, byte: int) -> None:
        self._start, self._checksum = self._offset, byte
        self._row, self._previous = [], ()
        if byte in (_PHASE, _ABSOLUTE):
            self._state = self._curve
            self._curve(byte)
        elif byte in self._sizes:
            self._block = bytearray([byte])
            self._state = self._fixed_block
        elif byte == _END:
            self._events.append(Ended())
        else:
            self._lose_place(byte)

    def _curve(self, byte: int) -> None:
        if byte == _END:
            self._state = self._curve_checksum
        elif byte == _ABSOLUTE:
            self._state = self._high_byte
        elif byte == _PHASE and not self._row:
            self._state = self._phase_flag
        elif byte == _PHASE or not self._previous:
            # A phase in mid-sample means that a byte is gone and the curves have changed places.
            self._lose_place(byte)
        else:
            self._take(self._previous[len(self._row)] + (byte ^ 0x80) - 0x80, byte)

    def _phase_flag(self, byte: int) -> None:
        if byte in _PHASES:
            self._phase, self._state = _PHASES[byte], self._curve
        else:
            self._lose_place(byte)

    def _high_byte(self, byte: int) -> None:
        if byte > MISSING >> 8:
            self._lose_place(byte)
        else:
            self._high, self._state = byte, self._low_byte

    def _low_byte(self, byte: int) -> None:
        self._state = self._curve
        self._take(self._high << 8 | byte, byte)

    def _take(self, raw: int, byte: int) -> None:
        if not 0 <= raw <= MISSING:
            self._lose_place(byte)
            return
        self._row.append(raw)
        if len(self._row) < self._curves:
            return
        if self._skipped_values:
            self._events.append(Lost(-(-self._skipped_values // self._curves)))
        self._searching, self._skipped_values = False, 0
        self._previous, self._row = tuple(self._row), []
        self._events.append(Sample(self._previous, self._phase))

    def _curve_checksum(self, byte: int) -> None:
        self._skipped_values += len(self._row)
        self._state = self._between
        if self._checksum == 0:
            self._events.append(Checked(self._start))
        else:
            self._flag()

    def _fixed_block(self, byte: int) -> None:
        block = self._block
        block.append(byte)
        if len(block) < self._sizes[block[0]]:
            return
        self._state = self._between
        if block[0] == _TEXT_ERROR:
            sealed = b"ER%b%02X%c" % (bytes(block[2:4]), reduce(xor, block[:4]), _EOT)
            if block == sealed and block[2:4].isdigit():
                self._events.append(Refused(int(block[2:4])))
            else:
                self._lose_place(byte)
        elif block[-2] != _END:
            self._lose_place(byte)
        elif self._checksum:
            self._flag()
        elif block[0] == _ERROR:
            self._events.append(Refused(block[1]))
        else:
            words = (block[i] << 8 | block[i + 1] for i in range(1, len(block) - 2, 2))
            self._events += [Breath(tuple(words)), Checked(self._start)]

    def _flag(self) -> None:
        if not self._searching:  # false starts on the way back belong to the same fault
            self.errors += 1
            self._events.append(Damaged(self._start))

    def _lose_place(self, byte: int) -> None:
        """Skip to the next block, since only a block's start says which curve comes first."""
        self._flag()
        self._skipped_values += len(self._row)
        self._searching, self._phase, self._state = True, Phase.UNKNOWN, self._skip
        self._operand_bytes = 0
        self._skip(byte)

    def _skip(self, byte: int) -> None:
        if byte == _END:
            self._state = self._skip_checksum
        elif self._operand_bytes:
            self._operand_bytes -= 1
        else:
            self._operand_bytes = {_ABSOLUTE: 2, _PHASE: 1}.get(byte, 0)
            self._skipped_values += byte != _PHASE

    def _skip_checksum(self, byte: int) -> None:
        self._state = self._between
