"""How well a placement detects failures and tells them apart."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.influence import FaultMatrix
from mainswatch.placement.confusion import Confusion
from mainswatch.placement.objectives import Objective
from mainswatch.placement.problem import Problem, pipe_weights, site_columns
from mainswatch.placement.signatures import signature_classes


@dataclass(frozen=True)
class Scores:
    """A set is the pipes that share a signature; the unseen pipes are one. Pipes of weight 0 do not count."""

    detected: float
    """The share of failures that some sensor sees, by weight."""
    pairs_told_apart: float
    """The share of pairs of failures whose signatures differ. A pair weighs the product of its weights."""
    signatures: int
    largest_set_pipes: int
    largest_set_m: float
    typical_set_pipes: int
    """Half of all failures, by weight, lie in a set of this many pipes or fewer."""
    typical_set_m: float
    located: float | None = None
    """The estimated share of leaks that the live system would place within about 300 m.

    It rests on the sizes of the pressure changes, where the other scores know only the bands. It is given
    only where it is the aim: to identify by the hydraulic model, with a budget or a fleet.
    """


def score(matrix: FaultMatrix, sensors: Iterable[str], weights: Mapping[str, float] | None = None) -> Scores:
    """Score sensors at the given junctions."""
    return _scores(matrix, site_columns(matrix, sensors), pipe_weights(matrix, weights or {}))


def score_sites(problem: Problem, sites: Sequence[int], objective: Objective | None) -> Scores:
    weight = np.zeros(len(problem.matrix.pipe_ids))
    weight[problem.pipes] = problem.weight
    scores = _scores(problem.matrix, problem.columns[list(sites)].tolist(), weight)
    return replace(scores, located=objective.located(sites)) if isinstance(objective, Confusion) else scores


def _scores(matrix: FaultMatrix, columns: Sequence[int], weight: Floats) -> Scores:
    pipes = np.flatnonzero(weight)
    chosen, weight = matrix.bands[:, list(columns)][pipes], weight[pipes] / weight.max()
    _, of_pipe = signature_classes(chosen)
    set_pipes, set_m = np.bincount(of_pipe), np.bincount(of_pipe, matrix.length_m[pipes])
    set_weight = np.bincount(of_pipe, weight)
    pairs = weight @ (set_weight.sum() - weight)
    return Scores(
        detected=float(weight[np.unique(chosen.indices)].sum() / weight.sum()),
        pairs_told_apart=float(1 - weight @ (set_weight[of_pipe] - weight) / pairs) if pairs else 1.0,
        signatures=len(set_pipes),
        largest_set_pipes=int(set_pipes.max()),
        largest_set_m=float(set_m.max()),
        typical_set_pipes=int(_median(set_pipes, set_weight)),
        typical_set_m=_median(set_m, set_weight),
    )


def unseen_pipes(matrix: FaultMatrix, columns: Sequence[int]) -> tuple[str, ...]:
    seen = np.zeros(len(matrix.pipe_ids), dtype=bool)
    seen[matrix.bands[:, list(columns)].indices] = True
    return tuple(matrix.pipe_ids[pipe] for pipe in np.flatnonzero(~seen))


def _median(values: Floats | Indices, weight: Floats | Indices) -> float:
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))
