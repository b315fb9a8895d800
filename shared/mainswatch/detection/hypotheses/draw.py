"""Water drawn for a while: a hydrant, a tanker, or a large customer."""

import numpy as np

from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.hypotheses.hypothesis import SURE, Explanation, Hypothesis, Step, candidates
from mainswatch.detection.hypotheses.leak import NewLeak
from mainswatch.detection.settings import FRAME_S, M3H
from mainswatch.detection.tracking.leaks import at_nodes
from mainswatch.detection.tracking.tracker import LONGEST_DRAW_S

_SIZE_STD = 1.5
"""Times the size of the earlier draws."""
_WORTH_A_LOOK_SIGMAS = 3.0


class Draw(Hypothesis):
    """A customer who has drawn at one place before is at it again, or has just stopped."""

    odds, ruled_out_by = 0.5, SURE

    def explain(self, evidence: Evidence) -> list[Explanation]:
        comparison, found = evidence.comparison, []
        if evidence.is_quiet or np.ptp(comparison.later_s) + FRAME_S > LONGEST_DRAW_S:
            return []
        for index, change in enumerate(evidence.known.changes):
            if change.node is None or not change.size:
                continue
            seen = evidence.to_outflow[:, change.node]
            information = float(seen @ seen) + 1e-9
            flow_m3s = float(seen @ evidence.plain.change) / information
            if abs(flow_m3s) * np.sqrt(information) > _WORTH_A_LOOK_SIGMAS and change.may_draw(flow_m3s):
                effect, outflow = (
                    comparison.to_outflow[:, change.node],
                    np.zeros(comparison.to_outflow.shape[1]),
                )
                outflow[change.node] = flow_m3s
                error = comparison.signature_error(outflow) + (_SIZE_STD * change.size * M3H) ** 2 * np.outer(
                    effect, effect
                )
                given = evidence.given(error)
                found.append(
                    Explanation(self, evidence.log_factor(given), evidence.misfit(given), index, flow_m3s)
                )
        return found

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        """It is waited out. If it goes on for longer than customers draw, it is no longer offered."""
        return False

    def accept(self, explanation: Explanation, step: Step) -> None:
        change = step.evidence.known.changes[explanation.index]
        assert change.node is not None
        step.tracker.draw(
            change.node,
            abs(explanation.size),
            change.candidates,
            step.now_s,
            (step.onset_s, step.onset_s + step.duration_s),
        )


def accept_if_draw(best: Explanation, step: Step) -> bool:
    """Report a change that has stopped by itself, if it looked like a draw or a leak. Return whether so."""
    if isinstance(best.hypothesis, Draw):
        best.hypothesis.accept(best, step)
        return True
    if type(best.hypothesis) is not NewLeak or not best.hypothesis.matters(best, step.evidence):
        return False
    network = step.evidence.estimator.network
    assert best.probability is not None
    by_node = at_nodes(network, enumerate(best.probability.tolist()))[: len(network.junctions)]
    by_node /= by_node.sum()
    span_s = step.onset_s, step.onset_s + step.duration_s
    step.tracker.draw(
        int(by_node.argmax()), best.size, candidates(by_node, network.node_ids), step.now_s, span_s
    )
    return True
