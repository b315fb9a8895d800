"""Approaches the bound of the directed cut LP by ADMM, where the simplex method stalls on degeneracy.

That LP is the same as sending a unit of flow to each terminal, and paying for the largest flow on each arc.
Its dual splits each arc's cost among the terminals, and adds up their shortest paths at those shares. Any
split gives a true bound, so the iteration may stop anywhere, and may be as rough as single precision.
"""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from mainswatch.arrays import Floats
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.graph import sparse
from mainswatch.seismic.solution import Deadline

_STIFFNESS = 1.5  # the penalty on an arc's disagreeing flows, in multiples of its cost
_OVERSHOOT = 1.8
_MOST_NEWTON_STEPS = 6


class CostSplitting:
    """Alternates between flows that are conserved and flows that fit under the arcs' use.

    Every node must be within the root's reach, or have no arcs. `ceiling` is the cost of a known tree.
    """

    def __init__(self, problem: Arborescence, ceiling: float) -> None:
        self.problem = problem
        self._cost, self._unavoidable = _without_unavoidable(problem, ceiling)
        self._grid = min(1.0, 2.0 ** (math.ceil(math.log2(max(ceiling, 1))) - 50))
        usual = float(np.median(self._cost[self._cost > 0])) if self._cost.any() else 1.0
        # A wider range would leave the Laplacian singular in single precision.
        self._penalty = _STIFFNESS * np.clip(self._cost, usual / 16, usual * 256)
        self._price = (self._cost / self._penalty).astype(np.float32)

        arcs = np.arange(len(self._cost))
        nodes = np.setdiff1d(problem.head, [problem.root])
        entries = (
            np.repeat([1.0, -1.0], len(arcs)),
            (np.concatenate([problem.head, problem.tail]), np.tile(arcs, 2)),
        )
        incidence = csr_array(entries, shape=(problem.node_count, len(arcs)))[nodes]
        spread = diags_array(usual / self._penalty) @ incidence.T
        # One factorisation serves every terminal and every iteration.
        self._laplacian = splu(
            (incidence @ spread).tocsc().astype(np.float32),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self._incidence, self._spread = incidence.astype(np.float32), spread.tocsr().astype(np.float32)
        self._sinks = np.searchsorted(nodes, problem.terminals), np.arange(len(problem.terminals))
        self._state = np.zeros((len(arcs), len(problem.terminals)), dtype=np.float32)
        """Each flow, plus its multiplier where it presses on zero or on the arc's use."""
        self._pressure = np.zeros_like(self._state)
        self.used: Floats = np.zeros(len(arcs), dtype=np.float32)

    def iterate(self, count: int, deadline: Deadline) -> None:
        """Run some iterations. The shares swing about, so their mean over the later half is kept."""
        state = self._state
        fitted, work = np.empty_like(state), np.empty_like(state)
        self._pressure[:] = 0
        for step in range(count):
            if deadline.passed:
                return
            np.minimum(np.maximum(state, 0, out=fitted), self.used[:, None], out=fitted)
            np.subtract(fitted, state, out=work)
            fitted += work
            surplus = self._incidence @ fitted
            surplus[self._sinks] -= 1
            work -= self._spread @ self._laplacian.solve(surplus)
            work *= _OVERSHOOT
            state += work
            self._fit_use(work)
            if step >= count // 2 and step % 2:
                np.maximum(np.subtract(state, self.used[:, None], out=work), 0, out=work)
                self._pressure += np.multiply(work, 4 / count, out=work)

    def bound(self, deadline: Deadline) -> tuple[float, Floats]:
        """Return a true bound, and how far above it any tree that uses each arc must cost."""
        shares = self._shares()
        spare = self._cost - shares.sum(axis=0)
        paths = _Paths(self.problem)
        lengths = np.zeros(len(shares))
        # First each terminal hands back what it does not need; then each may draw on all that is spare.
        for may_draw in (False, True):
            for index, terminal in enumerate(self.problem.terminals.tolist()):
                if deadline.passed:
                    return self._unavoidable + float(lengths.sum()), np.zeros(len(spare))
                distance = paths.to(terminal, shares[index] + spare if may_draw else shares[index])
                lengths[index] = distance[self.problem.root]
                np.minimum(distance, lengths[index], out=distance)
                needed = np.maximum(distance[self.problem.tail] - distance[self.problem.head], 0)
                spare += shares[index] - needed
                shares[index] = needed
        # An arc lies on the path to some terminal, which pays its own share and the spare cost.
        surcharge = np.full(len(spare), np.inf)
        for index, terminal in enumerate(self.problem.terminals.tolist()):
            if deadline.passed:
                return self._unavoidable + float(lengths.sum()), np.zeros(len(spare))
            np.minimum(
                surcharge, paths.through(terminal, shares[index] + spare) - lengths[index], out=surcharge
            )
        return self._unavoidable + float(lengths.sum()), surcharge

    def _fit_use(self, scratch: Floats) -> None:
        """Set each arc's use to the level above which its flows add up to its price, by Newton's method."""
        ones = np.ones(scratch.shape[1], dtype=np.float32)
        arcs, flows = np.arange(len(self.used)), self._state
        for _ in range(_MOST_NEWTON_STEPS):
            level, price, excess = self.used[arcs], self._price[arcs], scratch[: len(arcs)]
            np.maximum(np.subtract(flows, level[:, None], out=excess), 0, out=excess)
            over = excess @ ones - price
            pressing = np.greater(excess, 0, out=excess) @ ones
            fitted = level + over / np.maximum(pressing, 1)
            above_all = (pressing == 0) & (level > 0)
            fitted[above_all] = flows[above_all].max(axis=1) - price[above_all]
            self.used[arcs] = np.maximum(fitted, 0, out=fitted)
            arcs = arcs[np.abs(fitted - level) > 1e-5]
            if not len(arcs):
                return
            flows = self._state[arcs]

    def _shares(self) -> Floats:
        """Return each terminal's share of each arc, rounded down to a grid on which sums are exact."""
        shares = np.nan_to_num(self._pressure, posinf=0).T.astype(float, order="C")
        shares *= self._penalty
        total = shares.sum(axis=0)
        shares *= np.divide(self._cost, total, out=np.ones_like(total), where=total > self._cost) / self._grid
        np.floor(shares, out=shares)
        shares *= self._grid
        shares[:, shares.sum(axis=0) > self._cost] = 0
        return shares


class _Paths:
    """Shortest paths over the same arcs at changing lengths."""

    def __init__(self, problem: Arborescence) -> None:
        self._problem = problem
        arcs = np.arange(len(problem.cost), dtype=float)
        self._forward = sparse(problem.node_count, problem.tail, problem.head, arcs)
        self._backward = sparse(problem.node_count, problem.head, problem.tail, arcs)
        self._forward_arcs, self._backward_arcs = (
            self._forward.data.astype(int),
            self._backward.data.astype(int),
        )

    def to(self, terminal: int, lengths: Floats) -> Floats:
        self._backward.data = lengths[self._backward_arcs]
        distance: Floats = dijkstra(self._backward, indices=terminal)
        return distance

    def through(self, terminal: int, lengths: Floats) -> Floats:
        """Return the length of the shortest path from the root to the terminal by way of each arc."""
        self._forward.data = lengths[self._forward_arcs]
        from_root: Floats = dijkstra(self._forward, indices=self._problem.root)
        return from_root[self._problem.tail] + lengths + self.to(terminal, lengths)[self._problem.head]


def _without_unavoidable(problem: Arborescence, ceiling: float) -> tuple[Floats, float]:
    """Take out of the costs what every tree pays, since large constants drown the differences that matter."""
    entry = np.zeros(problem.node_count)
    entry[problem.terminals] = np.inf
    np.minimum.at(entry, problem.head, problem.cost)
    cost = problem.cost - entry[problem.head]
    leaving = problem.tail == problem.root
    # Where two arcs out of the root would cost more than the known tree, leave just enough to keep that so.
    exit_cost = max(0.0, min(cost[leaving].min(), 2 * cost[leaving].min() - (ceiling - entry.sum())))
    cost[leaving] -= exit_cost
    return cost, float(entry.sum() + exit_cost)
