"""The tree knapsack: the part of a plan, connected to the sources, that is worth the most for a budget."""

import heapq
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from mainswatch.seismic.contraction import ROOT, safe_pieces
from mainswatch.seismic.instance import Instance
from mainswatch.seismic.solution import Deadline

_MOST_CHOICES, _MOST_CHOICES_LATE = 2000, 100
_MOST_TREES, _MOST_TREES_LATE = 256, 4

Pipes: TypeAlias = frozenset[int]
_Choice: TypeAlias = tuple[float, float, int]
"""A cost, the utility negated so that the better of equal costs sorts first, and a bit for each pipe."""


class _Step(NamedTuple):
    """A pipe as it hangs in a tree. One that closes a loop leads to no new node."""

    pipe: int
    start: int
    end: int | None


class Knapsack:
    """The pipes of a plan, numbered from 0, between the safe pieces of the network.

    Only choices that no cheaper one matches are kept, so costs and utilities may be any real numbers.
    Where areas overlap, a plan can hold loops. Each way of opening them into a tree is then tried.
    Past the deadline it still answers, but from far fewer choices.
    """

    def __init__(
        self, instance: Instance, pipes: list[int], customer_value: float, deadline: Deadline
    ) -> None:
        self._deadline = deadline
        piece = safe_pieces(instance)
        self.everything = frozenset(range(len(pipes)))
        self.exact = True
        """False once there were too many choices, or too many loops, to try them all."""
        self._ends: list[list[int]] = piece[instance.ends[pipes]].tolist()
        self._cost: list[float] = instance.cost[pipes].tolist()
        self._pipe_utility: list[float] = instance.pipe_utility[pipes].tolist()
        weights = customer_value * instance.customer_utility
        self._node_utility: list[float] = np.bincount(
            piece[instance.customers], weights, piece.max() + 1
        ).tolist()
        self._node_utility[ROOT] = 0.0

    def cost(self, pipes: Pipes) -> float:
        return sum(self._cost[pipe] for pipe in pipes)

    def utility(self, pipes: Pipes) -> float:
        nodes = self._reached(pipes)
        return sum(self._pipe_utility[pipe] for pipe in pipes) + sum(
            self._node_utility[node] for node in nodes
        )

    def best(self, built: Pipes, allowed: Pipes, budget: float) -> Pipes:
        """Extend `built` within `allowed` to the most utility, at the least cost. The budget is for all."""
        bits = self._choices(built, allowed, budget - self.cost(built))[-1][2]
        return built | {pipe for pipe in allowed if bits >> pipe & 1}

    def most_utility(self, budgets: list[float]) -> list[float]:
        """Return what each budget could buy if it were the only one."""
        choices = self._choices(frozenset(), self.everything, max(budgets))
        return [max(-loss for cost, loss, _ in choices if cost <= budget) for budget in budgets]

    def filled(self, built: Pipes, budget: float) -> Pipes:
        """Add further pipes, one branch after another, as far as the budget goes."""
        left = budget - self.cost(built)
        ends = self._ends_after(built)
        at = _incidence(self.everything - built, ends)
        chosen, stack = set(built), list(at.pop(ROOT, ()))
        while stack:
            pipe, node = stack.pop()
            if pipe not in chosen and self._cost[pipe] <= left:
                chosen.add(pipe)
                left -= self._cost[pipe]
                stack += at.pop(node, ())
        return frozenset(chosen)

    def _reached(self, pipes: Pipes) -> set[int]:
        return {node for pipe in pipes for node in self._ends[pipe]}

    def _ends_after(self, built: Pipes) -> list[list[int]]:
        reached = self._reached(built)
        return [[ROOT if node in reached else node for node in ends] for ends in self._ends]

    def _choices(self, built: Pipes, allowed: Pipes, budget: float) -> list[_Choice]:
        ends = self._ends_after(built)
        choices: list[_Choice] = [(0.0, 0.0, 0)]
        for branch in _branches(allowed - built, ends):
            before = choices
            for tried, tree in enumerate(self._trees(branch, ends, frozenset(), ())):
                if tried >= (_MOST_TREES_LATE if self._deadline.passed else _MOST_TREES):
                    self.exact = False
                    break
                choices = self._undominated(choices + self._add(tree, before, budget))
        return choices

    def _trees(
        self, pipes: Pipes, ends: list[list[int]], kept: Pipes, opened: tuple[int, ...]
    ) -> Iterator[list[_Step]]:
        """Yield each tree that spans the pipes' nodes and holds those `kept`, shortest paths first."""
        feed = self._feeds(pipes, ends, kept)
        spare = pipes - {step.pipe for step in feed.values()}
        if spare & kept:
            return
        if not spare:
            hung = [
                [_Step(pipe, end, None) for end in {*ends[pipe]}]
                for pipe in opened
                if self._pipe_utility[pipe]
            ]
            yield from ([*feed.values(), *leaves] for leaves in product(*hung))
            return
        if len(spare) + len(opened) > _MOST_TREES:  # deeper than Python recurses
            self.exact = False
            yield from self._trees(pipes - spare, ends, kept, ())
            return
        closing = min(spare)
        for pipe in [closing, *sorted(_path(feed, ends[closing][0]) ^ _path(feed, ends[closing][1]))]:
            if pipe not in kept:
                yield from self._trees(pipes - {pipe}, ends, kept, (*opened, pipe))
                kept |= {pipe}

    def _feeds(self, pipes: Pipes, ends: list[list[int]], kept: Pipes) -> dict[int, _Step]:
        """Return the step into each node along shortest paths, taking `kept` pipes wherever possible."""
        at = _incidence(pipes, ends)
        feed: dict[int, _Step] = {}
        heap = [(False, 0.0, -1, ROOT, ROOT)]
        while heap:
            _, distance, pipe, start, node = heapq.heappop(heap)
            if node in at:
                if node != ROOT:
                    feed[node] = _Step(pipe, start, node)
                for pipe, other in at.pop(node):
                    heapq.heappush(heap, (pipe not in kept, distance + self._cost[pipe], pipe, node, other))
        return feed

    def _add(self, tree: list[_Step], before: list[_Choice], budget: float) -> list[_Choice]:
        """Combine the choices so far with those in a tree, in one depth-first pass."""
        below: dict[int | None, list[_Step]] = {}
        for step in tree:
            below.setdefault(step.start, []).append(step)
        # Each frame holds the steps still to try below a node, and the choices that reach that node.
        stack = [(below.get(ROOT, []), before)]
        while True:
            steps, choices = stack[-1]
            if steps:
                cost, utility, bits, end = self._run(steps.pop(), below)
                taking = [
                    (c + cost, loss - utility, b | bits) for c, loss, b in choices if c + cost <= budget
                ]
                if taking:
                    stack.append((below.get(end, []), taking))
                continue
            stack.pop()
            if not stack:
                return choices
            stack[-1] = stack[-1][0], self._undominated(stack[-1][1] + choices)

    def _run(self, step: _Step, below: dict[int | None, list[_Step]]) -> tuple[float, float, int, int | None]:
        """Follow pipes up to the first gain or fork, since stopping short of those is never worth while."""
        cost, bits = 0.0, 0
        while True:
            cost += self._cost[step.pipe]
            bits |= 1 << step.pipe
            utility = self._pipe_utility[step.pipe] + self._node_utility[step.end or ROOT]
            if utility or len(below.get(step.end, ())) != 1:
                return cost, utility, bits, step.end
            (step,) = below[step.end]

    def _undominated(self, choices: list[_Choice]) -> list[_Choice]:
        kept: list[_Choice] = []
        for choice in sorted(choices):
            if not kept or choice[1] < kept[-1][1]:
                kept.append(choice)
        most = _MOST_CHOICES_LATE if self._deadline.passed else _MOST_CHOICES
        if len(kept) <= most:
            return kept
        self.exact = False
        # Keep the cheapest choice in each band of utility, and the best of all.
        band = 2 * (kept[0][1] - kept[-1][1]) / most
        cheapest = {choice[1] // band: choice for choice in reversed(kept)}
        return sorted({*cheapest.values(), kept[-1]})


def _incidence(pipes: Pipes, ends: list[list[int]]) -> dict[int, list[tuple[int, int]]]:
    at: dict[int, list[tuple[int, int]]] = {}
    for pipe in sorted(pipes):
        start, end = ends[pipe]
        at.setdefault(start, []).append((pipe, end))
        at.setdefault(end, []).append((pipe, start))
    return at


def _branches(pipes: Pipes, ends: list[list[int]]) -> Iterator[Pipes]:
    """Yield the sets of pipes that meet each other only at the root."""
    at = _incidence(pipes, ends)
    seen: set[int] = set()
    for first in at.pop(ROOT, ()):
        branch, stack = set(), [] if first[0] in seen else [first]
        while stack:
            pipe, node = stack.pop()
            branch.add(pipe)
            stack += at.pop(node, ())
        if branch:
            seen |= branch
            yield frozenset(branch)


def _path(feed: dict[int, _Step], node: int) -> set[int]:
    pipes = set()
    while node != ROOT:
        pipes.add(feed[node].pipe)
        node = feed[node].start
    return pipes
