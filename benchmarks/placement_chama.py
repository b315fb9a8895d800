"""Compare budgeted detection with Chama's coverage formulation, on the same fault matrix and the same solver.

pip install chama
python benchmarks/placement_chama.py NETWORKS_DIR
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from chama.optimize import CoverageFormulation

from mainswatch.influence import FaultMatrix, distance_influence
from mainswatch.network import load
from mainswatch.placement import place, score

CASES = [("ky3", 8), ("ky2", 10), ("ky4", 10), ("ky4", 30), ("ky8", 20)]


def by_chama(matrix: FaultMatrix, budget: int) -> list[str]:
    seen = [[matrix.pipe_ids[pipe] for pipe in column.nonzero()[0]] for column in matrix.bands.T.toarray()]
    coverage = pd.DataFrame({"Sensor": matrix.site_ids, "Coverage": seen}, dtype=object)
    result = CoverageFormulation().solve(coverage, sensor_budget=budget, mip_solver_name="appsi_highs")
    return result["Sensors"]


def by_mainswatch(matrix: FaultMatrix, budget: int) -> tuple[str, ...]:
    return place(matrix, "detect", budget=budget).sensors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path)
    folder = parser.parse_args().networks
    print("network  budget   pipes seen: Chama  Mainswatch   CPU s: Chama  Mainswatch   ratio")
    for name, budget in CASES:
        matrix, seen, cpu_s = distance_influence(load(folder / f"{name}.inp")), [], []
        for method in (by_chama, by_mainswatch):
            began_s = time.process_time()
            sensors = method(matrix, budget)
            cpu_s.append(time.process_time() - began_s)
            seen.append(round(score(matrix, sensors).detected * len(matrix.pipe_ids)))
        print(
            f"{name:<9}{budget:>6}{seen[0]:>20}{seen[1]:>12}{cpu_s[0]:>15.2f}{cpu_s[1]:>12.2f}"
            f"{cpu_s[0] / cpu_s[1]:>8.1f}"
        )


if __name__ == "__main__":
    main()
