"""One node of the search: bounds of rising strength, each of which deletes the edges that it rules out.

The generators here yield between steps, so that the caller can stop or turn to another part.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.seismic.contraction import ROOT
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.dual_ascent import DualAscent
from mainswatch.seismic.exact.graph import Graph
from mainswatch.seismic.exact.incumbent import Incumbent
from mainswatch.seismic.exact.reductions import reduced
from mainswatch.seismic.exact.relaxation import Relaxation
from mainswatch.seismic.exact.splitting import CostSplitting
from mainswatch.seismic.solution import Deadline

_SMALL_EDGES = 200  # the LP settles these at once
_MOST_LP_EDGES = 3000  # beyond this it cannot catch up with ADMM
_MOST_FLOWS = 6_000_000  # arcs times terminals in ADMM, at some 40 bytes each
_WORTH_RESTARTING = 0.8  # the share of the edges left at which the cheaper steps are tried again
_DIVES = 3


class Branch:
    """If it ever held a tree within the cutoff, `graph` still holds a cheapest one, at `bound` or more."""

    def __init__(
        self, graph: Graph, bound: float, best: Incumbent, deadline: Deadline, *, nested: bool = False
    ) -> None:
        self.graph, self.bound = graph, bound
        self._best, self._deadline, self._nested = best, deadline, nested
        self._visits: Floats = np.zeros(graph.node_count)
        """How far the strongest relaxation of this very graph enters each node."""

    @property
    def closed(self) -> bool:
        return self.bound > self._best.cutoff

    def tighten(self) -> Iterator[None]:
        self._reduce()
        while not self.closed:
            yield from self._ascend()
            size = self.graph.edge_count
            if not self.closed:
                yield from self._relax()
            if self.graph.edge_count > _WORTH_RESTARTING * size:
                return
            self._reduce()

    def children(self) -> list[Graph]:
        """Split on the node that the relaxation is least sure of: in the tree, or not."""
        graph = self.graph
        if self.closed:
            return []
        if graph.terminal.all():
            return [graph]  # a spanning tree, which the reductions find
        doubt = np.minimum(self._visits, 1 - self._visits) + 1e-3 * self._visits
        node = int(np.where(graph.terminal, -np.inf, np.nan_to_num(doubt)).argmax())
        return [graph.requiring(node), graph.with_edges((graph.ends != node).all(axis=1))]

    def _reduce(self) -> None:
        if self.closed:
            return
        graph = reduced(self.graph, self._deadline)
        if graph is not None and graph.solved:
            self._best.offer(graph, [])
        if graph is None or graph.solved:
            self.bound = math.inf
        else:
            self.graph, self._visits = graph, np.zeros(graph.node_count)

    def _ascend(self) -> Iterator[None]:
        """Run dual ascent from one root after another, for as long as that deletes many edges."""
        root, idle = ROOT, 0
        while not self.closed and idle < (2 if self.graph.edge_count > _SMALL_EDGES else 1):
            size = self.graph.edge_count
            problem = Arborescence.of(self.graph, root)
            dual = DualAscent(problem).run(self._deadline)
            self._raise_bound(dual.bound)
            yield
            surcharge = problem.surcharges(dual.reduced_cost)
            self._follow(problem, np.where(surcharge == 0, 0.7, 0.0), polish=size > _SMALL_EDGES)
            self.graph = self.graph.with_edges(problem.edges(self._affordable(dual.bound, surcharge)))
            yield
            self._reduce()
            idle = idle + 1 if self.graph.edge_count > 0.9 * size else 0
            root = self._best.any_terminal(self.graph)
            yield

    def _relax(self) -> Iterator[None]:
        """Bound by ADMM, by the LP, or by one and then the other, as suits the size."""
        size = self.graph.edge_count
        whole = Arborescence.of(self.graph, self.graph.central_terminal())
        dual = DualAscent(whole).run(self._deadline)
        yield
        problem = whole.with_arcs(
            self._affordable(dual.bound, whole.surcharges(dual.reduced_cost))
        ).reachable_part()
        if problem is None:
            self.bound = math.inf
            return
        guide = None
        if size > _SMALL_EDGES and len(problem.cost) * len(problem.terminals) <= _MOST_FLOWS:
            problem, guide = yield from self._split_costs(problem)
        if not self.closed and (
            guide is None or _WORTH_RESTARTING * size < problem.edges().sum() <= _MOST_LP_EDGES
        ):
            problem = yield from self._cut(problem, guide)
        self.graph = self.graph.with_edges(problem.edges())

    def _split_costs(self, problem: Arborescence) -> Generator[None, None, tuple[Arborescence, Floats]]:
        """Run ADMM until it stalls, or rules out half the edges. Return the arcs left, and their use."""
        splitting = CostSplitting(problem, self._best.cost - self.graph.fixed_cost)
        keep = np.ones(len(problem.cost), dtype=bool)
        bounds: list[float] = []
        while not self._stalled(bounds, rounds=3):
            splitting.iterate(min(40 + 20 * len(bounds), 200), self._deadline)
            yield
            bound, surcharge = splitting.bound(self._deadline)
            bounds.append(bound)
            self._raise_bound(bound)
            yield
            tree = self._follow(problem, splitting.used, polish=True)
            yield
            if len(bounds) % 2 == 0:
                yield from self._search_among(problem.edges(splitting.used > 0.05), tree)
            keep &= self._affordable(bound, surcharge)
            if self.closed or problem.edges(keep).mean() < 0.5:
                break
        self._visits = problem.inflow(splitting.used)[: self.graph.node_count]
        return problem.with_arcs(keep), splitting.used[keep]

    def _cut(self, problem: Arborescence, guide: Floats | None) -> Generator[None, None, Arborescence]:
        """Add cuts to the LP until none is violated, or they gain little. Return the arcs left."""
        ascent = DualAscent(problem, keep_cuts=True)
        self._raise_bound(ascent.run(self._deadline).bound)
        yield
        if self.closed:
            return problem
        relaxation = Relaxation(problem, guide)
        relaxation.add_cuts(ascent.cuts)
        # Branching is no way out of a graph too large for ADMM.
        last_resort = guide is None and self.graph.edge_count > _SMALL_EDGES
        bounds: list[float] = []
        while True:
            dual, solved = relaxation.solve(self._deadline)
            problem, used = relaxation.problem, relaxation.used
            bounds.append(dual.bound)
            self._raise_bound(dual.bound)
            yield
            self._follow(problem, used, polish=last_resort and len(bounds) % 10 == 0)
            keep = self._affordable(dual.bound, problem.surcharges(dual.reduced_cost))
            yield
            done = self.closed or not solved or self._stalled(bounds, rounds=50 if last_resort else 5)
            if done or not relaxation.refine(keep, self._deadline):
                break
        if guide is None or self.graph.fixed_cost + dual.bound >= self.bound:
            self._visits = problem.inflow(used)[: self.graph.node_count]
        return problem.with_arcs(keep)

    def _search_among(self, edges: Mask, tree: list[int]) -> Iterator[None]:
        """Look for a better tree among only these edges and a known tree's, which reduce to very few."""
        edges[tree] = True
        if self.closed or self._nested or edges.mean() > 0.7:
            return
        graphs = [self.graph.with_edges(edges)]
        for _ in range(_DIVES):
            if graphs:
                branch = Branch(graphs[0], self.bound, self._best, self._deadline, nested=True)
                yield from branch.tighten()
                graphs[:1] = branch.children()

    def _follow(self, problem: Arborescence, used: Floats, *, polish: bool) -> list[int]:
        return (
            []
            if self.closed
            else self._best.follow(self.graph, problem.along_edges(used), self.bound, polish=polish)
        )

    def _stalled(self, bounds: list[float], rounds: int) -> bool:
        """Whether the last rounds gained less than a tenth of the gap that is left."""
        if len(bounds) <= rounds:
            return False
        gap = self._best.cutoff - self.graph.fixed_cost - max(bounds)
        return max(bounds) - max(bounds[:-rounds]) <= 0.1 * gap

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, self.graph.fixed_cost + bound)

    def _affordable(self, bound: float, surcharge: Floats) -> Mask:
        return surcharge <= self._best.cutoff - self.graph.fixed_cost - bound
