"""The times in a small table, read by the same rules as those of readings."""

import warnings
from collections.abc import Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.tables.columns import Column
from mainswatch.tables.options import ReadingOptions, ReadingSummary
from mainswatch.tables.stamps import parse_stamp
from mainswatch.tables.table import Row
from mainswatch.tables.tally import Tally
from mainswatch.tables.times import read_times


def row_times_s(cells: Sequence[tuple[Row, str]], options: ReadingOptions) -> Floats:
    """Return each text as seconds since 1970. They share one order of day and month, and none is skipped."""
    if not cells:
        return np.zeros(0)
    column, summary = Column(), ReadingSummary()
    column.extend([text for _, text in cells])
    places = [row.place.rpartition(", row ") for row, _ in cells]
    tally = Tally(places[0][0], np.array([int(place[2]) for place in places]), summary)
    # Records come in any order, so their order says nothing about an hour that the clocks repeat.
    time_s = read_times([column], "", np.arange(len(cells)), options, tally)
    if len(unread := np.flatnonzero(np.isnan(time_s))):
        row, text = cells[unread[0]]
        in_zone = f" in {options.timezone}" * (options.timezone != "UTC")
        raise row.error(f'"{text[:60]}" is not a date and time{in_zone}. Write it as in 2024-03-25 14:30.')
    for warning in summary.warnings:
        warnings.warn(warning, stacklevel=2)
    return time_s


def is_date_only(text: str) -> bool:
    stamp = parse_stamp(text)
    return stamp is not None and stamp.clock_us is None
