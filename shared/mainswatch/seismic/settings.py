"""What a planner gives: files, and the rules to read them by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

from mainswatch.encodings import require_encoding
from mainswatch.errors import InputError

DIAMETER_UNITS_M = {"in": 0.0254, "mm": 0.001, "m": 1.0}
_MILE_M = 1609.344


@dataclass(frozen=True, kw_only=True)
class StudyFiles:
    """One layer of a GeoPackage that has several is named as `city.gpkg#mains`."""

    network: str | Path
    """An EPANET model, or lines."""
    liquefaction: Sequence[str | Path] = ()
    faults: Sequence[str | Path] = ()
    customers: Sequence[str | Path] = ()
    sources: Sequence[str | Path] = ()
    areas: Sequence[str | Path] = ()
    """Polygons of housing areas, in place of the grid."""
    costs: str | Path | None = None
    """A table of cost by diameter, in place of length."""
    pipe_utility: str | Path | None = None

    def __post_init__(self) -> None:
        for name in ("liquefaction", "faults", "customers", "sources", "areas"):
            paths = getattr(self, name) or ()
            object.__setattr__(self, name, (paths,) if isinstance(paths, str | Path) else tuple(paths))
        if not self.liquefaction and not self.faults:
            raise InputError(
                "No hazard is given, so no pipe is threatened. Pass --liquefaction, --faults or both."
            )


@dataclass(frozen=True, kw_only=True)
class StudySettings:
    crs: str | None = None
    """The network's coordinate system, such as `EPSG:2229`; or `metres` or `feet` for a local grid."""
    layer_crs: str | None = None
    """That of the other layers, whatever they declare."""
    encoding: str | None = None
    """The code page of a model, table or Shapefile that is not in Unicode and does not say."""
    snap_m: float = 0.5
    id_field: str | None = None
    diameter_field: str | None = None
    diameter_unit: Literal["in", "mm", "m"] | None = None
    fault_distance_m: float = 152.4
    trunk_diameter_m: float = 0.6096
    """Mains this wide are safe."""
    trunks_are_sources: bool = True
    tanks_are_sources: bool = True
    pumps_are_sources: bool = False
    customer_distance_m: float = 500.0
    weight_field: str = "weight"
    grid_cell_m: float = 0.7 * _MILE_M
    """Zero leaves the grid of housing areas out."""
    hops: int = 3
    coverage_m: float = _MILE_M
    """A node counts as threatened when it is farther than this from any supplied pipe."""
    check_pressure: bool = True
    required_pressure_m: float = 14.0
    """The least at which a junction draws its whole demand; 20 psi."""

    def __post_init__(self) -> None:
        require_encoding(self.encoding)
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name.endswith("_m") and not (value >= 0 and math.isfinite(value)):
                name = field.name.removesuffix("_m").replace("_", " ")
                raise InputError(f"The {name} is {value:g} m. Give a finite number, 0 or more.")
        if self.hops < 1:
            raise InputError(f"The number of hops is {self.hops}. Give 1 or more.")
        if self.required_pressure_m < 0.1:
            raise InputError(f"The required pressure is {self.required_pressure_m} m. Give at least 0.1.")
        if self.diameter_unit not in (None, *DIAMETER_UNITS_M):
            raise InputError(f'The diameter unit "{self.diameter_unit}" is not known. Choose in, mm or m.')
