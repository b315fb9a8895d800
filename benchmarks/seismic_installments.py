"""Repeats the paper's comparison of the optimal plan, in SeqPlan's order, with MyoPlan.

    python benchmarks/seismic_installments.py INSTANCE.json... --results runs.jsonl

Costs are taken to be metres, and the budgets are the paper's 1.9 and 3.8 miles unless others are given.
Efficiencies are means over the longest plan's installments. Runs in the results file are not repeated.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from mainswatch.seismic import PlanSettings, plan, read_instance


def compare(path: Path, budget: float, time_limit_s: float) -> dict:
    instance, settings = read_instance(path), PlanSettings(budgets=(budget,), time_limit_s=time_limit_s)
    plans = {
        "myopic": plan(instance, replace(settings, method="myopic")),
        "seqplan": plan(instance, replace(settings, improve_order=False)),
        "improved": plan(instance, settings),
    }
    count = max(len(result.installments) for result in plans.values())
    best = plans["improved"]
    own, everyone = len(best.installments), best.installments[-1].customers_served
    return {name: result.efficiency(over=count) for name, result in plans.items()} | {
        "bound": (best.utility_bound * own + everyone * (count - own)) / count,
        "installments": count,
        "extra_cost": plans["myopic"].cost / best.cost - 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("instances", nargs="+", type=Path)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument("--budgets", nargs="+", type=float, default=[3058.0, 6116.0])
    parser.add_argument("--time-limit", type=float, default=60.0)
    args = parser.parse_args()
    args.results.touch()
    done = {tuple(record["run"]): record for record in map(json.loads, args.results.read_text().splitlines())}

    print(
        "| Instance | Budget | Installments | MyoPlan's extra cost | MyoPlan | SeqPlan | Improved | Bound |"
    )
    print("|---" * 8 + "|")
    for path in args.instances:
        for budget in args.budgets:
            run = path.stem, budget, args.time_limit
            if run not in done:
                done[run] = {"run": run} | compare(path, budget, args.time_limit)
                with args.results.open("a") as results:
                    print(json.dumps(done[run]), file=results)
            record = done[run]
            efficiencies = " | ".join(
                f"{record[name]:.2f}" for name in ("myopic", "seqplan", "improved", "bound")
            )
            print(
                f"| {path.stem} | {budget:g} | {record['installments']} | {record['extra_cost']:.1%} "
                f"| {efficiencies} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
