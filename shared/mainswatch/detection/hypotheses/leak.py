"""Water that starts or stops leaving the network at one place."""

import numpy as np

from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.change.leak_scan import first_scan, scan
from mainswatch.detection.hypotheses.hypothesis import HINT, SURE, Explanation, Hypothesis, Step
from mainswatch.detection.settings import DAY_S, FRAME_S, HOUR_S
from mainswatch.detection.tracking.tracker import LONGEST_DRAW_S

_HOURS, _LOG_ODDS = (2, 6, 18), (14.0, 11.0, 7.5)
"""What a sudden change must reach after so long. There are fewer chances of a false alarm that lasts."""
_FAR_FROM_LINEAR = 100.0
"""In log odds. A burst on a thin branch takes far more pressure than its linear signature does."""
_WORK_S, _LONGEST_FLUSH_S = 3 * DAY_S, 6 * HOUR_S
"""For days after a sign of work in the network, crews may be flushing it, which takes up to the second."""


class OfFlow(Hypothesis):
    """A cause whose size is a flow. The smaller that is, the likelier that it is a customer's."""

    def matters(self, explanation: Explanation, evidence: Evidence) -> bool:
        enough = min(SURE, _log_odds_needed(evidence))
        return explanation.log_odds > enough and abs(explanation.size) >= evidence.estimator.least_flow_m3s

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        needed_s = DAY_S * (step.evidence.estimator.least_flow_m3s / explanation.size) ** 2
        return explanation.log_odds >= _log_odds_needed(step.evidence) and step.duration_s >= needed_s


def _log_odds_needed(evidence: Evidence) -> float:
    comparison = evidence.comparison
    hours = (np.ptp(comparison.later_s) + FRAME_S) / HOUR_S
    return float(np.interp(hours, _HOURS, _LOG_ODDS)) if comparison.sudden else SURE


class NewLeak(OfFlow):
    sign = 1

    def explain(self, evidence: Evidence) -> list[Explanation]:
        if evidence.is_quiet or (found := first_scan(evidence, self.sign)).log_factor <= HINT:
            return []
        closely = self.sign > 0 and found.log_factor > _FAR_FROM_LINEAR
        found = scan(evidence, self.sign, found.pipe, float(found.flow_m3s[found.pipe]), closely)
        flow_m3s = float(found.flow_m3s[found.pipe])
        return [Explanation(self, found.log_factor, found.misfit, found.pipe, flow_m3s, found.probability)]

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        network = step.evidence.estimator.network
        draws = step.tracker.draws_near(int(network.link_ends[network.pipes[explanation.index]].min()))
        needed_s = max(
            LONGEST_DRAW_S * any(each.may_draw(explanation.size) for each in draws),
            _LONGEST_FLUSH_S * step.evidence.known.shows_work(step.onset_s - _WORK_S),
        )
        return super().has_lasted(explanation, step) and step.duration_s >= needed_s

    def accept(self, explanation: Explanation, step: Step) -> None:
        step.tracker.open(
            step.now_s, step.onset_s, step.reference_s, explanation.index, explanation.size, step.sudden
        )


class LostDemand(NewLeak):
    """Such as the repair of a leak that ran throughout the learning period. It is carried in silence."""

    sign, odds, is_last_resort = -1, 0.02, True
