"""The end of a closure, an opening or an unexplained change."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.hypotheses.closure import toggling
from mainswatch.detection.hypotheses.hypothesis import Explanation, Hypothesis, Step

_SIZE_ERROR = 0.3
_WORTH_SOLVING_SIGMAS = 2.5


class Reversal(Hypothesis):
    is_an_end = True

    def explain(self, evidence: Evidence) -> list[Explanation]:
        comparison, found = evidence.comparison, []
        for index, change in enumerate(evidence.known.changes):
            if not change.is_carried or change.boundary or change.until_s is not None:
                continue
            effect: Floats = (
                -evidence.estimator.channels.from_names(change.effect)[comparison.channel] * comparison.share
            )
            seen = evidence.plain(effect)
            if seen @ evidence.plain.change < _WORTH_SOLVING_SIGMAS * np.linalg.norm(seen) + 1e-9:
                continue
            if change.link is not None and (solved := toggling(evidence, change.link)) is not None:
                effect = solved
            error = comparison.change_error(change, comparison.share) + _SIZE_ERROR**2 * np.outer(
                effect, effect
            )
            given = evidence.given(error, effect)
            found.append(Explanation(self, evidence.log_factor(given), evidence.misfit(given), index))
        return found

    def accept(self, explanation: Explanation, step: Step) -> None:
        step.tracker.finish(step.evidence.known.changes[explanation.index], step.onset_s)
