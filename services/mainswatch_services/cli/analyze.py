"""`mainswatch analyze`: the live system's detection and identification, over files."""

import argparse
import sys
from datetime import datetime
from typing import TYPE_CHECKING

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli.output import print_json, print_warnings
from mainswatch_services.cli.reading_options import add_reading_options, reading_options

if TYPE_CHECKING:
    from mainswatch.events.report import Incident, Report

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CANDIDATES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network", metavar="NETWORK", help="an EPANET model, or the name of one that WNTR ships"
    )
    parser.add_argument(
        "--sensors", required=True, metavar="FILE", help="a table of id, kind, element and unit"
    )
    parser.add_argument(
        "--readings",
        required=True,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="joined by time if several",
    )
    parser.add_argument(
        "--learn",
        default="14d",
        metavar="SPAN",
        help="how long to learn before the first alarm (default: 14d)",
    )
    parser.add_argument(
        "--week-start",
        type=str.lower,
        choices=_WEEK,
        default=_WEEK[0],
        metavar="DAY",
        help="the day on which the model's weekly patterns start (default: monday)",
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from mainswatch.detection import DetectionSettings, analyze
    from mainswatch.network import compare_with_model, load
    from mainswatch.tables import parse_duration, read_readings, read_sensors

    options = reading_options(args)
    try:
        settings = DetectionSettings(
            parse_duration(args.learn), options.timezone, _WEEK.index(args.week_start)
        )
    except InputError as error:
        raise InputError(f"--learn: {error}") from None
    network = load(args.network, encoding=args.encoding)
    sensors = read_sensors(args.sensors, network, encoding=args.encoding)
    readings, summary = read_readings(args.readings, sensors, options)
    print(summary, file=sys.stderr)
    warnings = [*network.warnings, *summary.warnings, *compare_with_model(network, sensors, readings)]
    print_warnings(warnings)
    shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} to go"
    with tqdm(
        total=1.0, desc="Analysing", bar_format=shape, mininterval=0.2 if sys.stderr.isatty() else 10
    ) as bar:
        report, learned = analyze(
            network, sensors, readings, settings, lambda share: bar.update(share - bar.n)
        )
    if learned < 1:
        warnings.append(
            f"The readings cover {learned:.0%} of the learning period ({args.learn}), "
            "so no leak was looked for. Give more readings, or a shorter --learn."
        )
        print_warnings(warnings[-1:])
    if args.json:
        print_json(report.model_dump(mode="json") | {"warnings": warnings})
    else:
        _print_report(report)
    return 0


def _print_report(report: "Report") -> None:
    print(f"Incidents: {len(report.incidents)}. Times are UTC.")
    for incident in report.incidents:
        _print_incident(incident)
    print(f"\nSensor faults: {len(report.sensor_faults)}")
    for fault in report.sensor_faults:
        print(f"  {fault.sensor}: {fault.kind.replace('_', ' ')}, {_span(fault.opened_at, fault.ended_at)}")
    if report.water_balance:
        days = report.water_balance
        print(
            f"\nWater balance: {counted(len(days), 'day')}"
            + ", of which the last 7; --json has all" * (len(days) > 7)
        )
        print(f"  {'day':<10} {'inflow m³':>11} {'consumed m³':>12} {'night flow m³/h':>16}")
        for day in days[-7:]:
            night = "" if day.minimum_night_flow_m3h is None else f"{day.minimum_night_flow_m3h:.1f}"
            print(f"  {day.day} {day.inflow_m3:>11.0f} {day.consumed_m3:>12.0f} {night:>16}")


def _print_incident(incident: "Incident") -> None:
    kind = "Growing leak" if incident.growing else "Leak"
    print(f"\n{kind} of {incident.flow_m3h:.1f} m³/h, {_span(incident.opened_at, incident.ended_at)}")
    if incident.located_at:
        print(f"  Located at pipe {incident.pipe}, {incident.located_at:%Y-%m-%d %H:%M}")
    else:
        area = f"It is within 300 m of {incident.best_pipe} at {incident.probability_within_reach:.0%}."
        print(f"  Not located. {incident.note or area}")
    shown = ", ".join(f"{c.pipe} {c.probability:.0%}" for c in incident.candidates[:_CANDIDATES_SHOWN])
    more = len(incident.candidates) - _CANDIDATES_SHOWN
    print(f"  Candidates: {shown}" + (f" and {more} more" if more > 0 else ""))
    moved = ", ".join(f"{c.sensor} {c.change:+.2f} {c.unit}" for c in incident.changes[:_CANDIDATES_SHOWN])
    more = len(incident.changes) - _CANDIDATES_SHOWN
    print(
        f"  Sensors that moved: {moved or 'none past its threshold'}"
        + (f" and {more} more" if more > 0 else "")
    )
    print(f"  Water lost: {incident.water_lost_m3:,.0f} m³")


def _span(start: datetime, end: datetime | None) -> str:
    return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}" if end else f"since {start:%Y-%m-%d %H:%M}"
