"""Changes made on a timetable, which must never undo a drop to A0."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from drivers.errors import InstrumentError
from lab.errors import Cancelled

if TYPE_CHECKING:
    from lab.bench.bench import Bench

_SLICE_S = 0.5


class Schedule:
    def __init__(
        self, bench: "Bench", experiment: str, cancelled: Callable[[], bool], lock: threading.RLock
    ) -> None:
        self._bench, self._experiment, self._cancelled = bench, experiment, cancelled
        self._lock = lock
        self._drops = bench.drops
        self._assistance: object = None

    def apply(self, changes: Mapping[str, object]) -> None:
        with self._lock:
            self._check()
            self._bench.apply(changes)
            self._assistance = self._mode()

    def wait(self, seconds: float) -> Iterator[float]:
        """Let bench time pass, and yield how much has, twice a second."""
        slices = max(1, math.ceil(seconds / _SLICE_S))
        for done in range(1, slices + 1):
            self._bench.wait(seconds / slices)
            self._check()
            yield seconds * done / slices

    def _mode(self) -> object:
        return self._bench.settings.assist_mode, self._bench.settings.assistance

    def _check(self) -> None:
        bench = self._bench
        if self._cancelled() or bench.closing or self._experiment not in bench.running:
            raise Cancelled
        if self._experiment != "assist":
            return
        if bench.drops != self._drops:
            raise InstrumentError(f"Ended early. {bench.drop_cause}")
        if (status := bench.rack.ventilator.status).state == "lost":
            raise InstrumentError(f"Ended early. {status.detail}")
        if self._assistance not in (None, self._mode()):
            raise InstrumentError("Ended early, because the mode was changed by hand.")
