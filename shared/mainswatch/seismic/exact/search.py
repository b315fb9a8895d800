"""Branch and bound on one independent part of the graph."""

import heapq
import itertools
import math
from collections.abc import Iterator

from mainswatch.seismic.exact.branch import Branch
from mainswatch.seismic.exact.graph import Graph
from mainswatch.seismic.exact.heuristics import shortest_path_tree
from mainswatch.seismic.exact.incumbent import Incumbent
from mainswatch.seismic.solution import Deadline
from mainswatch.seismic.units import CostUnits


class Search:
    """Holds the best tree found and a true bound, at every moment that `steps` yields."""

    def __init__(self, graph: Graph, units: CostUnits, deadline: Deadline) -> None:
        self.best = Incumbent(units, deadline)
        self.best.offer(graph, shortest_path_tree(graph))
        self._deadline = deadline
        self._numbers = itertools.count()
        self._open: list[tuple[float, int, Branch]] = []
        self._add(graph, 0.0)

    @property
    def bound(self) -> float:
        # The first branch may have risen past its place in the heap; the next best is one of its children.
        return math.ceil(min([self.best.cutoff + 1, *(branch.bound for _, _, branch in self._open[:3])]))

    def steps(self) -> Iterator[None]:
        """Work until the best tree is proven, yielding often so that the caller can stop."""
        while self._open and self._open[0][0] <= self.best.cutoff:
            branch = self._open[0][2]
            yield from branch.tighten()
            heapq.heappop(self._open)
            for graph in branch.children():
                self._add(graph, branch.bound)
            yield

    def _add(self, graph: Graph, bound: float) -> None:
        branch = Branch(graph, bound, self.best, self._deadline)
        heapq.heappush(self._open, (bound, next(self._numbers), branch))
