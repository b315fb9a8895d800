"""From chosen junctions to the sensors that the live system reads."""

from collections.abc import Iterable, Sequence
from itertools import chain, count

import numpy as np

from mainswatch.network import Network, Sensor
from mainswatch.network.sensor_kinds import KINDS, is_logger
from mainswatch.placement.redeployment import Move

_M3H_IN_M3S = 1 / 3600


def usual_meters(network: Network, *, tank_flows: bool = False) -> list[Sensor]:
    """Return what a control room usually has: the flow from each source and pump, and each tank's level."""
    metered = [*network.reservoirs, *(network.tanks if tank_flows else ())]
    from_sources = np.flatnonzero(np.isin(network.link_ends, metered).any(axis=1))
    links = [network.link_ids[link] for link in np.union1d(from_sources, network.pumps)]
    tanks = [network.node_ids[tank] for tank in network.tanks]
    flows = [Sensor(f"F-{link}", "flow", link, "m3/h", scale=_M3H_IN_M3S) for link in links]
    return flows + [Sensor(f"L-{tank}", "level", tank, "m") for tank in tanks]


def sensors_at(
    junctions: Iterable[str], existing: Sequence[Sensor] = (), network: Network | None = None
) -> list[Sensor]:
    """Return a pressure logger for each junction, and then the sensors among `existing` that are not loggers.

    A logger that already stands at one of the junctions stays as it is. Without `network`, a gauge at a
    reservoir is taken for a logger.
    """
    taken = {sensor.id for sensor in existing}
    standing = [s for s in existing if (is_logger(network, s) if network else KINDS[s.kind].is_gauge)]
    loggers: list[Sensor] = []
    for junction in junctions:
        there = [sensor for sensor in standing if sensor.element == junction]
        loggers += there or [Sensor(_unused(f"P-{junction}", taken), "pressure", junction, "m")]
    return loggers + [sensor for sensor in existing if sensor not in standing]


def _unused(name: str, taken: set[str]) -> str:
    unused = next(n for n in chain([name], (f"{name}-{k}" for k in count(2))) if n not in taken)
    taken.add(unused)
    return unused


def sensors_after(moves: Iterable[Move], working: Sequence[Sensor]) -> list[Sensor]:
    """Return the working sensors once the moves are made. A moved logger keeps its id and its unit."""
    sensors, taken = list(working), {sensor.id for sensor in working}
    for move in moves:
        if move.from_site is None:
            sensors.append(Sensor(_unused(f"P-{move.to_site}", taken), "pressure", move.to_site, "m"))
        else:
            moved = [s.element if KINDS[s.kind].is_gauge else None for s in sensors].index(move.from_site)
            sensors[moved] = sensors[moved].moved_to(move.to_site)
    return sensors
