"""A plausible set of sensors for a model that comes without one."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Indices
from mainswatch.network import LinkKind, Network, Sensor
from mainswatch.network.inp.structure import reachable
from mainswatch.network.paths import length_graph
from mainswatch.placement import sensors_at, usual_meters
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.simulator import Simulator

_SERVICE_PRESSURE_M = 10.0
_LEAST_MAIN_M = 0.095


def station_meters(network: Network) -> list[Sensor]:
    """Return what a utility usually measures already: flows at sources, pumps and tanks, and tank levels."""
    return usual_meters(network, tank_flows=True)


def outlet_loggers(network: Network) -> list[Sensor]:
    """Return a pressure logger at the outlet of each pressure-reducing valve."""
    outlets = np.unique(network.link_ends[network.link_kind == LinkKind.PRV, 1])
    return sensors_at(network.node_ids[node] for node in outlets)


def served_junctions(network: Network) -> Indices:
    """Return the junctions that keep a service pressure, which leaves out such places as pumps' intakes."""
    everywhere = [Sensor(junction, "pressure", junction) for junction in network.junction_ids]
    trial = Simulator(network, everywhere, step_s=HOUR_S, realism=Realism.none())
    lowest_m = trial.true_values(trial.start_s + 2 * DAY_S).min(axis=0)
    served = network.junctions[lowest_m >= _SERVICE_PRESSURE_M]
    return served if len(served) else network.junctions


def junctions_on_mains(network: Network) -> Indices:
    """Return the served junctions that can give a large flow: mains join them to a source or a tank."""
    served = served_junctions(network)
    mains = (network.link_kind > LinkKind.PIPE) | (network.diameter_m >= _LEAST_MAIN_M)
    sources = [*network.reservoirs.tolist(), *network.tanks.tolist()]
    on_mains = served[np.isin(served, list(reachable(sources, network.link_ends[mains].tolist())))]
    return on_mains if len(on_mains) else served


def spread_loggers(network: Network, count: int, seed: int = 0) -> list[Sensor]:
    """Return pressure loggers, each at the served junction that is furthest from those before it."""
    sites, graph = served_junctions(network), length_graph(network)
    nearest_m = np.full(len(sites), np.inf)
    place, chosen = int(np.random.default_rng(seed).integers(len(sites))), []
    for _ in range(min(count, len(sites))):
        chosen.append(sites[place])
        nearest_m = np.minimum(nearest_m, dijkstra(graph, directed=False, indices=sites[place])[sites])
        nearest_m[place] = -1.0
        place = int(nearest_m.argmax())
    return sensors_at(network.node_ids[node] for node in sorted(chosen))


def leakable_pipes(network: Network) -> list[str]:
    """Return the pipes that have a service pressure at one end at least, and none too low at the other."""
    served = np.isin(network.link_ends[network.pipes], served_junctions(network))
    junction = np.isin(network.link_ends[network.pipes], network.junctions)
    pipes = network.pipes[served.any(axis=1) & (served | ~junction).all(axis=1)]
    return [network.link_ids[link] for link in pipes] or list(network.pipe_ids)
