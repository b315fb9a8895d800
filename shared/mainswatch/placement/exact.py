"""The cheapest placement that meets the goal, by integer programming with requirements added lazily."""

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

_MARGIN = 3


@dataclass(frozen=True)
class Outcome:
    sites: list[int]
    value: float
    """Of what was minimised."""
    lower_bound: float
    optimal: bool


def exact_cover(problem: Problem, clock: Clock) -> Outcome:
    """Solve for the requirements known so far, add those that the answer fails, and repeat."""
    search = _Search(problem, clock)
    while not search.is_proven() and clock.left_s:
        search.solve_relaxation()
    return Outcome(search.best, search.cost, min(search.bound, search.cost), search.is_proven())


def packing_bound(rows: Rows, problem: Problem) -> float:
    """Return a lower bound on the cost of meeting the rows: share out each site's cost among them."""
    unshared, bound = problem.cost.copy(), problem.cost_of(problem.installed)
    lacking, starts = rows.lacking(problem.installed), rows.sites.indptr
    unshared[problem.installed] = np.inf
    for row in np.argsort(np.diff(starts), kind="stable"):
        sites = rows.sites.indices[starts[row] : starts[row + 1]]
        if lacking[row] > 0 and (share := unshared[sites].min()) > 0:
            unshared[sites] -= share
            bound += share * lacking[row]
    return mip.rounded_up(bound, problem.cost)


class _Search:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._requirements = Requirements(problem)
        clock.report("greedy")
        greedy = greedy_cover(problem)
        # The pairs that the greedy answer only just tells apart are those that any answer must work for.
        self._rows = self._requirements.unmet(greedy, margin=_MARGIN)
        self._solved: dict[bytes, tuple[Indices, float]] = {}
        self.best = self._repaired(greedy)
        self.bound = packing_bound(self._rows, problem)

    @property
    def cost(self) -> float:
        return self._problem.cost_of(self.best)

    def is_proven(self) -> bool:
        return mip.is_proven(self.cost, self.bound, self._problem.cost)

    def solve_relaxation(self) -> None:
        problem = self._problem
        sites, open_rows = reduced(self._rows, problem.cost, problem.installed, self._clock.share(0.5))
        bound = problem.cost_of(sites)
        parts = sorted(independent_parts(open_rows), key=lambda part: part[0].sites.nnz)
        entries_left = open_rows.sites.nnz
        for rows, columns in parts:
            # A part that cannot be proven leaves time for the others, and to repair the answer.
            share = 0.8 * max(rows.sites.nnz / entries_left, 0.1)
            chosen, part_bound = self._solve_part(rows, columns, self._clock.share(share))
            sites += chosen.tolist()
            bound += part_bound
            entries_left -= rows.sites.nnz
        self.bound = max(self.bound, bound)
        self.best = min(self.best, self._repaired(sites), key=problem.cost_of)
        self._report()

    def _solve_part(self, rows: Rows, columns: Indices, clock: Clock) -> tuple[Indices, float]:
        key = rows.key.tobytes() + rows.need.tobytes() + columns.tobytes()
        if key in self._solved:
            return self._solved[key]
        cost = self._problem.cost[columns]
        programme = mip.Programme(cost, rows.sites, rows.need, np.ones(len(cost), dtype=bool))
        chosen, bound = mip.solve(programme, np.isin(columns, self.best), clock, self._report)
        answer = columns[chosen], mip.rounded_up(bound, cost)
        if mip.is_proven(cost[chosen].sum(), answer[1], cost):
            answer = self._solved[key] = columns[chosen], float(cost[chosen].sum())
        return answer

    def _repaired(self, sites: list[int]) -> list[int]:
        """Return a placement near `sites` that meets every requirement, and learn those found on the way."""
        problem = self._problem
        while True:
            if len(unmet := self._requirements.unmet(sites)):
                self._rows += unmet
                sites = cover_rows(self._rows, problem.cost, sites)
                continue
            pruned = _pruned(self._rows, sites, problem.cost, problem.installed)
            if len(pruned) == len(sites) or not len(unmet := self._requirements.unmet(pruned)):
                return pruned
            self._rows += unmet
            if not self._clock.left_s:
                return sites

    def _report(self) -> None:
        self._clock.report("proving", self.cost, self.bound)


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
