"""A step in a source's head, a valve's setting or a pump's speed."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.evidence import TEMPERATURE, Evidence
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.hypotheses.hypothesis import HINT, Explanation, Hypothesis, Step
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY, M3H
from mainswatch.detection.tracking.tracker import Tracker
from mainswatch.events.changes import ElementCandidate

_LEAST_STEP_M, _LEAST_SPEED_STEP, _UNGAUGED_SHARE = 0.75, 0.05, 0.25
_STD_IN_STEPS = 10.0
"""The prior width, in the smallest steps that are reported."""
_GROUP_ERROR, _CHANNEL_ERROR = 0.1, 0.03
_BACK = 0.35
"""A step that leaves less than this share of an earlier one undoes it."""
_MOST_OF_THE_DAY = 0.8
_LATEST_S = 1.5 * DAY_S
"""An older step has been looked at already."""


class Setpoint(Hypothesis):
    """Of a boundary without a gauge. The comparison leaves the others free, and `watch_gauges` has them."""

    odds = 0.5

    def explain(self, evidence: Evidence) -> list[Explanation]:
        comparison, unknowns = evidence.comparison, evidence.estimator.unknowns
        hidden = np.flatnonzero(unknowns.is_boundary & ~unknowns.is_free)
        if not len(hidden):
            return []
        columns = comparison.stacked(
            [group.sensitivity.to_unknowns[:, hidden] for group in comparison.groups]
        )
        columns *= comparison.share[:, None]
        signatures, std = evidence.plain(columns), _STD_IN_STEPS * _least_steps(evidence.estimator)[hidden]
        scores, precision = evidence.plain.change @ signatures, (signatures**2).sum(axis=0) + 1 / std**2
        best = int((scores**2 / precision).argmax())
        if scores[best] ** 2 / precision[best] / (2 * TEMPERATURE) < HINT:
            return []
        column, size = columns[:, best], scores[best] / precision[best]
        same_group, same_channel = (each[:, None] == each for each in (comparison.group, comparison.channel))
        error = size**2 * (_GROUP_ERROR**2 * same_group + _CHANNEL_ERROR**2 * same_channel) + std[best] ** 2
        given = evidence.given(error * np.outer(column, column))
        size = float(std[best] ** 2 * column @ given.weighed)
        return [
            Explanation(
                self,
                evidence.log_factor(given) - np.log(len(hidden)),
                evidence.misfit(given),
                int(hidden[best]),
                size,
            )
        ]

    def accept(self, explanation: Explanation, step: Step) -> None:
        # The step is estimated again in each frame, so only a small part of its effect is in doubt.
        effect = {name: _GROUP_ERROR * value for name, value in step.effect.items()}
        _carry(step.tracker, explanation.index, explanation.size, step.onset_s, step.now_s, effect)


def watch_gauges(tracker: Tracker, now_s: float) -> None:
    """Report each gauged boundary that has stood at a new level for a day. Less may be its daily round."""
    estimator = tracker.estimator
    records = tracker.history.records[-3 * FRAMES_A_DAY :]
    day = records["end_s"] > now_s - DAY_S
    if min(day.sum(), (~day).sum()) < FRAMES_A_DAY / 6 or np.ptp(records["end_s"][day]) < 0.9 * DAY_S:
        return
    least = _least_steps(estimator)
    for unknown in np.flatnonzero(estimator.unknowns.is_free & np.isfinite(least)).tolist():
        moved = records["anomaly"][:, unknown] - np.median(records["anomaly"][~day, unknown])
        size = float(np.median(moved[day]))
        if abs(size) >= least[unknown] and (moved[day] / size > 0.5).mean() >= _MOST_OF_THE_DAY:
            first = int((moved / size - 0.5)[::-1].cumsum()[::-1].argmax())
            began_s = float(records["end_s"][first]) - FRAME_S
            if DAY_S <= now_s - began_s <= _LATEST_S:
                _carry(tracker, unknown, size, began_s, now_s, {})


def _least_steps(estimator: Estimator) -> Floats:
    """Return the smallest step in each head, setting and speed that is worth a report."""
    unknowns = estimator.unknowns
    least = np.select(
        [unknowns.is_head, unknowns.is_speed], [_LEAST_STEP_M, _LEAST_SPEED_STEP], estimator.least_flow_m3s
    )
    least *= np.where(unknowns.is_free, 1.0, _UNGAUGED_SHARE)
    return np.where(unknowns.is_boundary, np.maximum(least, estimator.baseline.unknown_threshold), np.inf)


def _carry(
    tracker: Tracker, unknown: int, size: float, began_s: float, now_s: float, effect: dict[str, float]
) -> None:
    unknowns = tracker.estimator.unknowns
    for change in tracker.known.changes:
        undone = abs(change.shift + size) < _BACK * abs(size)
        if change.boundary == unknowns.names[unknown] and change.until_s is None and undone:
            tracker.finish(change, began_s)
            return
    of_flow = not (unknowns.is_head[unknown] or unknowns.is_speed[unknown])
    change = tracker.new_change(
        "setpoint",
        now_s,
        began_s,
        element=unknowns.elements[unknown],
        candidates=[ElementCandidate(element=unknowns.elements[unknown], probability=1.0)],
        size=round(size / M3H if of_flow else size, 2),
        unit="m3/h" if of_flow else "m" if unknowns.is_head[unknown] else "",
        boundary=unknowns.names[unknown],
        shift=size,
        effect=effect,
        reported=bool(abs(size) >= _least_steps(tracker.estimator)[unknown]),
    )
    tracker.add(change)
