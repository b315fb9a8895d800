"""Which columns hold the times, judged by their first cells and their headings."""

import re
from collections.abc import Collection
from itertools import pairwise

from mainswatch.errors import InputError
from mainswatch.tables.numbers import is_number
from mainswatch.tables.rows import heading
from mainswatch.tables.stamps import Stamp, parse_stamp

TIME_HEADINGS = ("time", "timestamp", "datetime", "date", "ts", "t", "epoch", "zeit", "datum", "fecha")
TIMELIKE = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|fecha|h?ora|heure|tijd|^ts?$")
_EXCEL_DAY_ZERO = (1899, 1900)  # the years in which a spreadsheet puts a bare time of day


class TimeColumns:
    def __init__(
        self, place: str, header: list[str], sample: list[list[str]], taken: Collection[int], values: set[int]
    ) -> None:
        self._place, self._header, self._example = place, header, ",".join(sample[0])[:80]
        self._stamps = {
            column: _stamps(
                [row[column] for row in sample if column < len(row) and row[column]],
                numbers_count=column == 0 or bool(TIMELIKE.search(title.casefold())),
            )
            for column, title in enumerate(header)
            if column not in taken
        }
        self._days = [column for column, stamps in self._stamps.items() if any(map(_is_dated, stamps))]
        self._clocks = [
            column for column, stamps in self._stamps.items() if stamps and column not in self._days
        ]
        spans = [set(range(start + 1, end)) for start, end in pairwise([*self._days, len(header)])]
        named_alike = len({heading(header[day]) for day in self._days}) == 1
        self._side_by_side = named_alike or sum(bool(span & values) for span in spans) > 1
        """Historians export series of uneven times as time, value, time, value."""

    def for_values_in(self, column: int, chosen: str | None) -> tuple[int, ...]:
        """Return the column of times for a column of values, or those of dates and times of day."""
        before = [day for day in self._days if day < column]
        if chosen is not None:
            day = self._named(chosen)
        elif self._side_by_side and before:
            day = before[-1]
        else:
            day = self._likeliest()
        if any(stamp.clock_us for stamp in self._stamps[day]) or not self._clocks:
            return (day,)
        return day, min(self._clocks, key=lambda clock: abs(clock - day - 0.5))

    def _named(self, name: str) -> int:
        for column in self._stamps:
            if heading(self._header[column]) == heading(name):
                return column
        raise InputError(f'{self._place}: no column is named "{name}". Check --time-column.')

    def _likeliest(self) -> int:
        if not self._days:
            raise InputError(
                f'{self._place}: no column holds dates, in rows such as "{self._example}". '
                "Write times as in 2024-01-31 14:05, or as Unix times."
            )
        days = [day for day in self._days if "utc" in self._header[day].casefold()] or self._days
        days = [day for day in days if any(stamp.clock_us for stamp in self._stamps[day])] or days
        days = [day for day in days if heading(self._header[day]) in TIME_HEADINGS] or days
        if any(self._stamps[day] != self._stamps[days[0]] for day in days):
            either = " or ".join(f'"{self._header[day]}"' for day in days[:4])
            raise InputError(f"{self._place}: the times could be in {either}. Pass --time-column.")
        return days[0]


def _stamps(cells: list[str], numbers_count: bool) -> list[Stamp]:
    """Return the times in a column, or none if few of its cells are times. A count is no Unix time."""
    stamps = [
        stamp for cell in cells if (numbers_count or not is_number(cell)) and (stamp := parse_stamp(cell))
    ]
    return stamps if 2 * len(stamps) >= len(cells) else []


def _is_dated(stamp: Stamp) -> bool:
    return stamp.day is not None and not any(year in stamp.day for year in _EXCEL_DAY_ZERO)
