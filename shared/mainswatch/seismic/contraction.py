"""Shrinks each piece of the network that needs no replacement to one node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mainswatch.arrays import Floats, Indices
from mainswatch.seismic.instance import Instance

ROOT = 0


@dataclass(frozen=True)
class Area:
    """It is served once one of these nodes, or of these edges, is connected to the root."""

    nodes: Indices
    edges: Indices


@dataclass(frozen=True)
class Contracted:
    """All sources lie in `ROOT`. Edges are threatened pipes; customers and areas are those unserved."""

    node_count: int
    ends: Indices
    cost: Floats
    pipes: Indices
    """The instance's pipe that each edge is."""
    customers: Indices
    areas: tuple[Area, ...]

    @cached_property
    def degree(self) -> Indices:
        return np.bincount(self.ends.ravel(), minlength=self.node_count)


def components(node_count: int, ends: Indices) -> Indices:
    """Label the connected pieces of a graph from 0, starting with that of node 0."""
    matrix = csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(node_count, node_count))
    labels: Indices = connected_components(matrix, directed=False)[1].astype(np.intp)
    return labels


def safe_pieces(instance: Instance) -> Indices:
    """Label the nodes that stay connected to each other; those with a source get `ROOT`."""
    feeds = np.column_stack([np.zeros_like(instance.sources), instance.sources + 1])
    safe = instance.ends[instance.cost == 0] + 1
    return components(len(instance.node_ids) + 1, np.vstack([feeds, safe]))[1:]


def contract(instance: Instance) -> Contracted:
    piece = safe_pieces(instance)
    ends = np.sort(piece[instance.ends], axis=1)
    free = instance.cost == 0
    areas = [(np.unique(ends[area[free[area]], 0]), area[~free[area]]) for area in instance.areas.values()]
    areas = [(nodes, pipes) for nodes, pipes in areas if ROOT not in nodes]

    keep = np.zeros(len(ends), dtype=bool)
    joining = np.flatnonzero(ends[:, 0] != ends[:, 1])
    keep[joining[cheapest_of_parallel(ends[joining], instance.cost[joining])]] = True
    # A loop, or the dearer of two parallel pipes, connects nothing, but may be what serves an area.
    for _, pipes in areas:
        keep[pipes] = True
    edge_of = np.cumsum(keep) - 1
    customers = piece[instance.customers]
    return Contracted(
        node_count=int(piece.max()) + 1,
        ends=ends[keep],
        cost=instance.cost[keep],
        pipes=np.flatnonzero(keep),
        customers=customers[customers != ROOT],
        areas=tuple(Area(nodes, edge_of[pipes]) for nodes, pipes in areas),
    )


def cheapest_of_parallel(ends: Indices, cost: Floats) -> Indices:
    """Return the cheapest edge from each node to each other."""
    order = np.lexsort((cost, ends[:, 1], ends[:, 0]))
    first = np.ones(len(order), dtype=bool)
    first[1:] = (ends[order[1:]] != ends[order[:-1]]).any(axis=1)
    return order[first]
