"""Measures the readers of models and readings: whether they are right, and their CPU time and memory.

    python benchmarks/readers.py QUIRKS NETWORKS SCENARIO MODEL

QUIRKS holds small models and `expected.csv`; NETWORKS holds .inp files; SCENARIO holds `sensors.csv` and
`readings.csv.gz`, a column a sensor, for the network in the file MODEL.
"""

import argparse
import csv
import gzip
import importlib
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mainswatch.network import check_model, load
from mainswatch.network.toolkit import NodeValue, Project
from mainswatch.tables import read_readings, read_sensors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("quirks", "networks", "scenario", "model"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    check_quirks(args.quirks)
    check_networks(args.networks)
    largest = max(args.networks.glob("*.inp"), key=lambda path: path.stat().st_size)
    compare(largest.name, (by_load, largest), "WNTR's reader", (by_wntr, largest))
    readings, sensors = args.scenario / "readings.csv.gz", args.scenario / "sensors.csv"
    compare(
        args.scenario.name, (by_read_readings, readings, sensors, args.model), "pandas", (by_pandas, readings)
    )
    with tempfile.TemporaryDirectory() as folder:
        grids = [write_grid(Path(folder, f"grid-{size}.inp"), size) for size in (10_000, 100_000)]
        compare("A grid of 100,000 junctions", (by_load, grids[1]), "10,000", (by_load, grids[0]))
        with gzip.open(readings, "rt") as file:
            rows = list(csv.reader(file))
        for write in (write_wide, write_long):
            paths = [write(Path(folder, f"{share}.csv"), rows[: len(rows) // share]) for share in (1, 10)]
            whole, tenth = ((by_read_readings, path, sensors, args.model) for path in paths)
            compare(f"{args.scenario.name}, {write.__name__.removeprefix('write_')}", whole, "a tenth", tenth)


def check_quirks(folder: Path) -> None:
    with (folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    right = 0
    for row in rows:
        network = load(folder / row["file"])
        error_m = abs(check_model(network).pressure_m["J2"] - float(row["pressure_m_at_J2"]))
        clock = (network.duration_s, network.start_clock_s) == (
            int(row["duration_s"]),
            int(row["start_clock_s"]),
        )
        right += error_m < 0.001 and clock
    print(f"Quirks: {right} of {len(rows)} match expected.csv")


def check_networks(folder: Path) -> None:
    def heads(inp: bytes) -> np.ndarray:
        project = Project(inp)
        project.call("openH")
        project.call("initH", 0)
        project.integer("runH")
        return project.node_values(NodeValue.HEAD)

    paths = sorted(folder.glob("*.inp"))
    same = sum(np.array_equal(heads(load(path).inp), heads(path.read_bytes())) for path in paths)
    print(f"Networks: {same} of {len(paths)} have EPANET's own heads at time 0, to the bit")


def compare(name: str, ours: tuple, baseline_name: str, baseline: tuple) -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (cpu_s, mb), (base_cpu_s, base_mb) = (pool.apply(measure, job) for job in (ours, baseline))
    print(
        f"{name}: {cpu_s:.2f} s and {mb:.0f} MB, "
        f"{cpu_s / base_cpu_s:.2f} and {mb / base_mb:.2f} times {baseline_name} "
        f"({base_cpu_s:.2f} s, {base_mb:.0f} MB)"
    )


def measure(prepare: Callable[..., Callable[[], object]], *arguments: Path) -> tuple[float, float]:
    """Return the CPU time of a reading, and how far it raises a new process's peak memory (Linux only)."""

    def peak_mb() -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    read = prepare(*arguments)
    start_s, start_mb = time.process_time(), peak_mb()
    read()
    return time.process_time() - start_s, peak_mb() - start_mb


def by_load(path: Path) -> Callable[[], object]:
    return lambda: load(path)


def by_wntr(path: Path) -> Callable[[], object]:
    wntr = importlib.import_module("wntr")
    return lambda: wntr.network.WaterNetworkModel(str(path))


def by_read_readings(path: Path, sensors_path: Path, model: Path) -> Callable[[], object]:
    sensors = read_sensors(sensors_path, load(model))
    return lambda: read_readings(path, sensors)


def by_pandas(path: Path) -> Callable[[], object]:
    pandas = importlib.import_module("pandas")
    return lambda: pandas.read_csv(path, index_col=0, parse_dates=True, float_precision="round_trip")


def write_grid(path: Path, size: int, width: int = 100) -> Path:
    lines = ["[RESERVOIRS]", "R 80", "[JUNCTIONS]", *(f"J{k} {k % 997 / 100} 0.01" for k in range(size))]
    lines += ["[PIPES]", "P R J0 10 900 120", *(f"A{k} J{k - 1} J{k} 90 150 120" for k in range(1, size))]
    lines += [f"B{k} J{k - width} J{k} 90 150 120" for k in range(width, size, 5)]
    lines += ["[COORDINATES]", *(f"J{k} {k % width} {k // width}" for k in range(size))]
    path.write_text("\n".join([*lines, "[OPTIONS]", "UNITS LPS"]))
    return path


def write_wide(path: Path, rows: list[list[str]]) -> Path:
    with path.open("w") as file:
        file.writelines(",".join(row) + "\n" for row in rows)
    return path


def write_long(path: Path, rows: list[list[str]]) -> Path:
    with path.open("w") as file:
        file.write("time,sensor,value\n")
        for stamp, *values in rows[1:]:
            file.writelines(
                f"{stamp},{name},{value}\n" for name, value in zip(rows[0][1:], values, strict=True)
            )
    return path


if __name__ == "__main__":
    main()
