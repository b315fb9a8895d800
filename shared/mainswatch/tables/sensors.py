"""The sensors file: `id,kind,element,unit`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from mainswatch.errors import InputError
from mainswatch.network.model import Network, NodeKind
from mainswatch.network.sensors import Sensor, SensorKind
from mainswatch.tables.names import Ids
from mainswatch.tables.table import read_table, write_csv
from mainswatch.tables.units import to_si

_COLUMNS = ("id", "kind", "element", "unit")
_ALIASES = {"id": ("sensor", "sensor id", "tag", "name"), "kind": ("type",), "unit": ("units",)}
_KINDS: dict[str, SensorKind] = {"pressure": "pressure", "flow": "flow", "level": "level"}
_SITES = {"pressure": "junction", "flow": "link", "level": "tank"}


def make_sensor(id: str, kind: str, element: str, unit: str) -> Sensor:
    """Return a sensor with the scale and offset of its unit."""
    known_kind = _KINDS.get(kind.strip().casefold())
    if known_kind is None:
        raise InputError(f'"{kind}" is not a kind of sensor. Use pressure, flow or level.')
    if re.search(r"[\x00-\x1f\x7f]", id):
        raise InputError(f"the id {id!r} holds a line break or another control character. Remove it.")
    return Sensor(id, known_kind, element, unit, *to_si(unit, known_kind))


def read_sensors(path: str | Path, network: Network, *, encoding: str | None = None) -> list[Sensor]:
    """Read a sensors file, and check that each sensor sits on an element of the right kind."""
    sensors: dict[str, Sensor] = {}
    ids = {
        kind: Ids(site, network.link_ids if site == "link" else network.node_ids)
        for kind, site in _SITES.items()
    }
    expected = network.node_ids + network.link_ids
    for row in read_table(path, _COLUMNS, aliases=_ALIASES, expected=expected, encoding=encoding):
        cells = [row.text(column) for column in _COLUMNS]
        try:
            sensor = _on_network(make_sensor(*cells), network, ids)
        except InputError as error:
            raise row.error(str(error)) from None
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
    write_csv(path, _COLUMNS, [(sensor.id, sensor.kind, sensor.element, sensor.unit) for sensor in sensors])


def _on_network(sensor: Sensor, network: Network, ids: dict[str, Ids]) -> Sensor:
    site, element = _SITES[sensor.kind], ids[sensor.kind].find(sensor.element)
    if (
        site != "link"
        and (found := NodeKind(network.node_kind[network.node_index[element]]).name.lower()) != site
    ):
        raise InputError(
            f'"{element}" is a {found}, and a {sensor.kind} sensor belongs at a {site}. '
            "Change the kind or the element."
        )
    return replace(sensor, element=element)
