"""`mainswatch demo`: the whole system in one process, watching a simulated network in which pipes burst."""

import argparse
import math
import os
import secrets
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mainswatch import InputError
from mainswatch.wording import counted
from mainswatch_services.cli.output import print_json, print_warnings
from mainswatch_services.runtime.signals import stop_requests

if TYPE_CHECKING:
    from mainswatch.network import Network, Sensor
    from mainswatch_services.cli.demo_story import Story

MOST_SENSORS = 80
FEWEST_LOGGERS = 8
JUNCTIONS_A_LOGGER = 10
# All gateways share one connection, so no message overtakes another and detection need hardly wait.
IN_ORDER = {"settle": "0.2s", "patience": "5s"}

Say = Callable[[str], object]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network",
        nargs="?",
        default="ky4",
        metavar="NETWORK",
        help="an EPANET file, or a model that WNTR ships (default: ky4)",
    )
    parser.add_argument(
        "--seed", type=int, metavar="N", help="decides the bursts and all noise (default: any)"
    )
    parser.add_argument(
        "--port", metavar="N", help="the HTTP port; 0 takes any (default: 8080, or any if that is taken)"
    )
    parser.add_argument(
        "--until-located",
        action="store_true",
        help="run at full speed, and exit once the first burst is located",
    )
    parser.add_argument("--manual", action="store_true", help="burst only the pipes clicked in the console")
    parser.add_argument(
        "--speed", type=float, default=1800, metavar="N", help="simulated seconds to a second (default: 1800)"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open the console")


def run(args: argparse.Namespace) -> int:
    seed = secrets.randbelow(10_000) if args.seed is None else args.seed
    if seed < 0:
        raise InputError(f"--seed {seed}: give 0 or more.")
    if not 0 < args.speed < math.inf:
        raise InputError(f"--speed {args.speed:g}: give a number above 0.")
    if args.manual and args.until_located:
        raise InputError("--until-located needs the burst that --manual leaves out. Give one of them.")
    say = partial(print, file=sys.stderr if args.json else sys.stdout, flush=True)
    with stop_requests() as stop, _staged(args, seed, stop, say) as story:
        if args.until_located:
            story.until_located()
            if args.json:
                print_json(story.report_with_truth())
            return 130 if stop.is_set() else 0
        if args.json:
            print_json({"url": story.runtime.url, "broker": story.runtime.broker.url, "seed": seed})
            sys.stdout.flush()
        elif not args.no_browser:
            _open_console(story.runtime.url)
        say("Press Ctrl-C to stop.")
        story.for_ever(args.speed, scripted=not args.manual)
    return 0


def _open_console(url: str) -> None:
    """Only for a person at a screen. Without one, Python would start a text browser over the story."""
    has_screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.stdout.isatty() and (has_screen or os.environ.get("BROWSER")):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


@contextmanager
def _staged(args: argparse.Namespace, seed: int, stop: threading.Event, say: Say) -> "Iterator[Story]":
    """Start the services and the gateways, with all their files in a folder that is then removed."""
    from mainswatch.network import load
    from mainswatch.tables import write_sensors
    from mainswatch_services.cli.demo_controls import Controls
    from mainswatch_services.cli.demo_props import invent_surroundings
    from mainswatch_services.cli.demo_story import BURST_SIZES, Story
    from mainswatch_services.cli.wiring import running
    from mainswatch_services.runtime.configuration import read_settings
    from mainswatch_services.runtime.logs import start_logging
    from mainswatch_simulators import Simulator
    from mainswatch_simulators.following import following_fleet
    from mainswatch_simulators.gateways import Gateways

    with tempfile.TemporaryDirectory(prefix="mainswatch-demo-") as temporary:
        folder = Path(temporary)
        flags = {"network": args.network, "port": args.port, "broker_port": 0, "data_dir": folder}
        flags |= {"sensors": folder / "sensors.csv", **IN_ORDER}
        network = load(args.network)
        if not args.until_located:
            flags |= invent_surroundings(folder, network)
        # Without the environment, which may name a real broker and store.
        settings = read_settings(flags, environment={})
        name = settings.networks[0].name
        print_warnings(network.warnings)
        say(f"{name}: {len(network.pipes):,} pipes, {network.length_m.sum() / 1000:,.0f} km. Seed {seed}.")
        if not args.until_located:
            say("Its valves, customers and hazards in the console are invented.")
        sensors, visible_m3h = _place_sensors(network, say)
        write_sensors(flags["sensors"], sensors)
        simulator = Simulator(network, sensors, seed=seed)
        controls = Controls(simulator, visible_m3h * sum(BURST_SIZES) / 2)
        start_logging("warning")
        with running(settings, extend=controls.attach) as system:
            runtime = system.runtime
            runtime.wait_until_ready()
            say(f"The console is at {runtime.url}")
            say(f"The report is at {runtime.url}/api/v1/networks/{name}/report")
            say(f"Simulated gateways publish to {runtime.broker.url}")
            spool = folder / "gateways.sqlite3"
            with (
                Gateways(runtime.broker, name, spool, patience_s=30, stop=stop) as gateways,
                following_fleet(runtime.broker, name, simulator),
            ):
                yield Story(system, simulator, gateways, controls, visible_m3h, seed, say)


def _place_sensors(network: "Network", say: Say) -> "tuple[list[Sensor], float]":
    """Return loggers placed by test cover and the stations' meters, and the leak that the loggers can see."""
    from mainswatch.influence import hydraulic_influence
    from mainswatch.placement import place, sensors_at
    from mainswatch_simulators import station_meters

    meters = station_meters(network)
    affordable = min(MOST_SENSORS - len(meters), len(network.junctions) // JUNCTIONS_A_LOGGER)
    matrix = hydraulic_influence(network, meters=meters)
    placement = place(matrix, "identify", "greedy", budget=max(affordable, FEWEST_LOGGERS))
    loggers = counted(len(placement.sensors), "pressure logger")
    say(f"Placed {loggers} by test cover, beside {counted(len(meters), 'meter')}.")
    assert matrix.hydraulics
    return sensors_at(placement.sensors, meters), matrix.hydraulics.leak_m3h
