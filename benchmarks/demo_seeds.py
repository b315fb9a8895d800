"""Run the demo once for each of several seeds, and count how often it finds the burst.

python benchmarks/demo_seeds.py [NETWORK] [--seeds 10] [--first 0]
"""

import argparse
import json
import os
import subprocess
import sys
import time
from datetime import datetime

REACH_M = 300


def run_demo(network: str, seed: int) -> tuple[dict, float, float]:
    """Return the report, and the wall-clock and CPU seconds that it took."""
    command = [sys.executable, "-m", "mainswatch_services", "demo", network, "--seed", str(seed)]
    began, before = time.monotonic(), os.times()
    done = subprocess.run(
        [*command, "--port", "0", "--until-located", "--json"], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"seed {seed}: exit status {done.returncode}\n{done.stderr}")
    after = os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return json.loads(done.stdout), time.monotonic() - began, cpu_s


def hours(start: str, end: str | None) -> str:
    return (
        f"{(datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds() / 3600:.1f}"
        if end
        else "-"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", nargs="?", default="ky4")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    args = parser.parse_args()
    print("| Seed | Burst | m³/h | Incidents | Alarm, h | Located, h | Off by, m | Rank | Wall, s | CPU, s |")
    print("|---" * 10 + "|")
    listed = near = longest_s = 0
    for seed in range(args.first, args.first + args.seeds):
        report, wall_s, cpu_s = run_demo(args.network, seed)
        (leak,) = report["true_leaks"]
        incident = next((i for i in report["incidents"] if i["id"] == leak["incident"]), {})
        ranked = [candidate["pipe"] for candidate in incident.get("candidates", [])]
        listed += leak["pipe"] in ranked
        near += leak["distance_m"] is not None and leak["distance_m"] <= REACH_M
        longest_s = max(longest_s, wall_s)
        cells = [
            *(seed, leak["pipe"], leak["flow_m3h"], len(report["incidents"])),
            *(hours(leak["start"], incident.get(moment)) for moment in ("opened_at", "located_at")),
            "-" if leak["distance_m"] is None else leak["distance_m"],
            f"{ranked.index(leak['pipe']) + 1 if leak['pipe'] in ranked else '-'} of {len(ranked)}",
            *(round(wall_s), round(cpu_s)),
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print(
        f"\nAmong the candidates: {listed} of {args.seeds}. Named within {REACH_M} m: {near} of {args.seeds}."
    )
    print(f"Longest run: {longest_s:.0f} s.")


if __name__ == "__main__":
    main()
