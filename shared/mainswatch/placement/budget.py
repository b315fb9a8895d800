"""The best placement within limits: found by local search, and proven by integer programming if possible."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from mainswatch.placement import mip
from mainswatch.placement.clock import Clock
from mainswatch.placement.confusion import Confusion
from mainswatch.placement.exact import Outcome, exact_cover
from mainswatch.placement.greedy import greedy_cover, greedy_within
from mainswatch.placement.objectives import Objective, Undetected, Unseparated
from mainswatch.placement.problem import Problem
from mainswatch.placement.requirements import Requirements, Rows
from mainswatch.placement.search import NEGLIGIBLE, Limits, Search

_MOST_ENTRIES = 1_000_000
_MOST_PAIRS = 3000
"""With more pairs confused than this, the solver's bound stays near 0 however long it runs."""


def objective_for(problem: Problem, in_use: Sequence[int]) -> Objective:
    hydraulics = problem.matrix.hydraulics
    if problem.goal == "detect":
        return Undetected(Requirements(problem))
    if hydraulics and not problem.survive:
        return Confusion(problem, hydraulics, in_use)
    return Unseparated(Requirements(problem))


def greedy_budget(problem: Problem, objective: Objective, limits: Limits, clock: Clock) -> Outcome:
    if isinstance(objective, Confusion):
        sites = Search(objective, limits, clock).greedy(problem.installed)
    elif not problem.survive:
        sites = greedy_within(problem, limits.capacity[0])
    elif not limits.admit(sites := greedy_cover(problem)):
        sites = Search(objective, limits, clock).greedy(problem.installed)
    loss = objective.loss(sites)
    return Outcome(sites, loss, 0.0, optimal=loss == 0)


def exact_budget(problem: Problem, objective: Objective, limits: Limits, clock: Clock) -> Outcome:
    greedy = greedy_budget(problem, objective, limits, clock)
    if not isinstance(objective, Confusion) and greedy.value < _nearly_all(problem):
        # If the goal can be met in full, the best use of the budget is the cheapest way to meet it.
        cover = exact_cover(problem, clock.share(0.5))
        if limits.admit(cover.sites):
            return Outcome(cover.sites, 0.0, 0.0, optimal=True)
    return best_within(problem, objective, limits, greedy.sites, clock)


def best_within(
    problem: Problem, objective: Objective, limits: Limits, start: Sequence[int], clock: Clock
) -> Outcome:
    """Improve on `start`, and bound the loss of every placement within the limits."""
    if not isinstance(objective, Undetected | Unseparated):
        sites = Search(objective, limits, clock).improved(start)
        return Outcome(sites, objective.loss(sites), 0.0, optimal=False)
    sites = Search(objective, limits, clock.share(0.6)).improved(start)
    return _proven(Requirements(problem), objective, limits, sites, clock)


def _nearly_all(problem: Problem) -> float:
    """Return a loss of the greedy answer beyond which it is not worth looking for a full cover."""
    return 0.2 if problem.goal == "detect" or problem.survive else 0.02


def _proven(
    requirements: Requirements,
    objective: Undetected | Unseparated,
    limits: Limits,
    best: list[int],
    clock: Clock,
) -> Outcome:
    """Count only the requirements seen to fail so far. That can only understate a loss, so it bounds it."""
    loss, bound = objective.loss(best), _bound_from_gains(requirements, objective, limits, best)
    rows, proven = _first_rows(requirements, best), loss <= NEGLIGIBLE
    while rows and not proven and clock.left_s and rows.sites.nnz <= _MOST_ENTRIES:
        report = partial(clock.report, "proving", loss, bound, objective.name)
        sites, weight_bound = _solved(rows, limits, best, clock, report)
        if limits.admit(sites) and (new_loss := objective.loss(sites)) < loss:
            best, loss = sites, new_loss
        bound = max(bound, weight_bound / objective.total)
        proven = mip.is_proven(loss * objective.total, bound * objective.total, rows.weight)
        known = len(rows)
        rows += requirements.unmet(sites)
        if len(rows) == known:
            break
    return Outcome(best, loss, loss if proven else min(bound, loss), proven)


def _first_rows(requirements: Requirements, sites: list[int]) -> Rows | None:
    if requirements.goal == "detect":
        return requirements.detections()
    confused = requirements.unmet(sites)
    return (
        confused + requirements.unmet(sites, margin=1)[:_MOST_PAIRS] if len(confused) <= _MOST_PAIRS else None
    )


def _solved(
    rows: Rows, limits: Limits, start: list[int], clock: Clock, report: Callable[[], None]
) -> tuple[list[int], float]:
    """Solve with a variable for each site, and one for each row that says it is given up."""
    count = limits.use.shape[1]
    fixed = csr_array((np.ones(len(limits.fixed)), ([0] * len(limits.fixed), limits.fixed)), shape=(1, count))
    unit = np.maximum(limits.use.max(axis=1), NEGLIGIBLE)
    blocks = [
        [rows.sites, diags_array(rows.need.astype(float))],
        [csr_array(-limits.use / unit[:, None]), None],
        [fixed, None],
    ]
    programme = mip.Programme(
        cost=np.concatenate([np.zeros(count), rows.weight]),
        rows=block_array(blocks, format="csr"),
        at_least=np.concatenate([rows.need, -np.minimum(limits.capacity / unit, count), [len(limits.fixed)]]),
        is_whole=np.concatenate([np.ones(count, dtype=bool), rows.need > 1]),
    )
    first = np.concatenate([np.isin(np.arange(count), start), rows.lacking(start) > 0])
    chosen, bound = mip.solve(programme, first, clock.share(0.95), report)
    return np.flatnonzero(chosen[:count]).tolist(), bound


def _bound_from_gains(
    requirements: Requirements, objective: Objective, limits: Limits, sites: list[int]
) -> float:
    """Gains only fall, so no placement gains more over `sites` than the best sites for the money each do."""
    if requirements.survive:
        return 0.0
    gains, cost = objective.gains(sites), limits.use[0]
    order = np.argsort(-gains / np.maximum(cost, 1e-300), kind="stable")
    spent_before = np.cumsum(cost[order]) - cost[order]
    left = limits.capacity[0] - cost[limits.fixed].sum() - spent_before
    bought = np.divide(left, cost[order], out=np.ones(len(cost)), where=cost[order] > 0).clip(0, 1)
    return max(0.0, objective.loss(sites) - float(bought @ gains[order]))
