"""A file's columns of values, and the quality flags beside them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.tables.columns import SEPARATOR, Column
from mainswatch.tables.numbers import decimal_marks, parse_number
from mainswatch.tables.rows import clean
from mainswatch.tables.tally import Tally

_NOT_PLAIN = {mark: re.compile(rf"[^0-9{mark}eE+\- {SEPARATOR}]") for mark in ".,"}
_WHOLE_NUMBER = re.compile(rf"(?:^|{SEPARATOR}) *-?[1-9]\d* *(?:$|{SEPARATOR})")
_GOOD = re.compile(r"good.*|ok|okay|g|valid|normal|true|gut|bon|goed|buen[oa]|buon[oa]")
_BAD = re.compile(r"(?:bad|uncertain|suspect|invalid|questionable|doubt|fail|fault|err|comm|missing|false).*")
_OPC_GOOD = range(192, 220)


@dataclass(frozen=True)
class Values:
    number: Floats
    """NaN where the cell is empty or text."""
    texts: dict[int, str]
    """The cells that are text, by row."""


class ValueReader:
    """Reads the value columns of one sheet, which together show its decimal mark."""

    def __init__(
        self, columns: Sequence[Column], stated: str | None, suggested: str | None, tally: Tally
    ) -> None:
        self._columns, self._stated, self._suggested, self._tally = columns, stated, suggested, tally

    def read(self, column: Column) -> Values:
        mark = self._stated or self._mark(column)
        blocks: list[Floats] = []
        texts: dict[int, str] = {}
        done = 0
        for block in column.blocks:
            numbers = _plain(block, mark) if mark else None
            if numbers is None:
                cells = block.split(SEPARATOR)
                read = {cell: self._number(cell, mark, done, cells) for cell in dict.fromkeys(cells)}
                numbers = np.array([read[cell] for cell in cells], float)
                missing = np.flatnonzero(np.isnan(numbers)).tolist()
                words = {cell: clean(cell) for cell, number in read.items() if number is None}
                texts |= {done + row: words[cells[row]] for row in missing if words[cells[row]]}
            blocks.append(numbers)
            done += len(numbers)
        return Values(np.concatenate(blocks), texts)

    def _number(self, cell: str, mark: str | None, done: int, cells: list[str]) -> float | None:
        if mark and ((number := parse_number(clean(cell), mark)) is not None or self._stated):
            return number
        either = sorted(
            {parse_number(clean(cell), mark) for mark in ".,"} - {None}, key=lambda n: abs(n or 0)
        )
        if len(either) > 1:
            raise self._tally.error(
                done + cells.index(cell),
                f'"{cell}" could be {either[0]:g} or {either[1]:g}. Pass --decimal-comma or --decimal-point.',
            )
        return either[0] if either else None

    def _mark(self, column: Column) -> str | None:
        """Return the mark for numbers such as `1,500` that read both ways, or None if nothing shows it."""
        commas = any("," in block for block in column.blocks)
        if not commas and self._suggested == ".":
            return "."
        for marks in (_proven(column), self._proven_by_any):
            if len(marks) == 1:
                return next(iter(marks))
        if commas:
            return "," if self._suggested == "," else None
        # Points that mark thousands would be missing from the smaller numbers.
        in_doubt = self._suggested == "," and any(_WHOLE_NUMBER.search(block) for block in column.blocks)
        return None if in_doubt else "."

    @cached_property
    def _proven_by_any(self) -> set[str]:
        return set().union(*map(_proven, self._columns))


def flagged(column: Column, has_value: Mask, good: Sequence[str], tally: Tally) -> tuple[Mask, list[str]]:
    """Return which rows a column of quality flags rules out, and each row's flag."""
    texts, which = column.distinct()
    flags = [clean(text).casefold().removesuffix(".0") for text in texts]
    used = {flags[index] for index in np.unique(which[has_value])}
    # Where some readings have no flag, a flag marks the exceptions.
    usable = {flag.strip().casefold() for flag in good} or {
        flag for flag in used if not flag or _is_good(flag)
    }
    unknown = sorted(flag for flag in used if not _BAD.fullmatch(flag))
    if not usable and unknown:
        if len(unknown) > 1:
            row = int(np.argmax(which == flags.index(unknown[0])))
            raise tally.error(
                row,
                f"quality flags such as {', '.join(unknown[:5])} are unknown. Pass --good-quality.",
            )
        usable = set(unknown)
        tally.warn(f'the quality flag "{unknown[0]}" was taken as good. Pass --good-quality if it is not.')
    bad = np.array([bool(flag) and flag not in usable for flag in flags])
    return bad[which], np.array(texts, object)[which].tolist()


def _is_good(flag: str) -> bool:
    return bool(_GOOD.fullmatch(flag)) or (flag.isdecimal() and len(flag) == 3 and int(flag) in _OPC_GOOD)


def _plain(block: str, mark: str) -> Floats | None:
    """Read a block that holds nothing but plain numbers and empty cells; the usual case, and far faster."""
    if not _NOT_PLAIN[mark].search(block):
        with suppress(ValueError):
            cells = block.replace(",", ".").split(SEPARATOR)
            numbers = np.fromiter(
                map(float, [cell or "nan" for cell in cells] if "" in cells else cells), float, len(cells)
            )
            return None if np.isinf(numbers).any() else numbers
    return None


def _proven(column: Column) -> set[str]:
    for block in column.blocks:
        if marks := decimal_marks(set(block.split(SEPARATOR))):
            return marks
    return set()
