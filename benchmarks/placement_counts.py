"""Place sensors by distance at 1,000 m on eight public networks, and compare the counts with the known ones.

python benchmarks/placement_counts.py NETWORKS_DIR
"""

import argparse
import sys
import time
from pathlib import Path

from mainswatch.influence import distance_influence
from mainswatch.network import load
from mainswatch.placement import place

VARIANTS = {
    "greedy": {"method": "greedy"},
    "identify": {},
    "detect": {"goal": "detect"},
    "survive 1": {"survive": 1},
}
# The greedy counts are those in Lina Sela's slides, "Resilience of water systems in wake of disruptions".
KNOWN = {
    "BWSN_Network_1": (48, 45, 7),
    "ky3": (98, 86, 15, 143),
    "ky5": (134, 115, 19),
    "ky7": (138, 122, 28),
    "ky6": (164, 151, 24),
    "ky2": (195, 166, 19),
    "ky4": (359, 328, 64, 535),
    "ky8": (408, 356, 45),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path)
    parser.add_argument("--time-limit", type=float, default=60.0)
    args = parser.parse_args()
    missed = 0
    print(f"{'network':<16}{'variant':<11}{'known':>6}{'found':>7}{'bound':>7}{'CPU s':>8}{'x greedy':>10}")
    for name, counts in KNOWN.items():
        matrix, times_s = distance_influence(load(args.networks / f"{name}.inp")), []
        for (variant, options), known in zip(VARIANTS.items(), counts, strict=False):
            began_s = time.process_time()
            answer = place(matrix, time_limit_s=args.time_limit, **options)
            times_s.append(time.process_time() - began_s)
            met = len(answer.sensors) == known and (answer.optimal or variant == "greedy")
            missed += not met
            print(
                f"{name:<16}{variant:<11}{known:>6}{len(answer.sensors):>7}{answer.lower_bound:>7}"
                f"{times_s[-1]:>8.2f}{times_s[-1] / times_s[0]:>10.1f}{'' if met else '  MISSED'}",
                flush=True,
            )
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
