"""Files of readings, as SCADA systems and spreadsheets save them."""

import os
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.files import MB
from mainswatch.network.sensors import Readings, Sensor
from mainswatch.tables.layout import HEADINGS, find_layout
from mainswatch.tables.names import SensorNames
from mainswatch.tables.options import ReadingOptions, ReadingSummary
from mainswatch.tables.rows import HEAD_ROWS, read_sheets
from mainswatch.tables.sheet_readings import Part, read_sheet
from mainswatch.wording import listed

MAX_READINGS_BYTES = 512 * MB
_SUSPECT_GAP_S = 366 * 86_400


def read_readings(
    paths: str | Path | Sequence[str | Path],
    sensors: Sequence[Sensor],
    options: ReadingOptions | None = None,
    *,
    si: bool = True,
) -> tuple[Readings, ReadingSummary]:
    """Read files of readings and join them by time. With `si=False`, values keep the sensors' own units.

    The summary says how much was skipped and why. Where a sensor has a time twice, the later row holds.
    """
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    names, options, summary = SensorNames(sensors), options or ReadingOptions(), ReadingSummary()
    parts = [part for path in paths for part in _read_file(path, names, options, summary) if len(part[0])]
    if not parts:
        causes = "\n".join(summary.warnings[:5]) or "There are no values under the header."
        raise InputError(f"{', '.join(map(str, paths))}: no readings could be read.\n{causes}")
    time_s, sensor, value = parts.pop() if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    if not _in_order(time_s, sensor):
        order = np.lexsort((sensor, time_s))
        time_s, sensor, value = time_s[order], sensor[order], value[order]
        time_s, sensor, value = _without_repeats(time_s, sensor, value, sensors, options, summary)
    if si:
        value *= np.array([one.scale for one in sensors])[sensor]
        value += np.array([one.offset for one in sensors])[sensor]
    summary.readings = len(value)
    _warn_of_absences(time_s, sensor, sensors, summary)
    return Readings(time_s, sensor.astype(np.intp), value), summary


def _read_file(
    path: str | Path, names: SensorNames, options: ReadingOptions, summary: ReadingSummary
) -> Iterator[Part]:
    ids = [sensor.id for sensor in names.sensors]
    own_sensor = names.find(Path(Path(path).name.removesuffix(".gz")).stem)
    passed_over, first_row, found = [], "", False
    for sheet in read_sheets(path, MAX_READINGS_BYTES, [*ids, *HEADINGS], options.encoding):
        head = list(islice(sheet.rows, HEAD_ROWS))
        layout = find_layout(sheet.place, head, names, options.time_column, own_sensor)
        if layout is None:
            first_row = first_row or next((",".join(cells) for _, cells in head if any(cells)), "")
            passed_over.append(f"{sheet.place}: ignored, as it names no sensor.")
            continue
        found = True
        if sheet.doubt:
            summary.warnings.append(f"{sheet.place}: {sheet.doubt}")
        yield from read_sheet(sheet, chain(head[layout.start :], sheet.rows), layout, names, options, summary)
    if not found:
        content = f'It begins "{first_row[:100]}"' if first_row else "It is empty"
        raise InputError(
            f"{path}: no column is named for a sensor. {content}, "
            f"and the sensors file has {listed('id', ids)}. "
            "Name the columns by those ids, or give one reading a row under time,sensor,value."
        )
    summary.warnings += passed_over


def _in_order(time_s: Floats, sensor: Indices) -> bool:
    later, same = time_s[1:] > time_s[:-1], time_s[1:] == time_s[:-1]
    return bool((later | (same & (sensor[1:] > sensor[:-1]))).all())


def _without_repeats(
    time_s: Floats,
    sensor: Indices,
    value: Floats,
    sensors: Sequence[Sensor],
    options: ReadingOptions,
    summary: ReadingSummary,
) -> Part:
    replaced = np.append((time_s[1:] == time_s[:-1]) & (sensor[1:] == sensor[:-1]), False)
    differing = np.flatnonzero(replaced[:-1] & (value[1:] != value[:-1]))
    if same := int(replaced.sum()) - len(differing):
        summary.skipped_values["being repeated"] += same
        summary.warnings.append(f"Readings that were given twice count once: {same:,} skipped.")
    if len(differing):
        first = int(differing[0])
        summary.skipped_values["being contradicted by a later row"] += len(differing)
        summary.warnings.append(
            f"{sensors[int(sensor[first])].id} has both {value[first]:g} and {value[first + 1]:g} at "
            f"{_iso(time_s[first])}. The later row holds in such cases: {len(differing):,} skipped."
            + " If the clocks went back then, pass --timezone."
            * (options.timezone == "UTC")
        )
    return time_s[~replaced], sensor[~replaced], value[~replaced]


def _warn_of_absences(
    time_s: Floats, sensor: Indices, sensors: Sequence[Sensor], summary: ReadingSummary
) -> None:
    heard = np.zeros(len(sensors), bool)
    heard[sensor] = True
    if silent := [sensors[index].id for index in np.flatnonzero(~heard).tolist()]:
        summary.warnings.append(f"No readings for {listed('sensor', silent)}.")
    if (gaps := np.flatnonzero(np.diff(time_s) > _SUSPECT_GAP_S)).size:
        before, after = time_s[gaps[0] : gaps[0] + 2]
        summary.warnings.append(
            f"No readings between {_iso(before)} and {_iso(after)}. Check for a logger whose clock was reset."
        )


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
