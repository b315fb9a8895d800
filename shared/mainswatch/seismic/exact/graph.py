"""The problem as a group Steiner tree: connect the terminals, and one node of each group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.seismic.contraction import ROOT, Area, Contracted, components


@dataclass(frozen=True, eq=False)
class Graph:
    """A tree costs its edges plus the weights of its nodes. Node `ROOT` is a terminal.

    After `reduced` there are no parallel edges, no loops, and no weights on terminals.
    """

    ends: Indices
    cost: Floats
    pipes: list[tuple[int, ...]]
    """The pipes that each edge stands for."""
    weight: Floats
    terminal: Mask
    groups: tuple[Indices, ...]
    fixed_pipes: tuple[int, ...] = ()
    """Pipes already chosen, and contracted away."""
    fixed_cost: float = 0.0

    @property
    def node_count(self) -> int:
        return len(self.weight)

    @property
    def edge_count(self) -> int:
        return len(self.cost)

    @property
    def solved(self) -> bool:
        return not self.groups and int(self.terminal.sum()) == 1

    @cached_property
    def neighbours(self) -> list[list[tuple[int, int]]]:
        """For each node, its neighbours with the edges to them."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.node_count)]
        for edge, (start, end) in enumerate(self.ends.tolist()):
            neighbours[start].append((end, edge))
            neighbours[end].append((start, edge))
        return neighbours

    @cached_property
    def groups_at(self) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for group, members in enumerate(self.groups):
            for node in members.tolist():
                groups.setdefault(node, []).append(group)
        return groups

    @cached_property
    def matrix(self) -> csr_array:
        """The cost of each step, with the weight of the node that it enters."""
        tail, head = np.vstack([self.ends, self.ends[:, ::-1]]).T
        return sparse(self.node_count, tail, head, np.tile(self.cost, 2) + self.weight[head])

    def central_terminal(self) -> int:
        """Return a terminal that is near to most others, judged from a sample of them."""
        terminals = np.flatnonzero(self.terminal)
        distance = dijkstra(self.matrix, indices=terminals[:: 1 + len(terminals) // 16])[:, terminals]
        return int(terminals[(distance**2).sum(axis=0).argmin()])

    def tree_cost(self, edges: list[int]) -> float:
        return float(self.cost[edges].sum() + self.weight[np.unique(self.ends[edges])].sum())

    def pipes_of(self, edges: list[int]) -> set[int]:
        return {pipe for edge in edges for pipe in self.pipes[edge]}.union(self.fixed_pipes)

    def with_edges(self, keep: Mask) -> "Graph":
        pipes = [self.pipes[edge] for edge in np.flatnonzero(keep).tolist()]
        return replace(self, ends=self.ends[keep], cost=self.cost[keep], pipes=pipes)

    def requiring(self, node: int) -> "Graph":
        terminal = self.terminal.copy()
        terminal[node] = True
        return replace(self, terminal=terminal)

    def connected_part(self) -> "Graph | None":
        """Return what the root reaches, or None if that holds no solution."""
        reached = components(self.node_count, self.ends) == ROOT
        groups = [group[reached[group]] for group in self.groups]
        if not reached[self.terminal].all() or not all(map(len, groups)):
            return None
        return self._among(np.flatnonzero(reached), np.flatnonzero(reached[self.ends[:, 0]]), groups)

    def independent_parts(self) -> Iterator["Graph"]:
        """Split the graph where only the root joins it, leaving out what is fixed or not needed."""
        ties = [np.column_stack([group[:-1], group[1:]]) for group in self.groups]
        label = components(self.node_count, np.vstack([self.ends[(self.ends != ROOT).all(axis=1)], *ties]))
        edge_label = label[self.ends].max(axis=1)
        groups: dict[int, list[Indices]] = {
            part: [] for part in label[self.terminal].tolist() if part != ROOT
        }
        for group in self.groups:
            groups.setdefault(int(label[group[0]]), []).append(group)
        bare = replace(self, fixed_pipes=(), fixed_cost=0.0)
        for part, its_groups in groups.items():
            edges = np.flatnonzero(edge_label == part)
            yield bare._among(np.unique(self.ends[edges]), edges, its_groups)

    def _among(self, nodes: Indices, edges: Indices, groups: list[Indices]) -> "Graph":
        return replace(
            self,
            ends=np.searchsorted(nodes, self.ends[edges]),
            cost=self.cost[edges],
            pipes=[self.pipes[edge] for edge in edges.tolist()],
            weight=self.weight[nodes],
            terminal=self.terminal[nodes],
            groups=tuple(np.searchsorted(nodes, group) for group in groups),
        )


def sparse(node_count: int, tail: Indices, head: Indices, values: Floats | Indices) -> csr_array:
    """Return arcs in the form that SciPy's graph routines take without copying. Zeros stay arcs."""
    return csr_array((values, (tail.astype(np.int32), head.astype(np.int32))), shape=(node_count, node_count))


def group_graph(contracted: Contracted, cost: Floats) -> Graph:
    """Turn areas of pipes into groups of nodes.

    A pipe that must be named in a group gets a node at its middle, which carries its cost as a weight:
    entering from either end then pays for the whole pipe, once.
    """
    terminal = np.zeros(contracted.node_count, dtype=bool)
    terminal[[ROOT, *contracted.customers]] = True
    areas = [_as_nodes(contracted, area) for area in contracted.areas]
    split = np.unique(np.concatenate([np.empty(0, dtype=np.intp), *(area.edges for area in areas)]))
    middle = np.full(len(cost), -1)
    middle[split] = contracted.node_count + np.arange(len(split))
    whole = np.flatnonzero(middle < 0)
    halves = [np.column_stack([contracted.ends[split, side], middle[split]]) for side in (0, 1)]
    return Graph(
        ends=np.vstack([contracted.ends[whole], *halves]),
        cost=np.concatenate([cost[whole], np.zeros(2 * len(split))]),
        pipes=[(pipe,) for pipe in contracted.pipes[np.concatenate([whole, split, split])].tolist()],
        weight=np.concatenate([np.zeros(contracted.node_count), cost[split]]),
        terminal=np.concatenate([terminal, np.zeros(len(split), dtype=bool)]),
        groups=tuple(np.concatenate([area.nodes, middle[area.edges]]) for area in areas),
    )


def _as_nodes(contracted: Contracted, area: Area) -> Area:
    """Put nodes in place of pipes where that means the same: a node with no other pipes is reached by one."""
    ends = contracted.ends[area.edges]
    nodes, inner_degree = np.unique(ends, return_counts=True)
    enclosed = nodes[(inner_degree == contracted.degree[nodes]) & (nodes != ROOT)]
    members = np.union1d(area.nodes, enclosed)
    return Area(members, area.edges[~np.isin(ends, members).any(axis=1)])
