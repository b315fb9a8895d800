"""Noticing that something has changed, deciding what, and acting on it."""

import numpy as np
from pydantic import BaseModel

from mainswatch.detection.change.comparison import Comparison
from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.change.groups import Group, groups_of
from mainswatch.detection.change.prefilter import LIMIT_SIGMAS, WINDOWS, Prefilter, Suspect
from mainswatch.detection.estimation.history import Records, since_break
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.hypotheses import explanations
from mainswatch.detection.hypotheses.draw import accept_if_draw
from mainswatch.detection.hypotheses.hypothesis import SURE, Explanation, Step
from mainswatch.detection.hypotheses.leak import NewLeak
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY, HOUR_S
from mainswatch.detection.signals.health import Health
from mainswatch.detection.tracking.tracker import LONGEST_DRAW_S, Tracker

_SHORTEST_S, _FEWEST_LATER = 2 * HOUR_S, 2
"""A hydrant stops within the hour, which can touch three frames. So nothing is judged on fewer than four."""
_FREAK, _MOST_PAST_DRAWS = 30.0, 20
_SHOWS_ALONE = 40.0
"""A change must still show in the last frames: those that should hold these log odds, or else half."""
_PATIENCE_S, _FAINT_S = 12 * HOUR_S, 3 * DAY_S
"""How long a clear lead over the other causes is waited for, and how long a faint burst is followed."""
_REFERENCE_FRAMES, _FEWEST_EARLIER = 7 * FRAMES_A_DAY, 6
_SLOW_REFERENCES_DAYS = ((10, 5), (35, 21))
"""From and to how many days ago. The learning period is a third, trusted less as it ages."""
_WORTH_WEIGHING_AGAIN, _WORTH_ANOTHER_LOOK = 1.15, 1.3
"""A change that is undecided, or was dismissed, is weighed again once it has lasted so many times as long."""


class Hint(BaseModel):
    """A change that is not yet decided."""

    cause: str = ""
    since_s: float
    onset_s: float = 0.0
    weighed_s: float = 0.0
    log_odds: float = 0.0
    suspect: Suspect | None = None


class Memory(BaseModel):
    changed_s: float = 0.0
    """When the last sudden change that was acted on happened."""
    sudden: Hint | None = None
    faint: Hint | None = None
    """A step that looked like a burst, but too faintly to act on. Days of readings may yet prove it."""
    slow: Hint | None = None
    limits: list[float] = [LIMIT_SIGMAS] * len(WINDOWS)
    dismissed_s: tuple[float, float] = (0.0, 0.0)
    """The start and the end of the last stretch that held no lasting change."""
    dismissed_box_s: tuple[float, float] = (0.0, 0.0)


class ChangeMonitor:
    def __init__(self, tracker: Tracker, health: Health, memory: Memory) -> None:
        self._tracker, self._health, self._memory = tracker, health, memory
        self._estimator, self._history, self._known = tracker.estimator, tracker.history, tracker.known
        self._prefilter = Prefilter(self._estimator, memory.limits)

    def look_for_sudden(self, latest: Sensitivity, now_s: float) -> None:
        # What changed during a break has no known onset, so it is left to the daily look for slow changes.
        memory, records = self._memory, since_break(self._history.recent)
        hint, memory.sudden = memory.sudden, None
        hint = hint if hint and hint.since_s >= records["end_s"][0] - FRAME_S else None
        fresh = self._prefilter.suspect(records, latest)
        if not (suspect := fresh or (hint and hint.suspect)):
            self._look_at_faint(float(records["end_s"][0]), now_s)
            return
        span = self._prefilter.span(suspect, records, latest, hint.onset_s if hint else np.inf)
        if span is None or (span.box_s and self._has_passed(span.box_s, now_s)):
            self._prefilter.dismiss(suspect)
            if hint and span and span.box_s and span.box_s[0] >= hint.onset_s + _SHORTEST_S:
                memory.sudden = hint
            return
        later, end_s = self._history.between(span.onset_s), float(records["end_s"][-1])
        same = hint and abs(hint.onset_s - span.onset_s) <= max(end_s - hint.onset_s, 0.0) / 2
        waiting = Hint(since_s=now_s, onset_s=span.onset_s, suspect=suspect)
        if hint and same:
            waiting.since_s, waiting.weighed_s = hint.since_s, hint.weighed_s
        elif (
            hint
            and hint.onset_s < hint.weighed_s <= span.onset_s + _SHORTEST_S
            and self._conclude(hint, span.onset_s, now_s)
        ):
            return
        first_s, last_s = memory.dismissed_s
        if abs(span.onset_s - first_s) <= FRAME_S and end_s - first_s < _WORTH_ANOTHER_LOOK * (
            last_s - first_s
        ):
            self._prefilter.dismiss(suspect)
        elif end_s - span.onset_s < _SHORTEST_S or len(later) < _FEWEST_LATER:
            memory.sudden = waiting if fresh or same else None
        elif end_s - span.onset_s < _WORTH_WEIGHING_AGAIN * (waiting.weighed_s - span.onset_s):
            memory.sudden = waiting
        elif not self._weigh(later, waiting, now_s):
            memory.dismissed_s = span.onset_s, end_s
            self._prefilter.dismiss(suspect)

    def _weigh(self, later: Records, waiting: Hint, now_s: float) -> bool:
        """Act on a sudden change, or go on waiting. Return False if there is nothing to wait for."""
        step = self._step(later, self._before(waiting.onset_s), now_s, sudden=True)
        if not (step and (found := explanations(step.evidence))):
            return False
        best, waited_s = found[0], now_s - waiting.since_s
        waiting.weighed_s = float(later["end_s"][-1])
        latest = later[-int(np.clip(len(later) * _SHOWS_ALONE / best.log_odds, 1, (len(later) + 1) // 2)) :]
        if _is_decided(found, step, waited_s) and self._lasts(best, step, latest):
            self._act(best, step)
        elif waited_s <= _PATIENCE_S + _SHORTEST_S and best.hypothesis.matters(best, step.evidence):
            self._memory.sudden = waiting
        else:
            self._keep_if_faint(found, waiting)
            return False
        return True

    def _keep_if_faint(self, found: list[Explanation], hint: Hint) -> None:
        log_odds = max((each.log_odds for each in found if type(each.hypothesis) is NewLeak), default=0.0)
        kept = self._memory.faint
        if log_odds > (kept.log_odds if kept else 0.0):
            self._memory.faint = hint.model_copy(update={"log_odds": log_odds})

    def _look_at_faint(self, first_s: float, now_s: float) -> None:
        hint = self._memory.faint
        if hint and now_s - hint.onset_s >= min(
            _WORTH_ANOTHER_LOOK * (hint.weighed_s - hint.onset_s), hint.weighed_s - hint.onset_s + DAY_S / 4
        ):
            self._memory.faint = None
            if max(first_s, now_s - _FAINT_S) <= hint.onset_s:
                self._weigh(self._history.between(hint.onset_s), hint, now_s)

    def _conclude(self, hint: Hint, next_s: float, now_s: float) -> bool:
        """Decide a change on what came before the next one, if it is still there. Return whether it is."""
        later = self._history.between(hint.onset_s, next_s)
        if next_s - hint.onset_s < _SHORTEST_S or len(later) < _FEWEST_LATER:
            return False
        step = self._step(later, self._before(hint.onset_s), now_s, sudden=True)
        found = explanations(step.evidence) if step else []
        if not (step and found and _is_decided(found, step, _PATIENCE_S)):
            return False
        if lasts := self._lasts(found[0], step, self._history.between(next_s)):
            self._act(found[0], step)
        return lasts

    def _has_passed(self, box_s: tuple[float, float], now_s: float) -> bool:
        """Weigh frames that moved and came back. Return False if they may be part of a change that lasts."""
        short = box_s[1] - box_s[0] < _SHORTEST_S
        if (
            np.abs(np.subtract(box_s, self._memory.dismissed_box_s)).max() <= FRAME_S
            or box_s[1] - box_s[0] > LONGEST_DRAW_S
        ):
            return short
        self._memory.dismissed_box_s = box_s
        later = self._history.between(*box_s)
        step = self._step(later, self._before(box_s[0]), now_s, sudden=True)
        found = explanations(step.evidence) if step else []
        if not (step and found and found[0].log_odds > SURE):
            return True
        if not (accept_if_draw(found[0], step) or short):
            return False  # a closure's effect, too, fades at night
        self._history.between(box_s[0] - FRAME_S * short, box_s[1] + FRAME_S * short)["weight"] = 0.0
        return True

    def look_for_past_draws(self, now_s: float) -> None:
        """Weigh the short stretches that learning left out, so that customers are known from the start."""
        records = self._history.records
        edges = np.flatnonzero(np.diff(records["weight"] == 0, prepend=False, append=False)).reshape(-1, 2)
        runs = [records[first:stop].copy() for first, stop in edges if stop - first >= _FEWEST_LATER]
        for later in [run for run in runs if np.ptp(run["end_s"]) < LONGEST_DRAW_S][-_MOST_PAST_DRAWS:]:
            later["weight"] = 1.0
            step = self._step(later, self._before(later["end_s"][0] - FRAME_S), now_s, sudden=True)
            if step and (found := explanations(step.evidence)) and found[0].log_odds > SURE:
                accept_if_draw(found[0], step)

    def _before(self, onset_s: float) -> Records:
        # The change may have begun late in the frame before.
        earlier = self._history.between(-np.inf, onset_s - FRAME_S)[-2 * _REFERENCE_FRAMES :]
        return earlier[earlier["weight"] > 0][-_REFERENCE_FRAMES:]

    def _lasts(self, best: Explanation, step: Step, latest: Records) -> bool:
        """Say whether the latest frames show the same cause."""
        misfit = self._history.records["misfit"]
        if (misfit[-1] > _FREAK * np.maximum(misfit[-2], 1.0)).any():
            return False
        part = self._step(latest, step.earlier, step.now_s, sudden=True)
        enough = min(SURE, best.log_odds / 2) / 4
        return bool(part and any(each.log_odds > enough for each in best.hypothesis.explain(part.evidence)))

    def look_for_slow(self, later: Records, groups: list[Group], now_s: float) -> bool:
        """Return whether a change was found and acted on."""
        if now_s - self._memory.changed_s < DAY_S:
            return False
        hint, self._memory.slow = self._memory.slow, None
        references = [self._history.reference[self._history.reference["end_s"] < later["end_s"][0]]]
        for from_days, to_days in _SLOW_REFERENCES_DAYS:
            earlier = self._history.between(now_s - from_days * DAY_S, now_s - to_days * DAY_S)
            references += [earlier] if np.count_nonzero(earlier["weight"]) >= FRAMES_A_DAY / 2 else []
        if hint is None:  # slow changes can wait, so the references take turns until one sees something
            references = [references[int(now_s // DAY_S) % len(references)]]
        steps = [step for earlier in references if (step := self._step(later, earlier, now_s, False, groups))]
        trials = [(found, step) for step in steps if (found := explanations(step.evidence))]
        if not trials:
            return False
        found, step = max(trials, key=lambda trial: trial[0][0].log_odds)
        cause = type(found[0].hypothesis).__name__
        # A day's wait here counts for as much as three hours' does after a sudden change.
        if hint and hint.cause == cause and _is_decided(found, step, (now_s - hint.since_s) / 8):
            self._act(found[0], step)
            return True
        self._memory.slow = Hint(cause=cause, since_s=hint.since_s if hint else now_s)
        return False

    def _step(
        self, later: Records, earlier: Records, now_s: float, sudden: bool, groups: list[Group] | None = None
    ) -> Step | None:
        groups = groups or groups_of(self._estimator, self._known, later)
        if not groups or np.count_nonzero(earlier["weight"]) < _FEWEST_EARLIER:
            return None
        comparison = Comparison(self._estimator, self._known, groups, earlier, sudden)
        if not comparison.share.any():
            return None
        return Step(self._tracker, self._health, Evidence(comparison), later, earlier, now_s)

    def _act(self, best: Explanation, step: Step) -> None:
        if step.sudden and best.hypothesis.changes_the_network:
            self._memory.changed_s = step.onset_s
            self._history.between(step.onset_s - FRAME_S, step.onset_s + FRAME_S)["weight"] = 0.0
        best.hypothesis.accept(best, step)
        self._memory.faint = None
        self._memory.limits[:] = [LIMIT_SIGMAS] * len(WINDOWS)


def _is_decided(found: list[Explanation], step: Step, waited_s: float) -> bool:
    best, hypothesis = found[0], found[0].hypothesis
    rivals = [each for each in found[1:] if not (hypothesis.is_an_end and each.hypothesis.is_last_resort)]
    is_clear = best.explains_all and all(best.leads(each) for each in rivals)
    return (
        hypothesis.matters(best, step.evidence)
        and hypothesis.has_lasted(best, step)
        and (is_clear or waited_s >= _PATIENCE_S)
    )
