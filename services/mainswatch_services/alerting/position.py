"""Where on the map an alert is."""

import logging
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mainswatch import InputError
from mainswatch.arrays import Floats
from mainswatch.events.base import Record
from mainswatch.events.changes import ElementKind
from mainswatch.events.operations import Alert
from mainswatch.network import Network
from mainswatch.network.model import LOCAL_UNITS_M
from mainswatch_services.runtime.districts import District

log = logging.getLogger(__name__)


class Position(Record):
    """A node, or the middle of a link."""

    element: str
    element_kind: ElementKind
    x: float
    y: float
    """In the model's coordinates."""
    latitude: float | None = None
    longitude: float | None = None
    """In WGS 84, if the network's `crs` names a coordinate system."""


def position_of(alert: Alert, district: District) -> Position | None:
    """Return the place of a leak or a network change, if it has one and the model says where that is."""
    kind: ElementKind
    if alert.incident:
        element, kind = alert.repaired_pipe or alert.incident.pipe or alert.incident.best_pipe, "pipe"
    elif alert.change and alert.element_kind:
        element, kind = alert.change.element, alert.element_kind
    else:
        return None
    if not element or (point := _point(district.network, element, kind)) is None:
        return None
    longitude = latitude = None
    if to_degrees := _projection(district.network, district.settings.crs):
        degrees = to_degrees(point[np.newaxis])[0]
        if np.isfinite(degrees).all():
            longitude, latitude = degrees.tolist()
    x, y = point.round(7).tolist()
    return Position(element=element, element_kind=kind, x=x, y=y, latitude=latitude, longitude=longitude)


def _point(network: Network, element: str, kind: ElementKind) -> Floats | None:
    is_link = kind in ("pipe", "pump", "valve")
    index = (network.link_index if is_link else network.node_index).get(element)
    if index is None or not _has_map(network):
        return None
    points = network.polyline(index) if is_link else network.xy[[index]]
    if not np.isfinite(points).all():
        return None
    along = np.r_[0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    return np.array([np.interp(along[-1] / 2, along, axis) for axis in points.T])


@lru_cache(maxsize=256)
def _has_map(network: Network) -> bool:
    """Some programs write 0, 0 for every node."""
    known = network.xy[np.isfinite(network.xy).all(axis=1)]
    return len(np.unique(known, axis=0)) >= max(len(network.xy) / 2, 2)


@lru_cache(maxsize=256)
def _projection(network: Network, crs: str | None) -> Callable[[Floats], Floats] | None:
    if not crs or crs.lower() in LOCAL_UNITS_M:
        return None
    from mainswatch.placement.geojson import projection  # slow to import

    try:
        return projection(network, crs)
    except InputError as error:  # a wrong setting must stop no alarm
        log.warning("Notifications will have no latitude and longitude: %s", error)
        return None
