"""Time leak signatures against a simulation a pipe, and detection over a long history against EPANET alone.

python benchmarks/detection_speed.py signatures MODEL SENSORS      (a number of loggers)
python benchmarks/detection_speed.py history MODEL SCENARIO        (a folder: sensors.csv, readings.csv.gz)
"""

import argparse
import os
import subprocess
import sys
import time
import timeit
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import numpy as np

from mainswatch.detection import Detector
from mainswatch.hydraulics import Linearisation, Probes, Solver, at_pipes, typical_states
from mainswatch.hydraulics.operation import operate
from mainswatch.network import load
from mainswatch.tables import read_readings, read_sensors

LEAK_M3S = 5 / 3600
MOST_SIMULATED = 1000
WEEK_S = 7 * 86400


def signatures(model: Path, count: int) -> None:
    began_s = time.process_time()
    network = load(model)
    solver = Solver(network)
    (state,) = typical_states(solver, 1)
    probes = Probes.of_pressures(network, np.random.default_rng(0).choice(network.junctions, count, False))

    def linearised() -> np.ndarray:
        return at_pipes(network, Linearisation(solver, state).response(probes).to_outflow) * LEAK_M3S

    def simulated(pipe: int) -> np.ndarray:
        outflow = np.zeros(len(network.node_ids))
        outflow[network.link_ends[network.pipes[pipe]]] = LEAK_M3S / 2
        return probes.read(solver.solve(replace(state.conditions, leaks_m3s=outflow))) - probes.read(state)

    fast = linearised()
    whole_s = time.process_time() - began_s
    fast_s = min(timeit.repeat(linearised, timer=time.process_time, repeat=5, number=1))
    pipes = range(0, len(network.pipes), -(-len(network.pipes) // MOST_SIMULATED))
    began_s = time.process_time()
    slow = np.column_stack([simulated(pipe) for pipe in pipes])
    slow_s = (time.process_time() - began_s) * len(network.pipes) / len(pipes)
    sizes = np.linalg.norm(slow, axis=0)
    errors = np.linalg.norm(fast[:, pipes] - slow, axis=0)[sizes > 1e-3] / sizes[sizes > 1e-3]
    print(f"{network.name}, {len(network.pipes)} pipes, {count} sensors; from the file in {whole_s:.1f} s")
    print(f"linearised {fast_s:.4f} s, a solve a pipe {slow_s:.1f} s: a ratio of {slow_s / fast_s:.0f}")
    median, most = np.quantile(errors, [0.5, 0.9])
    print(f"error of a signature: median {median:.1%}, nine in ten below {most:.1%}")


def history(model: Path, folder: Path) -> None:
    files = ["--sensors", folder / "sensors.csv", "--readings", folder / "readings.csv.gz"]
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "mainswatch_services", "analyze", model, *files, "--json"]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"analyze failed on {folder}")
    wall_s, cpu_s = time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime

    network = load(model)
    sensors = read_sensors(folder / "sensors.csv", network)
    readings, _ = read_readings(folder / "readings.csv.gz", sensors)
    first_s, last_s = readings.time_s[[0, -1]]
    began_s = time.process_time()
    operate(Solver(network), 4 * WEEK_S, 300)
    epanet_s = (time.process_time() - began_s) * (last_s - first_s) / (4 * WEEK_S)
    peak_mb = usage.ru_maxrss >> 10
    print(f"analyze, {len(readings):,} readings: {wall_s:.0f} s, {cpu_s:.0f} s of CPU, {peak_mb} MB")
    print(f"EPANET stepping as long at 5 minutes: {epanet_s:.0f} s, a ratio of {cpu_s / epanet_s:.2f}")

    detector = Detector(network.name, network, sensors)
    for until_s in np.linspace(first_s, last_s, 5)[1:]:
        began_s = time.process_time()
        detector.advance(readings, until_s)
        resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") >> 20
        print(
            f"to week {(until_s - first_s) / WEEK_S:.0f}: {time.process_time() - began_s:.0f} s more, "
            f"{resident_mb} MB resident, a snapshot of {len(detector.snapshot()) / 1e6:.1f} MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["signatures", "history"])
    parser.add_argument("model", type=Path)
    parser.add_argument("subject")
    args = parser.parse_args()
    if args.what == "signatures":
        signatures(args.model, int(args.subject))
    else:
        history(args.model, Path(args.subject))


if __name__ == "__main__":
    main()
