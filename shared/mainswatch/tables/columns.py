"""Millions of cells, held as columns of text in about the memory that the file itself takes."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from mainswatch.arrays import Indices
from mainswatch.tables.rows import NumberedRow

SEPARATOR = "\x1f"
_CELLS_A_BLOCK = 50_000


@dataclass
class Column:
    blocks: list[str] = field(default_factory=list)
    """Runs of cells, joined by `SEPARATOR`."""

    def extend(self, cells: Collection[str]) -> None:
        block = SEPARATOR.join(cells)
        if block.count(SEPARATOR) >= len(cells):
            block = SEPARATOR.join(cell.replace(SEPARATOR, "?") for cell in cells)
        self.blocks.append(block)

    def distinct(self) -> tuple[list[str], Indices]:
        """Return the different cells, in the order that they first appear, and which one each row has."""
        codes: dict[str, int] = {}
        rows = [
            np.array([codes.setdefault(cell, len(codes)) for cell in block.split(SEPARATOR)], np.int32)
            for block in self.blocks
        ]
        return list(codes), np.concatenate(rows)


@dataclass
class Body:
    """The rows under a header. `too_long` and `short` are the numbers of rows of another width."""

    numbers: Indices
    columns: dict[int, Column]
    empty: int
    too_long: list[int]
    short: list[int]
    """Unlike empty and overlong rows, these are kept."""


def read_body(rows: Iterable[NumberedRow], width: int, wanted: Collection[int], delimited: bool) -> Body:
    body = Body(np.empty(0, int), {index: Column() for index in wanted}, 0, [], [])
    even = _evened(rows, width, delimited, body)
    numbers = [body.numbers]
    while block := list(islice(even, max(50, _CELLS_A_BLOCK // width))):
        numbers.append(np.array([number for number, _ in block]))
        cells = list(zip(*(row for _, row in block), strict=True))
        for index, column in body.columns.items():
            column.extend(cells[index])
    body.numbers = np.concatenate(numbers)
    return body


def _evened(rows: Iterable[NumberedRow], width: int, delimited: bool, body: Body) -> Iterator[NumberedRow]:
    for number, cells in rows:
        if not any(cells):
            body.empty += 1
        elif len(cells) == width:
            yield number, cells
        elif delimited and any(cell.strip() for cell in cells[width:]):
            body.too_long.append(number)
        else:
            if delimited and 1 < len(cells) < width:
                body.short.append(number)
            yield number, cells[:width] + [""] * (width - len(cells))
