"""How the scores grow with the number of sensors."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mainswatch.influence import FaultMatrix
from mainswatch.placement.confusion import Confusion
from mainswatch.placement.greedy import greedy_within
from mainswatch.placement.plan import FORMAT_VERSION
from mainswatch.placement.problem import Problem, Sites
from mainswatch.placement.scores import Scores, score_sites

_POINTS = 60
_MOST_LOCATING = 300


@dataclass(frozen=True)
class ScoreCurves:
    """The scores of the first so many sensors, in the order of each greedy method."""

    test_cover: dict[int, Scores]
    set_cover: dict[int, Scores]

    def to_dict(self) -> dict[str, Any]:
        curves = {"test_cover": self.test_cover, "set_cover": self.set_cover}
        points = {
            name: [{"sensors": count, **asdict(scores)} for count, scores in curve.items()]
            for name, curve in curves.items()
        }
        return {"version": FORMAT_VERSION, **points}


def score_curves(
    matrix: FaultMatrix, *, sites: Sites | None = None, weights: Mapping[str, float] | None = None
) -> ScoreCurves:
    """With the hydraulic model, the points of up to 300 sensors also have the score `located`."""
    problem = Problem.of(matrix, "identify", sites or Sites(), weights or {}, survive=0)
    orders = greedy_within(problem, np.inf), greedy_within(replace(problem, goal="detect"), np.inf)
    in_use = [site for order in orders for site in order[:_MOST_LOCATING]]
    live = Confusion(problem, matrix.hydraulics, in_use) if matrix.hydraulics else None
    return ScoreCurves(
        *(
            {
                n: score_sites(problem, order[:n], live if n <= _MOST_LOCATING else None)
                for n in _counts(len(order))
            }
            for order in orders
        )
    )


def _counts(most: int) -> list[int]:
    """The first sensors change the scores most, so the points lie closer there."""
    spread = np.rint(most * np.linspace(0, 1, _POINTS) ** 2).astype(int).tolist()
    return list(range(most + 1)) if most <= _POINTS else sorted(set(spread))
