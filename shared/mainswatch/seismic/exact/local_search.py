"""Improves a tree by cutting out a junction or a path, and joining the pieces again more cheaply."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Indices
from mainswatch.seismic.contraction import ROOT
from mainswatch.seismic.exact.graph import Graph
from mainswatch.seismic.exact.heuristics import tidied
from mainswatch.seismic.solution import Deadline

_MOST_PIECES = 4


def improved(graph: Graph, edges: list[int], deadline: Deadline) -> list[int]:
    tree = _Tree(graph, edges)
    tried: set[tuple[int, ...]] = set()
    while True:
        before = tree.cost
        for node in list(tree.paths):
            if deadline.passed:
                return tree.edges
            for removed in tree.removals(node):
                # Far-off changes seldom make a failed move succeed.
                signature = tuple(edge for key in removed for edge in tree.paths[key][1])
                if signature in tried:
                    continue
                tried.add(signature)
                rejoined = tree.rejoined(removed)
                if rejoined is not None and graph.tree_cost(rejoined) < tree.cost:
                    tree = _Tree(graph, rejoined)
                    break
        if tree.cost == before:
            return tree.edges


class _Tree:
    """A tree in depth-first order, cut into paths between key nodes: terminals, junctions and leaves."""

    def __init__(self, graph: Graph, edges: list[int]) -> None:
        self.graph, self.edges, self.cost = graph, edges, graph.tree_cost(edges)
        adjacent: dict[int, list[tuple[int, int]]] = {ROOT: []}
        for edge, (start, end) in zip(edges, graph.ends[edges].tolist(), strict=True):
            adjacent.setdefault(start, []).append((end, edge))
            adjacent.setdefault(end, []).append((start, edge))
        self.paths: dict[int, tuple[int, list[int]]] = {}
        """For each key node, the key node above it and the edges between."""
        self.below: dict[int, list[int]] = {ROOT: []}
        self.position: dict[int, int] = {}
        order: list[int] = []
        stack: list[tuple[int, int, list[int]]] = [(ROOT, ROOT, [])]
        while stack:
            node, above, path = stack.pop()
            self.position[node] = len(order)
            order.append(node)
            if path and (len(adjacent[node]) != 2 or graph.terminal[node]):
                self.paths[node], self.below[node] = (above, path), []
                self.below[above].append(node)
                above, path = node, []
            stack += [
                (other, above, [*path, edge]) for other, edge in adjacent[node] if other not in self.position
            ]
        self.order = np.array(order)
        self.end: dict[int, int] = {}
        for node in reversed(self.below):
            self.end[node] = max((self.end[key] for key in self.below[node]), default=self.position[node] + 1)

    def removals(self, node: int) -> Iterator[list[int]]:
        """Yield sets of paths to cut out, each named by its lower key node, the top one first."""
        if node not in self.paths:
            return
        below = self.below[node]
        if 0 < len(below) < _MOST_PIECES:
            yield [node, *below]
        if self.graph.terminal[node] or not below:
            yield [node]

    def rejoined(self, removed: list[int]) -> list[int] | None:
        """Return a tree without these paths, if a cheaper one seems to exist."""
        graph = self.graph
        pieces = self._pieces(removed)
        kept = np.concatenate(pieces)
        saving = float(sum(graph.cost[self.paths[key][1]].sum() for key in removed))
        targets = list(pieces)
        if graph.groups:
            inside = np.zeros(graph.node_count, dtype=bool)
            inside[kept] = True
            lost = self.order[~inside[self.order]]
            saving += float(graph.weight[lost].sum())
            touched = {group for node in lost.tolist() for group in graph.groups_at.get(node, ())}
            targets += [
                graph.groups[group] for group in sorted(touched) if not inside[graph.groups[group]].any()
            ]
        if len(targets) > _MOST_PIECES + 1:
            return None
        added = _cheapest_star(graph, pieces, targets, saving)
        return None if added is None else tidied(graph, [*kept.tolist(), *added])

    def _pieces(self, removed: list[int]) -> list[Indices]:
        top, *lower = removed
        first = self.position[top] - len(self.paths[top][1]) + 1
        pieces = [np.concatenate([self.order[:first], self.order[self.end[top] :]])]
        pieces += [self.order[self.position[key] : self.end[key]] for key in lower]
        if self.graph.terminal[top]:
            pieces.append(self.order[self.position[top] : self.position[top] + 1 if lower else self.end[top]])
        return pieces


def _cheapest_star(
    graph: Graph, pieces: list[Indices], targets: list[Indices], limit: float
) -> list[int] | None:
    """Return the nodes of paths from every target to one node, or to one piece, that cost under `limit`."""
    searches = [
        dijkstra(graph.matrix, indices=target, min_only=True, limit=limit, return_predecessors=True)
        for target in targets
    ]
    distance = np.array([search[0] for search in searches])
    centre = int(distance.sum(axis=0).argmin())
    options = [np.full(len(targets), centre), *(piece[distance[:, piece].argmin(axis=1)] for piece in pieces)]
    costs = [distance[np.arange(len(targets)), meeting].sum() for meeting in options]
    if min(costs) >= limit:
        return None
    nodes = []
    for node, (_, previous, _) in zip(options[int(np.argmin(costs))].tolist(), searches, strict=True):
        while node >= 0:
            nodes.append(node)
            node = int(previous[node])
    return nodes
