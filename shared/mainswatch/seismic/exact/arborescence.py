"""The directed form of a graph, whose cuts give far stronger bounds than the undirected one's."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.seismic.exact.graph import Graph, sparse


@dataclass(frozen=True, eq=False)
class Arborescence:
    """Reach every terminal from the root. Each group is a further terminal, fed by its members."""

    node_count: int
    root: int
    terminals: Indices
    """Without the root."""
    tail: Indices
    head: Indices
    cost: Floats
    edge: Indices
    """The graph's edge that each arc runs along, or -1 for an arc into a group."""
    edge_count: int

    @classmethod
    def of(cls, graph: Graph, root: int) -> "Arborescence":
        sinks = graph.node_count + np.arange(len(graph.groups))
        members = np.concatenate([np.empty(0, dtype=np.intp), *graph.groups])
        start, end = graph.ends.T
        head = np.concatenate([end, start, np.repeat(sinks, [len(group) for group in graph.groups])])
        terminals = np.flatnonzero(graph.terminal)
        return cls(
            node_count=graph.node_count + len(sinks),
            root=root,
            terminals=np.concatenate([terminals[terminals != root], sinks]),
            tail=np.concatenate([start, end, members]),
            head=head,
            cost=np.concatenate(
                [graph.cost + graph.weight[end], graph.cost + graph.weight[start], 0.0 * members]
            ),
            edge=np.concatenate([np.tile(np.arange(len(start)), 2), np.full(len(members), -1)]),
            edge_count=graph.edge_count,
        ).with_arcs(head != root)

    def with_arcs(self, keep: Mask) -> "Arborescence":
        return replace(
            self, tail=self.tail[keep], head=self.head[keep], cost=self.cost[keep], edge=self.edge[keep]
        )

    def reachable_part(self) -> "Arborescence | None":
        """Return the arcs that the root reaches, or None if they miss a terminal."""
        arcs = sparse(self.node_count, self.tail, self.head, self.cost)
        reached = np.isfinite(dijkstra(arcs, indices=self.root))
        return self.with_arcs(reached[self.tail]) if reached[self.terminals].all() else None

    def inflow(self, used: Floats) -> Floats:
        return np.bincount(self.head, used, self.node_count).astype(float)

    def along_edges(self, used: Floats) -> Floats:
        """Add up the two directions of each of the graph's edges."""
        return np.bincount(self.edge + 1, used, self.edge_count + 1)[1:].astype(float)

    def edges(self, arcs: Mask | None = None) -> Mask:
        """Mark the graph's edges that these arcs, or any, run along."""
        return self.along_edges(np.ones(len(self.edge)) if arcs is None else arcs.astype(float)) > 0

    def surcharges(self, reduced_cost: Floats) -> Floats:
        """Return how far above the dual bound any tree that uses each arc must cost.

        The tree also holds a path from the root to the arc, and one from the arc on to a terminal.
        """
        forward = sparse(self.node_count, self.tail, self.head, reduced_cost)
        backward = sparse(self.node_count, self.head, self.tail, reduced_cost)
        from_root = dijkstra(forward, indices=self.root)
        to_terminal = dijkstra(backward, indices=self.terminals, min_only=True)
        surcharge: Floats = from_root[self.tail] + reduced_cost + to_terminal[self.head]
        return surcharge
