"""What is done with each frame once the learning period is over, and what is done daily and weekly."""

import numpy as np
from pydantic import BaseModel, Field

from mainswatch.detection.change.coverage import NO_READINGS, UNSOLVED, coverage_of, no_coverage
from mainswatch.detection.change.decision import ChangeMonitor, Memory
from mainswatch.detection.change.groups import groups_of
from mainswatch.detection.estimation.frame_fit import fit_frame
from mainswatch.detection.hypotheses.setpoint import watch_gauges
from mainswatch.detection.settings import DAY_S, FRAMES_A_DAY
from mainswatch.detection.signals.frames import Frame
from mainswatch.detection.signals.health import Health
from mainswatch.detection.tracking.review import Reviewer
from mainswatch.detection.tracking.tracker import Tracker
from mainswatch.detection.training.fleet import settle
from mainswatch.detection.training.noise import HALF_DAY, HOURS
from mainswatch.detection.training.noise_fit import with_noise
from mainswatch.events.diagnostics import Calibrated, Coverage

_FIRST_RELEARNING, _LONGEST_RELEARNING = 7 * FRAMES_A_DAY, 56 * FRAMES_A_DAY
"""The noise is learned again after so many frames, and then at intervals that double up to the second."""
_NOISE_FRAMES = 28 * FRAMES_A_DAY
_COVERAGE_S = 7 * DAY_S
_TOO_MANY_UNSOLVED = FRAMES_A_DAY // 2
"""In a day."""
_DRAW_IN_SIGMAS = 3.0
"""A customer who draws a tenth of the time draws about this many times the standard deviation."""
_WORTH_REPORTING = 2.5
"""Times the least flow. Ordinary demand at a large junction varies by less."""


class Schedule(BaseModel):
    reviewed_s: float
    frames_to_noise: int = _FIRST_RELEARNING
    noise_interval: int = _FIRST_RELEARNING
    decision: Memory = Field(default_factory=Memory)
    coverage: Coverage | None = None
    covered: list[str] = []
    """The sensors that were in use when the coverage was worked out."""
    calibration: Calibrated | None = None
    unsolved_s: list[float] = []
    """The ends of the latest frames for which the model had no solution."""


class Monitoring:
    def __init__(self, tracker: Tracker, health: Health, schedule: Schedule) -> None:
        self.tracker, self._health, self.schedule = tracker, health, schedule
        self._estimator, self._history = tracker.estimator, tracker.history
        self._monitor, self._reviewer = (
            ChangeMonitor(tracker, health, schedule.decision),
            Reviewer(tracker, health),
        )

    def add(self, frame: Frame) -> None:
        estimator, health, history, schedule = self._estimator, self._health, self._history, self.schedule
        sound, learned = health.sound, health.learned
        carried = self.tracker.known.carried(estimator, frame.end_s)
        if not (fitted := fit_frame(estimator, frame, sound & learned, history.records[-1], carried)):
            if not np.isnan(frame.means[sound & learned]).all():
                schedule.unsolved_s = [*schedule.unsolved_s[-FRAMES_A_DAY:], frame.end_s]
            return
        history.append(fitted[0])
        schedule.frames_to_noise -= 1
        self._reviewer.check_repairs(frame.newest_s)
        self._monitor.look_for_sudden(fitted[1].sensitivity, frame.newest_s)
        if frame.end_s - schedule.reviewed_s >= DAY_S * (1 if schedule.decision.sudden is None else 2):
            schedule.reviewed_s = frame.end_s
            self._daily(frame)
        watch_gauges(self.tracker, frame.newest_s)
        self._reviewer.look_at_young(frame.newest_s)
        health.follow_up(history)
        for sensor in np.flatnonzero(sound & ~learned).tolist():
            if settle(estimator, history, sensor, frame.end_s):
                health[sensor].learning = False
                schedule.frames_to_noise = min(schedule.frames_to_noise, _FIRST_RELEARNING)

    def check_coverage(self, frame: Frame) -> None:
        """What is lost is said at once. What comes back is counted at the next daily look."""
        schedule = self.schedule
        if schedule.covered and (self._unsolved(frame.end_s) or set(schedule.covered) - set(self._in_use())):
            self._update_coverage(frame.newest_s)

    def _update_coverage(self, now_s: float) -> None:
        unsolved, in_use = self._unsolved(now_s), self._health.sound & self._health.learned
        coverage = coverage_of(self.tracker, in_use, now_s) if in_use.any() and not unsolved else None
        warning = UNSOLVED if unsolved else NO_READINGS
        self.schedule.coverage = coverage or no_coverage(self.tracker, now_s, warning)
        self.schedule.covered = self._in_use() if coverage else []

    def _unsolved(self, now_s: float) -> bool:
        return sum(now_s - end_s < DAY_S for end_s in self.schedule.unsolved_s) >= _TOO_MANY_UNSOLVED

    def _daily(self, frame: Frame) -> None:
        estimator, known, schedule, now_s = self._estimator, self.tracker.known, self.schedule, frame.newest_s
        later = self._history.between(frame.end_s - DAY_S)
        if len(later) and later["end_s"][-1] - later["end_s"][0] < DAY_S / 2:
            schedule.reviewed_s = float(later["end_s"][0])  # readings have only just come back
            return
        if groups := groups_of(estimator, known, later):
            if self._monitor.look_for_slow(later, groups, now_s):
                groups = groups_of(estimator, known, later)
            self._reviewer.follow_flows(now_s, groups)
        self.tracker.forget()
        relearned = schedule.frames_to_noise <= 0 and schedule.decision.slow is None
        if relearned:
            schedule.noise_interval = min(2 * schedule.noise_interval, _LONGEST_RELEARNING)
            schedule.frames_to_noise = schedule.noise_interval
            self._relearn_noise()
        stale = schedule.coverage is None or now_s - schedule.coverage.at.timestamp() >= _COVERAGE_S
        if relearned or stale or self._in_use() != schedule.covered:
            self._survey(now_s)

    def _relearn_noise(self) -> None:
        """Frames with a leak in them are left out, since the error in carrying it would pass for noise."""
        records = self._history.recent
        dry = records["weight"] > 0
        for leak in self.tracker.known.leaks:
            dry &= (records["end_s"] < leak.began_s) | (records["end_s"] > (leak.ended_s or np.inf))
        if dry.sum() >= _FIRST_RELEARNING:
            self._estimator.adopt(with_noise(self._estimator, records[dry][-_NOISE_FRAMES:]))

    def begin(self, now_s: float) -> None:
        """Say what the learning period has shown."""
        self._monitor.look_for_past_draws(now_s)
        self._survey(now_s)

    def _survey(self, now_s: float) -> None:
        """Work out the coverage, and report the customers that the noise has shown."""
        self._update_coverage(now_s)
        estimator, noise = self._estimator, self._estimator.baseline.noise
        variance = noise.variance[HOURS : HALF_DAY + 1, estimator.sources.found].sum(axis=0)
        for node, std_m3s in zip(noise.customers.tolist(), np.sqrt(variance).tolist(), strict=False):
            if _DRAW_IN_SIGMAS * std_m3s >= _WORTH_REPORTING * estimator.least_flow_m3s:
                self.tracker.draw(
                    node,
                    _DRAW_IN_SIGMAS * std_m3s,
                    [],
                    now_s,
                    (float(self._history.recent["end_s"][0]), None),
                )

    def _in_use(self) -> list[str]:
        used = self._health.sound & self._health.learned
        return [name for name, is_used in zip(self._estimator.channels.names, used, strict=False) if is_used]
