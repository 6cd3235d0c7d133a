"""Puts a device's sample indices on the bench's clock."""

import math

_WATCH_S = 3.0


class SampleClock:
    """Samples are timed by index, so bursts don't jitter.

    A stream that stays behind by more than `latency_s` has lost samples unannounced, and is
    moved up to the present. Time never goes back.
    """

    def __init__(self) -> None:
        self.origin_s = math.nan
        self._end_s = -math.inf
        self._late: tuple[float, float] | None = None  # since when, and the least lag since

    def restart(self) -> None:
        """The device counts from zero again."""
        self.origin_s, self._late = math.nan, None

    def update(self, now_s: float, first_s: float, sent_s: float, latency_s: float) -> float:
        """New samples span `first_s` to `sent_s` by index. Returns the seconds just skipped."""
        if math.isnan(self.origin_s):
            self.origin_s = max(now_s - sent_s, self._end_s + 0.1 - first_s)
        lag_s, skipped_s = now_s - self.origin_s - sent_s, 0.0
        if lag_s <= latency_s:
            self._late = None
        else:
            since_s, least_s = self._late or (now_s, lag_s)
            self._late = since_s, min(least_s, lag_s)
            if now_s - since_s >= _WATCH_S:
                skipped_s, self._late = self._late[1], None
        self.origin_s += skipped_s
        self._end_s = self.origin_s + sent_s
        return skipped_s
