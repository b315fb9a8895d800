"""Local tests that shrink a graph and keep one of its cheapest trees."""

import heapq
from collections import deque
from collections.abc import Iterable

import numpy as np

from mainswatch.seismic.contraction import ROOT
from mainswatch.seismic.exact.graph import Graph
from mainswatch.seismic.solution import Deadline

_MOST_NODES_SEARCHED = 30


def reduced(graph: Graph, deadline: Deadline) -> Graph | None:
    """Return a smaller graph with the same optimum, or None if there is no solution."""
    connected = graph.connected_part()
    if connected is None:
        return None
    reducer = _Reducer(connected)
    reducer.run(deadline)
    return reducer.graph()


class _Reducer:
    """A connected graph that can be edited, with a queue of the nodes whose surroundings have changed."""

    def __init__(self, graph: Graph) -> None:
        self.edges: dict[int, dict[int, tuple[float, tuple[int, ...]]]] = {
            node: {} for node in range(graph.node_count)
        }
        self.weight: list[float] = graph.weight.tolist()
        self.groups = {group: set(members.tolist()) for group, members in enumerate(graph.groups)}
        self.groups_at = {node: set(groups) for node, groups in graph.groups_at.items()}
        self.terminals: set[int] = set()
        self.root = ROOT
        self.fixed_pipes = list(graph.fixed_pipes)
        self.fixed_cost = graph.fixed_cost
        self.queue = deque(self.edges)
        for (start, end), cost, pipes in zip(
            graph.ends.tolist(), graph.cost.tolist(), graph.pipes, strict=True
        ):
            self._join(start, end, cost, pipes)
        for node in np.flatnonzero(graph.terminal).tolist():
            self._require(node)

    def run(self, deadline: Deadline) -> None:
        while self.queue and not deadline.passed:
            node = self.queue.popleft()
            if node not in self.edges:
                continue
            if node in self.terminals:
                self._take_nearest(node)
            elif self.groups_at.get(node):
                self._review_groups(node)
            elif len(self.edges[node]) <= 2:
                self._bypass(node)

    def graph(self) -> Graph:
        nodes = [self.root, *(node for node in self.edges if node != self.root)]
        number = {node: index for index, node in enumerate(nodes)}
        edges = [(a, b, edge) for a in nodes for b, edge in self.edges[a].items() if a < b]
        return Graph(
            ends=np.array([(number[a], number[b]) for a, b, _ in edges], dtype=np.intp).reshape(-1, 2),
            cost=np.array([edge[0] for _, _, edge in edges]),
            pipes=[edge[1] for _, _, edge in edges],
            weight=np.array([self.weight[node] for node in nodes]),
            terminal=np.array([node in self.terminals for node in nodes]),
            groups=tuple(np.array(sorted(number[node] for node in group)) for group in self.groups.values()),
            fixed_pipes=tuple(self.fixed_pipes),
            fixed_cost=self.fixed_cost,
        )

    def _bypass(self, node: int) -> None:
        """Drop a dead end, or merge the two edges of a chain."""
        edges = self._remove(node)
        if len(edges) == 2:
            (start, first), (end, second) = edges.items()
            self._join(start, end, first[0] + self.weight[node] + second[0], first[1] + second[1])

    def _review_groups(self, node: int) -> None:
        """Require a group's only member, and dismiss a member that is reached only through others."""
        for group in sorted(self.groups_at[node]):
            members = self.groups[group]
            if len(members) == 1:
                self._require(node)
                return
            if members.issuperset(self.edges[node]):
                members.remove(node)
                self.groups_at[node].remove(group)
                self.queue.append(node)
                if len(members) == 1:
                    self.queue.extend(members)

    def _take_nearest(self, terminal: int) -> None:
        """Choose a terminal's cheapest edge, if it leads to another terminal for no more than any other edge.

        A tree without it leaves towards that terminal by some other edge, which the path can replace.
        """
        edges = self.edges[terminal]
        if not edges or (len(self.terminals) == 1 and not self.groups):
            return
        nearest = heapq.nsmallest(2, ((cost, node) for node, (cost, _) in edges.items()))
        cost, node = nearest[0]
        if len(nearest) == 1 or self._terminal_within(node, nearest[1][0] - cost, terminal):
            self._contract(terminal, node)

    def _terminal_within(self, start: int, radius: float, avoided: int) -> bool:
        heap, seen = [(self.weight[start], start)], {avoided}
        while heap and len(seen) < _MOST_NODES_SEARCHED:
            distance, node = heapq.heappop(heap)
            if distance > radius:
                break
            if node in seen:
                continue
            if node in self.terminals:
                return True
            seen.add(node)
            for other, (cost, _) in self.edges[node].items():
                heapq.heappush(heap, (distance + cost + self.weight[other], other))
        return False

    def _contract(self, terminal: int, node: int) -> None:
        cost, pipes = self.edges[terminal][node]
        self.fixed_cost += cost
        self.fixed_pipes += pipes
        self._require(node)
        gone, kept = sorted((terminal, node), key=lambda end: len(self.edges[end]))
        self.terminals.remove(gone)
        if gone == self.root:
            self.root = kept
        for other, edge in self._remove(gone).items():
            self._join(kept, other, *edge)

    def _require(self, node: int) -> None:
        self.terminals.add(node)
        self.fixed_cost += self.weight[node]
        self.weight[node] = 0.0
        self.queue.append(node)
        for group in self.groups_at.pop(node, ()):
            self._leave(group, self.groups.pop(group) - {node})

    def _leave(self, group: int, members: Iterable[int]) -> None:
        for member in members:
            self.groups_at[member].remove(group)
            self.queue.append(member)

    def _join(self, start: int, end: int, cost: float, pipes: tuple[int, ...]) -> None:
        if start != end and (end not in self.edges[start] or cost < self.edges[start][end][0]):
            self.edges[start][end] = self.edges[end][start] = cost, pipes

    def _remove(self, node: int) -> dict[int, tuple[float, tuple[int, ...]]]:
        edges = self.edges.pop(node)
        for other in edges:
            del self.edges[other][node]
        self.queue.extend(edges)
        return edges
