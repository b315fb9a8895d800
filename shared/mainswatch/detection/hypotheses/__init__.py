"""The causes that a change may have. A new one is a new file, and a line here."""

from dataclasses import replace

import numpy as np

from mainswatch.detection.change.evidence import POOR_FIT, Evidence
from mainswatch.detection.hypotheses.closure import Closure, Opening, UnknownOpening
from mainswatch.detection.hypotheses.draw import Draw
from mainswatch.detection.hypotheses.hypothesis import HINT, Explanation, Hypothesis
from mainswatch.detection.hypotheses.leak import LostDemand, NewLeak
from mainswatch.detection.hypotheses.repair import FlowChange, Repair
from mainswatch.detection.hypotheses.reversal import Reversal
from mainswatch.detection.hypotheses.sensor_fault import SensorFault
from mainswatch.detection.hypotheses.setpoint import Setpoint
from mainswatch.detection.hypotheses.unexplained import Unexplained

HYPOTHESES: tuple[Hypothesis, ...] = (
    *(NewLeak(), LostDemand(), Repair(), FlowChange(), SensorFault(), Draw()),
    *(Closure(), Opening(), UnknownOpening(), Setpoint(), Reversal(), Unexplained()),
)
_LEFT_OVER = 0.25
_NEARLY = 0.7
"""The end of something known wins if it explains this share of what a last resort does: it was misplaced."""


def explanations(evidence: Evidence) -> list[Explanation]:
    """Return each cause's likeliest explanations, best first, if their log odds are worth a second look."""
    found = [each for hypothesis in HYPOTHESES for each in hypothesis.explain(evidence)]
    if max((each.log_odds for each in found), default=0.0) <= HINT:
        return []
    # What even the best explanation leaves over shows how far the noise has been underrated.
    temperature, ordinary = max(1.0, min(each.misfit for each in found)), evidence.ordinary()
    tolerated = max(POOR_FIT, _LEFT_OVER * evidence.misfit(evidence.plain))
    found = [
        replace(
            each,
            log_odds=(each.log_odds - ordinary) / temperature + np.log(each.hypothesis.odds),
            explains_all=each.misfit < tolerated,
        )
        for each in found
    ]
    found = sorted((each for each in found if each.log_odds > HINT), key=lambda each: -each.log_odds)
    ending = next((each for each in found if each.hypothesis.is_an_end), None)
    if ending and found[0].hypothesis.is_last_resort and ending.log_odds > _NEARLY * found[0].log_odds:
        return [replace(ending, log_odds=found[0].log_odds), *(each for each in found if each is not ending)]
    return found
