"""Puts the services together in one process, for `run` and `demo`."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mainswatch.network import Network
from mainswatch_services.detection import DetectionService
from mainswatch_services.detection.watch import Detecting
from mainswatch_services.identification import IdentificationService
from mainswatch_services.identification.service import Locate
from mainswatch_services.ingest import IngestService
from mainswatch_services.planning.service import PlanningService
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.process import Runtime
from mainswatch_services.runtime.settings import Settings

log = logging.getLogger(__name__)


def make_detector(district: District) -> Detecting:
    from mainswatch.detection import DetectionSettings, Detector
    from mainswatch.districts.clock import Clock, day_of

    given = district.settings
    from_s = Clock(given.timezone).time_s(day_of(given.learn_from)) if given.learn_from else None
    settings = DetectionSettings(given.learn, given.timezone, given.week_start, from_s)
    return Detector(district.name, district.network, district.sensors, settings)


def make_locate(network: Network) -> Locate:
    from mainswatch.identification import Identifier

    return Identifier(network).locate


def _alerting(runtime: Runtime) -> object:
    from mainswatch_services.alerting import AlertingService

    return AlertingService(runtime)


def _console(runtime: Runtime) -> object:
    from mainswatch_services.console import ConsoleService

    return ConsoleService(runtime)


# Those two are imported late, as they would cost every other process half a second and 40 MB.
BUILDERS: dict[str, Callable[[Runtime], object]] = {
    "ingest": IngestService,
    "detection": lambda runtime: DetectionService(runtime, make_detector),
    "identification": lambda runtime: IdentificationService(runtime, make_locate),
    "alerting": _alerting,
    "planning": PlanningService,
    "console": _console,
}


@dataclass(frozen=True)
class System:
    runtime: Runtime
    services: dict[str, Any]


@contextmanager
def running(
    settings: Settings, names: Collection[str] = (), *, extend: Callable[[Runtime], object] | None = None
) -> Iterator[System]:
    """Run the named services, or all, in threads. `extend` may add routes and listeners before they start.

    They connect in the background: call `runtime.wait_until_ready()` before publishing.
    """
    with Runtime(settings) as runtime:
        services = {name: build(runtime) for name, build in BUILDERS.items() if name in names or not names}
        if extend:
            extend(runtime)
        runtime.start()
        log.info(
            "Started.", extra={"services": list(services), "url": runtime.url, "broker": runtime.broker.url}
        )
        yield System(runtime, services)
    log.info("Stopped.")
