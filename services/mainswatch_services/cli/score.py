"""`mainswatch score`: how a report compares with the leaks that are known."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli.output import print_json, print_lines, print_warnings
from mainswatch_services.cli.reading_options import add_encoding_option, add_time_options

if TYPE_CHECKING:
    from mainswatch.scoring import Score


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NETWORK", help="the model that the report was made with")
    add("report", type=Path, metavar="REPORT.json", help="the output of `mainswatch analyze --json`")
    add("--repairs", type=Path, required=True, metavar="FILE", help="the known leaks: pipe,start,end")
    add("--sensor-faults", type=Path, metavar="FILE", help="the known faults: sensor,start,end")
    add("--leak-flows", type=Path, metavar="FILE", help="the m³ lost from each time, a column for each pipe")
    add_encoding_option(parser)
    add_time_options(parser.add_argument_group("how to read the times"))


def run(args: argparse.Namespace) -> int:
    from mainswatch.network import load
    from mainswatch.scoring import read_report, read_truth, score
    from mainswatch.tables import ReadingOptions

    options = ReadingOptions(timezone=args.timezone, day_first=args.day_first, encoding=args.encoding)
    network = load(args.network, encoding=args.encoding)
    print_warnings(network.warnings)
    report = read_report(args.report)
    truth = read_truth(
        args.repairs, network, options, sensor_faults=args.sensor_faults, leak_flows=args.leak_flows
    )
    try:
        result = score(network, report, truth)
    except InputError as error:
        raise InputError(f"{args.report}: {error}") from None
    if args.json:
        print_json(result.model_dump(mode="json"))
    else:
        print_lines([*_totals(result), *_details(result)])
    return 0


def _totals(score: "Score") -> Iterator[str]:
    yield (
        f"{counted(score.leaks, 'known leak')} and {counted(score.incidents, 'incident')}, "
        f"of which {score.alarms_with_no_leak} opened while no known leak ran."
    )
    if score.alarmed is None:
        yield "Alarmed: not counted, because some leaks overlap in time."
    else:
        yield f"Alarmed: {score.alarmed} of {score.leaks}{_after(score.median_hours_to_alarm)}."
    away = "" if score.median_metres is None else f" and {score.median_metres:.0f} m away"
    yield f"Found within 300 m: {score.hits} of {score.leaks}{_after(score.median_hours_to_locate)}{away}."
    yield f"Crews wasted: {score.misses}. Crews sent to a leak already found: {score.repeats}."
    yield f"True pipe among the candidates: {score.true_pipe_among_candidates} of {score.leaks}."
    yield (
        f"Estimates that claimed 90% or more: {score.confident_estimates}, "
        f"of which {score.confident_estimates_right} right."
    )
    if score.share_of_perfect_euros is not None:
        yield f"Water saved less the cost of crews: {score.share_of_perfect_euros:.0%} of a perfect score."
    named = f" Known faults named: {score.sensor_faults_named} of {score.sensor_faults}."
    yield f"Reports of faulty sensors: {score.sensor_fault_reports}.{named if score.sensor_faults else ''}"


def _after(hours: float | None) -> str:
    return "" if hours is None else f", at a median of {hours:.1f} h"


def _details(score: "Score") -> Iterator[str]:
    for leak in score.by_leak:
        alarm = "no alarm" if leak.hours_to_alarm is None else f"alarm after {leak.hours_to_alarm:.1f} h"
        crew = "not found"
        if leak.hours_to_locate is not None:
            crew = f"found after {leak.hours_to_locate:.1f} h, {leak.metres:.0f} m away"
        yield f"Leak in {leak.pipe} from {leak.start:%Y-%m-%d %H:%M} UTC: {alarm}, {crew}"
    for dispatch in score.dispatches:
        if dispatch.outcome == "miss":
            yield f"Crew wasted at {dispatch.pipe} on {dispatch.at:%Y-%m-%d %H:%M} UTC"
