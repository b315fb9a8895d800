"""Numbers as spreadsheets around the world spell them."""

import math
import re
from collections.abc import Iterable

_SPELLING = str.maketrans("−–\xa0\u202f\u2009’０１２３４５６７８９．，＋－", "--   '0123456789.,+-")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[ '{group}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {".": str.maketrans("", "", " ',"), ",": str.maketrans(",", ".", " '.")}


def parse_number(text: str, decimal: str) -> float | None:
    """Return the correctly rounded value of a number with this decimal mark, or None if it is not one."""
    text = text.strip().translate(_SPELLING)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    value = float(text.translate(_PLAIN[decimal]))
    return value if math.isfinite(value) else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that the cells prove. `1,5` proves a comma; `1,500` proves nothing."""
    marks = set()
    for cell in cells:
        if "," in cell or "." in cell:
            possible = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(possible) == 1:
                marks.add(possible[0])
    return marks


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")
