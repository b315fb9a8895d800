"""A known leak that stops, or changes its flow."""

from dataclasses import replace

import numpy as np

from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.hypotheses.hypothesis import Explanation, Hypothesis, Step
from mainswatch.detection.hypotheses.leak import OfFlow
from mainswatch.detection.settings import HOUR_S, M3H
from mainswatch.detection.tracking.leaks import Leak, at_nodes
from mainswatch.detection.tracking.tracker import YOUNG_S

_SURE_OF_REPAIR, _REPAIR_S = 20.0, 6 * HOUR_S
"""Until it has held so long. Ending an incident late costs little; wrongly, a second crew."""
_REMNANT = 0.25
_STARTS_TO_GROW = 0.02
"""The odds that a steady burst does. Slow growth near it is more often another leak."""


class Repair(Hypothesis):
    is_an_end = True

    def explain(self, evidence: Evidence) -> list[Explanation]:
        return [
            each
            for leak in _may_change(evidence)
            for each in _of_step(self, evidence, leak, -leak.flow_m3s, 0.2 * abs(leak.flow_m3s))
        ]

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        return explanation.log_odds >= _SURE_OF_REPAIR or step.duration_s >= _REPAIR_S

    def accept(self, explanation: Explanation, step: Step) -> None:
        _mend(step.evidence.known.leaks[explanation.index], step)


class FlowChange(OfFlow):
    odds, is_last_resort = 0.1, True

    def explain(self, evidence: Evidence) -> list[Explanation]:
        slowly = not evidence.comparison.sudden
        return [
            replace(each, log_odds=each.log_odds + np.log(_STARTS_TO_GROW) * (slowly and not leak.growing))
            for leak in _may_change(evidence)
            for each in _of_step(self, evidence, leak, 0.0, abs(leak.flow_m3s) + 5 * M3H)
        ]

    def accept(self, explanation: Explanation, step: Step) -> None:
        leak = step.evidence.known.leaks[explanation.index]
        flow_m3s = leak.mean_flow_m3s(step.later["end_s"]) + explanation.size
        if flow_m3s / leak.flow_m3s < _REMNANT:
            _mend(leak, step)
        else:
            leak.growing |= not step.sudden
            step.tracker.redraw(leak, step.onset_s, leak.pipe, flow_m3s)


def _may_change(evidence: Evidence) -> list[Leak]:
    """Demand that was lost may soon come back. A sudden rise there after that is a new burst."""
    comparison = evidence.comparison
    return [
        leak
        for leak in evidence.known.running_leaks
        if leak.flow_m3s > 0 or not comparison.sudden or comparison.later_s[0] - leak.began_s < YOUNG_S
    ]


def _of_step(
    hypothesis: Hypothesis, evidence: Evidence, leak: Leak, mean_m3s: float, std_m3s: float
) -> list[Explanation]:
    comparison, effect = evidence.comparison, evidence.comparison.effect(leak.pipe)
    seen = evidence.plain(effect)
    information = float(seen @ seen) + 1e-9
    step_m3s = float(seen @ evidence.plain.change) / information
    if abs(step_m3s) * np.sqrt(information) < 2.5 or step_m3s * mean_m3s < 0:
        return []
    if mean_m3s:  # a leak may hold a valve open, so the effect of its end is far from linear
        others = evidence.known.without(leak)
        solved = comparison.solved_effect(lambda end_s: others.carried(evidence.estimator, end_s))
        effect = effect if solved is None else solved / mean_m3s
    error = comparison.signature_error(at_nodes(evidence.estimator.network, [(leak.pipe, step_m3s)]))
    error += comparison.place_error(leak, step_m3s * comparison.share) + std_m3s**2 * np.outer(effect, effect)
    given = evidence.given(error, mean_m3s * effect)
    size = mean_m3s + std_m3s**2 * float(effect @ given.weighed)
    return [
        Explanation(
            hypothesis,
            evidence.log_factor(given),
            evidence.misfit(given),
            evidence.known.leaks.index(leak),
            size,
        )
    ]


def _mend(leak: Leak, step: Step) -> None:
    """What passed for one leak's growth may have been a second beside it, and only one was mended."""
    if leak.growing:
        for found in _of_step(FlowChange(), step.evidence, leak, 0.0, abs(leak.flow_m3s) + 5 * M3H):
            left_m3s = leak.mean_flow_m3s(step.later["end_s"]) + found.size
            if left_m3s > max(_REMNANT * leak.flow_m3s, 3 * step.evidence.estimator.least_flow_m3s):
                leak.first_flow_m3s = 2 * left_m3s  # so that it soon counts as faint, unless it holds up
                step.tracker.redraw(leak, step.onset_s, leak.pipe, left_m3s)
                return
    step.tracker.end(leak, step.onset_s, step.now_s)
