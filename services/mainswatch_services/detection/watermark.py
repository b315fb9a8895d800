"""Up to what time the stored readings are final, so that detection may close its frames."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.network import Readings
from mainswatch_services.detection.arrivals import Outlook
from mainswatch_services.detection.uploads import CLOCK_ERROR_S, Due

DEAD_AFTER_S = 6 * 3600
"""A sensor that has been silent for this long no longer makes the others wait out the lateness window."""
JUMP_S = 3600


class Watermark:
    """Learns each sensor's interval from the frames already closed, and so can tell when none is missing."""

    def __init__(self, sensor_count: int, lateness_s: float) -> None:
        self._lateness_s = lateness_s
        self._last_s = np.full(sensor_count, np.nan)
        self._interval_s = np.full(sensor_count, np.nan)
        self._first_s = np.nan
        self.awaits_uploads = False
        """Whether the last answer waited for more than the messages of the moment."""

    def pass_over(self, readings: Readings) -> None:
        """Take in the readings of frames that have been closed."""
        if not len(readings):
            return
        self._first_s = np.fmin(self._first_s, readings.time_s[0])
        steps_s = readings.time_s - self._previous_s(readings)
        known = ~np.isnan(steps_s)
        sensor, steps_s = readings.sensor[known], steps_s[known]
        order = np.lexsort((steps_s, sensor))
        sensors, starts, counts = np.unique(sensor[order], return_index=True, return_counts=True)
        # Too long an interval would hide a missing reading, so it may shrink at once but grows slowly.
        median_s = steps_s[order][starts + (counts - 1) // 2]
        self._interval_s[sensors] = np.fmin(median_s, 1.1 * self._interval_s[sensors])
        self._last_s = self._newest_s(readings)

    def believed(self, readings: Readings, done_s: float) -> tuple[float, float] | None:
        """Return the first and last time that the stream has really reached, leaving out wild dates.

        After a jump in time, a date is believed once several sensors have gone on from it for half an hour.
        """
        times_s = np.unique(readings.time_s)
        steps_s = np.diff(times_s)
        usual_s = np.fmin.reduce(self._interval_s)
        if np.isnan(usual_s) and len(steps_s) > 3:
            usual_s = np.median(steps_s)
        jump_s = np.fmax(JUMP_S, 3 * usual_s)
        runs = [
            run
            for run in np.split(times_s, np.flatnonzero(steps_s > jump_s) + 1)
            if len(run) and (run[0] - done_s <= jump_s or self._corroborated(run, readings))
        ]
        return (runs[0][0], runs[-1][-1]) if runs else None

    def final_s(
        self, readings: Readings, done_s: float, reached_s: float, outlook: Outlook, due: Due, wall_s: float
    ) -> float:
        """Return the time up to which no more readings are expected. `readings` are those after `done_s`."""
        newest_s = self._newest_s(readings)
        # Clocks that run ahead of the real one must not make the others late, unless most do.
        majority_s = float(np.nanquantile(newest_s, 0.5, method="lower"))
        reached_s = min(reached_s, max(wall_s + CLOCK_ERROR_S, majority_s))
        dead = done_s - np.fmax(newest_s, self._first_s) > max(DEAD_AFTER_S, 2 * self._lateness_s)
        first_s = float(np.fmin(self._first_s, readings.time_s[0]))
        expected = due.expected(newest_s, first_s, reached_s, wall_s, idle=outlook.idle)
        live = -CLOCK_ERROR_S < wall_s - reached_s < DEAD_AFTER_S
        self.awaits_uploads = bool((~outlook.awaited & (live | (expected & (not outlook.resumed)))).any())
        awaited = outlook.awaited | (outlook.resumed & ~dead) | expected
        heard_s = np.fmax(newest_s, np.fmax(outlook.announced_s, due.newest_s))
        overdue_s = np.full(len(newest_s), self._overdue_s(reached_s, outlook, wall_s))
        overdue_s[awaited] = np.minimum(overdue_s, heard_s)[awaited]
        final_s = np.fmax(overdue_s, self._unbroken_s(readings, newest_s, overdue_s))
        final_s[dead & ~awaited] = outlook.arriving_s  # it may come back among what is arriving now
        return float(final_s.min(initial=reached_s))

    def _overdue_s(self, reached_s: float, outlook: Outlook, wall_s: float) -> float:
        """Return the time up to which missing readings are given up."""
        if not outlook.idle:
            return min(reached_s, outlook.arriving_s) - self._lateness_s
        # A live stream is idle between any two readings, and its window runs out by the real clock.
        live = reached_s <= wall_s + CLOCK_ERROR_S
        return min(reached_s, max(reached_s, wall_s) - self._lateness_s) if live else reached_s

    def _unbroken_s(self, readings: Readings, newest_s: Floats, overdue_s: Floats) -> Floats:
        """Return how far each sensor's readings go before the first gap that may still be filled."""
        previous_s = self._previous_s(readings)
        in_step = readings.time_s - previous_s <= 1.5 * self._interval_s[readings.sensor]
        gaps = ~in_step & (readings.time_s > overdue_s[readings.sensor])
        last_s = newest_s.copy()
        np.minimum.at(last_s, readings.sensor[gaps], np.nan_to_num(previous_s[gaps], nan=-np.inf))
        last_s += np.nan_to_num(self._interval_s) / 2
        return last_s

    def _corroborated(self, run_s: Floats, readings: Readings) -> bool:
        witnesses = np.unique(readings.between(run_s[0] - 1, run_s[-1]).sensor)
        enough = len(witnesses) > 1 or len(self._last_s) <= 2
        return bool(enough and len(run_s) >= 3 and run_s[-1] - run_s[0] >= HALF_HOUR_S)

    def _previous_s(self, readings: Readings) -> Floats:
        """Return, for each reading, the time of the same sensor's one before, or NaN."""
        order = np.argsort(readings.sensor, kind="stable")
        previous_s = self._last_s[readings.sensor]
        same = np.diff(readings.sensor[order]) == 0
        previous_s[order[1:][same]] = readings.time_s[order[:-1][same]]
        return previous_s

    def _newest_s(self, readings: Readings) -> Floats:
        newest_s = self._last_s.copy()
        np.fmax.at(newest_s, readings.sensor, readings.time_s)
        return newest_s
