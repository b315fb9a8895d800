"""The network on the map, from an EPANET model or from lines."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.errors import InputError
from mainswatch.network import LinkKind, Network, load
from mainswatch.seismic.gis.frame import Frame
from mainswatch.seismic.gis.layers import Layer, Shapes, is_layer, read_layer
from mainswatch.seismic.gis.snapping import snap_ends
from mainswatch.seismic.settings import DIAMETER_UNITS_M, StudySettings
from mainswatch.wording import counted

_ID_FIELDS = ("id", "pipe_id", "pipeid", "facilityid", "asset_id", "assetid", "name")
_DIAMETER_FIELDS = {
    "diameter_mm": "mm",
    "diameter_in": "in",
    "diam_mm": "mm",
    "diam_in": "in",
    "diameter_m": None,
}
_PLAIN_DIAMETER_FIELDS = ("diameter_i", "diameter", "diam", "dia")  # Shapefiles cut names to ten letters


@dataclass(frozen=True, eq=False)
class Mains:
    """Links, which are pipes or else a model's pumps and valves, with coordinates in metres."""

    link_ids: tuple[str, ...]
    node_ids: tuple[str, ...]
    ends: Indices
    lines: Shapes
    xy: Floats
    is_pipe: Mask
    length_m: Floats
    diameter_m: Floats
    """NaN where it is not known."""
    frame: Frame
    model: Network | None = None

    @cached_property
    def index(self) -> shapely.STRtree:
        return shapely.STRtree(self.lines)


def read_mains(path: str | Path, settings: StudySettings) -> Mains:
    return (
        _from_lines(read_layer(path, settings.encoding), settings)
        if is_layer(path)
        else _from_model(load(path, encoding=settings.encoding), str(path), settings)
    )


def _from_model(model: Network, name: str, settings: StudySettings) -> Mains:
    xy, unplaced = _placed_nodes(model, name)
    lines = [
        shapely.LineString([xy[start], *model.vertices.get(link, ()), xy[end]])
        for link, (start, end) in enumerate(model.link_ends)
    ]
    frame = Frame(Layer(name, np.array(lines, dtype=object), [], [], crs=None), settings)
    frame.warnings += model.warnings
    if unplaced:
        frame.warnings.append(
            f"{name}: put {counted(unplaced, 'node')} with no coordinates at the nearest that has some."
        )
    is_pipe = model.link_kind <= LinkKind.PIPE
    stretch = shapely.length(frame.network[is_pipe]).sum() / max(model.length_m.sum(), 1e-9)
    if not 0.5 < stretch < 2:
        frame.warnings.append(
            f"{name}: its pipes are {stretch:.2g} times as long on the map as in the model. Is --crs right?"
        )
    xy = np.zeros_like(xy)
    xy[model.link_ends] = _end_points(frame.network)
    return Mains(
        model.link_ids,
        model.node_ids,
        model.link_ends,
        frame.network,
        xy,
        is_pipe,
        model.length_m,
        model.diameter_m,
        frame,
        model,
    )


def _placed_nodes(model: Network, name: str) -> tuple[Floats, int]:
    """Return coordinates, with unplaced nodes at the nearest placed one, and how many those are."""
    placed = np.isfinite(model.xy[:, 0] + model.xy[:, 1])
    if placed.all():
        return model.xy, 0
    nearest = np.full(len(placed), -1)
    if placed.any():
        links = csr_array((np.ones(len(model.link_ends)), tuple(model.link_ends.T)), shape=(len(placed),) * 2)
        nearest = dijkstra(links, False, np.flatnonzero(placed), return_predecessors=True, min_only=True)[2]
    if (nearest < 0).any():
        node = model.node_ids[int(nearest.argmin())]
        raise InputError(
            f'{name}: node "{node}" and all that it joins have no coordinates. Fill in [COORDINATES].'
        )
    return model.xy[nearest], int((~placed).sum())


def _from_lines(layer: Layer, settings: StudySettings) -> Mains:
    if not len(layer.shapes):
        raise InputError(f"{layer.name}: holds no pipes. Give a layer of lines.")
    layer.expect([1], "the lines of pipes")
    frame = Frame(layer, settings)
    frame.warnings += layer.warnings
    # Parts stay apart, since another pipe may end where two of them meet.
    lines, feature = shapely.get_parts(frame.network, return_index=True)
    simple = ~shapely.is_empty(lines) & (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING)
    if not simple.all():
        raise layer.error(int(feature[simple.argmin()]), "one of its parts is not a line. Mend or delete it.")
    ends, xy = snap_ends(_end_points(lines), settings.snap_m)
    names = _pipe_names(layer, settings, frame.warnings)
    mains = Mains(
        link_ids=tuple(numbered([names[index] for index in feature])),
        node_ids=tuple(f"n{node + 1}" for node in range(len(xy))),
        ends=ends,
        lines=lines,
        xy=xy,
        is_pipe=np.ones(len(lines), dtype=bool),
        length_m=shapely.length(lines),
        diameter_m=_diameters_m(layer, settings, frame.warnings)[feature],
        frame=frame,
    )
    if loose := _ends_against_a_side(mains, settings.snap_m):
        frame.warnings.append(
            f"{layer.name}: did not join {counted(loose, 'dead end')} touching the side of another pipe. "
            "Where that is a tee, split the line."
        )
    return mains


def numbered(names: list[str]) -> list[str]:
    """Tell equal names apart as `name#1`, `name#2`."""
    counts, taken, seen = Counter(names), set(names), Counter[str]()
    unique = []
    for name in names:
        candidate = name
        while counts[name] > 1 and candidate in taken:
            seen[name] += 1
            candidate = f"{name}#{seen[name]}"
        taken.add(candidate)
        unique.append(candidate)
    return unique


def _end_points(lines: Shapes) -> Floats:
    return np.stack([shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1)], axis=1)


def _pipe_names(layer: Layer, settings: StudySettings, warnings: list[str]) -> list[str]:
    field = layer.field(settings.id_field, _ID_FIELDS)
    names = [layer.text(feature, field) or str(number) for feature, number in enumerate(layer.numbers)]
    if field is None:
        warnings.append(f"{layer.name}: no id field, so pipes are numbered from 1. Name one with --id-field.")
    elif repeats := len(names) - len(set(names)):
        warnings.append(
            f'{layer.name}: "{field}" is repeated in {counted(repeats, "pipe")}. # tells them apart.'
        )
    return names


def _diameters_m(layer: Layer, settings: StudySettings, warnings: list[str]) -> Floats:
    field = layer.field(settings.diameter_field, [*_DIAMETER_FIELDS, *_PLAIN_DIAMETER_FIELDS])
    diameters = np.array(
        [layer.amount(feature, field, np.nan) or np.nan for feature in range(len(layer.shapes))]
    )
    if field is None or np.isnan(diameters).all():
        warnings.append(
            f"{layer.name}: no diameters, so no trunk mains. Name their field with --diameter-field."
        )
        return diameters
    unit = settings.diameter_unit or _DIAMETER_FIELDS.get(field)
    if unit is None:
        # Most mains are 4 to 16 in, 100 to 400 mm or 0.1 to 0.4 m: ranges far apart.
        usual = np.nanmedian(diameters)
        unit = "m" if usual < 1.5 else "in" if usual < 45 else "mm"
        warnings.append(
            f'{layer.name}: "{field}" was read in {unit}. If that is wrong, pass --diameter-unit.'
        )
    diameters *= DIAMETER_UNITS_M[unit]
    return diameters


def _ends_against_a_side(mains: Mains, snap_m: float) -> int:
    link, side = np.nonzero(np.bincount(mains.ends.ravel())[mains.ends] == 1)
    dead_end, touched = mains.index.query(shapely.points(mains.xy[mains.ends[link, side]]), "dwithin", snap_m)
    adjoining = (mains.ends[touched] == mains.ends[link, 1 - side][dead_end, None]).any(axis=1)
    return len(np.unique(dead_end[~adjoining]))
