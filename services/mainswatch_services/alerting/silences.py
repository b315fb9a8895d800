"""Which alerts a silence covers."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mainswatch import InputError
from mainswatch.events.changes import ElementKind
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.operations import Alert, Silence
from mainswatch.events.report import Incident
from mainswatch.network import Network, Sensor
from mainswatch.network.paths import PipeDistances
from mainswatch.network.sensor_kinds import KINDS
from mainswatch_services.alerting.trend import is_fading
from mainswatch_services.runtime.districts import District

REACH_M = 300.0
"""A leak is placed no better than this, so work on one pipe may be laid at its neighbour's door."""
SHARE, SHARE_IF_BEGUN_DURING = 0.5, 0.2
"""Of an unlocated leak's probability. One that began during the work is far likelier to be the work."""
PROOF_S, GRACE_S = 2 * 3600, 4 * 3600
"""After a silence: from when an estimate would show that a flush has stopped, and how long one is awaited."""
FADE_S, LONGEST_FADE_S = 86400, 2 * 86400
"""How long a fading leak is held back; and one that is not large, and has lost half of its flow."""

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


def onset_s(incident: Incident) -> tuple[float, float]:
    """Return the span in which a leak began. Detection dates it to the start of a frame."""
    began_s = incident.began_at.timestamp()
    return began_s, began_s + HALF_HOUR_S - 1


def lingering(
    silences: Iterable[Silence],
    alert: Alert,
    district: District,
    now_s: float,
    time_s: float,
    judged_s: float,
) -> Silence | None:
    """Return a silence during which a leak began, if nothing shows yet that the leak has outlasted it.

    The alert holds at `time_s` in the readings, and every finding up to `judged_s` has come.
    """
    if not (incident := alert.incident) or not alert.trend:
        return None
    has_waned = incident.flow_m3h < min(alert.trend.peak_m3h / 2, district.settings.large_leak)
    for silence in silences:
        end_s = silence.ends_at.timestamp()
        has_outlasted = (
            alert.trend.running_at.timestamp() >= end_s + PROOF_S
            or (judged_s >= end_s + GRACE_S and not is_fading(alert))
            or time_s >= end_s + (LONGEST_FADE_S if has_waned else FADE_S)
            or (now_s >= end_s + LONGEST_FADE_S and not silence.is_for_replay)  # detection has stalled
        )
        if _began_during(incident, silence) and not has_outlasted and _covers(silence, alert, district):
            return silence
    return None


def _began_during(incident: Incident, silence: Silence) -> bool:
    first_s, last_s = onset_s(incident)
    return silence.starts_at.timestamp() <= last_s and first_s < silence.ends_at.timestamp()


def _covers(silence: Silence, alert: Alert, district: District) -> bool:
    if not (silence.area or silence.pipes or silence.sensors or silence.gateways):
        return True
    if (alert.incident or alert.change) and not (silence.area or silence.pipes):
        return False
    if alert.incident:
        pipes = _pipes(district.network, tuple(silence.area), tuple(silence.pipes))
        if not _began_during(alert.incident, silence):
            return _is_among(alert.incident, pipes, SHARE)
        # The place blurs once a flush has stopped, so it is judged by where it was while it ran.
        ran_there = alert.trend is not None and is_fading(alert) and alert.trend.running_pipe in pipes
        return ran_there or _is_among(alert.incident, pipes, SHARE_IF_BEGUN_DURING)
    if alert.change:
        links = _pipes(district.network, tuple(silence.area), tuple(silence.pipes))
        return not links.isdisjoint(
            _links_at(alert.change.element or "", alert.element_kind, district.network)
        )
    inside = {one.id for one in district.sensors if _is_within(one, district.network, tuple(silence.area))}
    return alert.gateway in silence.gateways or bool(
        alert.sensors and inside.union(silence.sensors).issuperset(alert.sensors)
    )


def _is_among(incident: Incident, pipes: frozenset[str], least_share: float) -> bool:
    if incident.located_at:  # its candidates are those of that moment, and the estimate may have moved on
        return incident.best_pipe in pipes
    share = sum(one.probability for one in incident.candidates if one.pipe in pipes)
    return incident.best_pipe in pipes or share >= least_share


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
