"""The alert that lasts while coverage is poor, and the gauges of coverage."""

import math
from sqlite3 import Connection

from prometheus_client import CollectorRegistry, Gauge

from mainswatch.events import Coverage
from mainswatch.events.base import digest
from mainswatch.events.operations import Alert, HistoryEntry
from mainswatch_services.alerting import casebook


def follow_coverage(sql: Connection, coverage: Coverage) -> None:
    """One alert stands for an unbroken run of warnings, whatever reasons they give."""
    alert = casebook.open_of_kind(sql, coverage.network, "poor_coverage")
    if not coverage.warning:
        if alert:
            casebook.put(sql, coverage.network, casebook.ended(alert, coverage.at))
    elif not alert:
        alert = Alert(
            id=digest(coverage.topic, coverage.at),
            kind="poor_coverage",
            severity="info",
            summary=coverage.warning,
            opened_at=coverage.at,
            history=[HistoryEntry(at=coverage.at, kind="opened")],
        )
        if not casebook.get(sql, coverage.network, alert.id):
            casebook.put(sql, coverage.network, alert)
    elif alert.summary != coverage.warning:
        casebook.put(sql, coverage.network, casebook.amended(alert, summary=coverage.warning))


class CoverageGauges:
    """A network has no sample until its coverage is known."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._detectable = Gauge(
            "mainswatch_detectable_m3h",
            "The smallest burst that would raise an alarm within a day, over the pipes by length",
            ["network", "pipes"],
            registry=registry,
        )
        self._poor = Gauge(
            "mainswatch_poor_coverage", "1 while coverage has a warning", ["network"], registry=registry
        )

    def show(self, coverage: Coverage | None) -> None:
        if coverage:
            for pipes, flow_m3h in coverage.detectable_m3h:
                self._detectable.labels(coverage.network, pipes).set(
                    math.inf if flow_m3h is None else flow_m3h
                )
            self._poor.labels(coverage.network).set(bool(coverage.warning))
