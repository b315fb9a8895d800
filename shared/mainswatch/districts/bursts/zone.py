"""Opens, sizes and ends the leaks of one zone, from its net inflow an hour at a time."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.districts.bursts import slow_rise
from mainswatch.districts.bursts.jumps import least_unusual
from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.profile import DAYS_KEPT, HOURS, Profile, central
from mainswatch.districts.bursts.steps import CONTEXT, WINDOW, Steps, noise_covariance, scan, with_calendar
from mainswatch.events.base import digest

FEWEST_HOURS = 3
LEAST_SHARE, SIGMAS = 0.05, 4.0
LARGE_SHARE, LARGE_SIGMAS, LARGE_HOURS = 0.13, 2.5, 20
SLOW_SHARE = 0.10
HOLD = 0.5
END_LOG_ODDS = 7.0
EARLY = 3.0
GONE = 0.4
LASTING = 5
HUGE = 0.6
_NOISE_SHARE = 0.005
_EDGE_ERROR = 0.12
_RESIZE_HOURS = 3
_RELEARN_DAYS = 3
_ONSETS = np.arange(WINDOW)

Tell: TypeAlias = Callable[[ZoneLeak, int], None]
"""Is given each leak of which something new is known, and the hour that showed it."""


class ZoneMonitor:
    def __init__(self, name: str) -> None:
        self.name, self.profile, self.leaks = name, Profile(), list[ZoneLeak]()
        self.today = 0
        self.learned_on: int | None = None
        """The day on which the weekly pattern and the noise were last learned."""
        self.noise: Floats = np.zeros((WINDOW, WINDOW))
        self.rises, self.falls = np.full((2, DAYS_KEPT, HOURS), np.nan)
        """Each hour's largest edge upwards and downwards."""
        self.time_s = np.full(WINDOW, np.nan)
        """The newest reading of each hour of the window."""
        self.mean_m3s = 0.0
        self.edge_limit = np.full(HOURS, np.inf)

    @property
    def running(self) -> list[ZoneLeak]:
        return [leak for leak in self.leaks if leak.ended_hour is None]

    @property
    def first_hour(self) -> int:
        """Of the window."""
        return (self.today + 1) * HOURS - WINDOW

    def without_leaks(self, days: int = DAYS_KEPT) -> Floats:
        flow: Floats = self.profile.measured[-days:].copy()
        hours = np.arange((self.today + 1 - days) * HOURS, (self.today + 1.0) * HOURS).reshape(days, HOURS)
        for leak in self.leaks:
            if leak.carried:
                flow -= leak.at(hours)
        return flow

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
        if self.learned_on is None or day - self.learned_on >= _RELEARN_DAYS:
            self.profile.learn_week(usual, day)
            if self.learned_on is None:
                self.profile.hindcast(day)
            self._learn_noise(usual)
        self.profile.forecast(usual, day)

    def _learn_noise(self, usual: Floats) -> None:
        known = usual[~np.isnan(usual)][-28 * HOURS :]
        self.learned_on, self.mean_m3s = self.today, max(_robust_mean(np.abs(known)), 1e-6)
        self.noise = noise_covariance((usual - self.profile.expected)[:-1], _NOISE_SHARE * self.mean_m3s)
        largest = np.fmax(self.rises, self.falls)
        for leak in self.leaks:
            for hour in (leak.began_hour, leak.ended_hour):
                if hour is not None and (place := hour - (self.today + 1 - DAYS_KEPT) * HOURS) >= 0:
                    largest.ravel()[place : place + 2] = np.nan
        self.edge_limit = np.maximum(least_unusual(largest[:-1]), LEAST_SHARE * self.mean_m3s)

    def covariance(self) -> Floats:
        weekly, days = self.profile.weekly, np.arange(self.today - 2, self.today + 1) % 7
        return with_calendar(self.noise, self.profile.expected[-3:], weekly[6] - weekly[days])

    def detectable_m3s(self) -> float:
        """Return the burst that raises an alarm within a day more often than not, whenever it begins."""
        error = scan(np.zeros(WINDOW), self.covariance()).error
        within_a_day = float(np.median(error.diagonal(1 - HOURS)[HOURS : 2 * HOURS]))
        sure = LEAST_SHARE * self.mean_m3s + (SIGMAS + EARLY / HOURS) * within_a_day
        return min(sure, max(LARGE_SHARE * self.mean_m3s, LARGE_SIGMAS * within_a_day))

    def residuals(self) -> Floats:
        residuals: Floats = (self.without_leaks(3) - self.profile.expected[-3:]).ravel()
        return residuals

    def judge(
        self,
        first: int,
        last: int,
        tell: Tell,
        others: Sequence["ZoneMonitor"] = (),
        support: Mask | None = None,
    ) -> None:
        """Judge these hours of today, from 0, whose readings have been filled in.

        `support` has the steps that pressure gauges show too.
        """
        row, last, covariance = first + 2 * HOURS, last + 2 * HOURS, self.covariance()
        while row <= last:
            residuals = self.residuals()
            steps = scan(residuals, covariance)
            possible = self._possible_bursts(steps, support)
            rows = np.arange(row, last + 1)
            worth = (possible[rows].any(axis=1) | bool(self.running)) & ~np.isnan(residuals[rows])
            for at in rows[worth].tolist():
                leak = (
                    self._end(at, residuals, steps)
                    or self._open(at, residuals, steps, np.flatnonzero(possible[at]))
                    or self._resize(at, steps)
                )
                if leak:
                    if leak.opened_hour == self.first_hour + at and any(o.has_lost(leak, at) for o in others):
                        leak.reported = False
                    tell(leak, self.first_hour + at)
                    row = at + 1
                    break
            else:
                return

    def has_lost(self, leak: ZoneLeak, row: int) -> bool:
        """Say whether this zone's flow fell as another's rose, as when a valve between them is opened."""
        steps = scan((self.profile.measured - self.profile.expected)[-3:].ravel(), self.covariance())
        onset = leak.began_hour - self.first_hour
        fall, error = -steps.size[row, onset], steps.error[row, onset]
        edge = np.nan_to_num(self.falls[-3:].ravel()[onset : row + 1]).max(initial=0.0)
        if leak.edge_m3s and edge > 0.65 * leak.edge_m3s:
            return True
        return bool(fall > SIGMAS * error and abs(fall - leak.flow_m3s) < 0.4 * leak.flow_m3s)

    def _unusual(self, edges: Floats) -> Floats:
        """Return the window's edges that are out of the ordinary, and 0 for the others."""
        unusual: Floats = np.where(edges[-3:] >= self.edge_limit, edges[-3:], 0.0).ravel()
        return unusual

    def _possible_bursts(self, steps: Steps, support: Mask | None) -> Mask:
        mean, size, error = self.mean_m3s, steps.size, steps.error
        sure = size - (SIGMAS + EARLY / np.maximum(steps.hours, 1)) * error >= LEAST_SHARE * mean
        if support is not None:
            sure |= support & (size >= LEAST_SHARE * mean) & (size >= LARGE_SIGMAS * error)
        sure &= (steps.hours >= LASTING) | (size >= HUGE * mean)
        large = (size >= LARGE_SHARE * mean) & (size >= LARGE_SIGMAS * error) & (steps.hours >= LARGE_HOURS)
        sharp = (self._unusual(self.rises) > 0) & (size >= self._unusual(self.rises) - 3 * error)
        possible: Mask = (sure | large | sharp) & (steps.hours >= FEWEST_HOURS) & (_ONSETS >= CONTEXT)
        return possible

    def _open(self, row: int, residuals: Floats, steps: Steps, onsets: Indices) -> ZoneLeak | None:
        # A new leak must begin after the last thing that is known to have happened.
        known = [1 + (leak.ended_hour or leak.opened_hour) for leak in self.leaks if leak.sudden]
        onsets = onsets[onsets >= max(known, default=0) - self.first_hour]
        if not len(onsets):
            return None
        rises, falls = self._unusual(self.rises), np.nan_to_num(self.falls[-3:].ravel())
        sharp = [k for k in onsets.tolist() if rises[k] and falls[k : row + 1].max() < 0.65 * rises[k]]
        if sharp:
            onset = sharp[0]
            edge = flow = float(rises[onset])
        else:
            onsets = onsets[
                (rises[onsets] == 0) | (steps.size[row, onsets] > SIGMAS * steps.error[row, onsets])
            ]
            if not len(onsets):
                return None
            onset = int(onsets[(steps.size[row, onsets] / steps.error[row, onsets]).argmax()])
            edge, flow = None, float(steps.size[row, onset])
            if not _holds(residuals[onset : row + 1], flow):
                return None
        leak = self._new(row, onset + self.first_hour, [flow], sudden=True)
        leak.edge_m3s = edge
        return leak

    def _new(self, row: int, began: int, flows: list[float], *, sudden: bool) -> ZoneLeak:
        hour, now_s = self.first_hour + row, float(self.time_s[row])
        leak = ZoneLeak(
            id=digest(self.name, now_s),
            opened_s=now_s,
            began_s=now_s - 3600 * (hour + 0.5 - began),
            sudden=sudden,
            carried=sudden,
            hours=[float(began), float(hour)][: len(flows)],
            flows_m3s=flows,
            opened_hour=hour,
        )
        self.leaks.append(leak)
        return leak

    def _end(self, row: int, residuals: Floats, steps: Steps) -> ZoneLeak | None:
        size, error, enough = steps.size[row], steps.error[row], steps.hours[row] >= FEWEST_HOURS
        falls = self._unusual(self.falls)
        best: tuple[float, ZoneLeak | None, int] = END_LOG_ODDS, None, 0
        for leak in (leak for leak in self.running if leak.carried):
            flow = leak.flow_m3s
            log_odds = -(size + flow / 2) * flow / error**2
            if leak.edge_m3s:
                log_odds = log_odds / 2 + 3 * END_LOG_ODDS * (np.abs(falls - flow) < 0.4 * flow)
            log_odds[~enough | (max(leak.began_hour - self.first_hour, CONTEXT) >= _ONSETS)] = -np.inf
            onset = int(log_odds.argmax())
            if log_odds[onset] > best[0] and (falls[onset] or _holds(-residuals[onset : row + 1], flow)):
                best = log_odds[onset], leak, onset
        return best[1] and self._finish(best[1], row, best[2] + self.first_hour)

    def _finish(self, leak: ZoneLeak, row: int, hour: int) -> ZoneLeak:
        leak.ended_hour, leak.ended_s = hour, float(self.time_s[row])
        return leak

    def _resize(self, row: int, steps: Steps) -> ZoneLeak | None:
        for leak in self.running:
            onset, age = leak.began_hour - self.first_hour, self.first_hour + row - leak.opened_hour
            if leak.sudden and onset >= CONTEXT and age % _RESIZE_HOURS == 0:
                flow = leak.flow_m3s + steps.size[row, onset]
                if leak.edge_m3s:
                    trust = 1 / (1 + (_EDGE_ERROR * leak.edge_m3s / steps.error[row, onset]) ** 2)
                    flow += trust * (leak.edge_m3s - flow)
                if flow < LEAST_SHARE * self.mean_m3s / 2:
                    leak.carried = False
                    return self._finish(leak, row, self.first_hour + row)
                leak.flows_m3s[-1] = float(flow)
                return leak
        return None

    def review_nights(self, slot: int, tell: Tell) -> None:
        """Once a day, look over the weeks for a leak that has crept up, grown or gone."""
        row, hour = 2 * HOURS + slot, self.today * HOURS + slot
        plain = self.profile.without_week(self.without_leaks(), self.today)[:-1]
        nights, days = slow_rise.nights_and_days(plain)
        running, recent = self.running, np.sort(nights[~np.isnan(nights)][-3:])
        for leak in running:
            if leak.night_before_m3s is None:
                leak.night_before_m3s = float(np.nan_to_num(central(nights[-16:-2])))
            left = leak.flow_m3s * leak.carried + recent[-1] - leak.night_before_m3s
            if hour - leak.opened_hour > 3 * HOURS and left < GONE * max(leak.flows_m3s):
                self._fade(leak, row)
            elif not leak.sudden and (hour - leak.hours[-1]) >= HOURS:
                flow = float(np.median(recent)) - leak.night_before_m3s
                leak.hours, leak.flows_m3s = [*leak.hours, hour], [*leak.flows_m3s, max(flow, 0.0)]
        lately = hour - slow_rise.RECENT_DAYS * HOURS
        rise = all(
            leak.carried or (leak.ended_hour or hour) < lately for leak in self.leaks
        ) and slow_rise.largest_rise(nights, days)
        if rise and rise.size >= max(SLOW_SHARE * self.mean_m3s, slow_rise.SIGMAS * rise.scatter):
            flow = float(central(nights[-7:])) - rise.night_before
            running.append(self._new(row, hour - rise.days_ago * HOURS, [0.0, flow], sudden=False))
            running[-1].night_before_m3s = rise.night_before
        for leak in running:
            tell(leak, hour)

    def _fade(self, leak: ZoneLeak, row: int) -> None:
        """End a leak that has gone with no step, and which the forecasts have therefore followed."""
        if leak.carried:
            hours = np.arange((self.today + 1 - DAYS_KEPT) * HOURS, (self.today + 1.0) * HOURS)
            self.profile.expected += leak.at(hours).reshape(-1, HOURS)
            leak.carried = False
            self.profile.forecast(self.without_leaks(), self.today)
        self._finish(leak, row, self.first_hour + row - 3 * HOURS)


def _robust_mean(sizes: Floats) -> float:
    place = int(0.98 * len(sizes))
    return float(np.minimum(sizes, np.partition(sizes, place)[place]).mean())


def _holds(residuals: Floats, flow: float) -> bool:
    """Say whether a step shows in nearly every hour since its onset, and in the last, as no spike does."""
    known = residuals[~np.isnan(residuals)]
    return bool(known[-1] > HOLD * flow and np.sort(known)[len(known) // 4] > HOLD * flow)
