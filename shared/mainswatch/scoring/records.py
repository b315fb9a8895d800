"""What really happened: repair records, and for a simulation the sensor faults and the water lost."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.network import Network
from mainswatch.tables import ReadingOptions, Row, read_table
from mainswatch.tables.names import Ids
from mainswatch.tables.row_times import is_date_only, row_times_s

_ALIASES = {
    "pipe": ("pipe id", "link", "link id"),
    "sensor": ("sensor id", "tag"),
    "start": ("start date", "start time", "started", "began", "from"),
    "end": ("end date", "end time", "ended", "repaired", "repair date", "to"),
}


@dataclass(frozen=True)
class KnownLeak:
    """Times are seconds since 1970. The leak runs at both of them."""

    pipe: str
    start_s: float
    end_s: float = math.inf

    def runs_at(self, time_s: float) -> bool:
        return self.start_s <= time_s <= self.end_s


@dataclass(frozen=True)
class KnownFault:
    sensor: str
    start_s: float
    end_s: float = math.inf


@dataclass(frozen=True, eq=False)
class Losses:
    """The water that each pipe lost in the interval from each time."""

    time_s: Floats
    lost_m3: Mapping[str, Floats]

    def total_m3(self) -> float:
        return float(sum(volumes.sum() for volumes in self.lost_m3.values()))

    def remaining_m3(self, leak: KnownLeak, time_s: float) -> float:
        return float(self.lost_m3[leak.pipe][(time_s <= self.time_s) & (self.time_s <= leak.end_s)].sum())


@dataclass(frozen=True)
class Truth:
    """None stands for what is not known."""

    leaks: Sequence[KnownLeak]
    sensor_faults: Sequence[KnownFault] | None = None
    losses: Losses | None = None


def read_truth(
    repairs: str | Path,
    network: Network,
    options: ReadingOptions | None = None,
    *,
    sensor_faults: str | Path | None = None,
    leak_flows: str | Path | None = None,
) -> Truth:
    """Read a table `pipe,start,end`, a table `sensor,start,end`, and a table of each pipe's losses.

    Where `repairs` is a scenario's `true-leaks.csv`, the other two default to the files beside it.
    """
    options = options or ReadingOptions()
    leaks = _read_leaks(repairs, network, options)
    sensor_faults = sensor_faults or _beside(Path(repairs), "true-sensor-faults.csv")
    leak_flows = leak_flows or _beside(Path(repairs), "true-leak-flows.csv.gz")
    return Truth(
        leaks,
        _read_faults(sensor_faults, options) if sensor_faults else None,
        _read_losses(leak_flows, {leak.pipe for leak in leaks}, options) if leak_flows and leaks else None,
    )


def _beside(repairs: Path, name: str) -> Path | None:
    is_scenario = repairs.name == "true-leaks.csv"
    return repairs.with_name(name) if is_scenario and repairs.with_name(name).exists() else None


def _read_leaks(path: str | Path, network: Network, options: ReadingOptions) -> list[KnownLeak]:
    pipes, leaks = Ids("pipe", network.pipe_ids), dict[KnownLeak, None]()
    for row, start_s, end_s in _periods(path, "pipe", network.pipe_ids, options):
        leak = KnownLeak(row.id("pipe", pipes), start_s, end_s)
        if leak in leaks:
            warnings.warn(f"{row.place}: repeats an earlier row, and counts once.", stacklevel=3)
        leaks[leak] = None
    return list(leaks)


def _read_faults(path: str | Path, options: ReadingOptions) -> list[KnownFault]:
    return [
        KnownFault(row.text("sensor"), *times_s) for row, *times_s in _periods(path, "sensor", (), options)
    ]


def _read_losses(path: str | Path, pipes: Collection[str], options: ReadingOptions) -> Losses:
    rows = read_table(path, ["time", *sorted(pipes)], expected=pipes, encoding=options.encoding)
    return Losses(
        row_times_s([(row, row.text("time")) for row in rows], options),
        {pipe: np.array([row.number(pipe, default=0.0) for row in rows]) for pipe in pipes},
    )


def _periods(
    path: str | Path, subject: str, ids: Collection[str], options: ReadingOptions
) -> list[tuple[Row, float, float]]:
    """Return each row with its start and end. An empty end is never, and a date lasts until its midnight."""
    rows = read_table(
        path,
        [subject, "start", "end"],
        ["start time", "end time"],
        aliases=_ALIASES,
        expected=ids,
        encoding=options.encoding,
    )
    cells = [
        (row, _moment(row, column)) for row in rows for column in ("start", "end")[: 1 + bool(row["end"])]
    ]
    are_dates = all(text.endswith("T00:00:00") for _, text in cells)  # as a workbook gives its dates
    times_s, periods = iter(row_times_s(cells, options).tolist()), []
    for row in rows:
        start_s, end_s = next(times_s), next(times_s) if row["end"] else math.inf
        if row["end"] and (are_dates or is_date_only(_moment(row, "end"))):
            midnight = datetime.fromtimestamp(end_s, ZoneInfo(options.timezone)) + timedelta(days=1)
            end_s = midnight.timestamp() - 1
        if end_s < start_s:
            raise row.error(f'the end, "{row["end"]}", is before the start, "{row["start"]}". Correct one.')
        periods.append((row, start_s, end_s))
    return periods


def _moment(row: Row, column: str) -> str:
    """Join a date to its time of day, where that has a column of its own."""
    date, clock = row.text(column), row[f"{column} time"]
    return f"{date} {clock}" if clock and is_date_only(date) and clock != date else date
