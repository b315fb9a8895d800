"""One zone's net inflow an hour at a time, its leaks, and what has been learned of its ordinary demand."""

from collections.abc import Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.draws import LONGEST_HOURS, draw_limits
from mainswatch.districts.bursts.jumps import least_unusual
from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.profile import DAYS_KEPT, HOURS, Profile
from mainswatch.districts.bursts.steps import WINDOW, noise_covariance, with_calendar
from mainswatch.events.base import digest

FEWEST_HOURS = 3
"""Nothing opens or ends on fewer hours of readings."""
LEAST_SHARE = 0.05
"""Of the mean flow. A smaller burst is left to the night flow and the loggers."""
_NOISE_SHARE, _DRY = 0.005, 0.02
_RELEARN_DAYS = 4


class ZoneMonitor:
    """Its window is today and the two days before. A row is an hour's place in that."""

    def __init__(self, district: str, name: str) -> None:
        self.district, self.name = district, name
        self.profile, self.leaks = Profile(), list[ZoneLeak]()
        self.today = 0
        self.usual_from_day = 0
        """A slow rise is not measured against nights before this, which an operator has dismissed."""
        self.learned_on: int | None = None
        """The day on which the weekly pattern and the noise were last learned."""
        self.noise: Floats = np.zeros((WINDOW, WINDOW))
        self.rises, self.falls = np.full((2, DAYS_KEPT, HOURS), np.nan)
        """Each hour's largest edge upwards and downwards."""
        self.time_s = np.full(WINDOW, np.nan)
        """The newest reading of each hour of the window."""
        self.mean_m3s = 0.0
        self.edge_limit: Floats = np.full(HOURS, np.inf)
        self.draw_limits: Floats = np.zeros(LONGEST_HOURS)

    @property
    def running(self) -> list[ZoneLeak]:
        return [leak for leak in self.leaks if leak.ended_hour is None]

    @property
    def first_hour(self) -> int:
        """Of the window."""
        return (self.today + 1) * HOURS - WINDOW

    def without_leaks(self, days: int = DAYS_KEPT) -> Floats:
        measured, carried = self.profile.measured[-days:], self.flow_of(self.leaks, days)
        # Nothing leaks while the supply is off, and that shows no repair.
        flow: Floats = np.where(
            (carried > 0) & (np.abs(measured) < _DRY * self.mean_m3s), np.nan, measured - carried
        )
        return flow

    def flow_of(self, leaks: Sequence[ZoneLeak], days: int = DAYS_KEPT) -> Floats:
        """Return the flow of those that are carried, in each hour of the last days."""
        first, flow = (self.today + 1 - days) * HOURS, np.zeros(days * HOURS)
        for leak in leaks:
            if leak.carried and (leak.ended_hour is None or leak.ended_hour > first):
                flow += leak.at(np.arange(first, first + days * HOURS, dtype=float))
        return flow.reshape(days, HOURS)

    def residuals(self) -> Floats:
        residuals: Floats = (self.without_leaks(3) - self.profile.expected[-3:]).ravel()
        return residuals

    def covariance(self) -> Floats:
        weekly, days = self.profile.weekly, np.arange(self.today - 2, self.today + 1) % 7
        return with_calendar(self.noise, self.profile.expected[-3:], weekly[6] - weekly[days])

    def open(self, row: int, began_hour: int, flow_m3s: float, *, sudden: bool) -> ZoneLeak:
        hour, now_s = self.first_hour + row, float(self.time_s[row])
        leak = ZoneLeak(
            id=digest(self.district, "meters", self.name, now_s),
            opened_s=now_s,
            began_s=now_s - 3600 * (hour + 0.5 - began_hour),
            sudden=sudden,
            carried=sudden,
            hours=[began_hour] if sudden else [began_hour, hour],
            flows_m3s=[flow_m3s] if sudden else [0.0, flow_m3s],
            opened_hour=hour,
        )
        self.leaks.append(leak)
        return leak

    def end(self, leak: ZoneLeak, row: int, stopped_row: int) -> ZoneLeak:
        leak.ended_hour, leak.ended_s = self.first_hour + stopped_row, float(self.time_s[row])
        return leak

    def begin_day(self, day: int, *, learned: bool) -> None:
        passed, self.today = min(day - self.today, DAYS_KEPT), day
        self.profile.move_on(passed)
        for table, step in ((self.rises, passed), (self.falls, passed), (self.time_s, passed * HOURS)):
            table[:-step], table[-step:] = table[step:], np.nan
        oldest = (day - DAYS_KEPT) * HOURS
        self.leaks = [leak for leak in self.leaks if leak.ended_hour is None or leak.ended_hour > oldest]
        if not learned or (~np.isnan(self.profile.measured)).sum() < HOURS:
            self.learned_on = None
            return
        usual = self.without_leaks()
        # A leak that stopped by itself within hours was a draw after all, and is learned from.
        lasting = [
            leak for leak in self.leaks if (leak.ended_hour or day * HOURS) - leak.began_hour > LONGEST_HOURS
        ]
        if self.learned_on is None or day - self.learned_on >= _RELEARN_DAYS:
            self.profile.learn_week(usual, day)
            if self.learned_on is None:
                self.profile.hindcast(day)
            self._learn_noise(usual, lasting)
        if not np.isnan(self.rises).all():
            self._learn_edges(lasting)
        self.profile.forecast(usual, day)

    def _learn_noise(self, usual: Floats, lasting: Sequence[ZoneLeak]) -> None:
        known = np.abs(usual[~np.isnan(usual)][-28 * HOURS :])
        place = int(0.98 * len(known))
        self.mean_m3s = max(float(np.minimum(known, np.partition(known, place)[place]).mean()), 1e-6)
        self.noise = noise_covariance((usual - self.profile.expected)[:-1], _NOISE_SHARE * self.mean_m3s)
        with_draws = self.profile.measured - self.flow_of(lasting) - self.profile.expected
        self.learned_on, self.draw_limits = self.today, draw_limits(with_draws[:-2])

    def _learn_edges(self, lasting: Sequence[ZoneLeak]) -> None:
        rises, falls = self.rises.copy(), self.falls.copy()
        rises[-2, -FEWEST_HOURS - 1 :] = np.nan  # these have yet to be judged
        for leak in lasting:
            for hour in (leak.began_hour, leak.ended_hour):
                if hour is not None and (place := hour - (self.today + 1 - DAYS_KEPT) * HOURS) >= 1:
                    rises.ravel()[place - 1 : place + 2] = falls.ravel()[place - 1 : place + 2] = np.nan
        self.edge_limit = np.maximum(least_unusual(rises[:-1], falls[:-1]), LEAST_SHARE * self.mean_m3s)
