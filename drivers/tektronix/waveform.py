"""A captured record: the scope's codes, and what turns them into volts and seconds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Waveform:
    """Sample i was taken `t0_s + i * dt_s` after the trigger. Codes are int8 or int16."""

    channel: int
    codes: NDArray[np.signedinteger]
    gain_v: float
    zero_v: float
    t0_s: float
    dt_s: float

    @property
    def volts(self) -> NDArray[np.float64]:
        return self.codes.astype(np.float64) * self.gain_v + self.zero_v

    @property
    def clipped(self) -> bool:
        """Whether any sample reached an end of the 8-bit converter's range."""
        rail = 127 << 8 * (self.codes.itemsize - 1)
        return bool(self.codes.size and (self.codes.max() >= rail or self.codes.min() <= -rail))
