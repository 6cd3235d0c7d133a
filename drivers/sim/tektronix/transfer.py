"""How the simulated scope encodes a window of a record, and the preamble that describes it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.sim.tektronix.acquisition import CODES_PER_DIVISION, Record, Setup

PREAMBLE_KEYS = (
    *("BYT_Nr", "BIT_Nr", "ENCdg", "BN_Fmt", "BYT_Or", "WFId", "NR_Pt", "PT_Fmt", "XUNit"),
    *("XINcr", "XZEro", "PT_Off", "YUNit", "YMUlt", "YOFf", "YZEro", "NR_FR"),
)


@dataclass(frozen=True)
class Transfer:
    """Points `start` up to `stop` of one channel, counted from 0, `width` bytes each."""

    setup: Setup
    channel: int
    start: int
    stop: int
    encoding: str
    width: int

    def codes(self, record: Record) -> NDArray[np.integer]:
        words = record.words[self.channel][self.start : self.stop]
        codes = words >> 8 if self.width == 1 else words
        order = "<" if self._swapped else ">"
        if self._unsigned:
            return (codes.astype(np.int32) + 128 * self._levels).astype(f"{order}u{self.width}")
        return codes.astype(f"{order}i{self.width}")

    def preamble(self, verbose: bool) -> dict[str, str]:
        setup, vertical = self.setup, self.setup.channels[self.channel]
        encoding = "ASCII" if self.encoding == "ASCIi" else "BINARY"
        label = (
            f'"Ch{self.channel}, {vertical.coupling} coupling, '
            f"{vertical.step_v * CODES_PER_DIVISION:g}V/div, "
            f"{setup.points * setup.dt_s / 10:g}s/div, "
            f'{setup.points} points, {"Hi Res" if setup.hires else "Sample"} mode"'
        )
        values = (
            self.width,
            8 * self.width,
            encoding if verbose else encoding[:3],
            "RP" if self._unsigned else "RI",
            "LSB" if self._swapped else "MSB",
            label,
            self.stop - self.start,
            "Y",
            '"s"',
            setup.dt_s,
            0.0,
            setup.trigger_index - self.start,
            '"V"',
            vertical.step_v / self._levels,
            float(vertical.position_steps + 128 * self._unsigned) * self._levels,
            vertical.offset_v,
            1,
        )
        return {
            key: f"{value:.11E}" if isinstance(value, float) else str(value)
            for key, value in zip(PREAMBLE_KEYS, values, strict=True)
        }

    @property
    def _levels(self) -> int:
        return 1 if self.width == 1 else 256

    @property
    def _unsigned(self) -> bool:
        return "RP" in self.encoding

    @property
    def _swapped(self) -> bool:
        return self.encoding.startswith("S")
