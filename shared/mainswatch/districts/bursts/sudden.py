"""Opens, sizes and ends the bursts of one zone. Sizes that are called shares are of its mean flow."""

from collections.abc import Iterator, Sequence

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.districts.bursts.draws import LONGEST_HOURS, outlasts
from mainswatch.districts.bursts.jumps import UNDONE, true_edges
from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.profile import HOURS
from mainswatch.districts.bursts.steps import CONTEXT, WINDOW, Steps, scan
from mainswatch.districts.bursts.zone import FEWEST_HOURS, LEAST_SHARE, ZoneMonitor

_SURE_ERRORS, _EARLY_ERRORS = 4.0, 3.0
"""A step is sure if it passes the least share by the first plus the second over its hours."""
_SURE_HOURS, _HUGE_SHARE = 5, 0.6
"""A sure step must last so long, unless it is huge."""
_LARGE_SHARE, _LARGE_ERRORS, _NIGHT_SHARE = 0.13, 2.5, 0.11
"""In a noisy zone nothing may be sure. A large step counts too, if it lasts a day and shows at night."""
_HOLDS = 0.5
"""Three hours in four since its onset must show this share of a step."""
_END_LOG_ODDS, _LEFT = 7.0, 0.25
"""If a large flow is left after a fall, and this share of the burst, that was repaired only in part."""
_EDGE_ERROR = 0.12
"""How far, as a share of itself, an edge's size is from the burst's."""
_RESIZE_HOURS = 3
_ONSETS = np.arange(WINDOW)


def judge(
    zone: ZoneMonitor, first: int, last: int, others: Sequence[ZoneMonitor], support: Mask | None
) -> Iterator[tuple[ZoneLeak, int]]:
    """Judge these hours of today, from 0. Yield each leak of which something new is known, and the hour.

    `support` has the steps that pressure gauges show too.
    """
    row, last, covariance = first + 2 * HOURS, last + 2 * HOURS, zone.covariance()
    while row <= last:
        evidence = _Evidence(zone, covariance, support)
        for at in evidence.rows_to_judge(row, last):
            if leak := evidence.end(at) or evidence.open(at) or evidence.resize(at):
                if leak.opened_hour == zone.first_hour + at and any(_has_lost(o, leak, at) for o in others):
                    leak.reported = False
                yield leak, zone.first_hour + at
                row = at + 1
                break
        else:
            return


def detectable_m3s(zone: ZoneMonitor) -> float:
    """Return the burst that raises an alarm within a day more often than not, whenever it begins."""
    error = scan(np.zeros(WINDOW), zone.covariance()).error
    within_a_day = float(np.median(error.diagonal(1 - HOURS)[HOURS : 2 * HOURS]))
    sure = LEAST_SHARE * zone.mean_m3s + (_SURE_ERRORS + _EARLY_ERRORS / HOURS) * within_a_day
    return min(sure, max(_LARGE_SHARE * zone.mean_m3s, _LARGE_ERRORS * within_a_day))


class _Evidence:
    """The steps and edges in what the known leaks leave unexplained. It holds until one of them changes."""

    def __init__(self, zone: ZoneMonitor, covariance: Floats, support: Mask | None) -> None:
        self._zone, self._residuals = zone, zone.residuals()
        self._steps = scan(self._residuals, covariance)
        rises, falls = zone.rises[-3:], zone.falls[-3:]
        self._rises = true_edges(np.where(rises >= zone.edge_limit, rises, 0.0).ravel(), falls.ravel())
        self._falls = true_edges(np.where(falls >= zone.edge_limit.min(), falls, 0.0).ravel(), rises.ravel())
        self._sure, self._stepped = _believed(self._steps, zone.mean_m3s, support)

    def rows_to_judge(self, first: int, last: int) -> list[int]:
        rows = np.arange(first, last + 1)
        worth = self._stepped[rows].any(axis=1) | bool(self._zone.running or self._rises.any())
        return list(rows[worth & ~np.isnan(self._residuals[rows])].tolist())

    def open(self, row: int) -> ZoneLeak | None:
        zone, size, error = self._zone, self._steps.size[row], self._steps.error[row]
        # A new leak must begin after the last thing that is known to have happened.
        known = [
            1 + (leak.ended_hour or max(leak.opened_hour, int(leak.hours[-1])))
            for leak in zone.leaks
            if leak.sudden
        ]
        free = max(max(known, default=0) - zone.first_hour, CONTEXT) <= _ONSETS
        free &= self._steps.hours[row] >= FEWEST_HOURS
        for onset in np.flatnonzero(free & (self._rises > 0)).tolist():
            edge, fall = float(self._rises[onset]), np.fmax.reduce(zone.falls[-3:].ravel()[onset : row + 1])
            if fall < UNDONE * edge and size[onset] >= edge - _SURE_ERRORS * error[onset]:
                leak = zone.open(row, zone.first_hour + onset, edge, sudden=True)
                leak.edge_m3s = edge
                return leak
        if not len(onsets := np.flatnonzero(free & self._stepped[row])):
            return None
        onset = int(onsets[(size[onsets] / error[onsets]).argmax()])
        flow, since = float(size[onset]), self._residuals[onset : row + 1]
        is_burst = bool(self._sure[row, onset]) and _holds(since, flow)
        if len(since) < HOURS:
            is_burst &= outlasts(since, zone.draw_limits, FEWEST_HOURS) and not self._began_smoothly(
                onset, flow
            )
        elif min(since[-1], np.nanmedian(since)) > _HOLDS * flow:
            is_burst |= self._at_night(onset, row) > _NIGHT_SHARE * zone.mean_m3s
        if not is_burst:
            return None
        for leak in zone.leaks:
            if leak.repaired_hour and leak.ended_hour and zone.first_hour + onset - leak.ended_hour <= HOURS:
                leak.change(leak.ended_hour, flow)  # the repair has not stopped it
                leak.reported, leak.repaired_hour, leak.ended_hour, leak.ended_s = True, None, None, None
                return leak
        for leak in zone.running:  # it has grown, or was taken for smaller than it is
            if leak.carried and leak.reported and leak.opened_hour >= zone.first_hour + onset - WINDOW:
                leak.change(zone.first_hour + onset, leak.flow_m3s + flow)
                return leak
        return zone.open(row, zone.first_hour + onset, flow, sudden=True)

    def _at_night(self, onset: int, row: int) -> float:
        """Return the rise that most of the quietest hours since the onset show. Use disturbs those least."""
        rows = onset + np.flatnonzero(~np.isnan(self._residuals[onset : row + 1]))
        quiet = rows[np.argsort(self._zone.profile.expected[-3:].ravel()[rows])[: len(rows) // 4 + 1]]
        return float(np.sort(self._residuals[quiet])[len(quiet) // 4])

    def _began_smoothly(self, onset: int, flow: float) -> bool:
        """Say whether a burst of this size would have shown an edge, and none did."""
        around = self._zone.rises[-3:].ravel()[onset - 2 : onset + FEWEST_HOURS]
        return bool(flow > 1.5 * self._zone.edge_limit.min() and around.max() < flow / 3)

    def end(self, row: int) -> ZoneLeak | None:
        zone, size, error, falls = self._zone, self._steps.size[row], self._steps.error[row], self._falls
        best: tuple[float, ZoneLeak | None, int] = _END_LOG_ODDS, None, 0
        for leak in (leak for leak in zone.running if leak.carried):
            flow, began = leak.flow_m3s, leak.began_hour - zone.first_hour
            log_odds = -(size + flow / 2) * flow / error**2
            if edge := leak.edge_m3s:
                undone = (falls > 0.5 * min(flow, edge)) & (falls < 1.5 * max(flow, edge))
                log_odds = log_odds / 2 + 3 * _END_LOG_ODDS * undone
                log_odds[undone & (began + LONGEST_HOURS >= _ONSETS)] = np.inf
            # The longer a leak has run, the less likely it is to stop in any one hour.
            log_odds -= 2 * np.log(max((row - began) / WINDOW, 1.0))
            log_odds[
                (self._steps.hours[row] < FEWEST_HOURS)
                | (max(leak.hours[-1] - zone.first_hour, CONTEXT) >= _ONSETS)
            ] = -np.inf
            for other in zone.leaks:  # one fall ends one leak
                if other.ended_hour is not None:
                    log_odds[np.abs(zone.first_hour + _ONSETS - other.ended_hour) < FEWEST_HOURS] = -np.inf
            onset = int(log_odds.argmax())
            if log_odds[onset] > best[0] and (
                falls[onset] or _holds(-self._residuals[onset : row + 1], flow)
            ):
                best = log_odds[onset], leak, onset
        if not (stopped := best[1]):
            return None
        onset, left = best[2], stopped.flow_m3s + float(size[best[2]])
        if not falls[onset] and left > max(_LARGE_SHARE * zone.mean_m3s, _LEFT * stopped.flow_m3s):
            stopped.change(zone.first_hour + onset, left)
            return stopped
        return zone.end(stopped, row, onset)

    def resize(self, row: int) -> ZoneLeak | None:
        zone = self._zone
        for leak in zone.running:
            onset, age = int(leak.hours[-1]) - zone.first_hour, zone.first_hour + row - leak.opened_hour
            if leak.sudden and leak.reported and onset >= CONTEXT and age % _RESIZE_HOURS == 0:
                step, since = self._steps.size[row, onset], np.sort(self._residuals[onset : row + 1])
                if (quarter := int(self._steps.hours[row, onset]) // 4) > 1:  # one odd hour must not decide
                    step = min(max(step, since[quarter]), since[3 * quarter])
                flow = leak.flow_m3s + step
                if edge := leak.edge_m3s:
                    flow += (edge - flow) / (1 + (_EDGE_ERROR * edge / self._steps.error[row, onset]) ** 2)
                if flow < LEAST_SHARE * zone.mean_m3s / 2:
                    leak.carried = len(leak.hours) > 1  # or else it never was
                    return zone.end(leak, row, onset if leak.carried else row)
                leak.flows_m3s[-1] = float(flow)
                return leak
        return None


def _believed(steps: Steps, mean: float, support: Mask | None) -> tuple[Mask, Mask]:
    """Return the steps that are sure, and those that are sure or large."""
    size, error, hours = steps.size, steps.error, steps.hours
    likely = size >= np.maximum(LEAST_SHARE * mean, _LARGE_ERRORS * error)
    if not likely.any():
        return likely, likely
    sure = size - (_SURE_ERRORS + _EARLY_ERRORS / np.maximum(hours, 1)) * error >= LEAST_SHARE * mean
    sure = (sure if support is None else sure | support) & (
        (hours >= _SURE_HOURS) | (size >= _HUGE_SHARE * mean)
    )
    believed: Mask = likely & (sure | ((size >= _LARGE_SHARE * mean) & (hours >= HOURS)))
    return sure, believed


def _holds(residuals: Floats, flow: float) -> bool:
    """Say whether a step shows in nearly every hour since its onset, and in the last, as no spike does."""
    known = residuals[~np.isnan(residuals)]
    return bool(known[-1] > _HOLDS * flow and np.sort(known)[len(known) // 4] > _HOLDS * flow)


def _has_lost(zone: ZoneMonitor, leak: ZoneLeak, row: int) -> bool:
    """Say whether this zone's flow fell as another's rose, as when a valve between them is opened."""
    steps = scan((zone.profile.measured - zone.profile.expected)[-3:].ravel(), zone.covariance())
    onset = leak.began_hour - zone.first_hour
    fall, error = -steps.size[row, onset], steps.error[row, onset]
    edge = np.nan_to_num(zone.falls[-3:].ravel()[onset : row + 1]).max(initial=0.0)
    if leak.edge_m3s and edge > UNDONE * leak.edge_m3s:
        return True
    return bool(fall > _SURE_ERRORS * error and abs(fall - leak.flow_m3s) < 0.4 * leak.flow_m3s)
