"""A rise over weeks that lifts the night flow and that more use does not explain, and leaks that fade."""

from typing import NamedTuple

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.profile import HOURS, central
from mainswatch.districts.bursts.zone import ZoneMonitor

_RECENT_DAYS, _REFERENCE_DAYS = 7, 14
_QUIET_HOURS = 3
_CHECKED_HOURS = 4 * HOURS
"""A slow rise that has not gone so long after it was called repaired is reported again."""
_FEWEST_NIGHTS = 5
_LEAST_SHARE, _SCATTERS = 0.10, 3.0
"""A rise counts if it is this share of the mean flow, and so many times the scatter of single nights."""
_USE = 0.6
"""Hot weather adds to the night at most this share of what it adds to the day beyond the night."""
_GONE, _SHRUNK = 0.4, 0.25
"""A leak has gone when three nights running show under the first share of it, or has shrunk by the second."""


class _Rise(NamedTuple):
    days_ago: int
    """The end of the fortnight against which it is measured."""
    night_before: float


def review_nights(zone: ZoneMonitor, first: int) -> list[ZoneLeak]:
    """In a day's first hour, look over the weeks. Return the leaks that were running, and any new one."""
    row, hour = 2 * HOURS + first, zone.today * HOURS + first
    nights, days = _nights_and_days(zone.profile.without_week(zone.without_leaks(), zone.today)[:-1])
    least = _LEAST_SHARE * zone.mean_m3s
    running, recent = zone.running, np.sort(nights[~np.isnan(nights)][-3:])
    for leak in running if len(recent) else ():
        if leak.night_before_m3s is None:
            leak.night_before_m3s = float(np.nan_to_num(central(nights[-16:-2])))
        left = leak.flow_m3s * leak.carried + recent[-1] - leak.night_before_m3s
        is_old = hour - max(leak.opened_hour, leak.hours[-1] * leak.carried) > 3 * HOURS
        if is_old and left < _GONE * (leak.flow_m3s if leak.carried else max(leak.flows_m3s)):
            _fade(zone, leak, row)
        elif leak.carried:
            is_largest = leak is max(running, key=lambda one: one.flow_m3s)
            if is_old and is_largest and leak.flow_m3s - left > max(_SHRUNK * leak.flow_m3s, least):
                flow = leak.flow_m3s + float(np.median(recent)) - leak.night_before_m3s
                leak.change((zone.today - 3) * HOURS, max(flow, 0.0))  # as after a partial repair
                zone.profile.forecast(zone.without_leaks(), zone.today)
        elif hour - leak.hours[-1] >= HOURS:
            flow = float(np.median(recent)) - leak.night_before_m3s
            leak.hours, leak.flows_m3s = [*leak.hours, hour], [*leak.flows_m3s, max(flow, 0.0)]
        if leak.repaired_hour and leak.ended_hour is None and hour - leak.repaired_hour > _CHECKED_HOURS:
            leak.reported, leak.repaired_hour = True, None
    is_free = all(
        leak.carried or (leak.ended_hour or hour) < hour - _RECENT_DAYS * HOURS for leak in zone.leaks
    )
    nights[: max(len(nights) - (zone.today - zone.usual_from_day), 0)] = np.nan
    if is_free and (rise := _rise(nights, days, least)):
        flow = float(central(nights[-_RECENT_DAYS:])) - rise.night_before
        running.append(zone.open(row, hour - rise.days_ago * HOURS, flow, sudden=False))
        running[-1].night_before_m3s = rise.night_before
    return running


def _fade(zone: ZoneMonitor, leak: ZoneLeak, row: int) -> None:
    """End a leak that has gone with no step, and which the forecasts have therefore followed."""
    if leak.carried:
        zone.profile.expected += zone.flow_of([leak])
        leak.carried = False
        zone.profile.forecast(zone.without_leaks(), zone.today)
    zone.end(leak, row, row - 3 * HOURS)
    kept = max(sum(hour <= zone.first_hour + row - 3 * HOURS for hour in leak.hours), 1 + (not leak.sudden))
    leak.hours, leak.flows_m3s = leak.hours[:kept], leak.flows_m3s[:kept]


def _nights_and_days(plain: Floats) -> tuple[Floats, Floats]:
    """Return each day's mean over the hours that are usually the quietest, and over all."""
    shape = central(plain[-28:])
    if np.isnan(shape).all():
        return np.full(len(plain), np.nan), np.full(len(plain), np.nan)
    departures, known = plain - shape, ~np.isnan(shape)
    quiet = np.convolve(np.where(known, shape, np.inf)[:7], np.ones(_QUIET_HOURS), "valid").argmin()
    night = slice(quiet, quiet + _QUIET_HOURS)
    nights = _mean(departures[:, night], 1) + np.where(known, shape, 0.0)[night].mean()
    return nights, _mean(departures, 4) + shape[known].mean()


def _rise(nights: Floats, days: Floats, least: float) -> _Rise | None:
    """Compare the last week with each earlier fortnight. Nearly every night of the week must show it."""
    recent = np.sort(nights[-_RECENT_DAYS:])
    if np.isnan(recent[_FEWEST_NIGHTS - 1]) or recent[1] - np.fmin.reduce(nights) < least:
        return None
    ends = np.arange(len(nights) - _RECENT_DAYS, _REFERENCE_DAYS - 1, -_RECENT_DAYS)
    rows = ends - np.arange(1, _REFERENCE_DAYS + 1)[:, None]
    before = central(nights[rows])
    by_night = recent[1] - before
    if not (by_night >= least).any():
        return None
    by_day = central(days[-_RECENT_DAYS:]) - central(days[rows]) - (central(recent) - recent[1])
    # Where the days have not risen, it is use that has moved into the night.
    size = np.minimum(by_night - _USE * np.maximum(by_day - by_night, 0.0), 2 * by_day)
    size[((~np.isnan(nights[rows])).sum(axis=0) < _RECENT_DAYS) | np.isnan(size)] = -np.inf
    best = int(size.argmax())
    scatter = 1.05 * float(central(np.abs(nights[_RECENT_DAYS:] - nights[:-_RECENT_DAYS])))
    is_rise = size[best] >= least and size[best] >= _SCATTERS * scatter
    return _Rise(len(nights) - int(ends[best]), float(before[best])) if is_rise else None


def _mean(table: Floats, fewest: int) -> Floats:
    known = ~np.isnan(table)
    count = known.sum(axis=1)
    mean: Floats = np.where(known, table, 0.0).sum(axis=1) / np.where(count >= fewest, count, np.nan)
    return mean
