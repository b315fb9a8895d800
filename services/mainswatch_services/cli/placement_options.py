"""The options, inputs and outputs that `place` and `redeploy` share."""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli.output import print_json, print_lines, print_warnings
from mainswatch_services.cli.reading_options import add_encoding_option

if TYPE_CHECKING:
    from mainswatch.influence import FaultMatrix
    from mainswatch.network import Network, Sensor
    from mainswatch.placement import Placement, Progress, Redeployment, Scores, Sites

_PROGRESS_EVERY_S = 3.0
_LISTED = 12


def add_placement_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network", metavar="NETWORK", help="an EPANET model, or the name of one that WNTR ships"
    )
    add_encoding_option(parser)
    add = parser.add_argument_group("the aim").add_argument
    add("--goal", choices=["identify", "detect"], default="identify", help="default: identify")
    add("--survive", type=int, default=0, metavar="K", help="meet the goal after any K sensors fail")
    add(
        "--sites",
        metavar="FILE",
        help="a table site,status,cost; a status is allowed, forbidden or installed",
    )
    add("--weights", metavar="FILE", help="a table pipe,weight: failure rate or consequence")
    add("--time-limit", type=float, default=60.0, metavar="S", help="default: 60")

    add = parser.add_argument_group("what a sensor sees").add_argument
    add(
        "--influence", choices=["hydraulic", "distance"], help="default: hydraulic, or distance with --radius"
    )
    add("--radius", type=float, metavar="M", help="distance: along the pipes; default: 1000")
    add(
        "--leak-flow",
        type=float,
        metavar="M3H",
        help="hydraulic: default: 10 m³/h, or more if that is not seen",
    )
    add(
        "--threshold",
        type=float,
        metavar="M",
        help="hydraulic: the least change of pressure seen; default: 0.05",
    )
    add("--bands", type=int, metavar="N", help="a sensor reports one of N bands, not just yes or no")
    add(
        "--band-edges",
        type=float,
        nargs="+",
        metavar="M",
        help="the distances or pressure changes between bands",
    )
    add(
        "--meters", action="store_true", help="count on, and list, flows at sources and pumps and tank levels"
    )

    add = parser.add_argument_group("output").add_argument
    add(
        "--output",
        type=Path,
        metavar="DIR",
        help="write the sensors file, GeoJSON, a map and the curves here",
    )
    add("--crs", help="the model's coordinate system, as in EPSG:2229, for GeoJSON in longitude and latitude")


@dataclass(frozen=True)
class Inputs:
    network: "Network"
    sites: "Sites"
    weights: dict[str, float]
    sensors: "list[Sensor]"
    """The user's own, and with --meters the usual ones that they lack."""
    started_s: float
    priorities: dict[str, float] = field(default_factory=dict)
    """By pipe, from a report's coverage."""
    noise_m: dict[str, float] = field(default_factory=dict)
    """By junction, from the same."""
    warnings: Sequence[str] = ()

    @property
    def logger_sites(self) -> list[str]:
        from mainswatch.network.sensor_kinds import logger_sites

        return logger_sites(self.network, self.sensors)

    def time_left_s(self, args: argparse.Namespace) -> float:
        return max(0.0, float(args.time_limit) - (time.monotonic() - self.started_s))


def read_inputs(args: argparse.Namespace, sensors_file: str | None, site_cost: float | None = None) -> Inputs:
    started_s = time.monotonic()
    from mainswatch.network import load
    from mainswatch.placement import Sites, read_sites, read_weights, usual_meters
    from mainswatch.placement.geojson import projection
    from mainswatch.tables import read_sensors

    _check_options(args, sensors_file)
    network = load(args.network, encoding=args.encoding)
    projection(network, args.crs)  # fail now, not after the search
    sensors = read_sensors(sensors_file, network, encoding=args.encoding) if sensors_file else []
    if args.meters:
        measured, ids = {(s.kind, s.element) for s in sensors}, {s.id for s in sensors}
        sensors += [
            m for m in usual_meters(network) if (m.kind, m.element) not in measured and m.id not in ids
        ]
    sites = (
        read_sites(args.sites, network, site_cost, encoding=args.encoding)
        if args.sites
        else Sites(default_cost=site_cost)
    )
    weights = read_weights(args.weights, network, encoding=args.encoding) if args.weights else {}
    if unnamed := weights and len(network.pipes) - len(weights):
        print_warnings([f"{args.weights} gives no weight to {counted(unnamed, 'pipe')}, so 1 is taken."])
    return Inputs(network, sites, weights, sensors, started_s)


def _check_options(args: argparse.Namespace, sensors_file: str | None) -> None:
    """Refuse now what would otherwise fail after the search."""
    from mainswatch.placement.outputs import SENSORS_FILE

    args.influence = args.influence or ("hydraulic" if args.radius is None else "distance")
    for option in ("radius",) if args.influence == "hydraulic" else ("leak_flow", "threshold"):
        if getattr(args, option) is not None:
            raise InputError(
                f"--{option.replace('_', '-')} means nothing to the {args.influence} model. Leave it out."
            )
    if args.bands is not None and args.band_edges:
        raise InputError("--bands and --band-edges both set the bands. Give one of them.")
    if not args.time_limit >= 0:
        raise InputError(f"--time-limit must be 0 seconds or more, not {args.time_limit:g}.")
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)
        target = args.output / SENSORS_FILE
        for source in filter(None, (sensors_file, args.sites, args.weights)):
            if target.exists() and Path(source).exists() and target.samefile(source):
                raise InputError(f"{source}: the new sensors file would replace it. Give another --output.")


def fault_matrix(args: argparse.Namespace, inputs: Inputs) -> "FaultMatrix":
    from mainswatch.influence import distance_influence, hydraulic_influence

    options = {
        "radius_m": args.radius,
        "leak_m3h": args.leak_flow,
        "threshold_m": args.threshold,
        "bands": args.band_edges or args.bands,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if args.influence == "distance":
        return distance_influence(inputs.network, **given)
    prefer = [*inputs.logger_sites, *inputs.sites.installed, *(inputs.sites.allowed or ())]
    return hydraulic_influence(
        inputs.network, meters=inputs.sensors, prefer=prefer, noise_m=inputs.noise_m, **given
    )


class ProgressLines:
    """Says nothing on a quick run."""

    def __init__(self) -> None:
        self._last_s = 0.0

    def __call__(self, progress: "Progress") -> None:
        if progress.elapsed_s - self._last_s >= _PROGRESS_EVERY_S:
            self._last_s = progress.elapsed_s
            best = "" if progress.best is None else f": {progress.best:.6g}"
            bound = f", at least {progress.lower_bound:.6g}" if progress.lower_bound else ""
            print(f"{progress.elapsed_s:3.0f} s  {progress.stage}{best}{bound}", file=sys.stderr)


def deliver(
    args: argparse.Namespace,
    inputs: Inputs,
    matrix: "FaultMatrix",
    answer: "Placement | Redeployment",
    sensors: "Sequence[Sensor]",
    summary: list[str],
) -> None:
    """Write the files, and print the summary or the JSON."""
    from mainswatch.placement import score_curves, write_placement
    from mainswatch.placement.blind_spots import coverage_in_words

    warnings = [*inputs.network.warnings, *inputs.warnings, *answer.warnings]
    document: dict[str, Any] = answer.to_dict() | {"goal": args.goal, "influence": args.influence}
    if hydraulics := matrix.hydraulics:
        document |= {"leak_m3h": hydraulics.leak_m3h, "threshold_m": hydraulics.threshold_m}
        threshold = f"threshold, {hydraulics.threshold_m:g}"
        if inputs.noise_m:
            threshold = f"median threshold, {hydraulics.threshold_m:.2g}"
        summary.append(f"The leak is {hydraulics.leak_m3h:g} m³/h; the {threshold} m.")
    if aim := coverage_in_words(inputs.priorities, inputs.noise_m):
        document["coverage"] = {"priorities": inputs.priorities, "noise_m": inputs.noise_m}
        summary.append(aim)
    if args.output:
        curves = score_curves(matrix, sites=inputs.sites, weights=inputs.weights)
        warnings += write_placement(args.output, inputs.network, matrix, answer, sensors, curves, args.crs)
        summary.append(f"Wrote sensors.csv and the placement files to {args.output}.")
    print_warnings(warnings)
    if args.json:
        print_json(document | {"warnings": warnings})
    else:
        print_lines(summary)


def score_lines(*columns: "Scores") -> list[str]:
    cells = {
        "failures detected": [_percent(s.detected) for s in columns],
        "pairs told apart": [_percent(s.pairs_told_apart) for s in columns],
        "distinct signatures": [f"{s.signatures:,}" for s in columns],
        "largest confused set": [_set_size(s.largest_set_pipes, s.largest_set_m) for s in columns],
        "typical confused set": [_set_size(s.typical_set_pipes, s.typical_set_m) for s in columns],
    }
    if located := [f"{s.located:.1%}" for s in columns if s.located is not None]:
        cells = {"placed within 300 m": located, **cells}
    note = ["The first is an estimate for the live system, and is the aim. The others count only thresholds."]
    return [
        f"{name:<22}" + "".join(f"{cell:>24}" for cell in row) for name, row in cells.items()
    ] + note * bool(located)


def listed(title: str, ids: Sequence[str]) -> list[str]:
    more = ", ... (--json lists all)" if len(ids) > _LISTED else ""
    return [f"{title} ({len(ids):,}): {', '.join(ids[:_LISTED])}{more}"] if ids else []


def _percent(share: float) -> str:
    """Never round up to 100%."""
    return f"{min(share, 0.9999) if share < 1 else 1:.2%}"


def _set_size(pipes: int, length_m: float) -> str:
    return f"{counted(pipes, 'pipe')}, {length_m:,.0f} m"
