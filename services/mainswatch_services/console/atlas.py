"""A network as it is drawn, and the way between the map's coordinates and the model's."""

from functools import cached_property
from typing import Literal

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from mainswatch import InputError
from mainswatch.arrays import Floats
from mainswatch.events.base import Record
from mainswatch.network import LinkKind, Network, NodeKind
from mainswatch.network.model import LOCAL_UNITS_M
from mainswatch_services.console.layout import has_map, node_places

Point = tuple[float, float]
DEGREES, WEB_MERCATOR = "EPSG:4326", "EPSG:3857"
EARTH_RADIUS_M = 6_378_137.0
DEGREE_M = 111_000.0


class MapNode(Record):
    id: str
    kind: str
    """junction, reservoir or tank."""
    point: Point


class MapLink(Record):
    id: str
    kind: Literal["pipe", "pump", "valve"]
    start: str
    end: str
    length_m: float
    diameter_m: float
    points: list[Point]


class Map(Record):
    """Points are in Web Mercator if the model's `crs` is set, and otherwise on a flat grid of their own."""

    schematic: bool
    """The model has no coordinates, so this is a layout and not a map."""
    metres_per_unit: float | None
    """Null if the drawing is not to scale."""
    tiles: str | None
    tiles_credit: str
    nodes: list[MapNode]
    links: list[MapLink]


class Atlas:
    def __init__(self, network: Network, crs: str | None, tiles: str | None = None, credit: str = "") -> None:
        self._network, self._credit = network, credit
        self.schematic = not has_map(network)
        self.crs = None if self.schematic or not crs or crs.lower() in LOCAL_UNITS_M else crs
        self._unit_m = LOCAL_UNITS_M.get((crs or "").lower())
        self._tiles = tiles if self.crs else None
        self._to_mercator = _transformer(self.crs, WEB_MERCATOR) if self.crs else None
        self._stretch = np.ones(2)
        if self.schematic:
            return
        known = network.xy[np.isfinite(network.xy).all(axis=1)]
        if not np.isfinite(self.on_map(known)).all():
            raise InputError(
                f"{network.name}: its coordinates do not fit {crs}. Give the model's own as crs."
            )
        if not crs and np.abs(known[:, 1]).max() < 85 and (self._scale(network.xy) or 0) > DEGREE_M / 3:
            self._stretch[0] = np.cos(np.radians(known[:, 1].mean()))  # longitude and latitude

    def on_map(self, points: Floats) -> Floats:
        return _moved(self._to_mercator, points) if self._to_mercator else points * self._stretch

    def in_model(self, points: Floats) -> Floats:
        if self._to_mercator:
            return _moved(self._to_mercator, points, "INVERSE")
        return points / self._stretch

    def for_export(self, points: Floats) -> Floats:
        """Return a model's points as longitude and latitude, or as they are if its system is unknown."""
        return _moved(self._to_degrees, points).round(7) if self.crs else points

    def position(self, link: int) -> Point | None:
        """Return a link's middle, as `for_export` gives it, if the model says where that is."""
        points = self._network.polyline(link)
        if self.schematic or not np.isfinite(points).all():
            return None
        middle = shapely.LineString(points).interpolate(0.5, normalized=True)
        x, y = self.for_export(shapely.get_coordinates(middle))[0]
        return x, y

    def from_degrees(self, points: Floats, crs: str) -> Floats:
        return self.on_map(_moved(_transformer(DEGREES, crs), points))

    def polyline(self, link: int) -> Floats:
        start, end = self.places[self._network.link_ends[link]]
        bends = None if self.schematic else self._network.vertices.get(link)
        return np.array([start, end]) if bends is None else np.vstack([start, self.on_map(bends), end])

    @cached_property
    def places(self) -> Floats:
        places = node_places(self._network)
        return places if self.schematic else self.on_map(places)

    @cached_property
    def metres_per_unit(self) -> float | None:
        """By `crs` if there is one, and otherwise by the pipes' stated lengths."""
        if self.schematic:
            return None
        if self.crs:  # Mercator stretches by the secant of the latitude, which is this cosh
            return float(1 / np.cosh(np.median(self.places[:, 1]) / EARTH_RADIUS_M))
        return self._unit_m or self._scale(self.places, steady=True)

    @cached_property
    def document(self) -> bytes:
        network = self._network
        if network.is_empty:
            empty = Map(schematic=True, metres_per_unit=None, tiles=None, tiles_credit="", nodes=[], links=[])
            return empty.model_dump_json().encode()
        decimals = int(6 - np.log10(np.ptp(self.places, axis=0).max() or 1.0)) + 1
        nodes = [
            MapNode(id=name, kind=NodeKind(kind).name.lower(), point=point)
            for name, kind, point in zip(
                network.node_ids, network.node_kind, self.places.round(decimals).tolist(), strict=True
            )
        ]
        links = [self.link(link, decimals) for link in range(len(network.link_ids))]
        drawn = Map(
            schematic=self.schematic,
            metres_per_unit=self.metres_per_unit,
            tiles=self._tiles,
            tiles_credit=self._credit,
            nodes=nodes,
            links=links,
        )
        return drawn.model_dump_json().encode()

    def link(self, link: int, decimals: int = 7) -> MapLink:
        network, kind = self._network, self._network.link_kind[link]
        return MapLink(
            id=network.link_ids[link],
            kind="pipe" if kind <= LinkKind.PIPE else "pump" if kind == LinkKind.PUMP else "valve",
            start=network.node_ids[network.link_ends[link, 0]],
            end=network.node_ids[network.link_ends[link, 1]],
            length_m=round(float(network.length_m[link]), 2),
            diameter_m=round(float(network.diameter_m[link]), 4),
            points=self.polyline(link).round(decimals).tolist(),
        )

    @cached_property
    def _to_degrees(self) -> Transformer:
        return _transformer(self.crs or DEGREES, DEGREES)

    def _scale(self, places: Floats, *, steady: bool = False) -> float | None:
        """Return metres to a unit, by the pipes' stated lengths; with `steady`, only if most pipes agree."""
        ends = places[self._network.link_ends[self._network.pipes]]
        drawn = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        ratios = self._network.length_m[self._network.pipes][drawn > 0] / drawn[drawn > 0]
        if not len(ratios):
            return None
        # A bent pipe is longer than the line between its ends, so the straighter ones are believed.
        low, middle = np.quantile(ratios, [0.2, 0.5])
        return None if steady and middle > 1.1 * low else float(low)


def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        unknown = target if source == DEGREES else source
        raise InputError(
            f'crs "{unknown}" is not a known coordinate system. Give one as in EPSG:2229.'
        ) from None


def _moved(transformer: Transformer, points: Floats, direction: str = "FORWARD") -> Floats:
    x, y = points.T.tolist()
    return np.column_stack(transformer.transform(x, y, direction=direction))
