"""`mainswatch analyze`: the live system's detection and identification, over files."""

import argparse
import sys

from mainswatch import InputError
from mainswatch_services.cli.leakage_options import add_leakage_options, leakage_settings, print_leakage
from mainswatch_services.cli.output import print_json, print_warnings
from mainswatch_services.cli.reading_options import add_reading_options, reading_options

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network",
        nargs="?",
        metavar="NETWORK",
        help="an EPANET model, or the name of one that WNTR ships (default: watch by the sensors alone)",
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
    add_leakage_options(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from mainswatch.detection import DetectionSettings, analyze
    from mainswatch.districts.metering.checks import check_readings
    from mainswatch.network import Network, load
    from mainswatch.tables import parse_duration, read_readings, read_sensors
    from mainswatch_services.cli.report_text import print_report

    options, of_leakage = reading_options(args), leakage_settings(args)
    try:
        settings = DetectionSettings(
            parse_duration(args.learn), options.timezone, _WEEK.index(args.week_start)
        )
    except InputError as error:
        raise InputError(f"--learn: {error}") from None
    network = load(args.network, encoding=args.encoding) if args.network else Network.empty("district")
    sensors = read_sensors(args.sensors, network, encoding=args.encoding)
    readings, summary = read_readings(args.readings, sensors, options)
    print(summary, file=sys.stderr)
    warnings = [*network.warnings, *summary.warnings, *check_readings(network, sensors, readings)]
    print_warnings(warnings)
    shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} to go"
    with tqdm(
        total=1.0, desc="Analysing", bar_format=shape, mininterval=0.2 if sys.stderr.isatty() else 10
    ) as bar:
        report, learned = analyze(
            network,
            sensors,
            readings,
            settings,
            lambda share: bar.update(share - bar.n),
            leakage_settings=of_leakage,
        )
    if learned < 1:
        warnings.append(
            f"The readings cover {learned:.0%} of the learning period ({args.learn}), "
            "so no leak was looked for. Give more readings, or a shorter --learn."
        )
        print_warnings(warnings[-1:])
    if report.coverage_warning:
        warnings.append(report.coverage_warning)
        print_warnings(warnings[-1:])
    if args.json:
        print_json(report.model_dump(mode="json") | {"warnings": warnings})
    else:
        print_report(report, network)
        print_leakage(report.leakage)
    return 0
