"""`mainswatch check`: reads a model, sensors and readings, and says what is wrong with them."""

import argparse
from collections import Counter
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings

from mainswatch import InputError
from mainswatch.wording import clock, counted
from mainswatch_services.cli.output import print_json, print_warnings
from mainswatch_services.cli.reading_options import add_reading_options, reading_options

if TYPE_CHECKING:
    from mainswatch.network import ModelCheck, Network
    from mainswatch.tables import ReadingOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network",
        nargs="?",
        metavar="NETWORK",
        help="an EPANET .inp file, or a model that WNTR ships (default: none)",
    )
    parser.add_argument(
        "--sensors", metavar="FILE", help="check a sensors file, against the model if there is one"
    )
    parser.add_argument(
        "--readings",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="also read these, and say if they are implausible",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="S",
        help="run the model for this long at most (default: 60)",
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    from mainswatch.network import Network, check_model, load

    if not (args.network or args.sensors):
        raise InputError("there is nothing to check. Give a model, or --sensors for a district without one.")
    if args.readings and not args.sensors:
        raise InputError("--readings needs --sensors, which says where each sensor is and what unit it has.")
    if not args.time_limit >= 0:
        raise InputError(f"--time-limit is {args.time_limit:g}. Give a number of seconds, 0 or more.")
    options = reading_options(args)
    network = load(args.network, encoding=args.encoding) if args.network else Network.empty("district")
    sensing, warnings = _check_sensors(args, network, options) if args.sensors else ({}, [])
    result = sensing | {"warnings": warnings}
    if args.network:
        check = check_model(network, args.time_limit)
        result = (
            _facts(network, check)
            | result
            | {"warnings": [*check.warnings, *warnings], "pressure_m": check.pressure_m}
        )
    if args.json:
        print_json(result)
    else:
        _print_model(network.name, result) if args.network else print(
            "No model: the district is watched by its meters."
        )
        _print_sensing(result)
        print_warnings(result["warnings"])
    return 0


def _facts(network: "Network", check: "ModelCheck") -> dict[str, Any]:
    return {
        "junctions": len(network.junctions),
        "pipes": len(network.pipes),
        "pumps": len(network.pumps),
        "valves": len(network.link_ids) - len(network.pipes) - len(network.pumps),
        "tanks": len(network.tanks),
        "reservoirs": len(network.reservoirs),
        "length_m": round(float(network.length_m.sum()), 3),
        "duration_s": network.duration_s,
        "start_clock_s": network.start_clock_s,
        "solved_until_s": check.solved_until_s,
    }


def _check_sensors(
    args: argparse.Namespace, network: "Network", options: "ReadingOptions"
) -> tuple[dict[str, Any], list[str]]:
    from datetime import UTC, datetime

    from mainswatch.districts.metering.checks import check_readings, check_sensors
    from mainswatch.tables import read_readings, read_sensors

    with catch_warnings(record=True, action="always", category=UserWarning) as caught:
        sensors = read_sensors(args.sensors, network, encoding=args.encoding)
    doubts = [str(warning.message) for warning in caught if warning.category is UserWarning]
    result: dict[str, Any] = {"sensors": dict(Counter(sensor.kind for sensor in sensors))}
    if not args.readings:
        return result, doubts + check_sensors(network, sensors)
    readings, summary = read_readings(args.readings, sensors, options)
    first, last = (datetime.fromtimestamp(time_s, UTC) for time_s in readings.time_s[[0, -1]])
    result["readings"] = {
        "count": summary.readings,
        "first": f"{first:%Y-%m-%dT%H:%M:%SZ}",
        "last": f"{last:%Y-%m-%dT%H:%M:%SZ}",
        "rows": summary.rows,
        "skipped_rows": dict(summary.skipped_rows),
        "skipped_values": dict(summary.skipped_values),
        "empty_cells": summary.empty_cells,
        "summary": str(summary),
    }
    return result, doubts + summary.warnings + check_readings(network, sensors, readings)


def _print_model(name: str, result: dict[str, Any]) -> None:
    parts = ("junctions", "pipes", "pumps", "valves", "tanks", "reservoirs")
    counts = ", ".join(counted(result[part], part.removesuffix("s")) for part in parts)
    print(f"{name}: {counts}; {result['length_m'] / 1000:,.1f} km of pipe")
    span = (
        f"{clock(result['solved_until_s'])} of {clock(result['duration_s'])}"
        if result["duration_s"]
        else "one steady state"
    )
    print(f"Solved {span}, starting at {clock(result['start_clock_s'])} by the clock")
    pressure_m = result["pressure_m"]
    low, high = min(pressure_m, key=pressure_m.get), max(pressure_m, key=pressure_m.get)
    print(f"Pressure at time 0: {pressure_m[low]:.1f} m at {low} to {pressure_m[high]:.1f} m at {high}")


def _print_sensing(result: dict[str, Any]) -> None:
    if "sensors" in result:
        print("Sensors: " + ", ".join(f"{count} {kind}" for kind, count in result["sensors"].items()))
    if readings := result.get("readings"):
        print(f"{readings['summary']} They run from {readings['first']} to {readings['last']}.")
    print(counted(len(result["warnings"]), "warning") if result["warnings"] else "No warnings", flush=True)
