"""Good trees, quickly. A tree is a list of a graph's edges."""

import heapq
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.seismic.contraction import ROOT
from mainswatch.seismic.exact.graph import Graph


def shortest_path_tree(
    graph: Graph, start: int = ROOT, discount: Floats | None = None, budget: float = math.inf
) -> list[int]:
    """Join the nearest unserved terminal or group to the tree until none is left (Takahashi and Matsuyama).

    `discount` scales each edge's cost, to steer the tree towards the edges that a relaxation uses.
    Growth stops early at the first path that `budget` cannot pay for.
    """
    scale = np.ones(len(graph.cost)) if discount is None else discount
    cost, weight, scales = (graph.cost * scale).tolist(), graph.weight.tolist(), scale.tolist()
    neighbours, groups_at = graph.neighbours, graph.groups_at
    terminals, groups = set(np.flatnonzero(graph.terminal).tolist()), set(range(len(graph.groups)))
    distance = [math.inf] * graph.node_count
    distance[start] = 0.0
    previous: dict[int, tuple[int, int]] = {}
    tree, heap = {start}, [(0.0, start)]
    while terminals or groups:
        reach, node = heapq.heappop(heap)
        if reach > distance[node]:
            continue
        if node in terminals or (node in groups_at and not groups.isdisjoint(groups_at[node])):
            if reach > budget:
                break
            step, budget, reach = node, budget - reach, 0.0
            while True:
                terminals.discard(step)
                groups.difference_update(groups_at.get(step, ()))
                if step in tree:
                    break
                tree.add(step)
                distance[step] = 0.0
                heapq.heappush(heap, (0.0, step))
                step = previous[step][0]
        for other, edge in neighbours[node]:
            further = reach + cost[edge] + weight[other] * scales[edge]
            if further < distance[other]:
                distance[other] = further
                previous[other] = node, edge
                heapq.heappush(heap, (further, other))
    return tidied(graph, tree)


def tidied(graph: Graph, nodes: Iterable[int]) -> list[int]:
    """Return the minimum spanning tree of connected nodes, less the branches that serve nothing."""
    waiting = set(nodes)
    tree: dict[int, dict[int, int]] = {node: {} for node in waiting}
    heap = [(0.0, -1, ROOT, ROOT)]
    cost = graph.cost
    while heap:
        _, edge, parent, node = heapq.heappop(heap)
        if node in waiting:
            waiting.remove(node)
            if node != ROOT:
                tree[parent][node] = tree[node][parent] = edge
            for other, edge in graph.neighbours[node]:
                if other in waiting:
                    heapq.heappush(heap, (cost.item(edge), edge, node, other))
    _prune(graph, tree)
    return [edge for node, edges in tree.items() for other, edge in edges.items() if node < other]


def _prune(graph: Graph, tree: dict[int, dict[int, int]]) -> None:
    served = Counter(group for node in tree for group in graph.groups_at.get(node, ()))
    leaves = [node for node, edges in tree.items() if len(edges) == 1]
    while leaves:
        leaf = leaves.pop()
        groups = graph.groups_at.get(leaf, ())
        if graph.terminal[leaf] or any(served[group] == 1 for group in groups):
            continue
        served.subtract(groups)
        (parent,) = tree.pop(leaf)
        del tree[parent][leaf]
        if len(tree[parent]) == 1:
            leaves.append(parent)
