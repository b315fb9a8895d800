"""Time the augmented greedy against the transformed lazy greedy on ky4, and against WNTR's loading on BWSN 2.

python benchmarks/placement_speed.py NETWORKS_DIR
"""

import argparse
import heapq
import json
import os
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np

from mainswatch.influence import FaultMatrix, distance_influence
from mainswatch.network import load
from mainswatch.placement import Sites
from mainswatch.placement.greedy import greedy_cover
from mainswatch.placement.problem import Problem


def transformed_lazy_greedy(matrix: FaultMatrix) -> list[int]:
    """The baseline: make every pair of failures an element, a byte for each site, and cover those lazily."""
    first, second = np.triu_indices(len(matrix.pipe_ids), 1)
    separates = [seen[first] != seen[second] for seen in matrix.bands.T.toarray()]
    confused, chosen = np.ones(len(first), dtype=bool), []
    queue = [(-np.count_nonzero(pairs), site) for site, pairs in enumerate(separates)]
    heapq.heapify(queue)
    while queue:
        _, site = heapq.heappop(queue)
        gain = np.count_nonzero(separates[site] & confused)
        if gain and queue and (-gain, site) > queue[0]:
            heapq.heappush(queue, (-gain, site))
        elif gain:
            chosen.append(site)
            confused &= ~separates[site]
    return chosen


def compare_greedies(path: Path) -> None:
    matrix = distance_influence(load(path))

    def augmented() -> list[int]:
        return greedy_cover(Problem.of(matrix, "identify", Sites(), {}, survive=0))

    if transformed_lazy_greedy(matrix) != augmented():
        sys.exit("The two methods chose different sensors.")
    slow_s = fast_s = np.inf
    for _ in range(3):  # in turns, so that a busy spell on the machine slows both
        slow_s = min(
            slow_s, timeit.timeit(lambda: transformed_lazy_greedy(matrix), timer=time.process_time, number=1)
        )
        fast_s = min(fast_s, *timeit.repeat(augmented, timer=time.process_time, repeat=10, number=1))
    print(
        f"{path.stem}: transformed {slow_s:.2f} s, augmented {fast_s:.4f} s, a ratio of {slow_s / fast_s:.0f}"
    )


def run_python(*arguments: str) -> tuple[bytes, float, float]:
    """Return a process's output, its CPU seconds and its peak memory in MB."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compare_commands(path: Path) -> None:
    loading = "import sys, wntr; wntr.network.WaterNetworkModel(sys.argv[1])"
    _, baseline_s, _ = run_python("-W", "ignore", "-c", loading, str(path))
    print(f"{path.stem}: WNTR loads it in {baseline_s:.1f} s")
    for options in (
        "--influence distance --method greedy",
        "--influence distance",
        "--method greedy",
        "--method greedy --budget 100 --meters",
    ):
        output, cpu_s, peak_mb = run_python(
            "-m", "mainswatch_services", "place", str(path), "--json", *options.split()
        )
        answer = json.loads(output)
        print(
            f"  place {options}: {len(answer['sensors'])} sensors, bound {answer['lower_bound']}, "
            f"{cpu_s:.1f} s ({cpu_s / baseline_s:.2f} times WNTR), {peak_mb:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path)
    folder = parser.parse_args().networks
    # A child's peak memory starts from its parent's, so the commands run before the baseline takes 700 MB.
    compare_commands(folder / "BWSN_Network_2.inp")
    compare_greedies(folder / "ky4.inp")
