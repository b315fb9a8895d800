"""`mainswatch run`: the live services, any or all of them, until SIGTERM."""

import argparse
import gc
import logging
import sys

from mainswatch import InputError
from mainswatch_services.cli.output import print_json
from mainswatch_services.runtime.configuration import add_setting_flags, read_settings
from mainswatch_services.runtime.logs import start_logging
from mainswatch_services.runtime.signals import stop_requests

log = logging.getLogger(__name__)

SERVICES = ("ingest", "detection", "identification", "alerting", "planning", "console")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "services", nargs="*", metavar="SERVICE", help=f"any of {', '.join(SERVICES)} (default: all)"
    )
    add_setting_flags(parser)


def run(args: argparse.Namespace) -> int:
    if unknown := [name for name in args.services if name not in SERVICES]:
        raise InputError(f"{unknown[0]!r} is not a service. Choose from {', '.join(SERVICES)}.")
    with stop_requests() as stop:
        settings = read_settings(vars(args))
        start_logging(settings.log_level)
        from mainswatch_services.cli.wiring import running

        with running(settings, args.services) as system:
            _spare_the_collector()
            if list(system.services) == ["ingest"]:
                # A write to the store must win the interpreter back from the parser about ten times.
                sys.setswitchinterval(0.00005)
            runtime = system.runtime
            if args.json:
                print_json(
                    {"services": list(system.services), "url": runtime.url, "broker": runtime.broker.url}
                )
            else:
                print(f"Running {', '.join(system.services)} at {runtime.url}\nBroker: {runtime.broker.url}")
            sys.stdout.flush()
            while not stop.wait(0.5):
                if problems := runtime.fatal_problems():
                    log.error("Stopping: %s.", "; ".join(problems.values()))
                    return 1
    return 0


def _spare_the_collector() -> None:
    """A batch of readings would otherwise set off searches for cycles through every module and model."""
    gc.freeze()
    gc.set_threshold(100_000)
