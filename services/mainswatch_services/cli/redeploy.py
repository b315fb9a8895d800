"""`mainswatch redeploy`: list the moves that would do a fleet most good."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from mainswatch import InputError
from mainswatch.wording import listed
from mainswatch_services.cli import placement_options as shared

if TYPE_CHECKING:
    from mainswatch.network import Sensor
    from mainswatch.placement import Redeployment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sensors", required=True, metavar="FILE", help="today's fleet, as a sensors file")
    add("--failed", nargs="+", action="extend", default=[], metavar="ID", help="sensors, or their junctions")
    add("--spares", type=int, default=0, metavar="N", help="loggers in stock; default: 0")
    add("--max-moves", type=int, default=5, metavar="N", help="putting out a spare is one too; default: 5")
    add(
        "--report",
        metavar="FILE",
        help="from `analyze --json`: aim at its blind spots, with its learned noise",
    )
    shared.add_placement_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.report and args.threshold is not None:
        raise InputError("--threshold and --report both set what a logger sees. Give one of them.")
    inputs = shared.read_inputs(args, args.sensors)
    from mainswatch.placement import redeploy, sensors_after

    fleet = inputs.logger_sites
    inputs = replace(inputs, sensors=_working(inputs.sensors, args.failed, args.sensors))
    working = inputs.logger_sites
    if args.report:
        inputs = _with_coverage(inputs, args.report, is_hydraulic=args.influence == "hydraulic")
    matrix = shared.fault_matrix(args, inputs)
    redeployment = redeploy(
        matrix,
        fleet,
        args.goal,
        failed=[site for site in fleet if site not in working],
        spares=args.spares,
        max_moves=args.max_moves,
        sites=inputs.sites,
        weights=inputs.weights,
        priorities=inputs.priorities,
        survive=args.survive,
        time_limit_s=inputs.time_left_s(args),
        on_progress=shared.ProgressLines(),
    )
    sensors = sensors_after(redeployment.moves, inputs.sensors)
    shared.deliver(args, inputs, matrix, redeployment, sensors, _summary(redeployment))
    return 0


def _working(sensors: "Sequence[Sensor]", failed: Sequence[str], path: str) -> "list[Sensor]":
    from mainswatch.network.sensor_kinds import KINDS

    broken: list[Sensor] = []
    for name in failed:
        named = [s for s in sensors if s.id == name]
        named = named or [s for s in sensors if KINDS[s.kind].is_gauge and s.element == name]
        if not named:
            raise InputError(
                f'{path} has no sensor "{name}", and no logger at such a junction. Check --failed.'
            )
        broken += named
    return [sensor for sensor in sensors if sensor not in broken]


def _with_coverage(inputs: shared.Inputs, path: str, is_hydraulic: bool) -> shared.Inputs:
    from mainswatch.network.sensor_kinds import is_logger
    from mainswatch.placement import blind_spot_priorities, keeping_valve_gauges, noise_by_site, read_report

    network, report = inputs.network, read_report(path, inputs.network)
    detectable_m3h, noise_m = report.detectable_by_pipe_m3h, report.sensor_noise_m
    if not detectable_m3h and not noise_m:
        advice = "Analyze readings that go beyond the learning period."
        return replace(inputs, warnings=[f"{path} holds no coverage, so the plan does without. {advice}"])
    loggers = [sensor.id for sensor in inputs.sensors if is_hydraulic and is_logger(network, sensor)]
    warnings = []
    if pipes := [pipe for pipe in network.pipe_ids if pipe not in detectable_m3h]:
        warnings.append(f"{path} gives no detectable burst for {listed('pipe', pipes)}.")
    if unlearned := [logger for logger in loggers if logger not in noise_m]:
        warnings.append(f"{path} gives no noise for {listed('logger', unlearned)}.")
    return replace(
        inputs,
        sites=keeping_valve_gauges(network, inputs.sensors, inputs.sites),
        priorities=blind_spot_priorities(network, detectable_m3h),
        noise_m=noise_by_site(network, inputs.sensors, noise_m) if is_hydraulic else {},
        warnings=warnings,
    )


def _summary(plan: "Redeployment") -> list[str]:
    proof = "proven optimal" if plan.optimal else "not proven optimal"
    moves = [
        f"{order:>3}. {'a spare' if move.from_site is None else move.from_site} -> {move.to_site}"
        f"   (lowers it by {move.benefit:.3g})"
        for order, move in enumerate(plan.moves, start=1)
    ]
    return [
        f"{plan.minimised.capitalize()}: {plan.value_before:.4g} now, {plan.value:.4g} after ({proof}).",
        *(moves or ["No move helps."]),
        "",
        f"{'before':>46}{'after':>24}",
        *shared.score_lines(plan.scores_before, plan.scores),
        "",
        *shared.listed("Pipes left unseen", plan.unseen_pipes),
    ]
