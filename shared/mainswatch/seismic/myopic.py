"""MyoPlan, the paper's baseline: spend each budget on whatever serves the most at once."""

from dataclasses import replace

import numpy as np

from mainswatch.seismic.budgets import Budgets, affordable
from mainswatch.seismic.contraction import contract
from mainswatch.seismic.exact import ascent_bound, first_solution, solve_exactly
from mainswatch.seismic.exact.graph import group_graph
from mainswatch.seismic.exact.heuristics import shortest_path_tree
from mainswatch.seismic.instance import Instance
from mainswatch.seismic.milp import most_served_within
from mainswatch.seismic.solution import Deadline, OnProgress, Progress, Solution, ignore_progress
from mainswatch.seismic.supply import asking_only, supply

_STEPS_WITHOUT_BUDGET = 5


def solve_myopically(
    instance: Instance, budgets: Budgets | None, deadline: Deadline, on_progress: OnProgress
) -> Solution:
    estimate, units = first_solution(instance)
    expected_cost = instance.cost_of(estimate)
    warnings = []
    if budgets is None:
        budgets = Budgets((expected_cost / _STEPS_WITHOUT_BUDGET,))
        warnings.append(f"No installment budget was given, so each step had {budgets.until(1):g}.")
    expected_steps = len(budgets.cumulative(expected_cost))
    bound = ascent_bound(instance, units, deadline)
    stages: list[tuple[int, ...]] = []
    built: list[int] = []
    while not supply(instance, built).complete:
        on_progress(Progress(f"planning installment {len(stages) + 1}"))
        budget = affordable(budgets.until(len(stages) + 1)) - instance.cost_of(built)
        share = Deadline(deadline.left_s / max(expected_steps - len(stages), 2))
        stages.append(tuple(_next_stage(instance.after(built), budget, share)))
        built += stages[-1]
    return replace(units.solution(built, bound, tuple(warnings)), stages=tuple(stages))


def _next_stage(instance: Instance, budget: float, deadline: Deadline) -> list[int]:
    """Return BC-MILP's choice, or that of nearest-first where the model ran out of time with a worse one."""
    contracted = contract(instance)
    graph = group_graph(contracted, contracted.cost)
    nearest = sorted(graph.pipes_of(shortest_path_tree(graph, budget=budget)))
    if not nearest or deadline.passed:
        return nearest
    chosen = most_served_within(contracted, budget, deadline)
    if instance.cost_of(chosen) > budget or _served(instance, chosen) < _served(instance, nearest):
        return nearest
    return _without_waste(instance, chosen)


def _served(instance: Instance, pipes: list[int]) -> int:
    served = supply(instance, pipes)
    return int(served.customers.sum() + served.areas.sum())


def _without_waste(instance: Instance, pipes: list[int]) -> list[int]:
    """Drop pipes that serve nothing: BC-MILP has no reason to leave money unspent."""
    offered = np.union1d(np.flatnonzero(instance.cost == 0), pipes)
    wanted = asking_only(instance, supply(instance, pipes))
    among = replace(
        wanted,
        pipe_ids=tuple(instance.pipe_ids[pipe] for pipe in offered),
        ends=instance.ends[offered],
        cost=instance.cost[offered],
        pipe_utility=instance.pipe_utility[offered],
        areas={
            name: np.searchsorted(offered, np.intersect1d(area, offered))
            for name, area in wanted.areas.items()
        },
    )
    return [int(offered[pipe]) for pipe in solve_exactly(among, Deadline(1.0), ignore_progress).pipes]
