"""A simulation as a folder of files: what the sensors read, and the truth to score a report against."""

import gzip
import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from mainswatch.tables import write_csv, write_sensors
from mainswatch_simulators.hydraulics.demand import DAY_S
from mainswatch_simulators.simulator import Simulator


def write_scenario(
    folder: str | Path,
    simulator: Simulator,
    until_s: float,
    progress: Callable[[float], object] = lambda time_s: None,
) -> None:
    """Run a simulator up to a time, a day at a time, and write its readings and its truth.

    Each way in which the hydraulics failed raises a `UserWarning`.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_sensors(folder / "sensors.csv", simulator.sensors)
    with _gzipped(folder / "readings.csv.gz") as stream:
        header = ["time", *(sensor.id for sensor in simulator.sensors)]
        write_csv(stream, header, _reading_rows(simulator, until_s, progress))
    write_truth(folder, simulator)
    for failure in simulator.warnings:
        warnings.warn(failure, stacklevel=2)


def write_truth(folder: Path, simulator: Simulator) -> None:
    """Write the leaks, faults and events so far. Those still running end at the last reading."""
    last_s = simulator.next_s - simulator.step_s
    leaks = sorted((leak for leak in simulator.leaks if leak.start_s <= last_s), key=lambda k: k.start_s)
    faults = sorted((f for f in simulator.faults if f.start_s <= last_s), key=lambda f: f.start_s)
    write_csv(
        folder / "true-leaks.csv",
        ["pipe", "start", "end", "kind", "flow_m3h"],
        [
            (
                leak.pipe,
                _text(leak.start_s),
                _text(min(leak.end_s, last_s)),
                leak.kind,
                round(leak.flow_m3h, 2),
            )
            for leak in leaks
        ],
    )
    write_csv(
        folder / "true-sensor-faults.csv",
        ["sensor", "kind", "start", "end"],
        [(f.sensor, f.kind, _text(f.start_s), _text(min(f.end_s, last_s))) for f in faults],
    )
    events = sorted((e for e in simulator.events if e.start_s <= last_s), key=lambda e: e.start_s)
    write_csv(
        folder / "true-events.csv",
        ["kind", "element", "start", "end"],
        [(e.kind, e.element, _text(e.start_s), _text(min(e.end_s, last_s))) for e in events],
    )
    hours_s, lost_m3 = simulator.hourly_losses()
    pipes = list(dict.fromkeys(leak.pipe for leak in leaks))
    in_pipe = np.array([leak.pipe == pipe for leak in simulator.leaks for pipe in pipes])
    by_pipe = (lost_m3 @ in_pipe.reshape(len(simulator.leaks), len(pipes))).round(2).tolist()
    with _gzipped(folder / "true-leak-flows.csv.gz") as stream:
        write_csv(
            stream, ["time", *pipes], ([_text(t), *row] for t, row in zip(hours_s, by_pipe, strict=True))
        )


def _reading_rows(
    simulator: Simulator, until_s: float, progress: Callable[[float], object]
) -> Iterator[list[object]]:
    while simulator.next_s <= math.floor(until_s):
        samples = simulator.sample(min(until_s, simulator.next_s + DAY_S - 1))
        for time_s, row in zip(samples.time_s, samples.in_own_units().tolist(), strict=True):
            yield [_text(time_s), *row]
        progress(samples.time_s[-1])


@contextmanager
def _gzipped(path: Path) -> Iterator[TextIO]:
    """Write under another name until done, so that an interrupted run leaves no file that looks whole."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            packed = gzip.GzipFile(filename="", fileobj=file, mode="wb", compresslevel=4, mtime=0)
            with io.TextIOWrapper(packed, encoding="utf-8", newline="") as stream:
                yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _text(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M:%S")
