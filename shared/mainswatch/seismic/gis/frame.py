"""One map in true metres, centred on the network, for layers that come in any coordinate system."""

from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion
from pyproj.exceptions import ProjError

from mainswatch.arrays import Floats
from mainswatch.errors import InputError
from mainswatch.network.model import LOCAL_UNITS_M
from mainswatch.seismic.gis.layers import FARTHEST, Layer, Shapes
from mainswatch.seismic.settings import StudySettings

DEGREES = "OGC:CRS84"
_ELSEWHERE_M = 20_000.0


class Frame:
    """A projection's own metres will not do: Web Mercator's are a fifth too short in Los Angeles."""

    def __init__(self, network: Layer, settings: StudySettings) -> None:
        self._settings = settings
        self.warnings: list[str] = []
        self.crs = (
            settings.crs or network.crs or (DEGREES if network.geojson and _like_degrees(network) else "")
        )
        if not self.crs:
            raise InputError(
                f"{network.name}: its coordinate system is unknown. Name it, as in --crs EPSG:2229; "
                "or pass --crs metres or --crs feet if all the layers share one local grid."
            )
        self.local = self.crs.lower() in LOCAL_UNITS_M
        """Whether the coordinates have no known place on the earth."""
        if not self.local:
            points = shapely.get_coordinates(self._transformed(network, self.crs, CRS(DEGREES), "--crs"))
            longitude, latitude = np.sort(points, axis=0)[len(points) // 2]
            self._metric = ProjectedCRS(AzimuthalEquidistantConversion(latitude, longitude))
        self.network = self._in_metres(network, self.crs, "--crs")
        self.extent = shapely.envelope(shapely.multipoints(shapely.total_bounds(self.network).reshape(2, 2)))

    def place(self, layer: Layer, *, may_lie_outside: bool = False) -> Shapes:
        """Return a layer's shapes in metres, having made sure that it is a map of the same place."""
        self.warnings += layer.warnings
        if not len(layer.shapes):
            self.warnings.append(f"{layer.name}: the layer is empty.")
            return layer.shapes
        crs = self._crs_of(layer)
        shapes = self._in_metres(layer, crs, "--layer-crs")
        extent = shapely.envelope(shapely.multipoints(shapely.total_bounds(shapes).reshape(2, 2)))
        apart_m = float(self.extent.distance(extent))
        if apart_m > _ELSEWHERE_M and not self._settings.layer_crs:
            raise InputError(
                f"{layer.name} does not overlap the network: it lies {apart_m / 1000:,.0f} km away. "
                "Is a coordinate system wrong, or are x and y swapped? "
                f"The network was read as {_title(self.crs)} and the layer as {_title(crs)}. "
                "Name the right ones with --crs and --layer-crs."
            )
        if apart_m > self._settings.fault_distance_m and not may_lie_outside:
            self.warnings.append(
                f"{layer.name} does not overlap the network: it lies {apart_m:,.0f} m away. "
                "If it should, name the coordinate systems with --crs and --layer-crs."
            )
        return shapes

    def for_geojson(self, shapes: Shapes) -> Shapes:
        """Return shapes in longitude and latitude, or in the local grid if that is all there is."""
        if self.local:
            return _mapped(shapes, None, 1 / LOCAL_UNITS_M[self.crs.lower()])
        degrees = _mapped(shapes, _transformer(self._metric, CRS(DEGREES)))
        rounded: Shapes = shapely.transform(degrees, lambda points: points.round(8))
        return rounded

    def _crs_of(self, layer: Layer) -> str:
        stated = layer.crs if layer.certain else self._settings.layer_crs or layer.crs
        if stated is None and layer.geojson and not self.local and _like_degrees(layer):
            return DEGREES
        if stated is None and self._settings.crs is None:
            raise InputError(
                f"{layer.name}: its coordinate system is unknown. Name it, as in --layer-crs EPSG:2229."
            )
        crs = stated or self.crs
        if (crs.lower() in LOCAL_UNITS_M) != self.local:
            raise InputError(
                f"{layer.name} is in {_title(crs)}, which cannot be laid over a network in "
                f"{_title(self.crs)}. Name both systems with --crs and --layer-crs."
            )
        return crs

    def _in_metres(self, layer: Layer, crs: str, option: str) -> Shapes:
        if (farthest := np.abs(shapely.get_coordinates(layer.shapes)).max()) >= FARTHEST:
            raise InputError(f"{layer.name}: the coordinate {farthest:g} fits no map. Mend or delete it.")
        if self.local:
            return _mapped(layer.shapes, None, LOCAL_UNITS_M[crs.lower()])
        return self._transformed(layer, crs, self._metric, option)

    def _transformed(self, layer: Layer, crs: str, target: CRS, option: str) -> Shapes:
        try:
            source = CRS(crs)
            shapes = _mapped(layer.shapes, _transformer(source, target))
        except ProjError:
            raise InputError(
                f'{layer.name}: "{crs:.80}" is not a known coordinate system. '
                f"Name one, as in {option} EPSG:2229."
            ) from None
        if not np.isfinite(shapely.get_coordinates(shapes)).all() or (
            source.is_geographic and not _like_degrees(layer)
        ):
            raise InputError(
                f"{layer.name}: its coordinates do not fit {_title(crs)}. Are x and y swapped? "
                f"If not, name its coordinate system with {option}."
            )
        return shapes


@lru_cache(maxsize=8)
def _transformer(source: CRS, target: CRS) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def _mapped(shapes: Shapes, transformer: Transformer | None, scale: float = 1.0) -> Shapes:
    def move(points: Floats) -> Floats:
        if transformer is None:
            return points * scale
        return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))

    moved: Shapes = shapely.transform(shapes, move)
    return moved


def _like_degrees(layer: Layer) -> bool:
    return bool((np.abs(shapely.get_coordinates(layer.shapes)) <= (180, 90)).all())


def _title(crs: str) -> str:
    if crs.lower() in LOCAL_UNITS_M:
        return f"local {crs}"
    return "longitude and latitude" if crs == DEGREES else f"{crs:.60}"
