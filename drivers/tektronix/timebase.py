"""Chooses a scale and a record length on scopes whose sample rate can't be set."""

import math
from dataclasses import dataclass, field

from drivers.tektronix.scope_families import DIVISIONS, Family

RATE_SLACK = 0.9  # a rate this near the one asked will do
_LAVISH = 4  # times the rate asked
_EXTRA_WAIT_S = 0.25


@dataclass(frozen=True)
class Timebase:
    """The rate that the scope chose, and the number of points that `fetch` returns.

    An acquisition takes `record_s`, which may be well over the duration that is fetched.
    """

    rate_hz: float
    points: int
    record_s: float = field(default=0.0, compare=False)


def points_in(duration_s: float, rate_hz: float) -> int:
    return max(2, math.ceil(duration_s * rate_hz - 1e-6))


def scales_s(family: Family, duration_s: float) -> list[float]:
    """The seconds per division that cover the duration, shortest first."""
    steps = (float(f"{step}e{power}") for power in range(-9, 3) for step in family.scale_steps)
    return [
        s for s in steps if duration_s * (1 - 1e-9) <= DIVISIONS * s and s <= family.max_scale_s
    ]


def plans(family: Family, rate_hz: float, duration_s: float) -> list[tuple[int, float]]:
    """Each record length and scale that would do, best first.

    The shortest acquisition is best, unless a slightly longer one spares a lavish transfer.
    """
    scales = scales_s(family, duration_s)

    def cost(plan: tuple[int, float]) -> tuple[bool, float, float]:
        length, scale_s = plan
        slow = DIVISIONS * (scale_s - scales[0]) > _EXTRA_WAIT_S
        excess = length / (DIVISIONS * scale_s) / rate_hz
        return slow, scale_s if slow else max(round(excess, 6), _LAVISH), scale_s

    able = [
        (length, scale_s)
        for length in family.lengths
        for scale_s in scales
        if min(length / (DIVISIONS * scale_s), family.max_rate_hz) >= RATE_SLACK * rate_hz
    ]
    return sorted(able, key=cost)
