"""Small tables with named columns: reading them as users save them, and writing them safely."""

import csv
import difflib
import math
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from mainswatch.errors import InputError
from mainswatch.files import MB
from mainswatch.tables.names import Ids
from mainswatch.tables.numbers import decimal_marks, is_number, parse_number
from mainswatch.tables.rows import FORMULA, HEAD_ROWS, Sheet, clean, heading, read_sheets
from mainswatch.tables.units import is_common_unit

MAX_TABLE_BYTES = 64 * MB
_CURRENCY_SIGNS = "$€£¥₩₹ \xa0"
_MONEY = re.compile(r"([$€£¥₩₹]|[A-Z]{3})( ?/ ?\w+)?")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal):?", re.IGNORECASE)
_UNIT_AFTER_NAME = re.compile(r"(?<=\S)\s?[(\[][^()\[\]]*[)\]]\s*$")


@dataclass(frozen=True)
class Row:
    """One row of a table. `row["id"]` is a cell's text, empty if the cell or its column is missing."""

    place: str
    """As in `sensors.csv, row 3`."""
    cells: Mapping[str, str]
    _decimal: Callable[[str], str | None] = field(repr=False, compare=False)

    def __getitem__(self, column: str) -> str:
        return self.cells[column]

    def text(self, column: str) -> str:
        """Return a cell that may not be empty."""
        if not self[column]:
            raise self.error(f"{column} is empty. Fill it in, or delete the row.")
        return self[column]

    def id(self, column: str, ids: Ids) -> str:
        """Return the id that a cell names, as the model spells it."""
        name = self.text(column)
        try:
            return ids.find(name)
        except InputError as error:
            raise self.error(str(error)) from None

    def number(self, column: str, default: float | None = None) -> float:
        """Return a cell as a finite number. An empty one is `default`, or an error if there is none."""
        if default is not None and not self[column]:
            return default
        cell = self.text(column).strip(_CURRENCY_SIGNS) or self[column]
        values = {mark: value for mark in ".," if (value := parse_number(cell, mark)) is not None}
        if not values:
            raise self.error(f'{column} is "{cell}", which is not a number. Write it as in 12.5.')
        if len(set(values.values())) == 1:
            return values.popitem()[1]
        mark = self._decimal(column)
        if mark is None:
            small, large = sorted(values.values(), key=abs)
            raise self.error(
                f'{column} "{cell}" could be {small:g} or {large:g}. Write {cell}0 or {large:g}.'
            )
        return values[mark]

    def error(self, problem: str) -> InputError:
        """Return the error to raise for a problem with this row."""
        return InputError(f"{self.place}: {problem}")


def read_table(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Mapping[str, Sequence[str]] | None = None,
    expected: Collection[str] = (),
    encoding: str | None = None,
) -> list[Row]:
    """Read the named columns of a CSV, xlsx or Parquet table, wherever its header is and however spelt.

    `aliases` gives other names for a column. `expected` are ids that the table may hold, which tell one
    Windows code page from another if `encoding` names none. A guess that they do not bear out, and a column
    that looks misspelt, raise a `UserWarning`.
    """
    columns = [*required, *optional]
    names = {column: [column, *(aliases or {}).get(column, ())] for column in columns}
    nearest: tuple[list[str], list[str]] = (list(required), [])
    beyond_ascii = [name for name in expected if not name.isascii()]
    for sheet in read_sheets(path, MAX_TABLE_BYTES, [*columns, *beyond_ascii], encoding):
        for number, header in islice(sheet.rows, HEAD_ROWS):
            named = _find_columns(header, names)
            missing = [column for column in required if column not in named]
            if named and not missing:
                places = _without_repeats(f"{sheet.place}, row {number}", named)
                rows = _rows(sheet, header, places, columns, expected)
                for doubt in _doubts(sheet, header, places, optional, rows, set(beyond_ascii)):
                    warnings.warn(f"{sheet.place}: {doubt}", stacklevel=2)
                return rows
            if any(header) and (len(missing) < len(nearest[0]) or not nearest[1]):
                nearest = missing, header
    found = f'The nearest row is "{",".join(nearest[1])[:120]}"' if nearest[1] else "The file is empty"
    raise InputError(
        f"{path}: no column named {' or '.join(nearest[0] or columns)}. {found}. "
        + (f"Give it the header {','.join(required)}." if required else "Give it those that apply.")
    )


def write_csv(target: str | Path | TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV in which no text can run as a formula. None and NaN are empty cells."""
    if isinstance(target, str | os.PathLike):
        with Path(target).open("w", encoding="utf-8", newline="") as stream:
            return write_csv(stream, header, rows)
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(map(_safe, header))
    writer.writerows(map(_safe, row) for row in rows)
    return None


def _safe(cell: object) -> object:
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(cell)
    if isinstance(cell, str):
        cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # A bare return would go unquoted.
        if FORMULA.match(cell) and parse_number(cell, ".") is None:
            return f"'{cell}"
    return cell


def _find_columns(header: list[str], names: Mapping[str, list[str]]) -> dict[str, list[int]]:
    """A unit may be part of the name, as in `diameter (mm)`, or else a remark, as in `cost (EUR)`."""
    places: dict[str, list[int]] = {}
    for cells in (header, [_UNIT_AFTER_NAME.sub("", cell[:200]) for cell in header]):
        headings = [heading(cell) for cell in cells]
        for column, spellings in names.items():
            if found := [name for name in map(heading, spellings) if name in headings]:
                places.setdefault(column, [k for k, name in enumerate(headings) if name == found[0]])
    return places


def _doubts(
    sheet: Sheet,
    header: list[str],
    places: Mapping[str, int],
    optional: Sequence[str],
    rows: list[Row],
    known: set[str],
) -> Iterator[str]:
    if sheet.doubt and any(not (c.isascii() or c in known) for row in rows for c in row.cells.values()):
        yield sheet.doubt
    # An optional column under a wrong name would otherwise leave its defaults in force, in silence.
    unused = {heading(cell): clean(cell) for k, cell in enumerate(header[:100]) if k not in places.values()}
    for column in optional:
        name = heading(column)
        if column not in places and len(name) > 3:
            alike = [other for other in unused if other.startswith(name) or other.endswith(name)]
            if alike := alike or difflib.get_close_matches(name, unused, n=1, cutoff=0.75):
                yield f'the column "{unused[alike[0]][:60]}" was ignored. If it is the {column}, name it so.'


def _without_repeats(place: str, named: Mapping[str, list[int]]) -> dict[str, int]:
    for column, indices in named.items():
        if len(indices) > 1:
            raise InputError(f"{place}: two columns are named {column}. Rename or delete one.")
    return {column: indices[0] for column, indices in named.items()}


def _rows(
    sheet: Sheet, header: list[str], places: Mapping[str, int], columns: list[str], ids: Collection[str]
) -> list[Row]:
    rows: list[Row] = []
    last_cells: list[str] = []

    @cache
    def decimal(column: str) -> str | None:
        for evidence in ([column], columns):
            marks = decimal_marks(row[name].strip(_CURRENCY_SIGNS) for row in rows for name in evidence)
            if len(marks) == 1:
                return marks.pop()
        suggested = sheet.decimal or "."
        return None if any(("," if suggested == "." else ".") in row[column] for row in rows) else suggested

    for number, cells in sheet.rows:
        place = f"{sheet.place}, row {number}"
        if sheet.delimited and any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(
                f"{place}: {len(cells)} cells under a header of {len(header)}. "
                "Put quotation marks around a cell that holds the separator."
            )
        named = {
            c: clean(cells[places[c]]) if places.get(c, len(cells)) < len(cells) else "" for c in columns
        }
        filled = [cell for cell in named.values() if cell]
        if filled and cells != header and (rows or not _are_units(filled, named[columns[0]], ids)):
            rows.append(Row(place, named, decimal))
            last_cells = cells
    if len(rows) > 1 and (label := _label_of_sums(last_cells, rows[-1], ids)):
        warnings.warn(f'{rows.pop().place}: "{label}" was taken for a sum, and left out.', stacklevel=3)
    return rows


def _label_of_sums(cells: list[str], row: Row, ids: Collection[str]) -> str | None:
    """A row of sums has only numbers beside its label, which tells it from a meter named Total."""
    label = clean(next(cell for cell in cells if cell.strip()))
    others = [cell.strip(_CURRENCY_SIGNS) for cell in row.cells.values() if cell and cell != label]
    return label if _TOTAL.fullmatch(label) and label not in ids and all(map(is_number, others)) else None


def _are_units(cells: list[str], key: str, ids: Collection[str]) -> bool:
    """A row of units beneath the header has them in brackets, or else names nothing."""
    names_nothing = not key or (len(cells) > 1 and is_common_unit(key))
    return not any(cell in ids for cell in cells) and all(
        cell[0] + cell[-1] in ("()", "[]")
        or (names_nothing and (cell == "-" or is_common_unit(cell) or _MONEY.fullmatch(cell)))
        for cell in cells
    )
