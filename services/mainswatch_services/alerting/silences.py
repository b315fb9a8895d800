"""Which alerts a silence covers."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mainswatch import InputError
from mainswatch.events.changes import ElementKind
from mainswatch.events.operations import Alert, Silence
from mainswatch.events.report import Incident
from mainswatch.network import Network, Sensor
from mainswatch.network.paths import PipeDistances
from mainswatch.network.sensor_kinds import KINDS
from mainswatch_services.runtime.districts import District

REACH_M = 300.0
"""A leak is placed no better than this, so work on one pipe may be laid at its neighbour's door."""

Corners = tuple[tuple[float, float], ...]


def check(silence: Silence, district: District) -> None:
    """Refuse a silence that would not cover what its author meant."""
    if (silence.pipes or silence.area) and district.network.is_empty:
        raise InputError(
            f"{district.name} has no model, so it has no pipes or areas. "
            "Silence the whole district, or list sensors or gateways."
        )
    for kind, names, known in (
        ("pipe", silence.pipes, district.network.pipe_ids),
        ("sensor", silence.sensors, [sensor.id for sensor in district.sensors]),
    ):
        if unknown := set(names).difference(known):
            raise InputError(f"{district.name} has no {kind} {min(unknown)!r}.")
    if silence.area and not _links_within(district.network, tuple(silence.area)):
        raise InputError("The area touches no pipe. Draw it in the model's coordinates, or list the pipes.")


def covering(
    silences: Iterable[Silence], alert: Alert, district: District, times_s: Iterable[float]
) -> Silence | None:
    """Return a silence that covers the alert at one of these times."""
    times_s = list(times_s)
    for silence in silences:
        start_s, end_s = silence.starts_at.timestamp(), silence.ends_at.timestamp()
        if any(start_s <= time_s < end_s for time_s in times_s) and _covers(silence, alert, district):
            return silence
    return None


def _covers(silence: Silence, alert: Alert, district: District) -> bool:
    if not (silence.area or silence.pipes or silence.sensors or silence.gateways):
        return True
    if (alert.incident or alert.change) and not (silence.area or silence.pipes):
        return False
    if alert.incident:
        return _is_among(alert.incident, _pipes(district.network, tuple(silence.area), tuple(silence.pipes)))
    if alert.change:
        links = _pipes(district.network, tuple(silence.area), tuple(silence.pipes))
        return not links.isdisjoint(
            _links_at(alert.change.element or "", alert.element_kind, district.network)
        )
    inside = {one.id for one in district.sensors if _is_within(one, district.network, tuple(silence.area))}
    return alert.gateway in silence.gateways or bool(
        alert.sensors and inside.union(silence.sensors).issuperset(alert.sensors)
    )


def _is_among(incident: Incident, pipes: frozenset[str]) -> bool:
    if incident.located_at:  # its candidates are those of that moment, and the estimate may have moved on
        return incident.best_pipe in pipes
    share = sum(one.probability for one in incident.candidates if one.pipe in pipes)
    return incident.best_pipe in pipes or share >= 0.5


def _links_at(element: str, kind: ElementKind | None, network: Network) -> list[str]:
    """A pipe stands for itself. Anything else is covered with the links that meet it."""
    if kind == "pipe":
        return [element]
    if kind in ("pump", "valve"):
        nodes = (
            network.link_ends[network.link_index[element]].tolist() if element in network.link_index else []
        )
    else:
        nodes = [network.node_index[element]] if element in network.node_index else []
    return [network.link_ids[link] for link in np.flatnonzero(np.isin(network.link_ends, nodes).any(axis=1))]


@lru_cache(maxsize=256)
def _pipes(network: Network, area: Corners, named: tuple[str, ...]) -> frozenset[str]:
    if network.is_empty:  # a silence may outlast the model that it was made on
        return frozenset()
    covered = {network.link_ids[link] for link in _links_within(network, area)}
    distances = PipeDistances(network)
    for pipe in np.flatnonzero(np.isin(network.pipe_ids, named)).tolist():
        near = np.flatnonzero(distances.from_pipe(pipe, REACH_M) <= REACH_M)
        covered.update(network.pipe_ids[place] for place in near)
    return frozenset(covered)


@lru_cache(maxsize=256)
def _links_within(network: Network, area: Corners) -> frozenset[int]:
    if not area:
        return frozenset()
    import shapely

    polygon = shapely.make_valid(shapely.Polygon(area))
    shapely.prepare(polygon)
    drawn = np.flatnonzero(np.isfinite(network.xy[network.link_ends]).all(axis=(1, 2))).tolist()
    return frozenset(link for link in drawn if polygon.intersects(shapely.LineString(network.polyline(link))))


def _is_within(sensor: Sensor, network: Network, area: Corners) -> bool:
    if not area or network.is_empty:
        return False
    if KINDS[sensor.kind].on_link:
        return network.link_index[sensor.element] in _links_within(network, area)
    import shapely

    return bool(shapely.intersects_xy(shapely.Polygon(area), *network.xy[network.node_index[sensor.element]]))
