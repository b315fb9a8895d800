"""What the wall clock says of readings that may still be on their way.

In a replay, hours of the readings' time pass in a millisecond, so the lateness window alone would give
up on a gateway that is only a moment behind the others. The wall clock decides when detection goes on;
what it finds depends on the readings alone.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.events import Stored
from mainswatch.events.delivery import HALF_HOUR_S

FIRST_WORD_PATIENCES = 10
"""How much longer a new installation waits for a sensor's very first reading, while others keep coming."""


@dataclass(frozen=True)
class Outlook:
    """Times are the readings' own."""

    arriving_s: float
    """The oldest unprocessed time for which readings have just been arriving, or infinity."""
    idle: bool
    """Nothing has arrived for the whole of the patience."""
    resumed: bool
    """The stream has only just started, or started again, so some gateways may not have joined it yet."""
    awaited: Mask
    """The sensors whose silence so far means nothing."""
    announced_s: Floats
    """Each sensor's newest time, as far as ingest has said."""


class Arrivals:
    """`now` is a monotonic clock, in seconds."""

    def __init__(self, sensor_ids: Sequence[str], settle_s: float, patience_s: float, now: float) -> None:
        self._place = {sensor: place for place, sensor in enumerate(sensor_ids)}
        self._settle_s, self._patience_s = settle_s, patience_s
        self._recent: deque[tuple[float, float]] = deque()
        self._heard_at = np.full(len(sensor_ids), -np.inf)
        self._announced_s = np.full(len(sensor_ids), -np.inf)
        self.interrupt(now)

    def interrupt(self, now: float) -> None:
        """Start waiting afresh, after a time in which arrivals could not be seen."""
        self._resumed_at = self._last_at = now
        self._recent = deque([(now, -math.inf)])

    def note(self, stored: Stored, done_s: float, now: float) -> bool:
        """Take in an announcement, and say whether it holds anything that detection has not passed."""
        if now - self._last_at >= self._patience_s:
            self._resumed_at = now
        self._last_at = now
        fresh = [end_s for end_s in stored.half_hours if end_s > done_s]
        if not fresh:
            return False
        oldest_s = min(fresh) - HALF_HOUR_S
        while self._recent and self._recent[-1][1] >= oldest_s:  # so the first is always the minimum
            self._recent.pop()
        self._recent.append((now, oldest_s))
        for sensor, newest_s in stored.newest_s.items():
            if newest_s > done_s and (place := self._place.get(sensor)) is not None:
                self._heard_at[place] = now
                self._announced_s[place] = max(self._announced_s[place], newest_s)
        return True

    def outlook(self, now: float, *, started: bool) -> Outlook:
        while self._recent and now - self._recent[0][0] >= self._settle_s:
            self._recent.popleft()
        idle = now - self._last_at >= self._patience_s
        awaited = now - self._heard_at < self._patience_s
        if not started and not idle and now - self._resumed_at < FIRST_WORD_PATIENCES * self._patience_s:
            awaited |= np.isinf(self._heard_at)
        return Outlook(
            arriving_s=self._recent[0][1] if self._recent else math.inf,
            idle=idle,
            resumed=now - self._resumed_at < self._patience_s,
            awaited=awaited,
            announced_s=self._announced_s.copy(),
        )
