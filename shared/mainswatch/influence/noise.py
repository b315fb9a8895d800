"""The noise that a logger would have at each junction, given what was learned where loggers stand."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats
from mainswatch.errors import InputError
from mainswatch.network import Network
from mainswatch.network.paths import length_graph
from mainswatch.wording import unknown

_LEAST_NOISE_M = 0.001
"""A logger at a regulated outlet may never stray from the model, but none resolves less than this."""
_SAME_PLACE_M = 1.0


def interpolated_noise_m(network: Network, learned_m: Mapping[str, float]) -> Floats:
    """Return for each junction the geometric mean of the learned noise, by inverse squared pipe distance.

    Most learned noise is the model's error and the demand nearby, so a logger gains nothing by moving next
    door. A junction that is joined to no logger gets the median.
    """
    for site, noise_m in learned_m.items():
        if network.node_index.get(site, np.inf) >= len(network.junctions):
            raise InputError(unknown("junction", site, network.junction_ids))
        if not 0 <= noise_m < np.inf:
            raise InputError(f"The noise at {site} is {noise_m:g} m. It must be a number, 0 or more.")
    nodes = [network.node_index[site] for site in learned_m]
    log_noise = np.log(np.maximum(list(learned_m.values()), _LEAST_NOISE_M))
    graph, (weighted, total) = length_graph(network), np.zeros((2, len(network.junctions)))
    for node, value in zip(nodes, log_noise, strict=True):
        distance_m = dijkstra(graph, directed=False, indices=node)[network.junctions]
        weight = np.maximum(distance_m, _SAME_PLACE_M) ** -2.0
        weighted += weight * value
        total += weight
    mean = np.divide(weighted, total, out=np.full(len(total), np.median(log_noise)), where=total > 0)
    mean[nodes] = log_noise
    interpolated_m: Floats = np.exp(mean)
    return interpolated_m
