"""Wong's dual ascent: a lower bound, reduced costs and a first set of cuts, without an LP."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.solution import Deadline

_PATIENCE = 1.1  # how far a cut may outgrow the smallest other one before that takes its turn


@dataclass(frozen=True)
class Dual:
    """Every tree costs at least `bound` plus the reduced costs of its arcs."""

    bound: float
    reduced_cost: Floats


class DualAscent:
    """Grows a set around each terminal, charging the arcs into it, until the root reaches all for nothing.

    The smallest cut goes first, since it buys the most bound for the least cost used up.
    """

    def __init__(self, problem: Arborescence, *, keep_cuts: bool = False) -> None:
        self.cuts: list[list[int]] = []
        self._keep_cuts = keep_cuts
        self._slack: list[float] = problem.cost.tolist()
        self._tail: list[int] = problem.tail.tolist()
        self._into: list[list[int]] = [[] for _ in range(problem.node_count)]
        self._out_of: list[list[int]] = [[] for _ in range(problem.node_count)]
        for arc, head in enumerate(problem.head.tolist()):
            self._into[head].append(arc)
            self._out_of[self._tail[arc]].append(arc)
        self._root = problem.root
        self._growing = {node: ({node}, self._into[node]) for node in problem.terminals.tolist()}

    def run(self, deadline: Deadline) -> Dual:
        """Return a dual that is valid even if the deadline cuts it short; infinite if no tree exists."""
        turns = [(len(cut), terminal) for terminal, (_, cut) in self._growing.items()]
        heapq.heapify(turns)
        bound = 0.0
        while turns and not deadline.passed:
            _, terminal = heapq.heappop(turns)
            bound += self._grow(terminal, _PATIENCE * turns[0][0] if turns else math.inf)
            if terminal in self._growing:
                heapq.heappush(turns, (len(self._growing[terminal][1]), terminal))
        return Dual(bound, np.array(self._slack))

    def _grow(self, terminal: int, widest: float) -> float:
        """Grow one set as Dijkstra would, charging each arc only as it leaves the cut. Return the gain."""
        slack, tail, growing = self._slack, self._tail, self._growing
        inside, arcs = growing.pop(terminal)
        level = 0.0
        cut = dict.fromkeys(arcs, level)  # the level at which each arc joined
        heap = [(slack[arc], arc) for arc in arcs]
        heapq.heapify(heap)
        while cut:
            tight_at, arc = heapq.heappop(heap)
            if arc not in cut:
                continue
            if tight_at > level:
                if len(cut) > widest:
                    growing[terminal] = inside, list(cut)
                    break
                level = tight_at
                if self._keep_cuts:
                    self.cuts.append(list(cut))
            node = tail[arc]
            if node == self._root or node in growing:
                break
            inside.add(node)
            for arc in self._out_of[node]:
                if arc in cut:
                    slack[arc] -= level - cut.pop(arc)
            for arc in self._into[node]:
                if tail[arc] not in inside:
                    cut[arc] = level
                    heapq.heappush(heap, (level + slack[arc], arc))
        for arc, joined_at in cut.items():
            slack[arc] -= level - joined_at
        return level if cut else math.inf
