"""How urgent a finding is, and the alert that stands for it."""

from mainswatch.events.base import digest
from mainswatch.events.operations import SEVERITIES, Alert, HistoryEntry, Severity
from mainswatch.events.report import Incident, SensorFault
from mainswatch_services.alerting.casebook import amended, ended
from mainswatch_services.alerting.trend import trend_after

HUGE, SMALL = 3.0, 0.25
"""Flows, as multiples of the network's `large_leak`."""
FAULTS = {
    "stuck": "is stuck",
    "shifted": "has shifted",
    "drifting": "is drifting",
    "silent": "is silent",
    "out_of_range": "is out of range",
}


def severity(incident: Incident, large_m3h: float) -> Severity:
    """A located leak is one step more urgent, since a crew can act on it. A huge one cannot wait for that.

    One that can never be located has nothing to wait for, so it counts as located.
    """
    size, located = incident.flow_m3h / large_m3h, incident.located_at is not None or not incident.locatable
    if size >= (1 if located else HUGE):
        return "critical"
    return "warning" if located or size >= SMALL else "info"


def leak_alert(before: Alert | None, incident: Incident, large_m3h: float) -> Alert:
    """Return the alert after a new estimate. Its severity never falls, so that it cannot flap."""
    level = severity(incident, large_m3h)
    opening = HistoryEntry(at=incident.opened_at, kind="opened")
    alert = before or Alert(
        id=incident.id, kind="leak", severity=level, summary="", opened_at=opening.at, history=[opening]
    )
    if alert.incident and incident.reopenings > alert.incident.reopenings:
        cleared = dict.fromkeys(
            ("ended_at", "closed_as", "repaired_pipe", "acknowledged_at", "acknowledged_by")
        )
        alert = amended(
            alert, HistoryEntry(at=incident.updated_at, kind="reopened", text=incident.note), **cleared
        )
    if incident.located_at and not (alert.incident and alert.incident.located_at):
        alert = amended(alert, HistoryEntry(at=incident.located_at, kind="located", pipe=incident.pipe))
    if SEVERITIES.index(level) > SEVERITIES.index(alert.severity) and not incident.ended_at:
        worse = HistoryEntry(at=incident.updated_at, kind="worsened", text=level)
        alert = amended(alert, worse, severity=level)
    alert = amended(alert, incident=incident, trend=trend_after(before, incident), summary=_summary(incident))
    return ended(alert, incident.ended_at) if incident.ended_at else alert


def fault_alert(fault: SensorFault) -> Alert:
    """Detection has already left the sensor out, so nobody need be woken."""
    return Alert(
        id=digest(fault.sensor, fault.opened_at),
        kind="sensor_fault",
        severity="info",
        summary=f"Sensor {fault.sensor} {FAULTS[fault.kind]}",
        opened_at=fault.opened_at,
        sensors=[fault.sensor],
        fault=fault.kind,
        history=[HistoryEntry(at=fault.opened_at, kind="opened")],
    )


def _summary(incident: Incident) -> str:
    flow = f"{incident.flow_m3h:.{0 if incident.flow_m3h >= 10 else 1}f} m³/h"
    if incident.pipe:
        return f"Leak of {flow} near pipe {incident.pipe}"
    leak = f"Leak of {flow}" + f" in zone {incident.zone}" * bool(incident.zone)
    if incident.locatable:
        return f"{leak}{',' * bool(incident.zone)} not yet located"
    return f"{leak} near gauge {incident.nearest_gauge}" if incident.nearest_gauge else leak
