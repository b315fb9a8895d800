"""Finds the header among a sheet's first rows, and what each column holds."""

import re
from dataclasses import dataclass, field

from mainswatch.errors import InputError
from mainswatch.tables.names import SensorNames
from mainswatch.tables.numbers import parse_number
from mainswatch.tables.rows import NumberedRow, clean, heading
from mainswatch.tables.stamps import Stamp, parse_stamp
from mainswatch.tables.units import common_to_si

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
_TIME = ("time", "timestamp", "datetime", "date", "ts", "t", "epoch", "unixtime", "zeit", "datum", "fecha")
HEADINGS = (*_SENSOR, *_VALUE, *_TIME)
_TIMELIKE = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|fecha|h?ora|heure|tijd|^ts?$")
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


@dataclass
class Layout:
    header: list[str]
    start: int
    """The place of the first row after the header, among the sheet's first rows."""
    values: list[ValueColumn]
    sensor: int | None = None
    unit: int | None = None
    time: list[int] = field(default_factory=list)

    @property
    def used(self) -> set[int]:
        columns = [self.sensor, self.unit, *self.time]
        columns += [index for value in self.values for index in (value.index, value.quality)]
        return {index for index in columns if index is not None}


def find_layout(
    place: str, head: list[NumberedRow], names: SensorNames, time_column: str | None, own_sensor: int | None
) -> Layout | None:
    """Return the layout, or None if nothing names a sensor. `own_sensor` is the one the file is named for."""
    rows = [[clean(cell) for cell in cells] for _, cells in head]
    layout = (
        _long(rows, names) or _wide(rows, names) or _unnamed_long(rows, names) or _single(rows, own_sensor)
    )
    if layout is None:
        return None
    _read_unit_rows(layout, rows)
    _attach_quality(layout, names)
    sample = [row for row in rows[layout.start :] if any(row)][:_SAMPLE_ROWS]
    if sample:
        layout.time = _time_columns(place, layout, sample, time_column)
    return layout


def _long(rows: list[list[str]], names: SensorNames) -> Layout | None:
    for index, row in enumerate(rows):
        headings = [heading(re.sub(r"[(\[].*", "", cell)) for cell in row]
        sensors = [headings.index(name) for name in _SENSOR if name in headings]
        value = next((headings.index(name) for name in _VALUE if name in headings), None)
        if sensors and value is not None:
            # Of `site` and `tag`, say, take the one that holds the sensors' ids.
            sensor = max(sensors, key=lambda k: sum(names.find(cell) is not None for cell in _cells(rows, k)))
            unit = next((k for k, name in enumerate(headings) if name in ("unit", "units", "uom")), None)
            stated = "".join(re.findall(r"[(\[](.*)[)\]]", row[value]))
            return Layout(row, index + 1, [ValueColumn(value, None, stated)], sensor, unit)
    return None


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
        merit = len(found), any(_TIMELIKE.search(cell.casefold()) for cell in row)
        if found and len(row) > 1 and merit > most:
            best, most = Layout(row, index + 1, found), merit
    return best


def _unnamed_long(rows: list[list[str]], names: SensorNames) -> Layout | None:
    """Long form under headings in another language, or under none."""
    data = [index for index, row in enumerate(rows) if len(row) > 2 and _is_data(row, names)]
    for row in (rows[index] for index in data):
        sensors = [k for k, cell in enumerate(row) if names.find(cell) is not None and not _is_number(cell)]
        numbers = [k for k, cell in enumerate(row) if _is_number(cell) and not _has_day(cell)]
        if len(sensors) == 1 and len(numbers) == 1:
            above = rows[data[0] - 1] if data[0] else []
            header = above if len(above) == len(row) else [""] * len(row)
            return Layout(header, data[0], [ValueColumn(numbers[0], None)], sensors[0])
    return None


def _single(rows: list[list[str]], sensor: int | None) -> Layout | None:
    """A logger's own file: named for the sensor, with one column of numbers."""
    for index, row in enumerate(rows if sensor is not None else []):
        numbers = [k for k, cell in enumerate(row) if _is_number(cell) and not _has_day(cell)]
        if len(numbers) == 1 and any(map(_has_day, row)):
            start = next(
                k for k in range(index + 1) if all(any(map(_has_day, r)) for r in rows[k : index + 1])
            )
            header = rows[start - 1] if start and len(rows[start - 1]) == len(row) else [""] * len(row)
            stated = "".join(re.findall(r"[(\[](.*)[)\]]", header[numbers[0]]))
            return Layout(header, start, [ValueColumn(numbers[0], sensor, stated)])
    return None


def _read_unit_rows(layout: Layout, rows: list[list[str]]) -> None:
    """Take units from the rows next to the header, and start the body after any such rows beneath it."""
    first = layout.start
    beneath = rows[first : first + 3]
    layout.start += next((k for k, row in enumerate(beneath) if any(map(_has_digits, row))), 0)
    for row in rows[max(0, first - 2) : max(0, first - 1)] + rows[first : layout.start]:
        for value in layout.values:
            unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", row[value.index]) if value.index < len(row) else ""
            if common_to_si(unit, "pressure") or common_to_si(unit, "flow"):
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


def _time_columns(place: str, layout: Layout, sample: list[list[str]], chosen: str | None) -> list[int]:
    titles = {k: cell.casefold() for k, cell in enumerate(layout.header) if k not in layout.used}
    stamps = {
        k: _stamps(_cells(sample, k), k == 0 or bool(_TIMELIKE.search(title))) for k, title in titles.items()
    }
    days = [k for k in titles if any(stamp.day for stamp in stamps[k])]
    clocks = [k for k in titles if stamps[k] and k not in days]
    if chosen is not None:
        days = [k for k, title in titles.items() if heading(title) == heading(chosen)]
        if not days:
            raise InputError(f'{place}: no column is named "{chosen}". Check --time-column.')
    days = [k for k in days if "utc" in titles[k]] or days
    if len(days) > 1 and any(stamps[k] != stamps[days[0]] for k in days):
        timed = [k for k in days if any(stamp.clock_us for stamp in stamps[k])] or days
        timed = [k for k in timed if heading(titles[k]) in _TIME] or timed
        if len(timed) != 1:
            either = " or ".join(f'"{layout.header[k]}"' for k in days[:4])
            raise InputError(f"{place}: the times could be in {either}. Pass --time-column.")
        days = timed
    if not days:
        raise InputError(
            f'{place}: no column holds dates, in rows such as "{",".join(sample[0])[:80]}". '
            "Write times as in 2024-01-31 14:05, or as Unix times."
        )
    only_days = not any(stamp.clock_us for stamp in stamps[days[0]])
    return days[:1] + clocks[:1] * only_days


def _stamps(cells: list[str], numbers_count: bool) -> list[Stamp]:
    """Return the times in a column, or none if few of its cells are times. A count is no Unix time."""
    cells = [cell for cell in cells if cell]
    stamps = [
        stamp for cell in cells if (numbers_count or not _is_number(cell)) and (stamp := parse_stamp(cell))
    ]
    return stamps if 2 * len(stamps) >= len(cells) else []


def _cells(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _is_data(row: list[str], names: SensorNames) -> bool:
    return any(_has_day(cell) and names.find(cell) is None for cell in row[:20])


def _has_day(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return bool(stamp and stamp.day)


def _has_digits(cell: str) -> bool:
    return _is_number(cell) or _has_day(cell)


def _is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")
