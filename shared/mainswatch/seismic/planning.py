"""From an instance to a checked plan in installments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, get_args

import numpy as np

from mainswatch.errors import InputError
from mainswatch.seismic.budgets import Budgets
from mainswatch.seismic.contraction import contract
from mainswatch.seismic.exact import solve_exactly
from mainswatch.seismic.installments import schedule
from mainswatch.seismic.instance import LARGEST_AMOUNT, Instance
from mainswatch.seismic.result import Installment, Plan, Unserved
from mainswatch.seismic.solution import Deadline, OnProgress, Progress, Solution, ignore_progress
from mainswatch.seismic.supply import Supply, asking_only, check_plan, supply

Method = Literal["exact", "flow", "myopic"]
_SHARE_FOR_SOLVING = 0.9  # when installments follow


@dataclass(frozen=True, kw_only=True)
class PlanSettings:
    method: Method = "exact"
    time_limit_s: float = 60.0
    budgets: tuple[float, ...] = ()
    """Of the installments, in the unit of the costs. The last repeats, so one alone gives equal budgets."""
    customer_value: float = 1.0
    """What a customer of weight 1 is worth beside the pipes' own utility."""
    improve_order: bool = True
    """False keeps SeqPlan's order."""

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f'The method "{self.method}" is not known. Choose exact, flow or myopic.')
        if not self.time_limit_s >= 0:
            raise InputError(f"The time limit is {self.time_limit_s}. Give 0 or more seconds.")
        for amount in (*self.budgets, self.customer_value):
            if not 0 <= amount <= LARGEST_AMOUNT:
                raise InputError(f"A budget or customer value is {amount}. Give a finite number, 0 or more.")
        if self.budgets and self.budgets[-1] == 0:
            raise InputError(
                "The last installment budget is 0, so the work might never end. Give more than 0."
            )


def plan(
    instance: Instance, settings: PlanSettings | None = None, on_progress: OnProgress = ignore_progress
) -> Plan:
    """Choose the pipes to replace. An exception raised by `on_progress` ends the work and is passed on."""
    settings = settings or PlanSettings()
    deadline = Deadline(settings.time_limit_s)
    budgets = Budgets(tuple(settings.budgets)) if settings.budgets else None
    before, at_best = supply(instance), supply(instance, range(len(instance.cost)))
    servable = asking_only(instance, at_best)
    statistics = _statistics(instance, before)
    on_progress(Progress("solving"))
    solving = Deadline(deadline.left_s * _SHARE_FOR_SOLVING) if budgets else deadline
    solution = _solve(servable, settings.method, budgets, solving, on_progress)
    check_plan(servable, solution.pipes)
    result = Plan(
        method=settings.method,
        pipes=tuple(instance.pipe_ids[pipe] for pipe in solution.pipes),
        cost=instance.cost_of(solution.pipes),
        lower_bound=solution.lower_bound,
        optimal=solution.optimal,
        statistics=statistics,
        unserved=_unserved(instance, at_best),
        warnings=solution.warnings,
    )
    if budgets is None:
        return result
    stages = solution.stages
    if stages is None:
        on_progress(Progress("ordering the installments", result.cost, result.lower_bound))
        value, improve = settings.customer_value, settings.improve_order
        order = schedule(
            servable, list(solution.pipes), budgets, deadline, customer_value=value, improve=improve
        )
        result = replace(result, seqplan_utility=order.seqplan_utility, utility_bound=order.utility_bound)
        stages = order.stages
    return replace(result, installments=_installments(instance, stages, before, settings.customer_value))


def _solve(
    instance: Instance, method: Method, budgets: Budgets | None, deadline: Deadline, on_progress: OnProgress
) -> Solution:
    if supply(instance).complete:
        return Solution((), 0.0, optimal=True)
    if method == "exact":
        return solve_exactly(instance, deadline, on_progress)
    # Imported here, as only these two need PuLP.
    from mainswatch.seismic.milp import solve_by_flow
    from mainswatch.seismic.myopic import solve_myopically

    if method == "flow":
        return solve_by_flow(instance, deadline)
    return solve_myopically(instance, budgets, deadline, on_progress)


def _installments(
    instance: Instance, stages: Sequence[Sequence[int]], before: Supply, customer_value: float
) -> tuple[Installment, ...]:
    installments = []
    built: list[int] = []
    now = before
    for stage in stages:
        built += stage
        now = supply(instance, built, since=now) if stage else now
        gained = now.customers & ~before.customers
        installments.append(
            Installment(
                pipes=tuple(instance.pipe_ids[pipe] for pipe in stage),
                cost=instance.cost_of(stage),
                customers_served=int(gained.sum()),
                areas_served=int((now.areas & ~before.areas).sum()),
                utility=math.fsum(
                    [*customer_value * instance.customer_utility[gained], *instance.pipe_utility[built]]
                ),
            )
        )
    return tuple(installments)


def _unserved(instance: Instance, at_best: Supply) -> tuple[Unserved, ...]:
    cut_off = "no pipes lead to it from any source"
    customers = [
        Unserved("customer", name, cut_off) for name in compress(instance.customer_ids, ~at_best.customers)
    ]
    areas = [
        Unserved("area", name, cut_off if len(pipes) else "it holds no pipe")
        for name, pipes in compress(instance.areas.items(), ~at_best.areas)
    ]
    return (*customers, *areas)


def _statistics(instance: Instance, before: Supply) -> dict[str, int]:
    """The paper's Table 2a, as far as it needs no map."""
    contracted = contract(instance)
    threatened = instance.cost > 0
    return {
        "pipes": len(threatened),
        "safe_pipes": int(before.pipes.sum()),
        "threatened_pipes": int(threatened.sum()),
        "isolated_pipes": int(np.sum(~threatened & ~before.pipes)),
        "nodes": len(instance.node_ids),
        "critical_customers": len(instance.customers),
        "threatened_customers": int(np.sum(~before.customers)),
        "areas": len(instance.areas),
        "threatened_areas": int(np.sum(~before.areas)),
        "contracted_nodes": contracted.node_count,
        "contracted_edges": len(contracted.cost),
    }
