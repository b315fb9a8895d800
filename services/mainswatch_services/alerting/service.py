"""Records findings, publishes the incidents that they change, and serves the report."""

from functools import partial

from fastapi import HTTPException
from prometheus_client import Gauge

from mainswatch.events import Event, IncidentChanged, SensorHealth, WaterBalance
from mainswatch.events.delivery import ChainedLocation, Recorded
from mainswatch.events.report import Report
from mainswatch_services.alerting.ledger import VERSIONS, Finding, Ledger
from mainswatch_services.runtime.process import Runtime

KINDS: list[type[Finding]] = [ChainedLocation, SensorHealth, WaterBalance]


class AlertingService:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.ledger = Ledger(runtime.open_state("alerting", VERSIONS))
        gauge = Gauge(
            "mainswatch_open_incidents", "Leaks that have not ended", ["network"], registry=runtime.metrics
        )
        for name in runtime.owned:
            gauge.labels(name).set_function(partial(self.ledger.open_incidents, name))
        runtime.listen("alerting", KINDS, self._handle)
        runtime.app.add_api_route(
            "/api/v1/networks/{name}/report",
            self.report,
            tags=["incidents"],
            responses={404: {"description": "No such network here"}},
        )

    def report(self, name: str) -> Report:
        """The network's incidents, sensor faults and daily water balances, oldest first."""
        if name not in self._runtime.owned:
            elsewhere = name in self._runtime.districts
            raise HTTPException(
                404, "Another replica owns this network." if elsewhere else "No such network."
            )
        return self.ledger.report(name)

    def _handle(self, findings: list[Finding]) -> None:
        events: list[Event] = []
        for network, entry in self.ledger.record(findings).items():
            # Sent even when nothing changed: a repeat may mean that the first was never published.
            events += [
                IncidentChanged(network=network, at=incident.updated_at, incident=incident)
                for incident in entry.incidents.values()
            ]
            events.append(Recorded(network=network, at=findings[-1].at, receipts=entry.receipts))
        self._runtime.publish(events)
