"""The directed cut LP on HiGHS, kept warm while rows come and columns go."""

import math
from collections.abc import Sequence

import highspy
import numpy as np
from scipy.sparse import csr_array, vstack

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.dual_ascent import Dual
from mainswatch.seismic.exact.separation import violated_cuts
from mainswatch.seismic.solution import Deadline
from mainswatch.seismic.units import lp_scale

_IDLE_ROUNDS = 4


class Relaxation:
    """Minimises the arcs' cost, for x from 0 to 1, subject to `rows @ x >= floor`."""

    def __init__(self, problem: Arborescence, guide: Floats | None = None) -> None:
        self._guide = guide
        self.problem = problem
        count = len(problem.cost)
        self.used: Floats = np.zeros(count)
        self._scale = lp_scale(problem.cost.max())
        self._rows = csr_array((0, count))
        self._floor: Floats = np.empty(0)
        self._idle: Indices = np.empty(0, dtype=np.intp)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("solver", "simplex")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._highs.addVars(count, np.zeros(count), np.ones(count))
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), problem.cost / self._scale)

    def add_cuts(self, cuts: Sequence[Indices] | Sequence[list[int]]) -> None:
        if cuts:
            starts = np.cumsum([0, *map(len, cuts)])
            rows = csr_array(
                (np.ones(starts[-1]), np.concatenate(cuts), starts), shape=(len(cuts), len(self.used))
            )
            self._add(rows, np.ones(len(cuts)))

    def refine(self, keep: Mask, deadline: Deadline) -> bool:
        """Delete the other arcs, and add rows that the solution violates. Return whether there were any."""
        self._drop_idle_rows()
        self._keep_arcs(keep)
        cuts = []
        if self._guide is not None:
            # Of the many violated cuts, those that are tight near the optimum are the ones that last.
            cuts = violated_cuts(self.problem, 0.3 * self.used + 0.7 * self._guide, deadline)
            cuts = [cut for cut in cuts if self.used[cut].sum() < 0.999]
        cuts = cuts or violated_cuts(self.problem, self.used, deadline)
        self.add_cuts(cuts)
        return self._add_violated_balances() + len(cuts) > 0

    def _add_violated_balances(self) -> int:
        """Add rows of the kinds that hold at each node of a pruned tree, and return how many.

        At most one arc enters. Unless it is a terminal, a node that is entered is also left. And an arc
        leaves only if another than its own reverse enters.
        """
        problem, count = self.problem, len(self.used)
        arcs = np.arange(count)
        into = csr_array((np.ones(count), (problem.head, arcs)), shape=(problem.node_count, count))
        out_of = csr_array((np.ones(count), (problem.tail, arcs)), shape=(problem.node_count, count))
        inflow, outflow = into @ self.used, out_of @ self.used
        optional = np.ones(problem.node_count, dtype=bool)
        optional[problem.terminals] = False
        crowded = np.flatnonzero(inflow > 1 + 1e-4)
        dead_ends = np.flatnonzero(optional & (inflow > outflow + 1e-4))
        leaving = np.flatnonzero((self.used > 1e-4) & (problem.tail != problem.root))
        feeding = into[problem.tail[leaving]]
        feeding = feeding - feeding.multiply(out_of[problem.head[leaving]])
        itself = csr_array((np.ones(len(leaving)), (np.arange(len(leaving)), leaving)), shape=feeding.shape)
        unfed = (feeding - itself)[np.flatnonzero(feeding @ self.used < self.used[leaving] - 1e-4)]
        rows = vstack([-into[crowded], (out_of - into)[dead_ends], unfed], format="csr")
        floor = np.zeros(rows.shape[0])
        floor[: len(crowded)] = -1
        self._add(rows, floor)
        return len(floor)

    def solve(self, deadline: Deadline) -> tuple[Dual, bool]:
        """Return the best dual at hand, and whether the LP was solved."""
        # HiGHS counts its limit over all the runs of one model.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.left_s)
        self._highs.run()
        solved = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        solution = self._highs.getSolution()
        prices = np.array(solution.row_dual) if solution.dual_valid else np.zeros(len(self._floor))
        if solved:
            self.used = np.clip(solution.col_value, 0, 1)
            self._idle = np.where(prices > 0, 0, self._idle + 1)
        return self._certified(prices * self._scale), solved

    def _drop_idle_rows(self) -> None:
        basic = np.array(self._highs.getBasicVariables()[1])
        idle = np.zeros(len(self._floor), dtype=bool)
        idle[-1 - basic[basic < 0]] = True  # dropping any other row would spoil the basis
        idle &= (self._idle >= _IDLE_ROUNDS) & (self._rows @ self.used > self._floor + 1e-6)
        if idle.any():
            self._highs.deleteRows(int(idle.sum()), np.flatnonzero(idle).astype(np.int32))
            self._rows, self._floor, self._idle = self._rows[~idle], self._floor[~idle], self._idle[~idle]

    def _keep_arcs(self, keep: Mask) -> None:
        """Delete the other arcs, apart from those in the basis."""
        basic = np.array(self._highs.getBasicVariables()[1])
        keep = keep | (self.used > 0)
        keep[basic[basic >= 0]] = True
        if not keep.all():
            self._highs.deleteCols(int((~keep).sum()), np.flatnonzero(~keep).astype(np.int32))
            self.problem, self.used, self._rows = (
                self.problem.with_arcs(keep),
                self.used[keep],
                self._rows[:, keep],
            )
            self._guide = None if self._guide is None else self._guide[keep]

    def _add(self, rows: csr_array, floor: Floats) -> None:
        count = len(floor)
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._highs.addRows(
            count, floor, np.full(count, highspy.kHighsInf), rows.nnz, starts, columns, rows.data
        )
        self._rows = vstack([self._rows, rows], format="csr")
        self._floor = np.concatenate([self._floor, floor])
        self._idle = np.concatenate([self._idle, np.zeros(count, dtype=np.intp)])

    def _certified(self, prices: Floats) -> Dual:
        """Compute the bound afresh. Any prices of zero or more give a true one, whatever HiGHS's tolerances.

        They are first rounded to a grid on which every sum here is exact.
        """
        prices = np.where(np.isfinite(prices) & (prices > 0), prices, 0.0)
        grid = 2.0 ** (math.ceil(math.log2(max(prices.sum(), self.problem.cost.max(), 1))) - 52)
        if grid > 1:
            return Dual(0.0, self.problem.cost)
        prices = np.round(prices / grid) * grid
        reduced_cost = self.problem.cost - prices @ self._rows
        bound = math.fsum([prices @ self._floor, *reduced_cost[reduced_cost < 0]])
        return Dual(bound, np.maximum(reduced_cost, 0))
