"""The best tree so far, and the ways of offering it a better one."""

import math

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.seismic.exact.graph import Graph
from mainswatch.seismic.exact.heuristics import shortest_path_tree
from mainswatch.seismic.exact.local_search import improved
from mainswatch.seismic.solution import Deadline
from mainswatch.seismic.units import CostUnits


class Incumbent:
    def __init__(self, units: CostUnits, deadline: Deadline) -> None:
        self._units, self._deadline = units, deadline
        self._random = np.random.default_rng(0)
        self.pipes: set[int] = set()
        self.cost = math.inf
        self.cutoff = math.inf
        """Only trees that cost no more than this are still looked for."""

    def offer(self, graph: Graph, tree: list[int]) -> None:
        cost = graph.fixed_cost + graph.tree_cost(tree)
        if cost < self.cost:
            self.pipes, self.cost, self.cutoff = graph.pipes_of(tree), cost, self._units.cutoff(cost)

    def follow(self, graph: Graph, use: Floats, bound: float, *, polish: bool) -> list[int]:
        """Offer, and return, a tree that favours the edges which a relaxation uses."""
        start = self.any_terminal(graph)
        tree = shortest_path_tree(graph, start, np.clip(1 - np.nan_to_num(use), 0.01, 1))
        self.offer(graph, tree)
        if polish and bound <= self.cutoff:
            tree = improved(graph, tree, self._deadline)
            self.offer(graph, tree)
        return tree

    def any_terminal(self, graph: Graph) -> int:
        return int(self._random.choice(np.flatnonzero(graph.terminal)))
