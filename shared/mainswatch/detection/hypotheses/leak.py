"""Water that starts or stops leaving the network at one place."""

from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.change.leak_scan import first_scan, scan
from mainswatch.detection.hypotheses.hypothesis import HINT, SURE, Explanation, Hypothesis, Step
from mainswatch.detection.settings import DAY_S

_SURE_OF_BURST = 14.0
"""Every frame is a chance of a false alarm, and a real burst soon gives more."""


class OfFlow(Hypothesis):
    """A cause whose size is a flow. The smaller that is, the likelier that it is a customer's."""

    def matters(self, explanation: Explanation, evidence: Evidence) -> bool:
        return explanation.log_odds > SURE and abs(explanation.size) >= evidence.estimator.least_flow_m3s

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        needed_s = DAY_S * (step.evidence.estimator.least_flow_m3s / explanation.size) ** 2
        return explanation.log_odds >= _SURE_OF_BURST and step.duration_s >= needed_s


class NewLeak(OfFlow):
    sign = 1

    def explain(self, evidence: Evidence) -> list[Explanation]:
        if evidence.is_quiet or (found := first_scan(evidence, self.sign)).log_factor <= HINT:
            return []
        found = scan(evidence, self.sign, found.pipe, float(found.flow_m3s[found.pipe]))
        flow_m3s = float(found.flow_m3s[found.pipe])
        return [Explanation(self, found.log_factor, found.misfit, found.pipe, flow_m3s, found.probability)]

    def accept(self, explanation: Explanation, step: Step) -> None:
        step.tracker.open(
            step.now_s, step.onset_s, step.reference_s, explanation.index, explanation.size, step.sudden
        )


class LostDemand(NewLeak):
    """Such as the repair of a leak that ran throughout the learning period. It is carried in silence."""

    sign, odds, is_last_resort = -1, 0.02, True
