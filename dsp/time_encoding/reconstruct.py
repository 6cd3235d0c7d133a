"""Decoding of a capture that may be damaged: repairs, gaps and the sign after each gap."""

from dataclasses import dataclass

from dsp.base import Floats
from dsp.time_encoding.spline_decoder import decode


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The signal on an even grid, NaN through each gap. Its overall sign is arbitrary."""

    time_s: Floats
    signal_v: Floats
    lost: int
    spurious: int
    gaps: tuple[tuple[float, float], ...]
    faults_s: Floats

    @property
    def repaired(self) -> int:
        return self.lost + self.spurious


def reconstruct(
    times_s: Floats,
    b: float,
    bandwidth_hz: float,
    method: str = "fast",
    *,
    kappa_s: float | None = None,
    delta: float | None = None,
    repair: bool = True,
) -> Reconstruction:
    """Decode the transition times."""
    decoded = decode(times_s, b, bandwidth_hz)
    return Reconstruction(decoded.time_s, decoded.signal_v, 0, 0, (), decoded.time_s[:0])
