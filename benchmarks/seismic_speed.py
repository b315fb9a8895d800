"""Times `mainswatch srpn --instance` as a whole command, beside its flow model and steinerpy.

    python benchmarks/seismic_speed.py FOLDER... --results runs.jsonl [--solvers exact flow steinerpy]

Each folder holds instances and an `optima.csv`. Every run is added to the results file as it ends, and is
not repeated, so the benchmark can be stopped and taken up again. steinerpy is not a dependency: install it
in an environment of its own and pass `--steinerpy-python`. It is given the contracted graph, or as
`steinerpy-reduced` that graph after Mainswatch's reductions too. The ratio is of CPU time to `exact`'s.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from mainswatch.seismic import plan, read_instance
from mainswatch.seismic.contraction import ROOT, contract
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.graph import group_graph
from mainswatch.seismic.exact.reductions import reduced
from mainswatch.seismic.solution import Deadline
from mainswatch.seismic.supply import supply

GRACE_S = 30

STEINERPY = """
import json, sys, time, networkx, steinerpy
problem = json.load(open(sys.argv[1]))
graph = networkx.DiGraph()
graph.add_weighted_edges_from(problem["arcs"])
started_s = time.process_time()
model = steinerpy.DirectedSteinerProblem(graph, problem["root"], problem["terminals"])
solution = model.get_solution(time_limit=float(sys.argv[2]), threads=1)
cost, optimal = round(solution.objective + problem["fixed"], 4), bool(solution.gap <= 1e-4)
print(json.dumps({"cost": cost, "optimal": optimal, "solving_s": time.process_time() - started_s}))
"""


def as_arborescence(path: Path, *, presolved: bool) -> dict:
    """Do the contraction for steinerpy, outside its time, since it knows nothing of pipes or areas."""
    contracted = contract(read_instance(path))
    graph = group_graph(contracted, contracted.cost)
    if presolved:
        graph = reduced(graph, Deadline(60))
    problem = Arborescence.of(graph, ROOT)
    arcs = zip(problem.tail.tolist(), problem.head.tolist(), problem.cost.tolist(), strict=True)
    # Of parallel arcs a DiGraph keeps the last, which must be the cheapest.
    arcs = sorted((arc for arc in arcs if arc[0] != arc[1]), key=lambda arc: -arc[2])
    return {"arcs": arcs, "root": ROOT, "terminals": problem.terminals.tolist(), "fixed": graph.fixed_cost}


def measured(command: list[str], limit_s: float, folder: Path) -> dict:
    with (folder / "out").open("w+") as output:
        started_s = time.monotonic()
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, cwd=folder)
        watchdog = threading.Timer(limit_s + GRACE_S, process.kill)
        watchdog.start()
        _, status, usage = os.wait4(process.pid, 0)
        watchdog.cancel()
        wall_s = time.monotonic() - started_s
        output.seek(0)
        text = output.read()
    result = json.loads(text[text.index("{") :]) if status == 0 else {}
    return result | {
        "wall_s": wall_s,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "memory_mb": usage.ru_maxrss / 1024,
    }


def run(path: Path, solver: str, optimum: float, args: argparse.Namespace) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if solver.startswith("steinerpy"):
            (folder / "problem.json").write_text(
                json.dumps(as_arborescence(path, presolved=solver != "steinerpy"))
            )
            command = [args.steinerpy_python, "-c", STEINERPY, "problem.json"]
        else:
            command = [sys.executable, "-m", "mainswatch_services", "srpn", "--instance", str(path.resolve())]
            command += ["--json", "--method", solver, "--time-limit"]
        result = measured([*command, str(args.time_limit)], args.time_limit, folder)
    if "pipes" in result:
        instance, chosen = read_instance(path), set(result["pipes"])
        pipes = [pipe for pipe, name in enumerate(instance.pipe_ids) if name in chosen]
        valid = supply(instance, pipes).complete and result["lower_bound"] <= optimum <= instance.cost_of(
            pipes
        )
        if not valid or (result["optimal"] and result["cost"] != optimum):
            sys.exit(f"{path.stem}: {solver} gave a wrong plan or bound")
        if solver == "exact" and result["wall_s"] < 5:  # where starting Python and reading the file matter
            started_s = time.process_time()
            plan(instance)
            result["solving_s"] = time.process_time() - started_s
    kept = ("cost", "lower_bound", "optimal", "wall_s", "cpu_s", "solving_s", "memory_mb")
    return {name: result.get(name) for name in kept} | {"load": os.getloadavg()[0]}


def line(record: dict, optimum: float, exact: dict | None) -> str:
    excess = "no plan" if record["cost"] is None else f"{record['cost'] / optimum - 1:.2%}"
    gap = "" if record["lower_bound"] is None else f"{1 - record['lower_bound'] / record['cost']:.2%}"
    ratio = f"{record['cpu_s'] / exact['cpu_s']:.1f}" if exact else ""
    solving = f"{record['solving_s']:.2f}" if record["solving_s"] else ""
    cells = [record["instance"], record["solver"], "yes" if record["optimal"] else "no", excess, gap]
    cells += [
        f"{record['wall_s']:.1f}",
        f"{record['cpu_s']:.1f}",
        ratio,
        solving,
        f"{record['memory_mb']:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument(
        "--solvers", nargs="+", default=["exact"], choices=["exact", "flow", "steinerpy", "steinerpy-reduced"]
    )
    parser.add_argument("--only", nargs="+", metavar="INSTANCE")
    parser.add_argument("--time-limit", type=float, default=30.0)
    parser.add_argument("--steinerpy-python", default=sys.executable)
    args = parser.parse_args()
    args.results.touch()
    records = map(json.loads, args.results.read_text().splitlines())
    done = {(r["instance"], r["solver"]): r for r in records if r["time_limit_s"] == args.time_limit}

    print("| Instance | Solver | Proven | Above optimum | Gap | Wall s | CPU s | Ratio | Solving s | MB |")
    print("|---" * 10 + "|")
    proven: dict[str, list[bool]] = {solver: [] for solver in args.solvers}
    for folder in args.folders:
        for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
            name, optimum = row["instance"], float(row["optimum"])
            for solver in args.solvers if name in (args.only or [name]) else ():
                if (name, solver) not in done:
                    record = {"instance": name, "solver": solver, "time_limit_s": args.time_limit}
                    done[name, solver] = record | run(folder / f"{name}.json", solver, optimum, args)
                    with args.results.open("a") as results:
                        print(json.dumps(done[name, solver]), file=results)
                proven[solver].append(bool(done[name, solver]["optimal"]))
                print(line(done[name, solver], optimum, done.get((name, "exact"))), flush=True)
    for solver, outcomes in proven.items():
        print(f"{solver}: {sum(outcomes)} of {len(outcomes)} proven with a limit of {args.time_limit:g} s")


if __name__ == "__main__":
    main()
