"""Counts the readings that were stored after their frame had closed."""

from collections import Counter, deque

import numpy as np

from mainswatch.events import Stored
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.network import Readings

ANNOUNCEMENT_DELAY_S = 60


class LateCount:
    """Detection may take readings from the store before ingest has announced them, and those are not late."""

    def __init__(self) -> None:
        self._announced: Counter[int] = Counter()
        self._unannounced: Counter[int] = Counter()
        self._expiry: deque[tuple[float, list[int]]] = deque()

    def among(self, stored: Stored, done_s: float, now: float) -> int:
        self._expire(now)
        late = 0
        for end_s, count in stored.half_hours.items():
            if end_s > done_s:
                self._announced[end_s] += count
                continue
            if taken := min(count, self._unannounced[end_s]):
                self._unannounced[end_s] -= taken
            late += count - taken
        return late

    def close(self, readings: Readings, now: float) -> None:
        """Take in the readings of frames that have just closed."""
        self._expire(now)
        ends_s, counts = np.unique(
            np.ceil(readings.time_s / HALF_HOUR_S).astype(int) * HALF_HOUR_S, return_counts=True
        )
        for end_s, count in zip(ends_s.tolist(), counts.tolist(), strict=True):
            self._unannounced[end_s] = max(count - self._announced.pop(end_s, 0), 0)
        self._expiry.append((now + ANNOUNCEMENT_DELAY_S, ends_s.tolist()))

    def _expire(self, now: float) -> None:
        while self._expiry and self._expiry[0][0] < now:
            for end_s in self._expiry.popleft()[1]:
                del self._unannounced[end_s]
