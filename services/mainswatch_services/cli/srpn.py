"""`mainswatch srpn`: plan the seismic-resilient pipe network."""

import argparse
import sys
import time
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli.output import print_json, print_lines, print_warnings
from mainswatch_services.cli.reading_options import add_encoding_option

if TYPE_CHECKING:
    from mainswatch.seismic import PlanSettings, Progress

_PROGRESS_EVERY_S = 2.0
_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # An option that is not given stays absent, so the library's defaults are the only ones.
    def group(title: str) -> Any:
        return parser.add_argument_group(title, argument_default=argparse.SUPPRESS).add_argument

    parser.add_argument(
        "network", nargs="?", metavar="NETWORK", help="an EPANET model, or pipes as GIS lines"
    )
    parser.add_argument(
        "--instance", metavar="FILE", help="a ready-made problem as JSON, in place of NETWORK"
    )
    parser.add_argument("--output", metavar="DIR", type=Path, help="write the tables, GeoJSON and map here")
    add_encoding_option(parser)

    add = group("planning")
    add("--method", choices=["exact", "flow", "myopic"], help="default: exact")
    add("--time-limit", dest="time_limit_s", type=float, metavar="S", help="for the planning; default: 60")
    add(
        "--installment-budget",
        dest="budgets",
        type=float,
        nargs="+",
        metavar="COST",
        help="one for equal budgets, or a list whose last repeats",
    )
    add(
        "--pipe-utility",
        metavar="FILE",
        help="a table pipe,utility: what replacing a pipe is worth in itself",
    )
    add("--customer-value", type=float, metavar="X", help="a customer's worth beside that; default: 1")
    add(
        "--plain-seqplan",
        dest="improve_order",
        action="store_false",
        help="do not improve on SeqPlan's order",
    )

    add = group("layers (GeoJSON, Shapefile or GeoPackage; FILE.gpkg#LAYER picks one of several)")
    several = {"nargs": "+", "action": "extend", "metavar": "FILE"}
    add("--liquefaction", **several, help="polygons")
    add("--faults", **several, help="lines or zones")
    add("--customers", **several, help="critical customers; also CSV")
    add("--sources", **several, help="further sources of water; also CSV")
    add("--areas", **several, help="polygons of housing areas, in place of the grid")
    add("--costs", metavar="FILE", help="a table diameter_mm,cost_per_m; default: the length in metres")
    add("--crs", help="the network's coordinate system, as in EPSG:2229; metres or feet for a local grid")
    add("--layer-crs", metavar="CRS", help="that of the other layers")
    add("--id-field", metavar="NAME", help="of the pipes")
    add("--diameter-field", metavar="NAME", help="of the pipes")
    add("--diameter-unit", choices=["in", "mm", "m"])
    add("--weight-field", metavar="NAME", help="of the customers; default: weight")

    add = group("rules (in metres)")
    for option, text in {
        "snap": "join the ends of lines this near; default: 0.5",
        "fault-distance": "pipes this near a fault are threatened; default: 152.4 (500 ft)",
        "trunk-diameter": "mains this wide are safe; default: 0.6096 (24 in)",
        "customer-distance": "the farthest a customer or source may be from a pipe; default: 500",
        "grid-cell": "of the housing areas, 0 for none; default: 1126.5 (0.7 mi)",
        "coverage": "count the nodes farther than this from water; default: 1609.3 (1 mi)",
        "required-pressure": "for a junction's whole demand; default: 14 (20 psi)",
    }.items():
        add(f"--{option}", dest=f"{option.replace('-', '_')}_m", type=float, metavar="M", help=text)
    add(
        "--hops", type=int, metavar="N", help="how far a cell's pipes reach from its central node; default: 3"
    )
    for kind, default in (("pumps", "no"), ("tanks", "yes"), ("trunks", "yes")):
        add(f"--{kind}-are-sources", action=argparse.BooleanOptionalAction, help=f"default: {default}")
    add("--no-pressure-check", dest="check_pressure", action="store_false", help="do not run EPANET")


def run(args: argparse.Namespace) -> int:
    from mainswatch.seismic import PlanSettings

    if (args.network is None) == (args.instance is None):
        raise InputError("Give either a NETWORK with its hazards and customers, or --instance FILE.")
    settings = PlanSettings(**_given(args, PlanSettings))
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)  # fail now, not after the work
    document = _plan_instance(args, settings) if args.instance else _plan_network(args, settings)
    if args.json:
        print_json(document)
    else:
        print_lines(_summary(document))
        print_warnings(document["warnings"])
    return 0


def _given(args: argparse.Namespace, settings: type) -> dict[str, Any]:
    return {field.name: getattr(args, field.name) for field in fields(settings) if field.name in args}


def _plan_instance(args: argparse.Namespace, settings: "PlanSettings") -> dict[str, Any]:
    from mainswatch.seismic import plan, read_instance, with_pipe_utility, write_plan
    from mainswatch.seismic.settings import StudyFiles, StudySettings

    given = {*_given(args, StudyFiles), *_given(args, StudySettings)}
    if unused := given - {"network", "pipe_utility", "encoding"}:
        flags = sorted(
            name.removesuffix("_m").replace("check_pressure", "no_pressure_check") for name in unused
        )
        named = ", ".join(f"--{flag.replace('_', '-')}" for flag in flags)
        raise InputError(f"An instance has no map, so it cannot use {named}. Give a NETWORK.")
    instance = read_instance(args.instance)
    if "pipe_utility" in args:
        instance = with_pipe_utility(instance, args.pipe_utility, encoding=args.encoding)
    result = plan(instance, settings, _ProgressLines())
    if args.output:
        write_plan(instance, result, args.output)
    return result.to_dict()


def _plan_network(args: argparse.Namespace, settings: "PlanSettings") -> dict[str, Any]:
    from mainswatch.seismic.gis import StudyFiles, StudySettings, plan_study, read_study

    study = read_study(StudyFiles(**_given(args, StudyFiles)), StudySettings(**_given(args, StudySettings)))
    assessment = plan_study(study, settings, _ProgressLines())
    if args.output:
        assessment.write(args.output)
    return assessment.to_dict()


class _ProgressLines:
    """Says nothing on a quick run."""

    def __init__(self) -> None:
        self._last_s = time.monotonic()

    def __call__(self, progress: "Progress") -> None:
        if time.monotonic() - self._last_s >= _PROGRESS_EVERY_S:
            self._last_s = time.monotonic()
            known = progress.cost is not None
            figures = f": cost {progress.cost:,.10g}, at least {progress.lower_bound:,.10g}" if known else ""
            print(f"{progress.stage}{figures}", file=sys.stderr)


def _summary(document: dict[str, Any]) -> list[str]:
    proof = f"not proven: at least {document['lower_bound']:,.12g} is needed, a gap of {document['gap']:.2%}"
    lines = [
        f"Replace {len(document['pipes']):,} of {counted(document['threatened_pipes'], 'threatened pipe')}, "
        f"at a cost of {document['cost']:,.12g} ({'proven optimal' if document['optimal'] else proof})."
    ]
    if document["pipes"]:
        more = " ... (--output DIR or --json lists all)" if len(document["pipes"]) > _LISTED else ""
        lines.append(f"Pipes: {', '.join(document['pipes'][:_LISTED])}{more}")
    lines += [
        "",
        *(f"{name.replace('_', ' '):<24}{count:>9,}" for name, count in document["statistics"].items()),
    ]
    if farthest := document.get("farthest_node"):
        before_m, after_m = (farthest[when]["distance_m"] for when in ("before", "after"))
        lines += [
            "",
            f"The farthest node is {before_m:,.0f} m from a supplied pipe now, and {after_m:,.0f} m after.",
        ]
    if document.get("installments"):
        lines += ["", "installment   pipes            cost   customers   areas"]
        lines += [
            f"{number:>11}{len(step['pipes']):>8}{step['cost']:>16,.2f}{step['customers_served']:>12}{step['areas_served']:>8}"
            for number, step in enumerate(document["installments"], start=1)
        ]
        lines.append(f"Efficiency: {document['efficiency']:.2f} customers served on average.")
    if pressure := document.get("pressure"):
        lines += ["", f"state        demand met   customers with {pressure['required_m']:g} m"]
        lines += [
            f"{state['state']:<12}{state['demand_met']:>11.1%}{state['customers_with_pressure']:>22}"
            for state in pressure["states"]
            if state["demand_met"] is not None
        ]
    if unserved := document["unserved"]:
        lines += [
            "",
            f"{len(unserved)} cannot be served"
            + (f", the first {_LISTED}:" if len(unserved) > _LISTED else ":"),
        ]
        lines += [f"  {entry['kind']} {entry['id']}: {entry['reason']}" for entry in unserved[:_LISTED]]
    return lines
