"""Reads the features of a GeoJSON file, a Shapefile or a GeoPackage, in their own coordinates."""

import math
import warnings
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry import shape

from mainswatch.errors import InputError
from mainswatch.files import ARCHIVE_FAULTS, MB, ZIP, require_within
from mainswatch.seismic.jsonfile import read_json
from mainswatch.tables.numbers import parse_number
from mainswatch.wording import counted

Shapes: TypeAlias = NDArray[np.object_]
FARTHEST = 1e12  # No map reaches this far, in any unit. GIS programs write about 1e308 for no value.
_MAX_BYTES = 2048 * MB  # the Shapefile's own limit
_GEOJSON = (".geojson", ".json")
_SHAPEFILE, _GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3"


@dataclass(frozen=True)
class Layer:
    name: str
    shapes: Shapes
    properties: Sequence[Mapping[str, Any]]
    """With the fields' names in lower case."""
    numbers: Sequence[int]
    """Each feature's place in its file, from 1."""
    crs: str | None
    """As the file declares it."""
    geojson: bool = False
    certain: bool = False
    """Whether `crs` holds whatever the user says of the other layers."""
    skipped: int = 0
    """Features that have no geometry."""

    def field(self, chosen: str | None, usual: Collection[str]) -> str | None:
        """Return the field that the user chose, or else the first with a usual name."""
        present = {name for properties in self.properties for name in properties}
        if chosen is None:
            return next((name for name in usual if name in present), None)
        if chosen.lower() not in present:
            raise InputError(
                f'{self.name}: no field is named "{chosen}". Its fields: {", ".join(sorted(present))}.'
            )
        return chosen.lower()

    def text(self, feature: int, field: str | None) -> str:
        value = self.properties[feature].get(field or "")
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.15g}"
        return "" if value is None else str(value).strip()

    def amount(self, feature: int, field: str | None, default: float) -> float:
        if not (text := self.text(feature, field)):
            return default
        value = parse_number(text, ".") if "," not in text else None
        if value is None or not 0 <= value < 1e100:
            raise self.error(feature, f'{field} is "{text}". Give a number, 0 or more, as in 12.5.')
        return value

    @property
    def warnings(self) -> list[str]:
        left_out = f"{self.name}: left out {counted(self.skipped, 'feature')} with no geometry."
        return [left_out] if self.skipped else []

    def error(self, feature: int, problem: str) -> InputError:
        return InputError(f"{self.name}, feature {self.numbers[feature]}: {problem}")

    def expect(self, dimensions: Collection[int], what: str) -> None:
        wrong = np.flatnonzero(~np.isin(shapely.get_dimensions(self.shapes), list(dimensions)))
        if len(wrong):
            found = self.shapes[wrong[0]].geom_type
            raise self.error(
                int(wrong[0]), f"a {found}, where {what} are expected. Check that it is the right file."
            )


def is_layer(path: str | Path) -> bool:
    """Tell a GIS file from a table or a model."""
    file = _split(path)[0]
    name = file.name.lower().removesuffix(".gz")
    return name.endswith((*_GEOJSON, ".shp", ".gpkg")) or (
        name.endswith(".zip") and bool(_zipped_shapefiles(file))
    )


def read_layer(path: str | Path, encoding: str | None) -> Layer:
    file, layer = _split(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Check the path.")
    if not is_layer(path):
        raise InputError(f"{path}: not a known GIS format. Give a .geojson, .shp, zipped .shp or .gpkg file.")
    geojson = file.name.lower().removesuffix(".gz").endswith(_GEOJSON)
    shapes, properties, crs = _read_geojson(file) if geojson else _read_with_gdal(file, layer, encoding)
    present = np.flatnonzero(~shapely.is_missing(shapes) & ~shapely.is_empty(shapes))
    points, feature = shapely.get_coordinates(shapes, return_index=True)
    if len(broken := feature[~(np.abs(points) < FARTHEST).all(axis=1)]):
        raise InputError(f"{path}, feature {broken[0] + 1}: a coordinate fits no map. Mend or delete it.")
    return Layer(
        name=str(path),
        shapes=shapely.force_2d(shapes[present]),
        properties=[{name.lower(): value for name, value in properties[index].items()} for index in present],
        numbers=(present + 1).tolist(),
        crs=crs,
        geojson=geojson,
        skipped=len(shapes) - len(present),
    )


def _split(path: str | Path) -> tuple[Path, str | None]:
    file, mark, layer = str(path).rpartition("#")
    return (Path(file), layer) if mark and file.lower().endswith((".gpkg", ".zip")) else (Path(path), None)


def _read_geojson(path: Path) -> tuple[Shapes, list[dict[str, Any]], str | None]:
    """GDAL would hide whether the file names its coordinate system, and call any coordinates degrees."""
    document = read_json(path)
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(
            f'{path}: not GeoJSON, as it has no "type". For a planning instance, pass --instance.'
        )
    features = document.get("features") if document["type"] == "FeatureCollection" else [document]
    if not isinstance(features, list):
        raise InputError(f'{path}: "features" is not a list. Export the layer again.')
    shapes = np.full(len(features), None, dtype=object)
    properties = []
    for index, feature in enumerate(features):
        try:
            geometry = feature if "coordinates" in feature or "geometries" in feature else feature["geometry"]
            with np.errstate(invalid="ignore"):
                shapes[index] = None if geometry is None else shape(geometry)
            own_id = {"id": feature["id"]} if "id" in feature else {}
            properties.append(
                own_id | {k: v for k, v in (feature.get("properties") or {}).items() if v is not None}
            )
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            OverflowError,
            shapely.errors.ShapelyError,
        ) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).strip()
            if isinstance(error, TypeError | AttributeError):  # whose own words are of Python's types
                cause = "a part of it is null, or of the wrong type"
            raise InputError(
                f"{path}, feature {index + 1}: not valid GeoJSON ({cause}). Mend or delete it."
            ) from None
    declared = document.get("crs")
    if isinstance(declared, dict) and isinstance(declared.get("properties"), dict):
        declared = declared["properties"].get("name") or declared["properties"].get("code")
    return shapes, properties, None if declared is None else str(declared)


def _read_with_gdal(
    path: Path, layer: str | None, encoding: str | None
) -> tuple[Shapes, list[dict[str, Any]], str | None]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    require_within(path, _MAX_BYTES)
    source = str(path.resolve())
    if path.suffix.lower() == ".zip":
        members = _zipped_shapefiles(path)
        member = members[_only_layer(path, list(members), layer)]
        source, layer = f"/vsizip/{{{source}}}/{member}", None
        with zipfile.ZipFile(path) as archive:
            stated = f"{member[:-4]}.cpg".lower() in map(str.lower, archive.namelist())
    else:
        # GDAL goes by content, and some of its formats lead on to other files and hosts.
        with path.open("rb") as file:
            if not file.read(16).startswith((_SHAPEFILE, _GEOPACKAGE)):
                raise InputError(f"{path}: neither a Shapefile nor a GeoPackage inside. Export it again.")
        stated = path.suffix.lower() != ".shp" or any(path.with_suffix(s).exists() for s in (".cpg", ".CPG"))
    try:
        names = [name for name, kind in pyogrio.list_layers(source) if kind is not None]
        meta, _, geometry, columns = pyogrio.raw.read(
            source,
            layer=_only_layer(path, names, layer),
            force_2d=True,
            encoding=None if stated else encoding,
        )
        shapes = shapely.from_wkb(geometry, on_invalid="fix")
    except (DataSourceError, DataLayerError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path}: {error}. Export it again; a Shapefile needs its .shx, .dbf and .prj."
        ) from None
    values = {name: column.tolist() for name, column in zip(meta["fields"], columns, strict=True)}
    texts = (value for column in values.values() for value in column if isinstance(value, str))
    if not stated and not encoding and not all(map(str.isascii, texts)):
        warnings.warn(
            f"{path}: no .cpg file names its code page. If a name looks wrong, pass --encoding.", stacklevel=2
        )
    properties = [{name: column[index] for name, column in values.items()} for index in range(len(shapes))]
    return shapes, properties, meta["crs"]


def _only_layer(path: Path, names: list[str], chosen: str | None) -> str:
    if not names:
        raise InputError(f"{path}: holds no layer with geometry. Export it again.")
    if chosen in names or (chosen is None and len(names) == 1):
        return chosen or names[0]
    raise InputError(f"{path}: its layers are {', '.join(names)}. Name one, as in {path}#{names[0]}")


def _zipped_shapefiles(path: Path) -> dict[str, str]:
    """Return the member of a zip file that holds each layer."""
    members = {}
    try:
        with path.open("rb") as file:
            if file.read(len(ZIP)) != ZIP:
                return {}
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.lower().endswith(".shp"):
                    with archive.open(name) as member:
                        if member.read(len(_SHAPEFILE)) == _SHAPEFILE:
                            members[Path(name).stem] = name
    except ARCHIVE_FAULTS:
        return {}  # whoever reads it next says what is wrong
    return members
