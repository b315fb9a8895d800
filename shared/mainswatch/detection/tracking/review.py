"""Looking again at what has been found, as more readings come: its place, its flow and its cause."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.comparison import Comparison
from mainswatch.detection.change.evidence import Evidence, Whitened
from mainswatch.detection.change.groups import Group, groups_of
from mainswatch.detection.change.leak_scan import Scan, scan
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.hypotheses import explanations
from mainswatch.detection.hypotheses.closure import Closure
from mainswatch.detection.hypotheses.hypothesis import HINT, SURE, Explanation, Step
from mainswatch.detection.hypotheses.leak import NewLeak
from mainswatch.detection.settings import DAY_S, FRAME_S, HOUR_S, M3H
from mainswatch.detection.signals.health import Health
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.events import describe
from mainswatch.detection.tracking.leaks import Leak, Rival
from mainswatch.detection.tracking.tracker import YOUNG_S, Tracker

_STEADY_S = 4 * DAY_S
_SETTLED_S, _PROVEN_S, _CHECKED_S = 3 * HOUR_S, 8 * HOUR_S, 21 * DAY_S
_REVISED_AT_S = (8 * HOUR_S, 26 * HOUR_S)
_RIVALS = 25
_FEWEST_EARLIER = 4
_FAINT, _FAINT_DAYS, _DAILY_SHARE = 0.35, 2, 0.1
_DOUBT = "The readings no longer show clearly that this is a leak. A valve may have been operated."


class Reviewer:
    def __init__(self, tracker: Tracker, health: Health) -> None:
        self._tracker, self._health = tracker, health
        self._estimator, self._history, self._known = tracker.estimator, tracker.history, tracker.known

    def look_at_young(self, now_s: float) -> None:
        for change in list(self._known.changes):
            due = any(
                change.looked_s - change.began_s < age_s <= now_s - change.began_s for age_s in _REVISED_AT_S
            )
            if due and change.reference_s and change.until_s is None:
                self._revise(change, now_s)
        for leak in self._known.running_leaks:
            age_s = now_s - leak.began_s
            due = leak.sudden and age_s <= _STEADY_S and now_s - leak.looked_s >= min(age_s / 3, DAY_S / 2)
            if due or not leak.looked_s:
                self._look(leak, now_s)

    def check_repairs(self, now_s: float) -> None:
        """Compare what has been read since a leak was called repaired with the time before it began."""
        for leak in self._known.leaks:
            if leak.repaired_s is None or now_s - leak.repaired_s < _SETTLED_S:
                continue
            age_s, was_m3s = now_s - leak.repaired_s, leak.last_flow_m3s
            if age_s > YOUNG_S:
                leak.repaired_s = None
            elif now_s - leak.looked_s >= age_s / 4:
                leak.looked_s, later = now_s, self._history.between(leak.repaired_s + FRAME_S)
                if step := self._step(leak, later, leak.sudden, now_s):
                    found = scan(step.evidence, 1, leak.pipe, was_m3s, closely=True)
                    is_there = found.log_factor >= SURE and found.log_likelihood[leak.pipe] > -SURE
                    if is_there and (flow_m3s := float(found.flow_m3s[leak.pipe])) > _FAINT * was_m3s:
                        self._tracker.reopen(leak, flow_m3s)

    def _step(self, studied: Leak | Change, later: Records, sudden: bool, now_s: float) -> Step | None:
        """Compare the later frames with those from before, as if what is studied had not been found."""
        earlier = self._history.between(*studied.reference_s) if studied.reference_s else later[:0]
        if np.count_nonzero(earlier["weight"]) < _FEWEST_EARLIER:
            earlier, sudden = self._history.reference, False
        groups = groups_of(self._estimator, self._known, later, studied)
        if not groups:
            return None
        comparison = Comparison(self._estimator, self._known.without(studied), groups, earlier, sudden)
        return (
            Step(self._tracker, self._health, Evidence(comparison), later, earlier, now_s)
            if len(comparison.change)
            else None
        )

    def _revise(self, change: Change, now_s: float) -> None:
        """A day's swing of demand tells a closure from a leak, and one closure from another."""
        change.looked_s = now_s
        step = self._step(change, self._history.between(change.began_s), True, now_s)
        if not step or step.onset_s != change.began_s:
            return
        found = [each for each in explanations(step.evidence) if each.hypothesis.changes_the_network]
        if (
            found
            and not found[0].hypothesis.is_an_end
            and all(found[0].leads(each) for each in found[1:])
            and _is_ready(found[0], step)
        ):
            note, change.note = change.note, "Later readings showed that this was a leak, or the end of one."
            self._tracker.finish(change, change.began_s, refit=False)
            found[0].hypothesis.accept(found[0], step)
            change.note = change.note if change in self._known.changes else note

    def _look(self, leak: Leak, now_s: float) -> None:
        """Place a leak anew, from all that has been read since it began."""
        onset_s = leak.course[0].after_s
        blurred_s = FRAME_S if now_s - onset_s > 2 * FRAME_S else 0
        later = self._history.between(
            max(onset_s + blurred_s, now_s - (YOUNG_S if leak.growing else _STEADY_S))
        )
        if not (step := self._step(leak, later, leak.sudden, now_s)):
            return
        sign, doubt = 1 if leak.first_flow_m3s > 0 else -1, ""
        if (
            leak.looked_s
            and leak.reported
            and leak.sudden
            and now_s - onset_s <= YOUNG_S
            and len(leak.course) == 1
        ):
            found = explanations(step.evidence)
            rivals = [each for each in found if isinstance(each.hypothesis, NewLeak | Closure)]
            if (
                rivals
                and type(rivals[0].hypothesis) is Closure
                and _leads(found, SURE)
                and found[0] is rivals[0]
            ):
                self._retract(leak, "Later readings showed a shut pipe, and no leak.", onset_s, now_s)
                rivals[0].hypothesis.accept(rivals[0], step)
                return
            doubt = (
                "" if rivals and type(rivals[0].hypothesis) is NewLeak and _leads(rivals, HINT) else _DOUBT
            )
        # What has crept up on the alarm is placed while it is small, and its effect nearly linear.
        found_at = scan(step.evidence, sign, leak.pipe, leak.flow_m3s, closely=not leak.growing)
        if leak.sudden and _PROVEN_S <= now_s - onset_s <= _STEADY_S and found_at.log_factor < HINT:
            # The mean since the onset is all that is left of it, which tells how long it ran.
            ran = float(
                np.clip(found_at.flow_m3s[leak.pipe] / (leak.opened_flow_m3s or leak.flow_m3s), 0.1, 0.9)
            )
            self._retract(
                leak, "Later readings no longer show a leak.", onset_s + ran * (now_s - onset_s), now_s
            )
            return
        if leak.anomaly and leak.anomaly.fits and leak.looked_s - onset_s >= _SETTLED_S:
            found_at = found_at.averaged(self._estimator.network, leak.anomaly.fits)
        leak.looked_s = now_s
        leak.anomaly = describe(
            self._tracker.name, now_s, leak, step.evidence, found_at, now_s - onset_s >= _SETTLED_S, doubt
        )
        self._tracker.tell(leak)
        self._move(leak, found_at, later, now_s)
        leak.looked_at_flow_m3s = leak.flow_m3s

    def _retract(self, leak: Leak, note: str, after_s: float, now_s: float) -> None:
        if leak.anomaly:
            leak.anomaly = leak.anomaly.model_copy(update={"note": note})
        if len(leak.course) == 1 and leak.opened_flow_m3s:
            leak.carry(leak.course[0].after_s, leak.pipe, leak.opened_flow_m3s)
        self._tracker.end(leak, after_s // FRAME_S * FRAME_S, now_s)
        self._tracker.refit(leak.course[0].after_s)

    def _move(self, leak: Leak, found: Scan, later: Records, now_s: float) -> None:
        pipe = leak.pipe if found.probability[leak.pipe] > 0.2 * found.probability.max() else found.pipe
        flow_m3s = leak.looked_flow_m3s = float(found.flow_m3s[pipe])
        # Rivals are drawn evenly through the probability, so that a few stand for a wide spread.
        ranked = np.argsort(-found.probability, kind="stable")
        drawn = found.probability[ranked].cumsum().searchsorted((np.arange(_RIVALS) + 0.9) / _RIVALS)
        leak.rivals = [
            Rival(pipe=rival, probability=count / _RIVALS, flow_m3s=found.flow_m3s[rival])
            for rival, count in zip(*np.unique(ranked[drawn], return_counts=True), strict=True)
        ]
        was_m3s = leak.mean_flow_m3s(later["end_s"])
        if leak.sudden and now_s - leak.began_s <= YOUNG_S and len(leak.course) == 1:
            leak.first_flow_m3s = flow_m3s
            if pipe != leak.pipe or abs(flow_m3s / was_m3s - 1) > 0.08:
                self._tracker.redraw(leak, leak.course[0].after_s, pipe, flow_m3s)
        elif pipe != leak.pipe:
            self._tracker.redraw(leak, float(later["end_s"][0]) - FRAME_S, pipe, flow_m3s)

    def follow_flows(self, now_s: float, groups: list[Group]) -> None:
        """Once a day, measure each leak against the learning period, and place anew those that have grown."""
        leaks = self._known.running_leaks
        if leaks and groups:
            comparison = Comparison(
                self._estimator, self._known, groups, self._history.reference, sudden=False
            )
            for leak, error in zip(leaks, _flow_errors(comparison, leaks, _DAILY_SHARE), strict=True):
                if now_s - leak.course[-1].after_s >= DAY_S / 2 and now_s - leak.opened_s >= DAY_S / 2:
                    flow_m3s = leak.mean_flow_m3s(comparison.later_s) + error
                    self._follow_flow(leak, flow_m3s / leak.first_flow_m3s, groups, now_s)

    def _is_faint(self, leak: Leak, share: float, groups: list[Group], now_s: float) -> bool:
        """The leak's own reference is newer than the learning period, and has less to mislead it."""
        earlier = self._history.between(*leak.reference_s or (0.0, 0.0))
        if np.count_nonzero(earlier["weight"]) >= _FEWEST_EARLIER and (
            share < _FAINT or now_s - leak.opened_s < _CHECKED_S
        ):
            comparison = Comparison(self._estimator, self._known, groups, earlier, sudden=False)
            others = [each for each in self._known.running_leaks if each is not leak]
            error = _flow_errors(comparison, [leak, *others], np.array([1.0] + [_DAILY_SHARE] * len(others)))
            share = (leak.mean_flow_m3s(comparison.later_s) + error[0]) / leak.first_flow_m3s
        return share < _FAINT

    def _follow_flow(self, leak: Leak, share: float, groups: list[Group], now_s: float) -> None:
        self._tracker.tell(leak)
        leak.faint_days = leak.faint_days + 1 if self._is_faint(leak, share, groups, now_s) else 0
        if leak.faint_days >= _FAINT_DAYS:
            self._tracker.end(leak, now_s - DAY_S, now_s)
            return
        # A steady leak's growth is left to be weighed against a new leak beside it.
        if leak.growing:
            leak.carry(
                float(self._history.records["end_s"][-1]), leak.pipe, max(share, 0.1) * leak.first_flow_m3s
            )
        grown = leak.flow_m3s > 1.25 * leak.looked_at_flow_m3s
        new = not leak.sudden and now_s - leak.opened_s < _STEADY_S
        if leak.reported and leak.looked_s < now_s and (grown or new):
            self._look(leak, now_s)


def _leads(found: list[Explanation], margin: float) -> bool:
    return len(found) < 2 or found[0].log_odds - found[1].log_odds > margin


def _is_ready(explanation: Explanation, step: Step) -> bool:
    hypothesis = explanation.hypothesis
    return hypothesis.matters(explanation, step.evidence) and hypothesis.has_lasted(explanation, step)


def _flow_errors(comparison: Comparison, leaks: list[Leak], shares: Floats | float) -> Floats:
    """Return by how much each leak's flow exceeds what the estimator drew for it."""
    effects = np.column_stack([comparison.effect(leak.pipe) for leak in leaks])
    # In place of the comparison's wide doubt of each flow goes what a day can change.
    daily = (
        shares * np.abs([leak.flow_m3s for leak in leaks]) + [2 * M3H * leak.growing for leak in leaks]
    ) ** 2
    covariance = comparison.covariance_at_known_flows + (effects * daily) @ effects.T
    errors: Floats = daily * (Whitened(covariance, comparison.change).weighed @ effects)
    return errors
