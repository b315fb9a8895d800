"""Make simulated leak scenarios: one set to tune on, and one held out to report on.

    python benchmarks/leak_scenarios.py NETWORKS_DIR OUT_DIR [--set tune] [--only NAME...] [--draw N]
    python benchmarks/leak_scenarios.py NETWORKS_DIR OUT_DIR --set field [--only NAME...] [--draw N]

NETWORKS_DIR holds the public models named below. Each scenario goes to OUT_DIR/SET/NAME, with its model as
network.inp. The sets share no seed, and each has networks that the other lacks. Another --draw gives
wholly new scenarios, for when the held-out ones have been looked at too often.

The set `field` has three clean weeks and then ten bursts, under each of the simulator's conditions.
"""

import argparse
import json
import shutil
import time
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mainswatch.network import load
from mainswatch_simulators import (
    CONDITIONS,
    MONDAY_S,
    Fault,
    Leak,
    field_simulator,
    outlet_loggers,
    spread_loggers,
    station_meters,
    write_scenario,
)
from mainswatch_simulators.fleet import junctions_on_mains, leakable_pipes
from mainswatch_simulators.scenario_events import FAULT_KINDS

DAY_S, WEEK_S, STEP_S = 86400, 7 * 86400, 300
QUIET_WEEKS = 3

# Left out: ky7 runs dry in summer, and C-Town has no demands.
# The model, the kind of scenario or its condition, its weeks and its pressure loggers.
SETS = {
    "tune": [
        ("ky3", "bursts", 16, 20),
        ("ky6", "bursts", 16, 30),
        ("ky5", "quiet", 16, 25),
        ("ky6", "overlapping", 20, 30),
        ("L-TOWN", "overlapping", 20, 33),
        ("ky4", "quiet", 13, 40),
    ],
    "report": [
        ("ky2", "bursts", 16, 35),
        ("L-TOWN", "bursts", 16, 25),
        ("ky5", "bursts", 16, 25),
        ("MICROPOLIS_v1", "quiet", 13, 25),
        ("ky8", "quiet", 13, 45),
        ("ky4", "overlapping", 20, 40),
    ],
    "field": [
        *(("L-TOWN", condition, 13, 30) for condition in CONDITIONS),
        ("ky5", "all", 13, 25),
        ("ky4", "all", 13, 40),
    ],
}


def moment_s(random: np.random.Generator, after_s: float, within_s: float) -> float:
    return after_s + STEP_S * int(random.integers(within_s // STEP_S))


def bursts(random, pipes, loggers, weeks_s, days=4) -> Iterator[Leak]:
    """One a week, repaired after some days."""
    for pipe, week_s in zip(pipes, weeks_s, strict=False):
        start_s = moment_s(random, week_s, DAY_S)
        flow_m3h = round(random.uniform(5, 28), 1)
        yield Leak(pipe, start_s, flow_m3h, start_s + days * DAY_S, position=random.uniform(0.1, 0.9))


def quiet(random, pipes, loggers, weeks_s) -> Iterator[Fault]:
    """No leak, and each week another logger is faulty for five days."""
    for number, (logger, week_s) in enumerate(zip(loggers, weeks_s, strict=False)):
        start_s, kind = moment_s(random, week_s, DAY_S), FAULT_KINDS[number % len(FAULT_KINDS)]
        size_m = random.choice([-1, 1]) * random.uniform(0.4, 1.5) / (3 if kind == "drifting" else 1)
        yield Fault(logger, kind, start_s, start_s + 5 * DAY_S, size_m)


def overlapping(random, pipes, loggers, weeks_s) -> Iterator[Leak]:
    """One every two weeks or so. Half grow over weeks, and small ones are never repaired."""
    for number, (pipe, week_s) in enumerate(zip(pipes, weeks_s[:-2:2], strict=False)):
        start_s, flow_m3h = moment_s(random, week_s, 10 * DAY_S), round(random.uniform(5, 28), 1)
        growth_s = moment_s(random, 2 * WEEK_S, 4 * WEEK_S) if number % 2 else 0.0
        end_s = moment_s(random, start_s + growth_s + 2 * WEEK_S, 3 * WEEK_S) if flow_m3h > 11 else np.inf
        yield Leak(pipe, start_s, flow_m3h, end_s, growth_s, position=random.uniform(0.1, 0.9))


KINDS = {"bursts": bursts, "quiet": quiet, "overlapping": overlapping}
KINDS |= dict.fromkeys(CONDITIONS, partial(bursts, days=3))


def make(model: Path, kind: str, weeks: int, logger_count: int, seed: int, folder: Path) -> None:
    network, random = load(model), np.random.default_rng([seed, 1])
    loggers = spread_loggers(network, logger_count, seed)
    start_s = MONDAY_S + WEEK_S * int(random.integers(52))  # in any season
    conditions = [kind] if kind in CONDITIONS else []
    outlets = [gauge for gauge in outlet_loggers(network) if conditions and gauge not in loggers]
    sensors = loggers + outlets + station_meters(network)
    simulator = field_simulator(network, sensors, conditions, weeks * WEEK_S, seed=seed, start_s=start_s)
    pipes = random.permutation(leakable_pipes(network)).tolist()
    if conditions:  # a burst in a thin pipe would take all the water of the customers beyond it
        on_mains = np.isin(network.link_ends, junctions_on_mains(network)).all(axis=1)
        pipes = [pipe for pipe in pipes if on_mains[network.link_index[pipe]]]
    logger_ids = random.permutation([logger.id for logger in loggers]).tolist()
    weeks_s = [start_s + week * WEEK_S for week in range(QUIET_WEEKS, weeks)]
    simulator.schedule(*KINDS[kind](random, pipes, logger_ids, weeks_s))
    write_scenario(folder, simulator, start_s + weeks * WEEK_S - STEP_S)
    shutil.copyfile(model, folder / "network.inp")
    about = {"version": 1, "network": model.name, "kind": kind, "weeks": weeks, "seed": seed}
    (folder / "scenario.json").write_text(json.dumps(about, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--set", choices=SETS, help="make this set only (default: tune and report)")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="make these scenarios only")
    parser.add_argument("--draw", type=int, default=0)
    args = parser.parse_args()
    for group in [args.set] if args.set else ["tune", "report"]:
        for model, kind, weeks, loggers in SETS[group]:
            name, began_s = f"{model.lower().split('_')[0]}-{kind}", time.process_time()
            if not args.only or name in args.only:
                # The conditions share their loggers and bursts, so that they can be compared.
                seed = zlib.crc32(f"{group} {model if group == 'field' else name} {args.draw}".encode())
                make(args.networks / f"{model}.inp", kind, weeks, loggers, seed, args.out / group / name)
                print(f"{group}/{name}: {weeks} weeks in {time.process_time() - began_s:.0f} s", flush=True)


if __name__ == "__main__":
    main()
