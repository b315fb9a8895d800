"""`mainswatch place`: choose where sensors should go, or score those that are there."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli import placement_options as shared

if TYPE_CHECKING:
    from mainswatch.placement import Placement


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--method", choices=["exact", "greedy"], default="exact", help="default: exact")
    add("--budget", type=float, metavar="N", help="the most sensors in all, or if sites have costs, to spend")
    add("--site-cost", type=float, metavar="COST", help="of each site that --sites gives no cost")
    own = parser.add_mutually_exclusive_group().add_argument
    own("--sensors", metavar="FILE", help="a sensors file to keep as installed, and add to")
    own("--score", metavar="FILE", help="a sensors file to score, adding nothing")
    shared.add_placement_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.score and (args.budget is not None or args.sites):
        raise InputError(
            "--score adds no sensors, so it takes no --budget or --sites. Use --sensors to add some."
        )
    inputs = shared.read_inputs(args, args.sensors or args.score, args.site_cost)
    from mainswatch.placement import assess, place, sensors_at

    own = inputs.logger_sites
    inputs = replace(inputs, sites=replace(inputs.sites, installed=[*own, *inputs.sites.installed]))
    matrix = shared.fault_matrix(args, inputs)
    if args.score:
        placement = assess(matrix, own, args.goal, weights=inputs.weights, survive=args.survive)
        inputs = replace(inputs, sites=replace(inputs.sites, installed=()))
    else:
        placement = place(
            matrix,
            args.goal,
            args.method,
            budget=args.budget,
            sites=inputs.sites,
            weights=inputs.weights,
            survive=args.survive,
            time_limit_s=inputs.time_left_s(args),
            on_progress=shared.ProgressLines(),
        )
    sensors = sensors_at(placement.sensors, inputs.sensors, inputs.network)
    shared.deliver(args, inputs, matrix, placement, sensors, _summary(placement, bool(args.score)))
    return 0


def _summary(placement: "Placement", only_scored: bool) -> list[str]:
    count, installed = len(placement.sensors), len(placement.installed)
    fleet = counted(count, "sensor")
    fleet += f", {installed:,} installed already" if installed else ""
    fleet += f", at a cost of {placement.cost:,.10g}" if placement.cost != count else ""
    if placement.optimal:
        proof = " (proven optimal)"
    elif placement.lower_bound:
        proof = f" (not proven optimal; none is below {placement.lower_bound:,.6g})"
    else:
        proof = "" if only_scored else " (not proven optimal)"
    invisible = set(placement.invisible_pipes)
    return [
        f"{fleet}. {placement.minimised.capitalize()}: {placement.value:,.6g}{proof}.",
        *shared.listed("Junctions", placement.sensors),
        "",
        *shared.score_lines(placement.scores),
        "",
        *shared.listed("Pipes that no allowed site sees", placement.invisible_pipes),
        *shared.listed("Other pipes left unseen", [p for p in placement.unseen_pipes if p not in invisible]),
    ]
