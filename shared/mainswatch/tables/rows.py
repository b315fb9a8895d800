"""Any table file as numbered rows of text: CSV in its dialects, a workbook, or Parquet."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mainswatch.encodings import STRAY_BYTES, choose_encoding
from mainswatch.errors import InputError
from mainswatch.files import ZIP, read_file

NumberedRow = tuple[int, list[str]]
HEAD_ROWS = 100
"""The header must be among this many first rows."""
FORMULA = re.compile(r"'*[\s]*[=+\-@]")
_DELIMITERS = "\t;|,"  # The comma is last: in a file with any of the others, it is a decimal mark.
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    place: str
    """The file, and the sheet if it has several, for messages."""
    rows: Iterator[NumberedRow]
    decimal: str | None = None
    """The decimal mark that the format suggests, for numbers that read both ways."""
    delimited: bool = False
    """Whether a stray separator can shift a row's cells."""
    doubt: str | None = None
    """The warning to give if the code page was guessed."""


def read_sheets(
    path: str | Path, limit_bytes: int, expected: Collection[str], encoding: str | None
) -> list[Sheet]:
    """Return a file's tables. Cells that are `expected` settle the delimiter and the code page."""
    data = read_file(path, limit_bytes)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{path}: an .xls or password-protected workbook. Save it as plain .xlsx or CSV.")
    if data.startswith(ZIP):
        from mainswatch.tables.binary import workbook_sheets

        return [Sheet(place, rows, ".") for place, rows in workbook_sheets(str(path), data)]
    if data.startswith(b"PAR1"):
        from mainswatch.tables.binary import parquet_rows

        return [Sheet(str(path), parquet_rows(str(path), data, limit_bytes), ".")]
    return [_text_sheet(str(path), data, expected, encoding)]


def clean(cell: str) -> str:
    """Drop the spaces around a cell, and what was added to keep a spreadsheet from computing it."""
    cell = cell.replace("\ufeff", "").replace("\u200b", "").strip()
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def heading(cell: str) -> str:
    """Reduce a column's name to what matters: `Pipe ID`, `pipe_id` and `#pipe-id` are one name."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def _text_sheet(place: str, data: bytes, expected: Collection[str], given: str | None) -> Sheet:
    encoding, doubt = choose_encoding(data, place, given, expected)
    text = io.TextIOWrapper(io.BytesIO(data), encoding, STRAY_BYTES, newline="")
    head = list(islice(text, HEAD_ROWS))
    if any("\0" in line.rstrip("\0") for line in head):
        raise InputError(f"{place}: not a table. Give CSV, gzipped CSV, xlsx or Parquet.")
    delimiter = _delimiter(head, {heading(name) for name in expected})
    text.seek(0)
    return Sheet(place, _csv_rows(place, text, delimiter), {",": ".", ";": ","}.get(delimiter), True, doubt)


def _delimiter(head: list[str], expected: set[str]) -> str:
    def merit(delimiter: str) -> tuple[int, bool]:
        rows = [line.split(delimiter) for line in head if line.strip()]
        split = [row for row in rows if len(row) > 1]
        # Fifty cells show a delimiter as well as thousands.
        named = max((sum(heading(cell) in expected for cell in row[:50]) for row in split), default=0)
        return named if named > 1 else 0, 2 * len(split) > len(rows)

    best = max(_DELIMITERS, key=merit)
    return best if any(merit(best)) else ","


def _csv_rows(place: str, text: io.TextIOWrapper, delimiter: str) -> Iterator[NumberedRow]:
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it, which would otherwise vanish in silence.
            if reader.line_num > last + 1 and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(f"{place}, row {last + 1}: {error}. Check the row's quotation marks.") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    lines = cell.splitlines()[1:]
    return any(delimiter in line for line in lines) and (cell[-1] in "\r\n" or len(lines) > 20)
