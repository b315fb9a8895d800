"""A district's local clock. Its hours and days are counted from the midnight that began a Monday."""

import math
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mainswatch.arrays import Floats, Indices

HOUR_S, DAY_S = 3600, 86400
SLOT_S = 300
SLOTS_AN_HOUR = HOUR_S // SLOT_S
LONGEST_INTERVAL_S = 3 * HOUR_S
"""A sensor that is read less often says little of any one hour."""
_MONDAY = date(1970, 1, 5)
_MONDAY_S = 4 * DAY_S


class Clock:
    def __init__(self, timezone: str) -> None:
        self.name, self._zone = timezone, ZoneInfo(timezone)

    def hours(self, start_s: Floats) -> Indices:
        """Return the local hour in which each time falls. They are in order, and span a day or so."""
        first, last = self._offset_s(start_s[0]), self._offset_s(start_s[-1])
        offset_s = first if first == last else np.array([self._offset_s(each) for each in start_s])
        return np.asarray((start_s + offset_s - _MONDAY_S) // HOUR_S, np.intp)

    def time_s(self, day: int, hour: int = 0) -> float:
        return datetime.combine(date_of(day), time(hour), self._zone).astimezone(UTC).timestamp()

    def day_end_s(self, time_s: float) -> float:
        """Return the end of the last whole hour of UTC that begins in the same local day as this time's hour.

        A time on the hour belongs to the hour that it ends.
        """
        start_s = (math.ceil(time_s / HOUR_S) - 1) * HOUR_S
        day = int((start_s + self._offset_s(start_s) - _MONDAY_S) // DAY_S)
        return max(math.ceil(self.time_s(day + 1) / HOUR_S) * HOUR_S, start_s + HOUR_S)

    def _offset_s(self, time_s: float) -> float:
        return (datetime.fromtimestamp(time_s, self._zone).utcoffset() or timedelta()).total_seconds()


def date_of(day: int) -> date:
    return _MONDAY + timedelta(days=day)


def day_of(local: date) -> int:
    return (local - _MONDAY).days
