"""Distances along the pipes."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats
from mainswatch.network.model import Network


def length_graph(network: Network) -> csr_array:
    """Return the nodes' graph for `scipy.sparse.csgraph`. Its stored zeros are pumps and valves."""
    ends = np.sort(network.link_ends, axis=1)
    by_length = np.argsort(network.length_m, kind="stable")
    # Parallel links would be summed, so keep the shortest of each.
    _, first = np.unique(ends[by_length], axis=0, return_index=True)
    links = by_length[first]
    nodes = len(network.node_ids)
    return csr_array((network.length_m[links], ends[links].T.astype(np.int32)), shape=(nodes, nodes))


class PipeDistances:
    """Distances between pipes' midpoints. A pipe is numbered by its place in `network.pipes`."""

    def __init__(self, network: Network) -> None:
        self._graph = length_graph(network)
        self._ends = network.link_ends[network.pipes]
        self._half_m = network.length_m[network.pipes] / 2

    def from_pipe(self, pipe: int, limit_m: float = np.inf) -> Floats:
        """Return the distance to every pipe; beyond `limit_m` it may be given as infinite."""
        to_node = dijkstra(
            self._graph, directed=False, indices=self._ends[pipe], min_only=True, limit=limit_m
        )
        distance_m: Floats = to_node[self._ends].min(axis=1) + self._half_m + self._half_m[pipe]
        distance_m[pipe] = 0.0
        return distance_m
