"""The ways in which the pipes and junctions in the ground differ from the model's for good."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats, Indices
from mainswatch.network import Network
from mainswatch.network.paths import length_graph
from mainswatch.network.toolkit import LinkValue, NodeValue, Project
from mainswatch_simulators.randomness import stream
from mainswatch_simulators.realism import Realism

_CAPACITY_EXPONENT = 2.63  # of the diameter, at a given head loss, by Hazen and Williams
_NEIGHBOURHOODS = 12


def alter_pipes(
    project: Project, network: Network, realism: Realism, random: np.random.Generator, seed: int
) -> None:
    """Give each pipe its errors of roughness and diameter, and narrow it with age."""
    pipes = network.pipes
    capacity = 1 - realism.pipe_ageing * stream(seed, "pipe ageing").random(len(pipes))
    for what, error, ageing in [
        (LinkValue.ROUGHNESS, realism.roughness_error, np.ones(len(pipes))),
        (LinkValue.DIAMETER, realism.diameter_error, capacity ** (1 / _CAPACITY_EXPONENT)),
    ]:
        values = project.link_values(what)[pipes] * (1 + error * random.uniform(-1, 1, len(pipes))) * ageing
        for link, value in zip(pipes[values > 0], values[values > 0], strict=True):
            project.set_link(link, what, value)


def alter_elevations(project: Project, network: Network, realism: Realism, seed: int) -> Floats:
    """Move the junctions up or down, and return every node's true elevation in m."""
    elevation_m = network.elevation_m.copy()
    if realism.elevation_error_m:
        errors = stream(seed, "elevations").standard_normal(len(network.junctions))
        elevation_m[network.junctions] += realism.elevation_error_m * errors
        for node in network.junctions:
            project.set_node(node, NodeValue.ELEVATION, elevation_m[node] / project.units.length_m)
    return elevation_m


def misplaced_demand(network: Network, consumers: Indices, realism: Realism, seed: int) -> Floats:
    """Return a factor of mean 1 on each consumer's demand: one for its neighbourhood, times its own."""
    if not (realism.misplaced_demand and len(consumers)):
        return np.ones(len(consumers))
    random = stream(seed, "misplaced demand")
    centres = random.choice(consumers, _NEIGHBOURHOODS)
    nearest = dijkstra(length_graph(network), directed=False, indices=centres)[:, consumers].argmin(axis=0)
    errors = random.standard_normal(_NEIGHBOURHOODS)[nearest] + random.standard_normal(len(consumers))
    factors: Floats = np.exp(realism.misplaced_demand * errors)
    return factors / float(factors.mean())


def garden_quarter(network: Network, consumers: Indices, realism: Realism, seed: int) -> Indices:
    """Return the places among `consumers` of the quarter of them that lie nearest to a random one."""
    if not (realism.garden_watering and len(consumers)):
        return np.zeros(0, int)
    centre = stream(seed, "garden quarter").choice(consumers)
    distance_m = dijkstra(length_graph(network), directed=False, indices=centre)[consumers]
    return np.argsort(distance_m, kind="stable")[: -(-len(consumers) // 4)]


def leakage_shares(network: Network, pressure_m: Floats, least_m: float) -> Floats:
    """Return each junction's share of the background leakage, by the length of the pipes that meet there."""
    length_m = np.bincount(network.link_ends.ravel(), network.length_m.repeat(2), len(network.node_ids))
    weights = (length_m * (pressure_m >= least_m))[network.junctions]
    shares: Floats = weights / (weights.sum() or 1.0)
    return shares
