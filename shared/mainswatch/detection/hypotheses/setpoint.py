"""A step in a source's head, a valve's setting or a pump's speed."""

import numpy as np

from mainswatch.detection.change.evidence import TEMPERATURE, Evidence
from mainswatch.detection.change.prefilter import least_steps
from mainswatch.detection.hypotheses.hypothesis import HINT, SURE, Explanation, Hypothesis, Step
from mainswatch.detection.settings import M3H
from mainswatch.events.changes import ElementCandidate

_STD_IN_STEPS = 10.0
"""The prior width, in the smallest steps that are reported."""
_GROUP_ERROR, _CHANNEL_ERROR = 0.1, 0.03
_PLAINLY = SURE + 3.5
"""A gauge shows its own boundary's step beyond doubt, which must not outweigh some other change beside it."""
_BACK = 0.35
"""A step that leaves less than this share of an earlier one undoes it."""


class Setpoint(Hypothesis):
    odds = 0.5

    def explain(self, evidence: Evidence) -> list[Explanation]:
        return self._gauged(evidence) + self._ungauged(evidence)

    def _gauged(self, evidence: Evidence) -> list[Explanation]:
        """The comparison leaves these unknowns free, so their own estimates are looked at."""
        comparison, unknowns = evidence.comparison, evidence.estimator.unknowns
        steps = comparison.unknown_change[: len(comparison.later_groups)]
        mean = np.average(steps, axis=0, weights=[len(group.records) for group in comparison.later_groups])
        sizes = (steps * np.sign(mean)).min(axis=0) / least_steps(evidence.estimator) * unknowns.is_free
        unknown = int(sizes.argmax())
        if not comparison.sudden or sizes[unknown] < 1:
            return []
        misfit = evidence.misfit(evidence.plain)
        log_factor = _PLAINLY * max(misfit, 1.0) + evidence.ordinary() if evidence.is_quiet else _PLAINLY
        return [Explanation(self, log_factor, misfit, unknown, float(mean[unknown]))]

    def _ungauged(self, evidence: Evidence) -> list[Explanation]:
        comparison, unknowns = evidence.comparison, evidence.estimator.unknowns
        hidden = np.flatnonzero(unknowns.is_boundary & ~unknowns.is_free)
        if not len(hidden):
            return []
        columns = comparison.stacked(
            [group.sensitivity.to_unknowns[:, hidden] for group in comparison.groups]
        )
        columns *= comparison.share[:, None]
        signatures, std = evidence.plain(columns), _STD_IN_STEPS * least_steps(evidence.estimator)[hidden]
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
        estimator, unknown, size = step.evidence.estimator, explanation.index, explanation.size
        unknowns = estimator.unknowns
        for change in step.tracker.known.changes:
            undone = abs(change.shift + size) < _BACK * abs(size)
            if change.boundary == unknowns.names[unknown] and change.until_s is None and undone:
                step.tracker.finish(change, step.onset_s)
                return
        of_flow = not (unknowns.is_head[unknown] or unknowns.is_speed[unknown])
        change = step.change(
            "setpoint",
            element=unknowns.elements[unknown],
            candidates=[ElementCandidate(element=unknowns.elements[unknown], probability=1.0)],
            size=round(size / M3H if of_flow else size, 2),
            unit="m3/h" if of_flow else "m" if unknowns.is_head[unknown] else "",
            boundary=unknowns.names[unknown],
            shift=size,
            reported=bool(abs(size) >= least_steps(estimator)[unknown]),
        )
        # The step is estimated again in each frame, so only a small part of its effect is in doubt.
        change.effect = {name: _GROUP_ERROR * value for name, value in change.effect.items()}
        step.tracker.add(change)
