"""What every cause of a change must say: what it predicts, how likely it is, and what accepting it does."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mainswatch.arrays import Floats
from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.settings import FRAME_S, HOUR_S
from mainswatch.detection.signals.health import Health
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.tracker import Tracker
from mainswatch.events.changes import ChangeKind, ElementCandidate
from mainswatch.identification.prior import shortlist

HINT, SURE = 3.0, 10.0
"""Log odds against "nothing has changed": to look again, and to act."""
_SURE_OF_REROUTING, _REROUTING_S = 18.0, 6 * HOUR_S
_MOST_CANDIDATES = 50
_LEAD_SHARE, _LONGEST_LEAD = 0.02, 20.0
"""The larger a change, the more of a lead is the model's error. So it must be this share, up to a limit."""


@dataclass(frozen=True, eq=False)
class Explanation:
    hypothesis: "Hypothesis"
    log_odds: float
    """A hypothesis gives the log Bayes factor, to which its own odds are then added."""
    misfit: float
    """The χ² that it leaves for each degree of freedom."""
    index: int = 0
    """Of the pipe, the sensor, the unknown, or the known leak or change."""
    size: float = 0.0
    probability: Floats | None = None
    """Of each element that the hypothesis could name."""
    explains_all: bool = True
    """False if it leaves much more than noise, and a good part of what there was to explain."""

    def leads(self, rival: "Explanation") -> bool:
        needed = max(rival.hypothesis.ruled_out_by, min(_LEAD_SHARE * self.log_odds, _LONGEST_LEAD))
        return self.log_odds - rival.log_odds > needed


@dataclass(frozen=True, eq=False)
class Step:
    """A change that is to be acted on."""

    tracker: Tracker
    health: Health
    evidence: Evidence
    later: Records
    earlier: Records
    now_s: float

    @property
    def onset_s(self) -> float:
        return float(self.later["end_s"][0]) - FRAME_S

    @property
    def duration_s(self) -> float:
        return float(self.later["end_s"][-1]) - self.onset_s

    @property
    def sudden(self) -> bool:
        return self.evidence.comparison.sudden

    @property
    def reference_s(self) -> tuple[float, float]:
        return float(self.earlier["end_s"][0]) - FRAME_S, float(self.earlier["end_s"][-1])

    @property
    def effect(self) -> dict[str, float]:
        """How far each channel has moved, by name."""
        evidence = self.evidence
        return evidence.estimator.channels.by_name(evidence.comparison.by_channel(evidence.seen))

    def change(self, kind: ChangeKind, **fields: Any) -> Change:
        """Describe it as a network change that began with the later frames."""
        return self.tracker.new_change(kind, self.now_s, self.onset_s, effect=self.effect, **fields)


class Hypothesis(ABC):
    odds = 1.0
    """How often it happens, against a new leak anywhere."""
    is_an_end = False
    """Whether it is the end of something known."""
    is_last_resort = False
    """Whether it is too vague to compete with such an end."""
    changes_the_network = True
    ruled_out_by = HINT
    """The lead in log odds that another cause needs over it."""

    @abstractmethod
    def explain(self, evidence: Evidence) -> list[Explanation]:
        """Return the likeliest ways in which it could have caused the change."""

    def matters(self, explanation: Explanation, evidence: Evidence) -> bool:
        """Say whether it would be worth acting on, if it lasted."""
        return explanation.log_odds > SURE

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        return True

    @abstractmethod
    def accept(self, explanation: Explanation, step: Step) -> None:
        """Carry it in the estimate from the step's onset, and report it."""


class Rerouting(Hypothesis):
    """A change that loses no water. It can wait, and real pressures often stray for an hour or two."""

    def matters(self, explanation: Explanation, evidence: Evidence) -> bool:
        return explanation.log_odds > _SURE_OF_REROUTING

    def has_lasted(self, explanation: Explanation, step: Step) -> bool:
        return step.duration_s >= _REROUTING_S


def candidates(probability: Floats, ids: Sequence[str]) -> list[ElementCandidate]:
    return [
        ElementCandidate(element=ids[each], probability=round(float(probability[each]), 4))
        for each in shortlist(probability)[:_MOST_CANDIDATES]
    ]
