"""What an hourly series usually does at each hour of the week."""

import numpy as np

from mainswatch.arrays import Floats

DAYS_KEPT, HOURS = 112, 24
RECENT_DAYS = 56
"""The weekly pattern and the noise are learned from these."""
_LEVEL_DAYS, _FEWEST_DAYS = 9, 2
"""A burst that goes unseen for fewer than half of the first number of days does not become usual."""
_OWN_DAY_WEEKS = 4.0
"""After so many weeks, a day's own pattern counts as much as that of the days like it."""


class Profile:
    """A row for each local day, today's last, and a column for each hour of the local clock."""

    def __init__(self) -> None:
        self.measured, self.expected = np.full((2, DAYS_KEPT, HOURS), np.nan)
        self.weekly = np.zeros((7, HOURS))
        """How each day of the week, from Monday, differs from an ordinary working day."""

    def move_on(self, days: int) -> None:
        for table in (self.measured, self.expected):
            table[:-days] = table[days:]
            table[-days:] = np.nan

    def learn_week(self, usual: Floats, today: int) -> None:
        """`usual` is `measured` without what is known to be a leak. Day 0 is a Monday."""
        weeks = usual[-RECENT_DAYS - 1 : -1].reshape(-1, 7, HOURS)
        weeks = np.roll(weeks, today % 7, axis=1)
        departures = weeks - central(weeks[:, :5].swapaxes(0, 1))[:, None]
        alike = np.zeros((7, HOURS))
        alike[5:] = np.nan_to_num(central(departures[:, 5:].reshape(-1, HOURS)))
        known = (~np.isnan(departures)).sum(axis=0)
        trust = known / (known + np.where(np.arange(7) < 5, _OWN_DAY_WEEKS, _OWN_DAY_WEEKS / 4)[:, None])
        self.weekly = alike + trust * np.nan_to_num(central(departures) - alike)

    def without_week(self, usual: Floats, today: int) -> Floats:
        plain: Floats = usual - self.weekly[np.arange(today - len(usual) + 1, today + 1) % 7]
        return plain

    def forecast(self, usual: Floats, today: int) -> None:
        """Set today's expected values from the last days that have each hour, however long ago."""
        plain = self.without_week(usual, today)[-2::-1]
        counts = (~np.isnan(plain)).cumsum(axis=0)
        depth = int((counts.min(axis=1) < _LEVEL_DAYS).sum()) + 1
        level = central(np.where(counts[:depth] <= _LEVEL_DAYS, plain[:depth], np.nan))
        self.expected[-1] = np.where(counts[-1] >= _FEWEST_DAYS, level + self.weekly[today % 7], np.nan)

    def hindcast(self, today: int) -> None:
        """Give each day of the learning period the values that the days around it lead to expect."""
        plain = self.without_week(self.measured, today)
        days = np.flatnonzero(~np.isnan(plain[:-1]).all(axis=1))
        for day in days.tolist():
            nearest = days[np.argsort(np.abs(days - day), kind="stable")[1 : _LEVEL_DAYS + 1]]
            self.expected[day] = central(plain[nearest]) + self.weekly[(today - DAYS_KEPT + 1 + day) % 7]


def central(values: Floats) -> Floats:
    """Return the mean of the middle third along the first axis, passing over NaN."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    rank, cut = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1)), (count + 1) // 3
    cut = np.minimum(cut, np.maximum(count - 1, 0) // 2)
    middle = (rank >= cut) & (rank < count - cut)
    mean: Floats = np.where(middle, ordered, 0.0).sum(axis=0) / np.where(count, count - 2 * cut, np.nan)
    return mean
