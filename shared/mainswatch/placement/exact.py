"""The cheapest placement that meets the goal, by integer programming with requirements added lazily."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.placement import mip
from mainswatch.placement.clock import Clock
from mainswatch.placement.greedy import cover_rows, greedy_cover
from mainswatch.placement.problem import Problem
from mainswatch.placement.reduction import independent_parts, reduced
from mainswatch.placement.requirements import Requirements, Rows
from mainswatch.placement.weighting import cheaper_cover

_MARGIN = 3
"""Pairs with fewer sensors to spare than this under the greedy answer are listed from the start."""
_STEPS_A_ROW = 20


@dataclass(frozen=True)
class Outcome:
    sites: list[int]
    value: float
    """Of what was minimised."""
    lower_bound: float
    optimal: bool


def exact_cover(problem: Problem, clock: Clock) -> Outcome:
    """Solve for the requirements known so far, add those that the answer fails, and repeat.

    Rounds by local search come first, as they find the missing requirements far more cheaply.
    """
    search = _Search(problem, clock)
    first_third = clock.share(1 / 3)
    while not search.is_proven() and first_third.left_s and search.run_round(first_third, proving=False):
        pass
    while not search.is_proven() and search.has_time():
        search.run_round(clock, proving=True)
    return Outcome(search.best, search.cost, min(search.bound, search.cost), search.is_proven())


def packing_bound(rows: Rows, cost: Floats, installed: Sequence[int] = ()) -> float:
    """Return a lower bound on the cost of meeting the rows: share out each site's cost among them."""
    unshared, bound = cost.copy(), float(cost[list(installed)].sum())
    lacking, starts = rows.lacking(installed), rows.sites.indptr
    unshared[list(installed)] = np.inf
    for row in np.argsort(np.diff(starts), kind="stable"):
        sites = rows.sites.indices[starts[row] : starts[row + 1]]
        if lacking[row] > 0 and (share := unshared[sites].min()) > 0:
            unshared[sites] -= share
            bound += share * lacking[row]
    return mip.rounded_up(bound, cost)


class _Search:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._requirements = Requirements(problem)
        clock.report("greedy")
        greedy = greedy_cover(problem)
        # The pairs that the greedy answer only just tells apart are those that any answer must work for.
        self._rows = self._requirements.unmet(greedy, _MARGIN if clock.left_s else 1)
        self._answers: dict[bytes, tuple[list[int], float]] = {}
        self._repair_s = 0.0
        self.best = self._repaired(greedy)
        self.bound = packing_bound(self._rows, problem.cost, problem.installed)

    @property
    def cost(self) -> float:
        return self._problem.cost_of(self.best)

    def is_proven(self) -> bool:
        return mip.is_proven(self.cost, self.bound, self._problem.cost)

    def has_time(self) -> bool:
        return self._clock.left_s > 4 * self._repair_s

    def run_round(self, clock: Clock, proving: bool) -> bool:
        """Solve for the known requirements, and say whether the answer failed any others."""
        problem, known = self._problem, len(self._rows)
        clock = clock.shortened(2 * self._repair_s)
        sites, open_rows = reduced(self._rows, problem.cost, problem.installed, clock)
        bound, entries_left = problem.cost_of(sites), open_rows.sites.nnz
        for rows, columns in sorted(independent_parts(open_rows), key=lambda part: part[0].sites.nnz):
            # A part that cannot be proven must leave time for the larger ones.
            share = max(rows.sites.nnz / entries_left, 0.2)
            chosen, part_bound = self._solve_part(rows, columns, clock.share(share), proving)
            sites += columns[chosen].tolist()
            bound += part_bound
            entries_left -= rows.sites.nnz
        self.bound = max(self.bound, bound)
        self.best = min(self.best, self._repaired(sites), key=problem.cost_of)
        self._report()
        return len(self._rows) > known

    def _solve_part(
        self, rows: Rows, columns: Indices, clock: Clock, proving: bool
    ) -> tuple[list[int], float]:
        cost, key = self._problem.cost[columns], rows.key.tobytes() + rows.need.tobytes() + columns.tobytes()
        if key not in self._answers:
            start = cover_rows(rows, cost, np.flatnonzero(np.isin(columns, self.best)).tolist())
            start, bound = _pruned(rows, start, cost, ()), packing_bound(rows, cost)
            if not mip.is_proven(cost[start].sum(), bound, cost):
                searching = clock.share(0.3) if proving else clock
                start = cheaper_cover(rows, cost, start, _STEPS_A_ROW * len(rows), searching)
            self._answers[key] = start, bound
        chosen, bound = self._answers[key]
        if proving and not mip.is_proven(cost[chosen].sum(), bound, cost):
            programme = mip.Programme(cost, rows.sites, rows.need, np.ones(len(cost), dtype=bool))
            solved, new_bound = mip.solve(programme, np.isin(range(len(cost)), chosen), clock, self._report)
            # An answer that is only as good may fail requirements not yet known, which this one meets.
            chosen = min(chosen, np.flatnonzero(solved).tolist(), key=lambda sites: cost[sites].sum())
            bound = max(bound, mip.rounded_up(new_bound, cost))
            self._answers[key] = chosen, bound
        return chosen, float(cost[chosen].sum()) if mip.is_proven(cost[chosen].sum(), bound, cost) else bound

    def _repaired(self, sites: list[int]) -> list[int]:
        """Return a placement near `sites` that meets every requirement, and learn those found on the way."""
        problem, started_s = self._problem, time.monotonic()
        while len(unmet := self._requirements.unmet(sites)):
            self._rows += unmet
            sites = cover_rows(self._rows, problem.cost, sites)
        while True:
            pruned = _pruned(self._rows, sites, problem.cost, problem.installed)
            if len(pruned) == len(sites) or not len(unmet := self._requirements.unmet(pruned)):
                break
            self._rows += unmet
        self._repair_s = max(self._repair_s, time.monotonic() - started_s)
        return pruned

    def _report(self) -> None:
        self._clock.report("proving", self.cost, self.bound, self._problem.spending)


def _pruned(rows: Rows, sites: Sequence[int], cost: Floats, installed: Sequence[int]) -> list[int]:
    """Drop the sites that no row needs, the dearest first."""
    spare, by_site = -rows.lacking(sites), rows.sites.tocsc()
    kept = set(sites)
    for site in sorted(kept.difference(installed), key=lambda site: (-cost[site], site)):
        own = by_site.indices[by_site.indptr[site] : by_site.indptr[site + 1]]
        if spare[own].all():
            spare[own] -= 1
            kept.remove(site)
    return [site for site in sites if site in kept]
