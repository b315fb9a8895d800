"""Placing sensors: from a fault matrix and a planner's wishes to a scored answer."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

import numpy as np

from mainswatch.errors import InputError
from mainswatch.influence import FaultMatrix
from mainswatch.placement import mip
from mainswatch.placement.budget import exact_budget, greedy_budget, objective_for
from mainswatch.placement.clock import Clock, OnProgress
from mainswatch.placement.exact import Outcome, exact_cover, packing_bound
from mainswatch.placement.greedy import BUDGET_TOLERANCE, greedy_cover
from mainswatch.placement.objectives import Objective
from mainswatch.placement.problem import Goal, Method, Problem, Sites, require_choice
from mainswatch.placement.requirements import Requirements
from mainswatch.placement.scores import Scores, score_sites, unseen_pipes
from mainswatch.placement.search import Limits
from mainswatch.wording import counted

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Placement:
    sensors: tuple[str, ...]
    """Junctions, the installed ones first. A greedy answer lists the others in the order chosen."""
    installed: tuple[str, ...]
    cost: float
    minimised: str
    """What `value` and `lower_bound` measure."""
    value: float
    lower_bound: float
    """No placement that keeps to the same rules has a lower value."""
    optimal: bool
    """True only if proven."""
    scores: Scores
    unseen_pipes: tuple[str, ...]
    """The pipes that these sensors do not see."""
    invisible_pipes: tuple[str, ...]
    """The pipes that no allowed site sees."""
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        fields = {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
        return {"version": FORMAT_VERSION, **fields}


def place(
    matrix: FaultMatrix,
    goal: Goal = "identify",
    method: Method = "exact",
    *,
    budget: float | None = None,
    sites: Sites | None = None,
    weights: Mapping[str, float] | None = None,
    survive: int = 0,
    time_limit_s: float = 60.0,
    on_progress: OnProgress | None = None,
) -> Placement:
    """Find the cheapest sensors that meet the goal, or with a budget, those that come nearest to it.

    The greedy answer is always completed; the time limit bounds the search for a better one.
    """
    require_choice("method", method, get_args(Method))
    clock = Clock.start(time_limit_s, on_progress)
    problem = Problem.of(matrix, goal, sites or Sites(), weights or {}, survive)
    if budget is None:
        outcome = exact_cover(problem, clock) if method == "exact" else _greedy_outcome(problem)
        return _placement(problem, outcome, None)
    _require_budget(problem, budget)
    limits = Limits(problem.cost[None], np.array([float(budget)]), problem.installed)
    objective = objective_for(problem, problem.installed)
    outcome = (exact_budget if method == "exact" else greedy_budget)(problem, objective, limits, clock)
    return _placement(problem, outcome, objective)


def assess(
    matrix: FaultMatrix,
    sensors: Iterable[str],
    goal: Goal = "identify",
    *,
    weights: Mapping[str, float] | None = None,
    survive: int = 0,
) -> Placement:
    """Describe a placement of your own. Its `value` compares with that of `place` for a budget."""
    problem = Problem.of(matrix, goal, Sites(installed=list(sensors)), weights or {}, survive)
    objective = objective_for(problem, problem.installed)
    outcome = Outcome(problem.installed, objective.loss(problem.installed), 0.0, optimal=False)
    return _placement(problem, outcome, objective)


def _greedy_outcome(problem: Problem) -> Outcome:
    sites, requirements = greedy_cover(problem), Requirements(problem, from_silence=False)
    cost, barely_met = problem.cost_of(sites), requirements.unmet(sites, margin=1)
    bound = packing_bound(barely_met, problem.cost, problem.installed)
    proven = mip.is_proven(cost, bound, problem.cost) and not len(Requirements(problem).unmet(sites))
    return Outcome(sites, cost, min(bound, cost), proven)


def _require_budget(problem: Problem, budget: float) -> None:
    if not 0 <= budget < np.inf:
        raise InputError(f"The budget must be a number, 0 or more, not {budget:g}.")
    spent, count = problem.cost_of(problem.installed), len(problem.installed)
    if spent > budget * (1 + BUDGET_TOLERANCE):
        which = f"the {counted(count, 'installed sensor')}" + (
            "" if spent == count else f", costing {spent:g}"
        )
        raise InputError(
            f"The budget of {budget:g} is below {which}. What is installed counts against it: "
            f"raise it to {spent:g} or more, or redeploy instead."
        )


def _placement(problem: Problem, outcome: Outcome, objective: Objective | None) -> Placement:
    matrix, sites = problem.matrix, list(dict.fromkeys([*problem.installed, *outcome.sites]))
    if not problem.is_whole:
        outcome = replace(outcome, lower_bound=0.0, optimal=False)
    return Placement(
        sensors=problem.ids(sites),
        installed=problem.ids(problem.installed),
        cost=_plain(problem.cost_of(sites)),
        minimised=objective.name if objective else problem.spending,
        value=_plain(outcome.value),
        lower_bound=_plain(outcome.value if outcome.optimal else outcome.lower_bound),
        optimal=bool(outcome.optimal),
        scores=score_sites(problem, sites, objective),
        unseen_pipes=unseen_pipes(matrix, problem.columns[sites].tolist()),
        invisible_pipes=unseen_pipes(matrix, problem.columns.tolist()),
        warnings=warnings_about(problem),
    )


def warnings_about(problem: Problem) -> tuple[str, ...]:
    warnings = []
    if not problem.is_whole:
        warnings.append(
            f"To save memory, only {len(problem.columns)} junctions were considered, so nothing is proven. "
            "A higher threshold, or fewer allowed sites, would make room for all."
        )
    if not problem.bands.nnz:
        warnings.append("No allowed site sees any pipe. Try a larger radius or leak, or a lower threshold.")
    return tuple(warnings)


def _plain(number: float) -> float:
    """Let a count print as one."""
    return int(number) if float(number).is_integer() else float(number)
