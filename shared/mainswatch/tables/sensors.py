"""The sensors file: `id,kind,element,unit`, and optionally `elevation_m` and `area_m2`."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from mainswatch.errors import InputError
from mainswatch.network.model import Network
from mainswatch.network.quantities import LEVEL, VOLUME, first_to_si
from mainswatch.network.sensor_kinds import KINDS
from mainswatch.network.sensors import Sensor, SensorKind
from mainswatch.tables.names import Ids
from mainswatch.tables.table import Row, read_table, write_csv

_COLUMNS = ("id", "kind", "element", "unit")
_ELEVATION, _ELEVATION_FT = "elevation_m", "elevation_ft"
_AREA, _AREA_FT2 = "area_m2", "area_ft2"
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


def read_sensors(
    path: str | Path, network: Network | None = None, *, encoding: str | None = None
) -> list[Sensor]:
    """Read a sensors file, and check that each sensor sits on an element of the right kind.

    Without a network, a flow meter's element is `inlet` or `outlet`.
    """
    network = network or Network.empty("")
    sensors: dict[str, Sensor] = {}
    ids = {name: Ids(kind.site, kind.element_ids(network)) for name, kind in KINDS.items()}
    expected = network.node_ids + network.link_ids
    optional = [_ELEVATION, _ELEVATION_FT, _AREA, _AREA_FT2]
    for row in read_table(path, _COLUMNS, optional, aliases=_ALIASES, expected=expected, encoding=encoding):
        sensor = _sensor_without_model(row) if network.is_empty else _sensor(row, network, ids)
        if sensors.setdefault(sensor.id, sensor) != sensor:
            raise row.error(
                f'an earlier row describes "{sensor.id}" differently. Give each sensor its own id.'
            )
    if not sensors:
        example = "F1,flow,inlet,m3/h" if network.is_empty else "P1,pressure,J-12,m"
        raise InputError(f"{path}: no sensors under the header. Add a row for each, as in {example}.")
    if network.is_empty and not any(
        one.kind == "flow" and one.element == "inlet" for one in sensors.values()
    ):
        raise InputError(
            f"{path}: without a model, a district needs a meter on its inlet. "
            "Add a row such as F1,flow,inlet,m3/h, or give the model."
        )
    return list(sensors.values())


def write_sensors(path: str | Path | TextIO, sensors: Iterable[Sensor]) -> None:
    """Write a sensors file, with the columns `elevation_m` and `area_m2` only if a sensor has one."""
    listed = list(sensors)
    optional = [name for name in (_ELEVATION, _AREA) if any(getattr(one, name) is not None for one in listed)]
    header = (*_COLUMNS, *optional)
    write_csv(path, header, [[getattr(one, name) for name in header] for one in listed])


def _kind(text: str) -> SensorKind:
    for kind in KINDS:
        if kind == text.strip().casefold():
            return kind
    *others, last = KINDS
    raise InputError(f'"{text}" is not a kind of sensor. Use {", ".join(others)} or {last}.')


def _metric(row: Row, metric: str, in_feet: str, power: int = 1) -> float | None:
    if row[metric] and row[in_feet]:
        raise row.error(f"both {metric} and {in_feet} are given. Leave one empty.")
    if row[in_feet]:
        return row.number(in_feet) * LEVEL.scales["ft"] ** power
    return row.number(metric) if row[metric] else None


def _sensor_without_model(row: Row) -> Sensor:
    id, kind_text, element = row.text("id"), row.text("kind"), row["element"].strip()
    elevation_m, area_m2 = _metric(row, _ELEVATION, _ELEVATION_FT), _metric(row, _AREA, _AREA_FT2, 2)
    try:
        name = _kind(kind_text)
        roles = KINDS[name].without_model
        if roles is None:
            raise InputError(
                f"a {name} sensor is of use only with a model. Give the model, or remove the row."
            )
        if roles and element.casefold() not in roles:
            found = f'"{element}"' if element else "empty"
            raise InputError(
                f"the element is {found}, and without a model a {name} sensor's is {' or '.join(roles)}. "
                "Write which it is, or give the model."
            )
        if area_m2 is not None and not (name == "level" and area_m2 > 0):
            raise InputError(
                f"{_AREA} is the area of a level gauge's tank, and above 0. Mend it or leave it empty."
            )
        sensor = make_sensor(id, name, element.casefold() if roles else element, row["unit"], elevation_m)
        return replace(sensor, area_m2=area_m2)
    except InputError as error:
        raise row.error(str(error)) from None


def _sensor(row: Row, network: Network, ids: dict[SensorKind, Ids]) -> Sensor:
    id, kind_text, element = row.text("id"), row.text("kind"), row.text("element")
    elevation_m = _metric(row, _ELEVATION, _ELEVATION_FT)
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
        scale, offset = first_to_si(row["unit"], [kind.reads[found], *[VOLUME] * kind.may_total])
        return replace(make_sensor(id, name, element, row["unit"], elevation_m), scale=scale, offset=offset)
    except InputError as error:
        raise row.error(str(error)) from None
