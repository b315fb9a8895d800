"""The readings of one sheet, in the sensors' own units and in no order."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.errors import InputError
from mainswatch.network.sensor_kinds import limits_of, quantity_of
from mainswatch.network.sensors import Sensor
from mainswatch.tables.columns import Body, read_body
from mainswatch.tables.layout import Layout, ValueColumn
from mainswatch.tables.names import SensorNames
from mainswatch.tables.options import ReadingOptions, ReadingSummary
from mainswatch.tables.rows import NumberedRow, Sheet, clean
from mainswatch.tables.tally import Tally
from mainswatch.tables.times import read_times
from mainswatch.tables.units import is_common_unit
from mainswatch.tables.values import ValueReader, Values, flagged
from mainswatch.wording import listed

Part = tuple[Floats, Indices, Floats]
"""Times, sensors and values."""
NO_DATA_CODES = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -32768.0)
_BEYOND_MEASURE = 1e15  # Loggers also write the largest number that they can hold.


def read_sheet(
    sheet: Sheet,
    rows: Iterable[NumberedRow],
    layout: Layout,
    names: SensorNames,
    options: ReadingOptions,
    summary: ReadingSummary,
) -> Iterator[Part]:
    """Read the rows under the header: one part for each column of times."""
    body = read_body(rows, len(layout.header), layout.used, sheet.delimited)
    _count_rows(sheet.place, body, layout, Tally(sheet.place, body.numbers, summary), summary)
    if not len(body.numbers):
        summary.warnings.append(f"{sheet.place}: no rows under the header.")
        return
    row_sensor = _row_sensors(body, layout, names)
    by_time = sorted(layout.values, key=lambda column: (column.time, column.sensor or 0))
    for time, group in groupby(by_time, lambda column: column.time):
        columns, tally = list(group), Tally(sheet.place, body.numbers, summary)
        if len(columns) < len(layout.values):  # Beside a longer series, this one has run out.
            tally.kept = ~_blank(body, [*time, *(column.index for column in columns)])
        title = " ".join(layout.header[index] for index in time)
        time_s = read_times([body.columns[index] for index in time], title, row_sensor, options, tally)
        if layout.sensor is not None:
            _skip_unknown_sensors(body, layout.sensor, row_sensor, tally)
        reader = ValueReader(
            [body.columns[c.index] for c in layout.values], options.decimal, sheet.decimal, tally
        )
        measures = _Measures(body, layout, names, options, tally, row_sensor)
        table = np.empty((len(time_s), len(columns)))
        for place, column in enumerate(columns):
            table[:, place] = measures.usable(column, reader.read(body.columns[column.index]))
        tally.finish()
        column_sensor = np.array([column.sensor or 0 for column in columns], np.int32)
        yield _present(time_s, column_sensor if layout.sensor is None else row_sensor[:, None], table)


def _present(time_s: Floats, sensor: Indices, table: Floats) -> Part:
    present = ~np.isnan(table)
    return (
        np.repeat(time_s, present.sum(axis=1)),
        np.broadcast_to(sensor, table.shape)[present],
        table[present],
    )


def _blank(body: Body, columns: list[int]) -> Mask:
    blank = np.ones(len(body.numbers), bool)
    for texts, which in (body.columns[column].distinct() for column in columns):
        blank &= np.array([not text.strip() for text in texts])[which]
    return blank


def _count_rows(place: str, body: Body, layout: Layout, tally: Tally, summary: ReadingSummary) -> None:
    summary.rows += len(body.numbers) + len(body.too_long) + body.empty
    fix = "If commas both separate cells and mark decimals, export with semicolons."
    if len(body.too_long) > len(body.numbers):
        raise InputError(f"{place}, row {body.too_long[0]}: more cells than the header has. {fix}")
    tally.skip_numbered(body.too_long, "having more cells than the header", f". {fix}")
    if body.empty:
        summary.skipped_rows["being empty"] += body.empty
    if body.short:
        tally.warn(
            f"{listed('row', [*map(str, body.short)])} had too few cells. The last were taken as empty."
        )
    used = layout.used
    ignored = [f'"{name[:60]}"' for index, name in enumerate(layout.header) if name and index not in used]
    if ignored and len(body.numbers):
        reason = ", for which the sensors file has no sensor" * (layout.sensor is None)
        tally.warn(f"ignored {listed('column', ignored)}{reason}.")


def _row_sensors(body: Body, layout: Layout, names: SensorNames) -> Indices:
    """Return the sensor that each row names, or −1; in wide form, 0 throughout."""
    if layout.sensor is None:
        return np.zeros(len(body.numbers), np.int32)
    texts, which = body.columns[layout.sensor].distinct()
    return np.array([-1 if (k := names.find(text)) is None else k for text in texts], np.int32)[which]


def _skip_unknown_sensors(body: Body, column: int, row_sensor: Indices, tally: Tally) -> None:
    unknown = (row_sensor < 0) & tally.kept
    if unknown.any():
        texts, which = body.columns[column].distinct()
        names = [f'"{texts[index].strip()[:60]}"' for index in np.unique(which[unknown])]
        tally.skip_rows(unknown, "an unknown sensor", fix=f"The sensors file lacks {listed('id', names)}.")


@dataclass
class _Measures:
    """Sorts a column's measurements from its markers, and puts them in their sensors' units."""

    body: Body
    layout: Layout
    names: SensorNames
    options: ReadingOptions
    tally: Tally
    row_sensor: Indices

    def usable(self, column: ValueColumn, values: Values) -> Floats:
        number, tally = values.number, self.tally
        self._refuse_moved_columns(column, values)
        text = np.zeros(len(number), bool)
        text[list(values.texts)] = True
        self._read_words(column, values, text)
        tally.count_empty(tally.kept & np.isnan(number) & ~text)
        tally.skip_values(tally.kept & text, "not being a number", values.texts.__getitem__)
        usable = tally.kept & ~np.isnan(number)
        if column.quality is not None:
            bad, flags = flagged(self.body.columns[column.quality], usable, self.options.good_quality, tally)
            tally.skip_values(usable & bad, "a quality flag", flags.__getitem__)
            usable &= ~bad
        codes = np.isin(number, NO_DATA_CODES) | (np.abs(number) > _BEYOND_MEASURE)
        tally.skip_values(usable & codes, "being a code for no data", lambda row: f"{number[row]:g}")
        usable &= ~codes
        self._convert(column, number, usable)
        usable &= self._within_limits(column, number, usable)
        return np.where(usable, number, np.nan)

    def _read_words(self, column: ValueColumn, values: Values, text: Mask) -> None:
        """Put in the number for each word that its sensor may report, such as `open`."""
        quantities = [quantity_of(sensor) for sensor in self.names.sensors] if values.texts else []
        for row, word in values.texts.items():
            sensor = self.row_sensor[row] if column.sensor is None else column.sensor
            if sensor >= 0 and (value := quantities[sensor].value_of(word)) is not None:
                values.number[row], text[row] = value, False

    def _within_limits(self, column: ValueColumn, number: Floats, usable: Mask) -> Mask:
        within = np.ones(len(number), bool)
        for place in range(len(self.names.sensors)) if column.sensor is None else [column.sensor]:
            sensor = self.names.sensors[place]
            low, high = limits_of(sensor)
            if math.isfinite(low) or math.isfinite(high):
                own = usable & (self.row_sensor == place) if column.sensor is None else usable
                beyond = own & ((number < low) | (number > high))
                cause = f"being outside the range of {sensor.id} ({low:g} to {high:g})"
                self.tally.skip_values(beyond, cause, lambda row: f"{number[row]:g}")
                within &= ~beyond
        return within

    def _refuse_moved_columns(self, column: ValueColumn, values: Values) -> None:
        """Exports pasted one under another may not have their columns in the same order."""
        if column.sensor is not None:
            for row, text in values.texts.items():
                found = None if self.tally.kept[row] else self.names.find_with_unit(text)
                if found and found[0] != column.sensor:
                    raise self.tally.error(row, "a second header, with other columns. Split the file here.")

    def _convert(self, column: ValueColumn, number: Floats, usable: Mask) -> None:
        if self.layout.unit is None and not column.unit:
            return
        units, unit = [column.unit], np.zeros(len(number), np.int32)
        if self.layout.unit is not None:
            units, unit = self.body.columns[self.layout.unit].distinct()
        pair = (self.row_sensor if column.sensor is None else column.sensor) * np.int64(len(units)) + unit
        for code in np.unique(pair[usable]).tolist():
            sensor, stated = self.names.sensors[code // len(units)], clean(units[code % len(units)])
            if change := _change_of_unit(stated, sensor):
                rows = usable & (pair == code)
                number[rows] = number[rows] * change[0] + change[1]
                self.tally.warn(
                    f"{sensor.id} is in {stated} here, and was converted to its sensor's {sensor.unit}."
                )
            elif _of_another_kind(stated, sensor):
                problem = (
                    f"{sensor.id} is in {stated}, but is a {sensor.kind} sensor. Correct the sensors file."
                )
                raise self.tally.error(int(np.argmax(usable & (pair == code))), problem)


def _change_of_unit(stated: str, sensor: Sensor) -> Sequence[float] | None:
    """Return the scale and offset from the file's unit to the sensor's, if they differ."""
    scale, offset = quantity_of(sensor).common_to_si(stated) or (sensor.scale, sensor.offset)
    offset = offset or sensor.offset  # A heading that says `bar` does not deny that it is absolute.
    if math.isclose(scale, sensor.scale) and offset == sensor.offset:
        return None
    return scale / sensor.scale, (offset - sensor.offset) / sensor.scale


def _of_another_kind(stated: str, sensor: Sensor) -> bool:
    return is_common_unit(stated) and not quantity_of(sensor).common_to_si(stated)
