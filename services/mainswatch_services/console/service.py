"""Serves the console's page and its API."""

from mainswatch_services.console.api import (
    alerts,
    diagnostics,
    districts,
    exports,
    fleet,
    flow,
    networks,
    planning,
    reports,
    silences,
    submitting,
)
from mainswatch_services.console.desk import Desk
from mainswatch_services.console.pages import add_pages
from mainswatch_services.runtime.process import Runtime

ROUTES = (
    *(districts, networks, alerts, exports, fleet, flow, reports),
    *(diagnostics, silences, planning, submitting),
)


class ConsoleService:
    def __init__(self, runtime: Runtime) -> None:
        runtime.app.state.desk = self.desk = Desk(runtime)
        for part in ROUTES:
            runtime.app.include_router(part.router)
        tiles = [survey.settings.tiles for survey in self.desk.surveys.values() if survey.settings.tiles]
        add_pages(runtime.app, tiles)
