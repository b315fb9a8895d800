"""From an instance to a proven plan, or the best plan and bound that the time allows."""

import heapq
import time
from collections.abc import Iterator

from mainswatch.seismic.contraction import ROOT, contract
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.dual_ascent import DualAscent
from mainswatch.seismic.exact.graph import Graph, group_graph
from mainswatch.seismic.exact.heuristics import shortest_path_tree
from mainswatch.seismic.exact.reductions import reduced
from mainswatch.seismic.exact.search import Search
from mainswatch.seismic.instance import Instance
from mainswatch.seismic.solution import Deadline, OnProgress, Progress, Solution
from mainswatch.seismic.units import CostUnits

_REPORT_EVERY_S = 0.25


def solve_exactly(instance: Instance, deadline: Deadline, on_progress: OnProgress) -> Solution:
    """Every customer and area must be within reach of a source, and one at least unserved."""
    first, units = first_solution(instance)
    graph = _reduced_graph(instance, units, deadline)
    searches = []
    for part in graph.independent_parts():
        if deadline.passed:
            return units.solution(first, graph.fixed_cost)
        searches.append(Search(part, units, deadline))
    for cost, bound in _take_turns(searches, deadline):
        on_progress(
            Progress(
                "solving", (graph.fixed_cost + cost) * units.unit, (graph.fixed_cost + bound) * units.unit
            )
        )
    pipes = list(set(graph.fixed_pipes).union(*(search.best.pipes for search in searches)))
    bound = graph.fixed_cost + sum(search.bound for search in searches)
    return units.solution(min(pipes, first, key=instance.cost_of), bound)


def _take_turns(searches: list[Search], deadline: Deadline) -> Iterator[tuple[float, float]]:
    """Step the search that has had the least time, so that a hard one cannot starve the others.

    Yield the total cost and bound at the start, at the end, and a few times a second between.
    """
    turns = [(0.0, index, search.steps()) for index, search in enumerate(searches)]
    report_at_s = 0.0
    while True:
        finished = not turns or deadline.passed
        if finished or time.monotonic() >= report_at_s:
            yield sum(search.best.cost for search in searches), sum(search.bound for search in searches)
            report_at_s = time.monotonic() + _REPORT_EVERY_S
        if finished:
            return
        spent_s, index, steps = heapq.heappop(turns)
        started_s = time.monotonic()
        if next(steps, "done") != "done":
            heapq.heappush(turns, (spent_s + time.monotonic() - started_s, index, steps))


def first_solution(instance: Instance) -> tuple[list[int], CostUnits]:
    """Return a plan made of shortest paths, and the units that suit plans of its size."""
    contracted = contract(instance)
    graph = group_graph(contracted, contracted.cost)
    pipes = sorted(graph.pipes_of(shortest_path_tree(graph)))
    return pipes, CostUnits.of(instance.cost, instance.cost_of(pipes))


def ascent_bound(instance: Instance, units: CostUnits, deadline: Deadline) -> float:
    """Return a quick lower bound, in units."""
    graph = _reduced_graph(instance, units, deadline)
    return graph.fixed_cost + DualAscent(Arborescence.of(graph, ROOT)).run(deadline).bound


def _reduced_graph(instance: Instance, units: CostUnits, deadline: Deadline) -> Graph:
    contracted = contract(instance)
    graph = reduced(group_graph(contracted, units.whole[contracted.pipes]), deadline)
    if graph is None:
        raise ValueError("a customer or an area is out of every source's reach")
    return graph
