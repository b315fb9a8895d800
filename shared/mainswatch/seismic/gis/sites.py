"""Customers and sources: named places that join the network at their nearest node."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import shapely
from scipy.spatial import KDTree

from mainswatch.seismic.gis.frame import DEGREES
from mainswatch.seismic.gis.layers import Layer, is_layer, read_layer
from mainswatch.seismic.gis.mains import Mains, numbered
from mainswatch.tables import Row, read_table
from mainswatch.tables.names import Ids

NAME_FIELDS = ("name", "id", "facility", "label")
_ALIASES = {
    "name": NAME_FIELDS[1:],
    "longitude": ["lon", "lng", "long"],
    "latitude": ["lat"],
    "x": ["easting", "point_x"],
    "y": ["northing", "point_y"],
    "node": ["junction", "node_id"],
}


@dataclass(frozen=True)
class Site:
    id: str
    point: shapely.Point
    weight: float
    node: int
    distance_m: float
    """To the nearest pipe."""


def read_sites(
    paths: Sequence[str | Path], mains: Mains, encoding: str | None, weight_field: str = "weight"
) -> list[Site]:
    sites = [
        site
        for path in paths
        for site in (
            _from_layer(read_layer(path, encoding), mains, weight_field.lower())
            if is_layer(path)
            else _from_table(path, mains, encoding, weight_field)
        )
    ]
    names = numbered([site.id for site in sites])
    return [replace(site, id=name) for site, name in zip(sites, names, strict=True)]


def _from_layer(layer: Layer, mains: Mains, weight_field: str) -> list[Site]:
    shapes = mains.frame.place(layer, may_lie_outside=True)
    if not len(shapes):
        return []
    points = shapely.point_on_surface(shapely.make_valid(shapes))
    nodes = KDTree(mains.xy).query(shapely.get_coordinates(points))[1]
    distances_m = mains.index.query_nearest(shapes, return_distance=True, all_matches=False)[1]
    name_field = layer.field(None, NAME_FIELDS)
    if weight_field != "weight":
        layer.field(weight_field, ())
    return [
        Site(
            id=layer.text(feature, name_field) or f"{Path(layer.name).stem} {number}",
            point=points[feature],
            weight=layer.amount(feature, weight_field, 1.0),
            node=int(nodes[feature]),
            distance_m=float(distances_m[feature]),
        )
        for feature, number in enumerate(layer.numbers)
    ]


def _from_table(path: str | Path, mains: Mains, encoding: str | None, weight_field: str) -> list[Site]:
    """Each row gives a node of the model, or longitude and latitude, or x and y."""
    named_weight = [weight_field] if weight_field != "weight" else []
    rows = read_table(
        path,
        named_weight,
        [*_ALIASES, "weight"],
        aliases=_ALIASES,
        expected=mains.node_ids,
        encoding=encoding,
    )
    if not rows:
        mains.frame.warnings.append(f"{path}: the table is empty.")
    nodes = Ids("node", mains.node_ids)
    sites: dict[int, Site] = {}
    placed: dict[tuple[str, str], dict[int, Row]] = {("longitude", "latitude"): {}, ("x", "y"): {}}
    for number, row in enumerate(rows, start=1):
        if row["node"] and mains.model is not None:
            node = mains.model.node_index[row.id("node", nodes)]
            point = shapely.Point(mains.xy[node])
            sites[number] = Site(row["name"] or row["node"], point, _weight(row, weight_field), node, 0.0)
        elif axes := next((axes for axes in placed if row[axes[0]] or row[axes[1]]), None):
            placed[axes][number] = row
        else:
            raise row.error(
                "it has no place. Give longitude and latitude, x and y, or a node of an EPANET model."
            )
    for axes, group in placed.items():
        if group:
            points = shapely.points([[row.number(axis) for axis in axes] for row in group.values()])
            properties = [
                {"name": row["name"], "weight": _weight(row, weight_field)} for row in group.values()
            ]
            crs = DEGREES if axes[0] == "longitude" else mains.frame.crs
            layer = Layer(str(path), points, properties, list(group), crs, certain=crs == DEGREES)
            sites |= zip(group, _from_layer(layer, mains, "weight"), strict=True)
    return [sites[number] for number in sorted(sites)]


def _weight(row: Row, column: str) -> float:
    if not 0 <= (weight := row.number(column, default=1.0)) < 1e100:
        raise row.error(f"{column} is {weight:g}. Give a number, 0 or more.")
    return weight
