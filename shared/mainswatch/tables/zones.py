"""From the wall clock to UTC, through the hours that a clock change skips or repeats."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mainswatch.arrays import Indices, Mask
from mainswatch.tables.stamps import DAY_US, SECOND_US

_QUARTER_HOUR_US = 900 * SECOND_US  # Clocks change on the quarter hour, everywhere.
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?")
# Only abbreviations with one meaning. BST, CST and IST have several, so --timezone must give theirs.
_HOURS_EAST = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "sast": 2,
    "jst": 9,
    "awst": 8,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
SURE, SKIPPED_HOUR, GUESSED, UNKNOWN_PASS = range(4)


def zone_offset_us(name: str, zone: ZoneInfo, year: int) -> int | None:
    """Return the offset of a zone written beside a time, such as `+01:00` or `cest`."""
    if match := _OFFSET.fullmatch(name):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        return int(f"{match[1]}{minutes}") * 60 * SECOND_US if minutes <= 14 * 60 else None
    for month in (1, 7):
        season = datetime(year, month, 1, tzinfo=zone)
        if (season.tzname() or "").lower() == name:
            return _offset_us(season)
    return _HOURS_EAST[name] * 3600 * SECOND_US if name in _HOURS_EAST else None


def to_utc(wall_us: Indices, series: Indices, zone: ZoneInfo) -> tuple[Indices, Indices]:
    """Return UTC for wall times in the file's order, and how sure each is.

    In the hour that repeats, only the order of each series' rows tells the first pass from the second.
    """
    verdict = np.full(len(wall_us), SURE, np.int8)
    if zone.key == "UTC":
        return wall_us, verdict
    quarters, quarter = np.unique(wall_us // _QUARTER_HOUR_US, return_inverse=True)
    start = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=zone)
    walls = [start + timedelta(minutes=15 * count) for count in quarters.tolist()]
    offset_us = np.array([_offset_us(wall) for wall in walls], np.int64)[quarter]
    later_offset_us = np.array([_offset_us(wall.replace(fold=1)) for wall in walls], np.int64)[quarter]
    verdict[offset_us < later_offset_us] = SKIPPED_HOUR
    repeated = offset_us > later_offset_us
    for one in np.unique(series[repeated]):
        rows = _in_time_order(np.flatnonzero(series == one), wall_us)
        if rows is None:
            verdict[repeated & (series == one)] = UNKNOWN_PASS
            continue
        rows = rows[repeated[rows]]
        for hour in np.split(rows, np.flatnonzero(np.abs(np.diff(wall_us[rows])) > DAY_US) + 1):
            second, verdict[hour] = _second_pass(wall_us[hour])
            offset_us[hour[second]] = later_offset_us[hour[second]]
    return wall_us - offset_us, verdict


def _offset_us(time: datetime) -> int:
    return (time.utcoffset() or timedelta()) // timedelta(microseconds=1)


def _in_time_order(rows: Indices, wall_us: Indices) -> Indices | None:
    """Return the rows oldest first, or None if the file runs neither forwards nor backwards."""
    steps = np.diff(wall_us[rows])
    forwards, backwards = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if min(forwards, backwards) > 1 + len(steps) // 20:
        return None
    return rows if forwards >= backwards else rows[::-1]


def _second_pass(wall_us: Indices) -> tuple[Mask, int]:
    steps = np.diff(wall_us, prepend=wall_us[0] - 1)
    if np.count_nonzero(steps < 0) == 1:
        return np.cumsum(steps < 0) > 0, SURE
    if (steps < 0).any():
        return np.zeros(len(wall_us), bool), UNKNOWN_PASS
    # Hourly rows, or rows sorted by the wall clock, have each time twice running.
    second = steps == 0
    return second, SURE if 2 * second.sum() == len(second) else GUESSED
