"""The alert that lasts while detection has findings that could not be recorded."""

from sqlite3 import Connection

from mainswatch.events import Anomaly
from mainswatch.events.base import digest
from mainswatch.events.delivery import SetAside
from mainswatch.events.operations import SEVERITIES, Alert, HistoryEntry, Severity
from mainswatch_services.alerting import casebook


def follow_set_aside(sql: Connection, event: SetAside) -> None:
    """It is critical once a leak is among them, since nobody may have heard of that leak."""
    before = casebook.open_of_kind(sql, event.network, "unrecorded_findings")
    count, leaks = sum(event.findings.values()), event.findings.get(Anomaly.topic, 0)
    if not count:
        if before:
            casebook.put(sql, event.network, casebook.ended(before, event.at))
        return
    severity: Severity = "critical" if leaks else "warning"
    summary = f"{count:,} finding{'s' * (count != 1)} could not be recorded"
    summary += f", {leaks:,} of them about leaks" if leaks else ""
    alert = before or Alert(
        id=digest(event.topic, event.at),
        kind="unrecorded_findings",
        severity=severity,
        summary=summary,
        opened_at=event.at,
        history=[HistoryEntry(at=event.at, kind="opened")],
    )
    if SEVERITIES.index(severity) > SEVERITIES.index(alert.severity):
        worse = HistoryEntry(at=event.at, kind="worsened", text=severity)
        alert = casebook.amended(alert, worse, severity=severity)
    if (alert := casebook.amended(alert, summary=summary)) != before:
        casebook.put(sql, event.network, alert)
