"""Compare placed loggers with a given fleet and with random ones, by the bursts that `analyze` then locates.

python benchmarks/placement_locating.py NETWORK SENSORS_FILE [--bursts 40] [--random 3] [--seed 0]

Every fleet has as many loggers as the file, and the file's meters. The network is simulated once for all.
"""

import argparse
from dataclasses import replace

import numpy as np

from mainswatch.detection import analyze
from mainswatch.events.report import Report
from mainswatch.influence import hydraulic_influence
from mainswatch.network import Network, Sensor, load
from mainswatch.network.paths import PipeDistances
from mainswatch.placement import place, sensors_at
from mainswatch.tables import read_sensors
from mainswatch_simulators import MONDAY_S, Leak, Simulator
from mainswatch_simulators.fleet import leakable_pipes
from mainswatch_simulators.samples import Samples

DAY_S, REACH_M = 86400, 300
QUIET_DAYS, DAYS_A_BURST, DAYS_TO_REPAIR = 21, 4, 2.5


def bursts(network: Network, count: int, seed: int) -> list[Leak]:
    random = np.random.default_rng(seed)
    starts_s = MONDAY_S + DAY_S * (
        QUIET_DAYS + DAYS_A_BURST * np.arange(count) + random.uniform(0, 0.5, count)
    )
    pipes = random.choice(leakable_pipes(network), count, replace=False)
    return [
        Leak(str(pipe), start_s, random.uniform(5, 28), end_s=start_s + DAYS_TO_REPAIR * DAY_S)
        for pipe, start_s in zip(pipes, starts_s, strict=True)
    ]


def simulated(network: Network, sensors: list[Sensor], leaks: list[Leak], seed: int) -> Samples:
    simulator = Simulator(network, sensors, seed=seed)
    simulator.schedule(*leaks)
    return simulator.sample(leaks[-1].end_s)


def analyzed(network: Network, fleet: list[Sensor], samples: Samples) -> Report:
    columns = [samples.sensors.index(sensor) for sensor in fleet]
    own = replace(samples, sensors=tuple(fleet), values=samples.values[:, columns])
    return analyze(network, fleet, own.readings())[0]


def summary(network: Network, leaks: list[Leak], report: Report) -> str:
    """Judge each burst by the first crew sent while it ran."""
    distances, place_of = PipeDistances(network), network.pipe_ids.index
    sent = sorted((i.located_at.timestamp(), i.pipe) for i in report.incidents if i.located_at)
    off_m, hours = [], []
    for leak in leaks:
        for at_s, pipe in [crew for crew in sent if leak.start_s <= crew[0] <= leak.end_s][:1]:
            off_m.append(distances.from_pipe(place_of(leak.pipe))[place_of(pipe)])
            hours.append((at_s - leak.start_s) / 3600)
    hits = sum(metres <= REACH_M for metres in off_m)
    figures = (np.median(off_m), np.mean(off_m), np.median(hours)) if off_m else (np.nan,) * 3
    return f"{hits:>6}{len(sent) - hits:>8}" + "".join(f"{figure:>10.1f}" for figure in figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network")
    parser.add_argument("sensors")
    parser.add_argument("--bursts", type=int, default=40)
    parser.add_argument("--random", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=60.0)
    args = parser.parse_args()
    network, random = load(args.network), np.random.default_rng(args.seed)
    given = read_sensors(args.sensors, network)
    meters = [sensor for sensor in given if sensor.kind != "pressure"]
    count = len(given) - len(meters)

    def placed(known_meters: list[Sensor]) -> tuple[str, ...]:
        matrix = hydraulic_influence(network, meters=known_meters)
        return place(matrix, budget=count, time_limit_s=args.time_limit).sensors

    sites = {"placed": placed([]), "placed, --meters": placed(meters)}
    sites["given"] = [sensor.element for sensor in given if sensor.kind == "pressure"]
    for number in range(args.random):
        sites[f"random {number + 1}"] = random.choice(network.junction_ids, count, replace=False).tolist()
    fleets = {name: sensors_at(junctions, given) for name, junctions in sites.items()}
    leaks = bursts(network, args.bursts, args.seed)
    everywhere = list(dict.fromkeys(sensor for fleet in fleets.values() for sensor in fleet))
    samples = simulated(network, everywhere, leaks, args.seed)
    print(f"{f'of {len(leaks)} bursts':<18}  hits  misses  median m    mean m  median h")
    for name, fleet in fleets.items():
        print(f"{name:<18}{summary(network, leaks, analyzed(network, fleet, samples))}", flush=True)


if __name__ == "__main__":
    main()
