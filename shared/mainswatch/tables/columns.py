"""Millions of cells, held as columns of text in about the memory that the file itself takes."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice

import numpy as np

from mainswatch.arrays import Indices
from mainswatch.tables.rows import NumberedRow

SEPARATOR = "\x1f"
_ROWS_A_BLOCK = 200  # Few enough to stay in the processor's cache, and not to wake the garbage collector.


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
        codes: dict[str, int] = defaultdict(count().__next__)
        rows = [
            np.fromiter(map(codes.__getitem__, block.split(SEPARATOR)), np.int32) for block in self.blocks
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
    body = Body(np.empty(0, np.int32), {index: Column() for index in wanted}, 0, [], [])
    rows, numbers = iter(rows), [body.numbers]
    while block := list(islice(rows, _ROWS_A_BLOCK)):
        block_numbers, cells = zip(*block, strict=True)
        if set(map(len, cells)) != {width} or not all(map(any, cells)):
            if not (block := list(_evened(block, width, delimited, body))):
                continue
            block_numbers, cells = zip(*block, strict=True)
        numbers.append(np.array(block_numbers, np.int32))
        columns = list(zip(*cells, strict=True))
        for index, column in body.columns.items():
            column.extend(columns[index])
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
