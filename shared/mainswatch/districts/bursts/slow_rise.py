"""A rise over weeks that lifts the night flow, and that more use does not explain."""

from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import central

RECENT_DAYS, _REFERENCE_DAYS = 7, 14
_QUIET_HOURS = 3
_FEWEST_NIGHTS = 5
SIGMAS = 3.0
USE = 0.6
"""Hot weather adds to the night at most this share of what it adds to the day beyond the night."""


@dataclass(frozen=True)
class Rise:
    size: float
    days_ago: int
    """The end of the fortnight against which it is measured."""
    night_before: float
    scatter: float
    """Of single nights."""


def nights_and_days(plain: Floats) -> tuple[Floats, Floats]:
    """Return each day's mean over the hours that are usually the quietest, and over all."""
    shape = central(plain[-28:])
    if np.isnan(shape).all():
        return np.full(len(plain), np.nan), np.full(len(plain), np.nan)
    departures = plain - shape
    quiet = np.argsort(np.convolve(np.nan_to_num(shape[:7], nan=np.inf), np.ones(_QUIET_HOURS), "valid"))[0]
    night = slice(quiet, quiet + _QUIET_HOURS)
    return _mean(departures[:, night], 1) + np.nan_to_num(shape[night]).mean(), _mean(
        departures, 4
    ) + np.nanmean(shape)


def largest_rise(nights: Floats, days: Floats) -> Rise | None:
    """Compare the last week with each earlier fortnight. Nearly every night of the week must show it."""
    recent = np.sort(nights[-RECENT_DAYS:])
    moves = np.abs(nights[RECENT_DAYS:] - nights[:-RECENT_DAYS])
    if np.isnan(recent[_FEWEST_NIGHTS - 1]) or np.isnan(moves).all():
        return None
    ends = np.arange(len(nights) - RECENT_DAYS, _REFERENCE_DAYS - 1, -RECENT_DAYS)
    rows = ends - np.arange(1, _REFERENCE_DAYS + 1)[:, None]
    before = central(nights[rows])
    by_night = recent[1] - before
    by_day = central(days[-RECENT_DAYS:]) - central(days[rows]) - (central(recent) - recent[1])
    # Where the days have not risen, it is use that has moved into the night.
    size = np.minimum(by_night - USE * np.maximum(by_day - by_night, 0.0), 2 * by_day)
    size[((~np.isnan(nights[rows])).sum(axis=0) < RECENT_DAYS) | np.isnan(size)] = -np.inf
    best = int(size.argmax())
    return Rise(
        float(size[best]), len(nights) - int(ends[best]), float(before[best]), 1.05 * float(central(moves))
    )


def _mean(table: Floats, fewest: int) -> Floats:
    count = (~np.isnan(table)).sum(axis=1)
    mean: Floats = np.nansum(table, axis=1) / np.where(count >= fewest, count, np.nan)
    return mean
