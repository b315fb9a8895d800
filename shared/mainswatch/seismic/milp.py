"""The paper's two flow models, FB-MILP and BC-MILP, in PuLP on HiGHS."""

import math
from typing import Any

import highspy
import pulp

from mainswatch.seismic.contraction import ROOT, Area, Contracted, contract
from mainswatch.seismic.exact import first_solution
from mainswatch.seismic.instance import Instance
from mainswatch.seismic.solution import Deadline, Solution
from mainswatch.seismic.supply import supply
from mainswatch.seismic.units import lp_scale

_SOLVER_ERROR = 1e-10  # the share of HiGHS's bound that is not trusted


def solve_by_flow(instance: Instance, deadline: Deadline) -> Solution:
    """FB-MILP: each chosen arc and each customer absorbs one unit of a flow that only chosen arcs carry."""
    fallback, units = first_solution(instance)
    contracted = contract(instance)
    model = _FlowModel(contracted, absorbing=set(contracted.customers.tolist()))
    for area in contracted.areas:
        model.problem += model.arcs_serving(area) >= 1
    scale = lp_scale(units.whole[fallback].sum())
    model.problem += model.priced((units.whole[contracted.pipes] / scale).tolist())
    pipes, bound = model.solve(deadline)
    bound = (bound * (1 - _SOLVER_ERROR) - 1e-5) * scale
    if supply(instance, pipes).complete:
        return units.solution(pipes, bound)
    warning = "The flow model found no plan in time, so this one is made of shortest paths."
    return units.solution(fallback, bound, warnings=(warning,))


def most_served_within(contracted: Contracted, budget: float, deadline: Deadline) -> list[int]:
    """BC-MILP: return pipes that serve the most customers and areas for the budget, or none if time is short.

    Unlike the printed model, it credits a customer by the arcs that enter it, so that one at a dead end
    counts, and its sources supply only what the arcs absorb.
    """
    model = _FlowModel(contracted, absorbing=set())
    model.problem += model.priced([min(cost / budget, 2.0) for cost in contracted.cost.tolist()]) <= 1
    reasons = [model.arcs_into([node]) for node in contracted.customers.tolist()]
    reasons += [model.arcs_serving(area) for area in contracted.areas]
    served = [model.problem.add_variable(f"w{index}", cat=pulp.LpBinary) for index in range(len(reasons))]
    for variable, arcs in zip(served, reasons, strict=True):
        model.problem += variable <= arcs
    model.problem += -pulp.lpSum(served)
    return model.solve(deadline)[0]


class _FlowModel:
    """Constraints (1), (2) and (4) to (7). Arcs `2e` and `2e + 1` are the two directions of edge `e`."""

    def __init__(self, contracted: Contracted, absorbing: set[int]) -> None:
        self._pipes = contracted.pipes.tolist()
        self.problem = problem = pulp.LpProblem("srpn", pulp.LpMinimize)
        arcs = [arc for start, end in contracted.ends.tolist() for arc in ((start, end), (end, start))]
        total = len(arcs) + contracted.node_count
        self._chosen = [problem.add_variable(f"x{arc}", cat=pulp.LpBinary) for arc in range(len(arcs))]
        flow = [problem.add_variable(f"y{arc}", lowBound=0) for arc in range(len(arcs))]
        injected, spare = (problem.add_variable(name, lowBound=0) for name in ("injected", "z"))
        self._into: list[list[int]] = [[] for _ in range(contracted.node_count)]
        for arc, (_, head) in enumerate(arcs):
            self._into[head].append(arc)
            problem += flow[arc] <= total * self._chosen[arc]
        for arc in range(0, len(arcs), 2):
            problem += self._chosen[arc] + self._chosen[arc + 1] <= 1
        for node, entering in enumerate(self._into):
            if entering:
                inflow = pulp.lpSum([flow[arc] for arc in entering] + [injected] * (node == ROOT))
                outflow = pulp.lpSum(flow[arc ^ 1] + self._chosen[arc ^ 1] for arc in entering)
                problem += inflow - outflow == int(node in absorbing)
        problem += spare + injected == total
        problem += injected - pulp.lpSum(self._chosen) == len(absorbing)

    def priced(self, cost: list[float]) -> Any:
        return pulp.lpSum(cost[arc // 2] * chosen for arc, chosen in enumerate(self._chosen))

    def arcs_into(self, nodes: list[int]) -> Any:
        return pulp.lpSum(self._chosen[arc] for node in nodes for arc in self._into[node])

    def arcs_serving(self, area: Area) -> Any:
        along = [self._chosen[2 * edge + way] for edge in area.edges.tolist() for way in (0, 1)]
        return pulp.lpSum(along) + self.arcs_into(area.nodes.tolist())

    def solve(self, deadline: Deadline) -> tuple[list[int], float]:
        """Return the pipes chosen and HiGHS's bound. PuLP's status may call a timeout optimal."""
        self.problem.solve(pulp.HiGHS(msg=False, timeLimit=max(deadline.left_s, 1e-3), gapRel=0))
        info = self.problem.solverModel.getInfo()
        bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else 0.0
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return [], bound
        return sorted(
            {self._pipes[arc // 2] for arc, x in enumerate(self._chosen) if x.varValue > 0.5}
        ), bound
