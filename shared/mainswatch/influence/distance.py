"""The distance model, for transient and acoustic loggers: a sensor hears so far along the pipes."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.influence.matrix import (
    FaultMatrix,
    require_band_count,
    require_pipes_and_junctions,
    require_positive,
)
from mainswatch.network import Network
from mainswatch.network.paths import length_graph

_BLOCK_CELLS = 1_000_000
_ROUNDING_M = 1e-7  # a pipe exactly at the radius is seen, in whatever order its lengths were summed


def distance_influence(
    network: Network, radius_m: float = 1000.0, bands: int | Sequence[float] = 1
) -> FaultMatrix:
    """Let a sensor at a junction see the pipes whose midpoints lie within `radius_m` along the network.

    `bands` is the number of equally wide rings that it tells apart, or the distances that divide them.
    """
    require_pipes_and_junctions(network)
    edges_m = _ring_edges_m(radius_m, bands) + _ROUNDING_M
    return FaultMatrix(
        hstack(list(_blocks(network, edges_m)), format="csc"),
        network.pipe_ids,
        network.junction_ids,
        network.length_m[network.pipes],
    )


def _ring_edges_m(radius_m: float, bands: int | Sequence[float]) -> Floats:
    require_positive("radius", radius_m)
    if isinstance(bands, int):
        require_band_count(bands)
        return np.linspace(0, radius_m, bands + 1)[1:]
    if not all(0 < edge <= radius_m for edge in bands):
        raise InputError(f"The edges of the bands must lie between 0 and the radius, {radius_m:g} m.")
    edges_m = np.unique([*bands, radius_m])
    require_band_count(len(edges_m))
    return edges_m


def _blocks(network: Network, edges_m: Floats) -> Iterator[csc_array]:
    graph = length_graph(network)
    step = max(1, _BLOCK_CELLS // len(network.node_ids))
    for first in range(0, len(network.junctions), step):
        yield _rings(network, graph, network.junctions[first : first + step], edges_m)


def _rings(network: Network, graph: csr_array, sites: Indices, edges_m: Floats) -> csc_array:
    to_node_m = dijkstra(graph, directed=False, indices=sites, limit=edges_m[-1])
    start, end = network.link_ends[network.pipes].T
    reached = np.isfinite(to_node_m.min(axis=0))
    near = np.flatnonzero(reached[start] | reached[end])
    to_pipe_m = np.minimum(to_node_m[:, start[near]], to_node_m[:, end[near]])
    to_pipe_m += network.length_m[network.pipes[near]] / 2
    site, pipe = np.nonzero(to_pipe_m <= edges_m[-1])
    band = len(edges_m) - np.searchsorted(edges_m, to_pipe_m[site, pipe])
    return csc_array(
        (band.astype(np.uint8), (near[pipe].astype(np.int32), site.astype(np.int32))),
        shape=(len(start), len(sites)),
    )
