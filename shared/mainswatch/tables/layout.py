"""Finds the header among a sheet's first rows, and what each column holds."""

import re
from dataclasses import dataclass

from mainswatch.tables.names import SensorNames
from mainswatch.tables.numbers import is_number
from mainswatch.tables.rows import NumberedRow, clean, heading
from mainswatch.tables.stamps import parse_stamp
from mainswatch.tables.time_columns import TIME_HEADINGS, TIMELIKE, TimeColumns

_SENSOR = (
    "sensor",
    "sensorid",
    "tag",
    "tagname",
    "tagid",
    "id",
    "name",
    "point",
    "channel",
    "logger",
    "site",
)
_VALUE = ("value", "reading", "val", "measurement", "result", "wert", "valeur", "valor", "valore", "waarde")
HEADINGS = (*_SENSOR, *_VALUE, *TIME_HEADINGS)
_QUALITY = re.compile(
    r"(.*?)[\s_.:(\[-]*(?:(?:data|opc)? ?quality(?:.?(?:flag|code))?|status|flags?|valid)[)\]]?", re.I
)
_SAMPLE_ROWS = 30


@dataclass
class ValueColumn:
    index: int
    sensor: int | None
    """None in long form, where each row names its sensor."""
    unit: str = ""
    """As the file states it, if it does."""
    quality: int | None = None
    time: tuple[int, ...] = ()
    """The column of its times, or those of its dates and its times of day."""


@dataclass
class Layout:
    header: list[str]
    start: int
    """The place of the first row after the header, among the sheet's first rows."""
    values: list[ValueColumn]
    sensor: int | None = None
    unit: int | None = None

    @property
    def used(self) -> set[int]:
        columns = [index for value in self.values for index in (value.index, value.quality, *value.time)]
        return {index for index in (self.sensor, self.unit, *columns) if index is not None}


def find_layout(
    place: str, head: list[NumberedRow], names: SensorNames, time_column: str | None, own_sensor: int | None
) -> Layout | None:
    """Return the layout, or None if nothing names a sensor. `own_sensor` is the one the file is named for."""
    rows = [[clean(cell) for cell in cells] for _, cells in head]
    long, long_names_sensors = _long(rows, names)
    if long_names_sensors:
        layout = long
    else:  # `Name,Value` may head a logger's settings, above the real table.
        layout = _wide(rows, names) or _unnamed_long(rows, names) or _single(rows, names, own_sensor) or long
    if layout is None:
        return None
    _read_unit_rows(layout, rows, names)
    _attach_quality(layout, names)
    if sample := [row for row in rows[layout.start :] if any(row)][:_SAMPLE_ROWS]:
        times = TimeColumns(place, layout.header, sample, layout.used, {v.index for v in layout.values})
        for value in layout.values:
            value.time = times.for_values_in(value.index, time_column)
    return layout


def _long(rows: list[list[str]], names: SensorNames) -> tuple[Layout | None, bool]:
    """Return the layout that the headings suggest, and whether any row beneath names a known sensor."""
    for index, row in enumerate(rows):
        headings = [heading(re.sub(r"[(\[].*", "", cell)) for cell in row]
        candidates = [headings.index(name) for name in _SENSOR if name in headings]
        value = next((headings.index(name) for name in _VALUE if name in headings), None)
        if candidates and value is not None and len(row) > 2:
            # Of `site` and `tag`, say, take the one that holds the sensors' ids.
            known = {k: sum(k < len(r) and names.find(r[k]) is not None for r in rows) for k in candidates}
            sensor = max(known, key=known.__getitem__)
            unit = next((k for k, name in enumerate(headings) if name in ("unit", "units", "uom")), None)
            values = [ValueColumn(value, None, _bracketed(row[value]))]
            return Layout(row, index + 1, values, sensor, unit), known[sensor] > 0
    return None, False


def _wide(rows: list[list[str]], names: SensorNames) -> Layout | None:
    best, most = None, (0, False)
    for index, row in enumerate(rows):
        if _is_data(row, names):
            if best and most[1]:
                break
            continue
        found = [
            ValueColumn(k, *match) for k, cell in enumerate(row) if (match := names.find_with_unit(cell))
        ]
        # Beside a column `Pump-1`, the column `Pump-1 status` holds its quality flags.
        plain = {column.sensor for column in found if not _QUALITY.fullmatch(row[column.index][:200])}
        found = [
            one for one in found if one.sensor not in plain or not _QUALITY.fullmatch(row[one.index][:200])
        ]
        merit = len(found), any(TIMELIKE.search(cell.casefold()) for cell in row)
        if found and len(row) > 1 and merit > most:
            best, most = Layout(row, index + 1, found), merit
    return best


def _unnamed_long(rows: list[list[str]], names: SensorNames) -> Layout | None:
    """Long form under headings in another language, or under none."""
    data = [index for index, row in enumerate(rows) if len(row) > 2 and _is_data(row, names)]
    for row in (rows[index] for index in data):
        sensors = [k for k, cell in enumerate(row) if names.find(cell) is not None and not is_number(cell)]
        numbers = _value_cells(row, names, names.find(row[sensors[0]])) if len(sensors) == 1 else []
        if len(numbers) == 1:
            above = rows[data[0] - 1] if data[0] else []
            header = above if len(above) == len(row) else [""] * len(row)
            return Layout(header, data[0], [ValueColumn(numbers[0], None)], sensors[0])
    return None


def _single(rows: list[list[str]], names: SensorNames, sensor: int | None) -> Layout | None:
    """A logger's own file: named for the sensor, with one column of numbers."""
    for index, row in enumerate(rows if sensor is not None else []):
        numbers = _value_cells(row, names, sensor)
        if len(numbers) == 1 and any(map(_has_day, row)):
            start = next(
                k for k in range(index + 1) if all(any(map(_has_day, r)) for r in rows[k : index + 1])
            )
            header = rows[start - 1] if start and len(rows[start - 1]) == len(row) else [""] * len(row)
            return Layout(header, start, [ValueColumn(numbers[0], sensor, _bracketed(header[numbers[0]]))])
    return None


def _value_cells(row: list[str], names: SensorNames, sensor: int | None) -> list[int]:
    """Return the cells that hold numbers, or if none does, those that hold a word such as `open`."""
    numbers = [k for k, cell in enumerate(row) if is_number(cell) and not _has_day(cell)]
    if numbers or sensor is None:
        return numbers
    return [k for k, cell in enumerate(row) if names.is_word(cell, sensor) and names.find(cell) is None]


def _read_unit_rows(layout: Layout, rows: list[list[str]], names: SensorNames) -> None:
    """Take units from the rows next to the header, and start the body after any such rows beneath it."""
    first = layout.start
    beneath = rows[first : first + 3]
    layout.start += next((k for k, row in enumerate(beneath) if any(map(_has_digits, row))), 0)
    for row in rows[max(0, first - 2) : max(0, first - 1)] + rows[first : layout.start]:
        for value in layout.values:
            unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", row[value.index]) if value.index < len(row) else ""
            if names.is_unit(unit, value.sensor):
                value.unit = value.unit or unit


def _attach_quality(layout: Layout, names: SensorNames) -> None:
    """A column of flags is for the sensor it names; else for the column before it, or if alone for all."""
    taken = layout.used
    matches = {k: _QUALITY.fullmatch(cell[:200]) for k, cell in enumerate(layout.header) if k not in taken}
    flags = {k: match[1] for k, match in matches.items() if match}
    unnamed = [k for k, name in flags.items() if not name]
    named = {names.find(name): k for k, name in flags.items() if names.find(name) is not None}
    for value in layout.values:
        beside = value.index + 1 if value.index + 1 in unnamed else None
        for_all = unnamed[0] if len(unnamed) == 1 or (unnamed and value.sensor is None) else None
        value.quality = named.get(value.sensor, for_all if beside is None else beside)


def _bracketed(cell: str) -> str:
    return "".join(re.findall(r"[(\[](.*)[)\]]", cell[:200]))


def _is_data(row: list[str], names: SensorNames) -> bool:
    if row and heading(row[0]) in TIME_HEADINGS and all(map(is_number, row[1:3])):
        return False  # Numbered sensors can look like Excel's dates.
    return any(_has_day(cell) and names.find(cell) is None for cell in row[:20])


def _has_day(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return bool(stamp and stamp.day)


def _has_digits(cell: str) -> bool:
    return is_number(cell) or _has_day(cell)
