"""`mainswatch simulate`: gateways on a simulated network, or replaying files, to a broker or to a folder."""

import argparse
import math
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli.output import print_json, print_lines, print_warnings
from mainswatch_services.cli.reading_options import add_reading_options, reading_options

if TYPE_CHECKING:
    from mainswatch.network import Network, Sensor
    from mainswatch_simulators import Simulator
    from mainswatch_simulators.playback import Batch
    from mainswatch_simulators.scenario_events import ScenarioEvent

DEFAULT_DURATION = "28d"
SIMULATION_FLAGS = (
    "leak",
    "fault",
    "event",
    "condition",
    "logger",
    "duration",
    "start",
    "exact",
    "interactive",
    "output",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NETWORK", help="an EPANET file, or a model that WNTR ships")
    fleet = parser.add_mutually_exclusive_group()
    fleet.add_argument("--sensors", type=Path, metavar="FILE", help="the sensors file")
    fleet.add_argument(
        "--loggers",
        type=int,
        default=30,
        metavar="N",
        help="or spread N loggers and meter the stations (default: 30)",
    )
    add = parser.add_argument_group("what happens").add_argument
    add("--duration", metavar="TIME", help=f"how long to simulate (default: {DEFAULT_DURATION})")
    add("--start", metavar="DATE", help="an ISO 8601 time, or now (default: 2024-01-01)")
    add("--step", default="5min", metavar="TIME", help="between readings (default: 5min)")
    add("--seed", type=int, default=0, help="decides every error and all noise (default: 0)")
    add("--exact", action="store_true", help="no errors in the network, its demand or its sensors")
    add("--leak", action="append", metavar="pipe=ID,at=15d,flow=M3H", help="also for=, grow= and position=")
    add("--fault", action="append", metavar="sensor=ID,kind=stuck,at=15d", help="also for= and size=")
    add(
        "--event",
        action="append",
        metavar="kind=shut,element=ID,at=15d",
        help="also for=; opened; setpoint and head take change=; hydrant and customer take flow=",
    )
    add(
        "--condition",
        action="append",
        metavar="NAME",
        help="wander, setpoints, shut, works, customers, uncalibrated, loggers, all of those, or mains",
    )
    add(
        "--logger",
        action="append",
        metavar="every=15min,resolution=1psi",
        help="also store=changes, drift=, barometer= and clock=; for all pressures, or for sensor=ID",
    )
    add("--interactive", action="store_true", help="take burst, repair, break and mend from standard input")
    add("--replay", nargs="+", type=Path, metavar="FILE", help="publish these readings instead")
    group = parser.add_argument_group("where it goes")
    target = group.add_mutually_exclusive_group()
    target.add_argument(
        "--output", type=Path, metavar="DIR", help="write readings, sensors and the truth here"
    )
    target.add_argument("--broker", metavar="mqtt://HOST:PORT", help="publish here")
    add = group.add_argument
    add("--name", help="the network's name in topics (default: the model's)")
    add("--speed", type=_speed, default="max", metavar="X", help="1 is real time (default: max)")
    add("--gateways", type=int, default=3, metavar="N", help="how many share the sensors (default: 3)")
    add("--data-dir", metavar="DIR", help="where unconfirmed readings are kept (default: mainswatch-data)")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    from mainswatch.network import load

    _refuse_contradictions(args)
    network = load(args.network, encoding=args.encoding)
    print_warnings(network.warnings)
    summary = _replay(args, network) if args.replay else _simulate(args, network)
    if args.json:
        print_json(summary)
    else:
        print_lines(_described(summary))
    return 0


def _speed(text: str) -> float:
    advice = "Give 1 for real time, 3600 for an hour a second, or max"
    try:
        speed = math.inf if text == "max" else float(text.removesuffix("x"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a speed. {advice}") from None
    if not speed >= 0.001:
        raise argparse.ArgumentTypeError(f"{text} is too slow. {advice}")
    return speed


def _refuse_contradictions(args: argparse.Namespace) -> None:
    if not (args.output or args.broker or os.environ.get("MAINSWATCH_BROKER")):
        raise InputError("where should the readings go? Give --output DIR or --broker mqtt://HOST:PORT.")
    if args.replay and (flags := [flag for flag in SIMULATION_FLAGS if getattr(args, flag)]):
        raise InputError(
            f"--replay publishes files as they are, so --{flags[0]} does not apply. Leave one out."
        )
    if args.replay and not args.sensors:
        raise InputError("--replay needs to know the files' sensors. Give --sensors FILE.")
    if args.output and (args.interactive or math.isfinite(args.speed)):
        raise InputError("--output writes at full speed, so --speed and --interactive need --broker instead.")
    if args.loggers < 0 or not 1 <= args.gateways <= 1000:
        raise InputError("give 0 or more --loggers, and from 1 to 1000 --gateways.")


def _sensors(args: argparse.Namespace, network: "Network") -> "list[Sensor]":
    from mainswatch.tables import read_sensors
    from mainswatch_simulators import spread_loggers, station_meters

    if args.sensors:
        return read_sensors(args.sensors, network, encoding=args.encoding)
    return spread_loggers(network, args.loggers) + station_meters(network)


def _replay(args: argparse.Namespace, network: "Network") -> dict[str, Any]:
    from mainswatch.tables import read_readings
    from mainswatch_simulators.playback import recorded

    sensors = _sensors(args, network)
    readings, summary = read_readings(args.replay, sensors, reading_options(args), si=False)
    print_warnings(summary.warnings)
    if not len(readings):
        raise InputError(f"{args.replay[0]}: no readings to replay. {summary}")
    with _progress(readings.time_s[0], readings.time_s[-1]) as progress:
        return {"sensors": len(sensors)} | _publish(args, recorded(readings, sensors, args.speed), progress)


def _simulate(args: argparse.Namespace, network: "Network") -> dict[str, Any]:
    from mainswatch_services.cli.event_options import obey
    from mainswatch_simulators import write_scenario
    from mainswatch_simulators.playback import simulated
    from mainswatch_simulators.truth import true_events, true_faults, true_leaks

    simulator, until_s = _scheduled_simulator(args, network)
    summary: dict[str, Any] = {"sensors": len(simulator.sensors)}
    with _progress(simulator.start_s, until_s) as progress:
        if args.output:
            write_scenario(args.output, simulator, until_s, progress)
            summary["folder"] = str(args.output)
        else:
            if args.interactive:
                # Unbuffered, since Python cannot exit while a thread waits inside a buffered reader.
                typed = (line.decode(errors="replace") for line in os.fdopen(0, "rb", 0, closefd=False))
                threading.Thread(target=obey, args=(typed, simulator), daemon=True).start()
            batches = _with_warnings(simulated(simulator, until_s, args.speed), simulator)
            summary |= _publish(args, batches, progress, simulator)
    return summary | {
        "true_leaks": true_leaks(simulator),
        "true_sensor_faults": true_faults(simulator),
        "true_events": true_events(simulator),
        "warnings": list(simulator.warnings),
    }


def _with_warnings(batches: "Iterable[Batch]", simulator: "Simulator") -> "Iterator[Batch]":
    """Warn of each kind of hydraulic failure before its first readings are published."""
    shown = 0
    for batch in batches:
        warnings = simulator.warnings
        print_warnings(warnings[shown:])
        shown = len(warnings)
        yield batch


def _scheduled_simulator(args: argparse.Namespace, network: "Network") -> "tuple[Simulator, float]":
    from mainswatch_services.cli.event_options import parse_event, parse_fault, parse_leak, parse_loggers
    from mainswatch_simulators import Realism, field_simulator

    duration_s = _seconds("--duration", args.duration or DEFAULT_DURATION)
    sensors = _sensors(args, network)
    simulator = field_simulator(
        network,
        sensors,
        [name.strip() for text in args.condition or () for name in text.split(",")],
        duration_s,
        loggers=parse_loggers(args.logger or (), sensors),
        seed=args.seed,
        start_s=_start_s(args.start or "2024-01-01", reading_options(args).timezone),
        step_s=int(_seconds("--step", args.step)),
        timezone=args.timezone,
        realism=Realism.none() if args.exact else Realism(),
    )
    until_s = simulator.start_s + duration_s
    events: list[ScenarioEvent] = [parse_leak(text, simulator.start_s) for text in args.leak or ()]
    events += [parse_fault(text, simulator.start_s) for text in args.fault or ()]
    events += [parse_event(text, simulator.start_s) for text in args.event or ()]
    last_s = max((event.start_s for event in events), default=0)
    if last_s > until_s:
        days = math.ceil((last_s - simulator.start_s + 1) / 86400)
        raise InputError(
            f"a leak, fault or event would begin after the end. Give --duration {days}d or more."
        )
    simulator.schedule(*events)
    return simulator, until_s


def _seconds(flag: str, text: str) -> float:
    from mainswatch.tables import parse_duration

    try:
        return parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _start_s(text: str, timezone: str) -> float:
    from zoneinfo import ZoneInfo

    zone = ZoneInfo(timezone)
    try:
        start = datetime.now(zone) if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--start {text}: not a time. Write it as in 2024-06-03, 2024-06-03T08:00 or now."
        ) from None
    if not 1971 <= start.year <= 2200:
        raise InputError(f"--start {text}: choose a year from 1971 to 2200.")
    return start.replace(tzinfo=start.tzinfo or zone).timestamp()


def _publish(
    args: argparse.Namespace,
    batches: "Iterable[Batch]",
    progress: Callable[[float], object],
    simulator: "Simulator | None" = None,
) -> dict[str, Any]:
    from mainswatch.events.base import digest
    from mainswatch_services.runtime.backends import external_broker
    from mainswatch_services.runtime.configuration import read_settings
    from mainswatch_services.runtime.signals import stop_requests
    from mainswatch_simulators.following import following_fleet
    from mainswatch_simulators.gateways import Gateways
    from mainswatch_simulators.playback import play

    # The name, the folder and the broker's credentials follow the same rules as for the services.
    flags = {name: getattr(args, name) for name in ("network", "name", "broker", "data_dir")}
    settings = read_settings(flags | {"sensors": args.sensors or os.devnull})
    name, broker = settings.networks[0].name, external_broker(settings.broker or "", settings)
    # What one broker never confirmed must not be sent to another.
    spool = settings.data_dir / f"gateways-{name}-{digest(broker.url)[:8]}.sqlite3"
    with stop_requests() as stop, Gateways(broker, name, spool, count=args.gateways, stop=stop) as gateways:
        with following_fleet(broker, name, simulator) if simulator else nullcontext():
            play(batches, gateways, args.speed, progress)
        gateways.drain()
        return {
            "name": name,
            "broker": broker.url,
            "readings": gateways.readings,
            "messages": gateways.messages,
            "unconfirmed": len(gateways.spool),
            "forgotten": gateways.spool.forgotten,
            "spool": str(spool) if gateways.spool else None,
        }


@contextmanager
def _progress(start_s: float, end_s: float) -> Iterator[Callable[[float], object]]:
    from tqdm import tqdm

    shape = "{l_bar}{bar}| day {n:.1f} of {total:.1f} [{elapsed}<{remaining}]"
    with tqdm(
        total=max(end_s - start_s, 1) / 86400, bar_format=shape, disable=None, leave=False, file=sys.stderr
    ) as bar:
        yield lambda time_s: bar.update((time_s - start_s) / 86400 - bar.n)


def _described(summary: dict[str, Any]) -> Iterator[str]:
    sensors = counted(summary["sensors"], "sensor")
    if "folder" in summary:
        yield f"Wrote the readings of {sensors}, and the truth, to {summary['folder']}."
    else:
        yield (
            f"Published {counted(summary['readings'], 'reading')} of {sensors} in "
            f"{counted(summary['messages'], 'message')}, as {summary['name']} to {summary['broker']}."
        )
        if summary["unconfirmed"]:
            yield (
                f"Ingest did not confirm {counted(summary['unconfirmed'], 'message')}, which the next run "
                f"sends again, unless you delete {summary['spool']}."
            )
        if summary["forgotten"]:
            yield f"{counted(summary['forgotten'], 'older unconfirmed message')} did not fit in that file."
    for leak in summary.get("true_leaks", ()):
        yield f"Leak in {leak['pipe']}: {leak['kind']}, {leak['flow_m3h']:g} m³/h, from {leak['start']}"
    for fault in summary.get("true_sensor_faults", ()):
        yield f"Sensor {fault['sensor']}: {fault['kind']}, from {fault['start']}"
    if kinds := Counter(event["kind"] for event in summary.get("true_events", ())):
        yield f"Other events: {', '.join(f'{count} {kind}' for kind, count in kinds.items())}"
