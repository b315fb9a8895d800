"""Placements and redeployments as GeoJSON."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.errors import InputError
from mainswatch.influence import FaultMatrix
from mainswatch.network import Network
from mainswatch.network.model import LOCAL_UNITS_M
from mainswatch.placement.plan import FORMAT_VERSION, Placement
from mainswatch.placement.problem import site_columns
from mainswatch.placement.redeployment import Redeployment
from mainswatch.placement.signatures import signature_classes

_Shape = tuple[Floats, dict[str, Any]]


def to_geojson(
    network: Network, matrix: FaultMatrix, answer: Placement | Redeployment, crs: str | None = None
) -> dict[str, Any]:
    """Return the sensors, any moves, and each pipe with the set that it is confused in.

    Given the model's `crs`, points are longitude and latitude; otherwise they are the model's own.
    What has no coordinates has a null geometry.
    """
    project = projection(network, crs)
    shapes = [
        *sensor_shapes(network, answer),
        *move_shapes(network, answer),
        *pipe_shapes(network, matrix, answer),
    ]
    features = [
        {"type": "Feature", "geometry": _geometry(project(points)), "properties": properties}
        for points, properties in shapes
    ]
    return {"type": "FeatureCollection", "version": FORMAT_VERSION, "features": features}


def sensor_shapes(network: Network, answer: Placement | Redeployment) -> Iterator[_Shape]:
    if isinstance(answer, Placement):
        status = dict.fromkeys(answer.sensors, "new") | dict.fromkeys(answer.installed, "installed")
    else:
        status = dict.fromkeys(answer.failed, "failed") | dict.fromkeys(answer.sensors, "installed")
        status |= {move.to_site: "new" for move in answer.moves}
    for site, state in status.items():
        yield network.xy[[network.node_index[site]]], {"kind": "sensor", "id": site, "status": state}


def move_shapes(network: Network, answer: Placement | Redeployment) -> Iterator[_Shape]:
    for order, move in enumerate(answer.moves if isinstance(answer, Redeployment) else (), start=1):
        if move.from_site is not None:
            ends = [network.node_index[move.from_site], network.node_index[move.to_site]]
            yield (
                network.xy[ends],
                {"kind": "move", "order": order, "from": move.from_site, "to": move.to_site},
            )


def pipe_shapes(network: Network, matrix: FaultMatrix, answer: Placement | Redeployment) -> Iterator[_Shape]:
    _, set_of = signature_classes(matrix.bands, site_columns(matrix, answer.sensors))
    set_pipes, set_m, unseen = (
        np.bincount(set_of),
        np.bincount(set_of, matrix.length_m),
        set(answer.unseen_pipes),
    )
    for pipe, own in zip(matrix.pipe_ids, set_of.tolist(), strict=True):
        properties = {"kind": "pipe", "id": pipe, "seen": pipe not in unseen, "set": own}
        sizes = {"set_pipes": int(set_pipes[own]), "set_m": round(float(set_m[own]), 1)}
        yield network.polyline(network.link_index[pipe]), properties | sizes


def projection(network: Network, crs: str | None) -> Callable[[Floats], Floats]:
    """Return the way to longitude and latitude. Points on a local grid stay as they are."""
    if not crs or crs.lower() in LOCAL_UNITS_M:
        return lambda points: points
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(f'"{crs}" is not a known coordinate system. Give one as in EPSG:2229.') from None

    def to_degrees(points: Floats) -> Floats:
        return np.column_stack(transformer.transform(*points.T.tolist())).round(7)

    if not (np.abs(to_degrees(network.xy[np.isfinite(network.xy).all(axis=1)])) <= (180, 90)).all():
        raise InputError(f"{network.name}: its coordinates do not fit {crs}. Name its own system with --crs.")
    return to_degrees


def _geometry(points: Floats) -> dict[str, Any] | None:
    if not np.isfinite(points).all():
        return None
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0].tolist()}
    return {"type": "LineString", "coordinates": points.tolist()}
