"""Finds directed cuts that an LP solution violates, by maximum flow."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.graph import sparse
from mainswatch.seismic.solution import Deadline

_ONE = 1_000_000  # SciPy's flows are whole numbers
_VIOLATION = 1e-4
_NESTED_CUTS = 3


def violated_cuts(problem: Arborescence, used: Floats, deadline: Deadline) -> list[Indices]:
    """Return sets of arcs that part the root from a terminal, and carry less than 1."""
    flows = _Flows(problem, used)
    cuts: dict[bytes, Indices] = {}
    for terminal in flows.doubtful_terminals():
        if deadline.passed:
            break
        for inside in flows.starved_sets(terminal):
            cut = np.flatnonzero(inside[problem.head] & ~inside[problem.tail])
            if used[cut].sum() < 1 - _VIOLATION:
                cuts[cut.tobytes()] = cut
    return list(cuts.values())


class _Flows:
    """The arcs in use, reversed, so that flow runs from a terminal to the root."""

    def __init__(self, problem: Arborescence, used: Floats) -> None:
        self._problem, self._used = problem, used
        arcs = np.flatnonzero(used > 1e-7)
        self._nodes = np.unique(
            np.concatenate([problem.tail[arcs], problem.head[arcs], problem.terminals, [problem.root]])
        )
        head, tail = np.searchsorted(self._nodes, [problem.head[arcs], problem.tail[arcs]])
        capacity = np.ceil(used[arcs] * _ONE).astype(np.int32)
        self._matrix = sparse(len(self._nodes), head, tail, capacity)
        self._rows = np.repeat(np.arange(len(self._nodes)), np.diff(self._matrix.indptr))
        self._root = int(np.searchsorted(self._nodes, problem.root))

    def doubtful_terminals(self) -> list[int]:
        """Leave out the terminals that whole arcs join to the root, or to a terminal that is tested."""
        problem = self._problem
        whole = self._used > 1 - 1e-7
        parent = dict(zip(problem.head[whole].tolist(), problem.tail[whole].tolist(), strict=True))
        covered = {problem.root, *problem.terminals.tolist()}
        doubtful = []
        for terminal in problem.terminals.tolist():
            covered.remove(terminal)
            node, passed = terminal, set()
            while node in parent and node not in covered and node not in passed:
                passed.add(node)
                node = parent[node]
            if node in covered:
                parent[terminal] = node
            else:
                doubtful.append(terminal)
                covered.add(terminal)
        return doubtful

    def starved_sets(self, terminal: int) -> list[Mask]:
        """Return sets around a terminal that too little enters, filling each cut to find the next."""
        source = int(np.searchsorted(self._nodes, terminal))
        matrix = self._matrix.copy()
        sets = []
        for _ in range(_NESTED_CUTS):
            result = maximum_flow(matrix, source, self._root)
            if result.flow_value >= _ONE * (1 - _VIOLATION):
                break
            near = self._reached(matrix, result.flow, source)
            inside = np.zeros(self._problem.node_count, dtype=bool)
            inside[self._nodes[near]] = True
            sets.append(inside)
            crossing = near[self._rows] & ~near[matrix.indices]
            if not crossing.any():
                break
            matrix.data[crossing] = _ONE
        return sets

    def _reached(self, capacity: csr_array, flow: csr_array, source: int) -> Mask:
        residual = capacity - flow
        reached = np.zeros(len(self._nodes), dtype=bool)
        reached[breadth_first_order(residual, source, return_predecessors=False)] = True
        return reached
