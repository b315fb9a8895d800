"""Puts a plan's pipes in the order that serves the most, soonest."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from mainswatch.seismic.budgets import Budgets
from mainswatch.seismic.instance import Instance
from mainswatch.seismic.knapsack import Knapsack, Pipes
from mainswatch.seismic.solution import Deadline

_MOST_ANCHORS = 8
_NOTHING: Pipes = frozenset()


@dataclass(frozen=True)
class Schedule:
    stages: tuple[tuple[int, ...], ...]
    seqplan_utility: float
    """The mean utility over the installments of SeqPlan's own order."""
    utility_bound: float | None
    """No order of these pipes has a higher mean utility. None where the knapsack had to approximate."""


def schedule(
    instance: Instance,
    pipes: list[int],
    budgets: Budgets,
    deadline: Deadline,
    *,
    customer_value: float = 1.0,
    improve: bool = True,
) -> Schedule:
    """Run SeqPlan, and then, while time remains, look for a better order."""
    totals = budgets.cumulative(instance.cost_of(pipes))
    if not totals:
        return Schedule((), 0.0, 0.0)
    knapsack = Knapsack(instance, pipes, customer_value, deadline)
    best = seqplan = _forward(knapsack, _NOTHING, totals)
    bound = fmean(knapsack.most_utility(totals))
    exact = knapsack.exact
    anchors = np.unique(np.linspace(0, max(0, len(totals) - 2), _MOST_ANCHORS).round().astype(int))
    for anchor in anchors.tolist() if improve else ():
        if deadline.passed or _mean_utility(knapsack, best) >= bound:
            break
        start = _anchored(knapsack, totals, anchor, deadline) if anchor else seqplan
        if start is not None:
            polished = _polished(knapsack, start, totals, deadline)
            best = max(best, polished, key=lambda order: _mean_utility(knapsack, order))
    best = _with_the_rest(knapsack, best, totals)
    stages = [now - before for before, now in zip([_NOTHING, *best], best, strict=False)]
    return Schedule(
        stages=tuple(tuple(sorted(pipes[pipe] for pipe in stage)) for stage in stages),
        seqplan_utility=_mean_utility(knapsack, seqplan),
        utility_bound=bound if exact else None,
    )


def _mean_utility(knapsack: Knapsack, order: list[Pipes]) -> float:
    """An order lists all that is built by each installment."""
    return fmean(map(knapsack.utility, order))


def _forward(knapsack: Knapsack, built: Pipes, totals: list[float]) -> list[Pipes]:
    """SeqPlan: each installment adds the most that it can to those before."""
    order = []
    for total in totals[:-1]:
        built = knapsack.best(built, knapsack.everything, total)
        order.append(built)
    return [*order, knapsack.everything]


def _anchored(knapsack: Knapsack, totals: list[float], anchor: int, deadline: Deadline) -> list[Pipes] | None:
    """Be at the best possible by one later installment, which SeqPlan's early quick wins can rule out."""
    order = [knapsack.best(_NOTHING, knapsack.everything, totals[anchor])]
    for total in reversed(totals[:anchor]):
        if deadline.passed:
            return None
        order.insert(0, knapsack.best(_NOTHING, order[0], total))
    return order + _forward(knapsack, order[-1], totals[anchor + 1 :])


def _polished(knapsack: Knapsack, order: list[Pipes], totals: list[float], deadline: Deadline) -> list[Pipes]:
    """Choose each installment afresh between its neighbours, until none gains."""
    order = list(order)
    gained = True
    while gained:
        gained = False
        for index, total in enumerate(totals[:-1]):
            if deadline.passed:
                return order
            choice = knapsack.best(order[index - 1] if index else _NOTHING, order[index + 1], total)
            if knapsack.utility(choice) > knapsack.utility(order[index]) * (1 + 1e-12):
                order[index], gained = choice, True
    return order


def _with_the_rest(knapsack: Knapsack, order: list[Pipes], totals: list[float]) -> list[Pipes]:
    """Once all the utility is won, spread the pipes that serve only areas over the budgets left."""
    complete = knapsack.utility(knapsack.everything) * (1 - 1e-12)
    order = list(order)
    built = None
    for index, total in enumerate(totals[:-1]):
        if built is not None or knapsack.utility(order[index]) >= complete:
            order[index] = built = knapsack.filled(order[index] if built is None else built, total)
    return order
