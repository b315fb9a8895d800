"""The sensors file: `id,kind,element,unit`, and optionally `elevation_m`."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from mainswatch.errors import InputError
from mainswatch.network.model import Network
from mainswatch.network.quantities import LEVEL, first_to_si
from mainswatch.network.sensor_kinds import KINDS
from mainswatch.network.sensors import Sensor, SensorKind
from mainswatch.tables.names import Ids
from mainswatch.tables.table import Row, read_table, write_csv

_COLUMNS = ("id", "kind", "element", "unit")
_ELEVATION, _ELEVATION_FT = "elevation_m", "elevation_ft"
_ALIASES = {"id": ("sensor", "sensor id", "tag", "name"), "kind": ("type",), "unit": ("units",)}


def make_sensor(id: str, kind: str, element: str, unit: str, elevation_m: float | None = None) -> Sensor:
    """Return a sensor with the scale and offset of its unit. A setting in % is taken for a pump's."""
    known_kind = _kind(kind)
    if re.search(r"[\x00-\x1f\x7f]", id):
        raise InputError(f"the id {id!r} holds a line break or another control character. Remove it.")
    if elevation_m is not None and not KINDS[known_kind].is_gauge:
        raise InputError(f"a {known_kind} sensor has no {_ELEVATION}. Leave it empty.")
    if elevation_m is not None and not math.isfinite(elevation_m):
        raise InputError(f"{_ELEVATION} is {elevation_m}. Give a height in m, or leave it empty.")
    return Sensor(
        id, known_kind, element, unit, *first_to_si(unit, KINDS[known_kind].quantities), elevation_m
    )


def read_sensors(path: str | Path, network: Network, *, encoding: str | None = None) -> list[Sensor]:
    """Read a sensors file, and check that each sensor sits on an element of the right kind."""
    sensors: dict[str, Sensor] = {}
    ids = {name: Ids(kind.site, kind.element_ids(network)) for name, kind in KINDS.items()}
    expected = network.node_ids + network.link_ids
    for row in read_table(
        path, _COLUMNS, [_ELEVATION, _ELEVATION_FT], aliases=_ALIASES, expected=expected, encoding=encoding
    ):
        sensor = _sensor(row, network, ids)
        if sensors.setdefault(sensor.id, sensor) != sensor:
            raise row.error(
                f'an earlier row describes "{sensor.id}" differently. Give each sensor its own id.'
            )
    if not sensors:
        raise InputError(
            f"{path}: no sensors under the header. Add a row for each, as in P1,pressure,J-12,m."
        )
    return list(sensors.values())


def write_sensors(path: str | Path | TextIO, sensors: Iterable[Sensor]) -> None:
    """Write a sensors file, with the column `elevation_m` only if a sensor has one."""
    rows = [(sensor.id, sensor.kind, sensor.element, sensor.unit, sensor.elevation_m) for sensor in sensors]
    header = (*_COLUMNS, _ELEVATION) if any(row[-1] is not None for row in rows) else _COLUMNS
    write_csv(path, header, [row[: len(header)] for row in rows])


def _kind(text: str) -> SensorKind:
    for kind in KINDS:
        if kind == text.strip().casefold():
            return kind
    *others, last = KINDS
    raise InputError(f'"{text}" is not a kind of sensor. Use {", ".join(others)} or {last}.')


def _elevation_m(row: Row) -> float | None:
    if row[_ELEVATION] and row[_ELEVATION_FT]:
        raise row.error(f"both {_ELEVATION} and {_ELEVATION_FT} are given. Leave one empty.")
    if row[_ELEVATION_FT]:
        return row.number(_ELEVATION_FT) * LEVEL.scales["ft"]
    return row.number(_ELEVATION) if row[_ELEVATION] else None


def _sensor(row: Row, network: Network, ids: dict[SensorKind, Ids]) -> Sensor:
    id, kind_text, element = row.text("id"), row.text("kind"), row.text("element")
    elevation_m = _elevation_m(row)
    try:
        name = _kind(kind_text)
        kind, element = KINDS[name], ids[name].find(element)
        found = kind.element_type(network, element)
        if found not in kind.reads:
            raise InputError(
                f'"{element}" is a {found}, and a {name} sensor belongs {kind.belongs}. '
                "Change the kind or the element."
            )
        if found == "reservoir" and elevation_m is None:
            raise InputError(
                f'"{element}" is a reservoir, which has a head but no ground level. '
                f"Give the gauge's own height above the model's datum in a column {_ELEVATION}."
            )
        scale, offset = kind.reads[found].to_si(row["unit"])
        return replace(make_sensor(id, name, element, row["unit"], elevation_m), scale=scale, offset=offset)
    except InputError as error:
        raise row.error(str(error)) from None
