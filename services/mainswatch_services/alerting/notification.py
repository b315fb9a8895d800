"""What a receiver is told, and how that reads to a person."""

from typing import Literal
from urllib.parse import quote
from zoneinfo import ZoneInfo

from mainswatch.events.base import Instant, Record
from mainswatch.events.changes import NetworkChange
from mainswatch.events.operations import Alert, Severity, Step
from mainswatch.events.report import Incident
from mainswatch_services.alerting.position import Position

MOST_CANDIDATES, MOST_SENSORS, MOST_NOTES = 5, 20, 3
ADVICE = {
    "sensor_fault": "Detection leaves it out until it reads well again.",
    "quiet_gateway": "Check its power and its link. Leaks near its sensors may be missed.",
    "quiet_network": "Check the gateways, the broker, ingest and the store. No leak can be detected.",
    "poor_coverage": "Leaks may go unseen until this is put right. The console's map shows where.",
    "unrecorded_findings": "They are kept and tried again. The logs of identification and alerting say why.",
}
CHANGE_ADVICE = {
    "closure": "If no work is planned there, check for a valve left shut.",
    "opening": "If no work is planned there, check for a valve left open.",
    "setpoint": "If nobody changed it, have its control checked.",
    "draw": "Check for a large customer or a hydrant in use there.",
    "unexplained": "No leak, valve or sensor explains the readings. Ask what work was done.",
}


class Notification(Record):
    """The body of the generic webhook."""

    version: Literal[1] = 1
    key: str
    """The same in every attempt and for every receiver, so that a repeat can be dropped."""
    step: Step
    network: str
    at: Instant
    """When it was put in the outbox."""
    title: str
    text: str
    url: str | None = None
    """The console's own address."""
    alert_url: str | None = None
    """This alert's page in the console."""
    position: Position | None = None
    previous_severity: Severity | None = None
    """That of the alert's last notification."""
    alert: Alert

    @property
    def link(self) -> str | None:
        """One that an earlier version left in the outbox has only the console's address."""
        return self.alert_url or self.url


def alert_url(console_url: str | None, network: str, alert_id: str) -> str | None:
    if not console_url:
        return None
    page = console_url.partition("#")[0]
    page += "" if page.endswith("/") or "?" in page else "/"
    return f"{page}#/{quote(network, safe='')}/incidents/{quote(alert_id, safe='')}"


def title(network: str, alert: Alert, step: Step) -> str:
    """Return one line, whatever the names in it hold."""
    if step == "ended":
        lead = (alert.closed_as or "ended").replace("_", " ")
    else:
        lead = alert.severity + ("" if step == "opened" else f", {step}")
    return one_line(f"[{lead.capitalize()}] {network}: {alert.summary}")


def one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def text(alert: Alert, timezone: str, position: Position | None = None) -> str:
    """Return what to do next, the facts, and what operators have done."""

    def local(time: Instant | None) -> str | None:
        return f"{time.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}" if time else None

    facts = _leak_facts(alert.incident) if alert.incident else {"Sensors": _listed(alert.sensors)}
    facts |= _change_facts(alert.change) if alert.change else {}
    subject = alert.incident or alert.change
    facts |= {
        "Began about": local(subject.began_at) if subject else None,
        "Opened": local(alert.opened_at),
        "Ended": local(alert.ended_at),
        **(_position_facts(position) if position else {}),
        "Repaired pipe": alert.repaired_pipe,
        "Acknowledged by": alert.acknowledged_by,
        "Assigned to": alert.assignee,
        "Alert": alert.id,
    }
    lines = [_advice(alert), *(f"{label}: {fact}" for label, fact in facts.items() if fact)]
    notes = [entry for entry in alert.history if entry.by and entry.text][-MOST_NOTES:]
    lines += [f"Note by {note.by}, {local(note.at)}: {note.text}" for note in notes]
    return "\n".join(map(one_line, lines))


def _advice(alert: Alert) -> str:
    if alert.closed_as:
        closer = next(entry.by for entry in reversed(alert.history) if entry.kind == alert.closed_as)
        return f"{closer} closed this as {'repaired' if alert.closed_as == 'repaired' else 'a false alarm'}."
    if alert.ended_at:
        return "None is left." if alert.kind == "unrecorded_findings" else "The readings no longer show this."
    overdue = "Nobody has acknowledged this. " if alert.escalations and not alert.acknowledged_at else ""
    if alert.change:
        return overdue + CHANGE_ADVICE[alert.change.kind]
    if not alert.incident:
        return overdue + ADVICE[alert.kind]
    return overdue + _leak_advice(alert.incident)


def _leak_advice(incident: Incident) -> str:
    if incident.pipe:
        return f"Send a crew to search around pipe {incident.pipe}."
    if not incident.locatable:
        where = f"zone {incident.zone}" if incident.zone else "the district"
        start = f", starting near gauge {incident.nearest_gauge}" if incident.nearest_gauge else ""
        return f"Survey or step test {where}{start}. Without a model, no pipe will be named."
    if not (incident.candidates or incident.best_pipe):
        return (
            "So far only the meters show it. The loggers' readings may add the place when they arrive. "
            "If it cannot wait for that, survey or step test."
        )
    return "Do not send a crew yet: the place is not sure enough."


def _leak_facts(incident: Incident) -> dict[str, str | None]:
    likeliest = [f"{one.pipe} ({one.probability:.0%})" for one in incident.candidates]
    reach = f"{incident.probability_within_reach:.0%} within 300 m of pipe {incident.best_pipe}"
    return {
        "Flow": f"{incident.flow_m3h:,.1f} m³/h" + ", growing" * incident.growing,
        "Water lost": f"{incident.water_lost_m3:,.0f} m³",
        "Zone": incident.zone,
        "Nearest gauge": incident.nearest_gauge,
        "Certainty": reach if incident.best_pipe else None,
        "Likeliest pipes": _listed(likeliest, MOST_CANDIDATES),
        "Seen by": _listed(incident.signature),
        "Caution": incident.note,
    }


def _change_facts(change: NetworkChange) -> dict[str, str | None]:
    likeliest = [f"{one.element} ({one.probability:.0%})" for one in change.candidates]
    sign = "+" if change.kind == "setpoint" else ""
    unit = change.unit.replace("m3", "m³")
    return {
        "Size": None if change.size is None else f"{change.size:{sign},.{1 if unit else 2}f} {unit}",
        "Likeliest places": _listed(likeliest, MOST_CANDIDATES),
        "Detail": change.note,
    }


def _position_facts(position: Position) -> dict[str, str | None]:
    degrees = None if position.latitude is None else f"{position.latitude:.6f}, {position.longitude:.6f}"
    place = f"{position.element_kind} {position.element}"
    return {
        "Model coordinates": f"x {position.x:.10g}, y {position.y:.10g} ({place})",
        "Latitude, longitude": degrees,
    }


def _listed(names: list[str], most: int = MOST_SENSORS) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
