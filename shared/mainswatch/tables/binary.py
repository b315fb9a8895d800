"""Workbooks and Parquet files as rows of text, so that one set of rules reads every format."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from typing import Any

from mainswatch.errors import InputError
from mainswatch.files import MB

_BYTES_A_CELL = 6  # as in CSV; Parquet can hold a billion equal cells in a few kB


def workbook_sheets(place: str, data: bytes) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """Yield the place and the rows of each visible sheet."""
    import openpyxl

    with _refusing(place, "an xlsx workbook or a zip of one file"), warnings.catch_warnings(action="ignore"):
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet_place = f'{place}, sheet "{sheet.title}"' if len(sheets) > 1 else place
        yield sheet_place, _sheet_rows(sheet_place, sheet)


def parquet_rows(place: str, data: bytes, limit_bytes: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the columns' names as row 0, then the rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _refusing(place, "a Parquet file of plain columns"):
        file = pq.ParquetFile(pa.BufferReader(data))
        layout = file.metadata
        unpacked = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        if max(unpacked, layout.num_rows * layout.num_columns * _BYTES_A_CELL) > limit_bytes:
            raise InputError(f"{place}: unpacks to more than {limit_bytes // MB} MB. Give a smaller file.")
        yield 0, list(file.schema_arrow.names)
        done = 0
        for batch in file.iter_batches(batch_size=4096):
            columns = [column.cast(pa.string()).fill_null("").to_pylist() for column in batch.columns]
            yield from enumerate(map(list, zip(*columns, strict=True)), done + 1)
            done += batch.num_rows


def _sheet_rows(place: str, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    with _refusing(place, "an xlsx workbook"):
        sheet.reset_dimensions()  # Some programs declare too few rows, and the rest would be dropped.
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_text(cell) for cell in cells]


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and not 5_000 <= cell.microsecond <= 995_000:
        # A column filled by adding five minutes to the cell above drifts by milliseconds.
        cell = (cell + timedelta(milliseconds=5)).replace(microsecond=0)
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)


@contextmanager
def _refusing(place: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # On a damaged file these libraries raise errors of every type.
        raise InputError(f"{place}: cannot be read as {kind} ({error}). Export it again.") from None
