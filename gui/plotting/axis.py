"""An axis whose numbers keep clear of each other."""

import math
from typing import Any

import pyqtgraph as pg

_LABEL_FILL = [(0, 0.5), (2, 0.4), (4, 0.3), (6, 0.2)]  # how much of it the numbers may cover
_ROOMY_DECADE_PX = 170
_LEAST_DECADE_PX = 50


class Axis(pg.AxisItem):  # type: ignore[misc]
    def __init__(self, side: str) -> None:
        super().__init__(side)
        self.enableAutoSIPrefix(False)
        self.setStyle(textFillLimits=_LABEL_FILL, maxTickLevel=1)

    def logTickValues(self, low: float, high: float, size: float, linear: Any) -> Any:
        """Each decade, and 2 and 5 where there is room. pyqtgraph numbers all nine steps."""
        if high - low < 0.5 or size / (high - low) < _LEAST_DECADE_PX:
            return linear[:1]
        steps = (1, 2, 5) if size / (high - low) > _ROOMY_DECADE_PX else (1,)
        decades = range(math.floor(low), math.ceil(high) + 1)
        ticks = (decade + math.log10(step) for decade in decades for step in steps)
        return [(1.0, [at for at in ticks if low <= at <= high])]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [pg.siFormat(10.0 ** min(at, 24), space=False) for at in values]
