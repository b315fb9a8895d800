"""The alert that stands for a change other than a leak."""

from sqlite3 import Connection

from mainswatch.events.base import digest
from mainswatch.events.changes import ElementKind, NetworkChange, NetworkChanged
from mainswatch.events.operations import Alert, HistoryEntry
from mainswatch.network import LinkKind, Network, NodeKind
from mainswatch_services.alerting import casebook

NODE_KINDS: dict[int, ElementKind] = {
    NodeKind.JUNCTION: "junction",
    NodeKind.RESERVOIR: "reservoir",
    NodeKind.TANK: "tank",
}
WORDS = {
    "closure": ("Closure", "of"),
    "opening": ("Opening", "of"),
    "setpoint": ("Setpoint change", "at"),
    "draw": ("Draw", "near"),
    "unexplained": ("Unexplained change", "near"),
}


def follow_change(sql: Connection, model: Network, event: NetworkChanged) -> None:
    """A change has one alert, however it is revised. No water is being lost, so nobody need be woken."""
    change, alert_id = event.state(), digest(event.topic, event.change)
    kind = element_kind(change, model)
    summary = summary_of(change, kind)
    alert = casebook.get(sql, event.network, alert_id) or Alert(
        id=alert_id,
        kind="network_change",
        severity="info",
        summary=summary,
        opened_at=change.opened_at,
        history=[HistoryEntry(at=change.opened_at, kind="opened")],
    )
    resumed = alert.ended_at and not change.ended_at
    if summary != alert.summary or resumed:
        alert = casebook.amended(alert, HistoryEntry(at=event.at, kind="revised", text=summary))
    if change.ended_at:
        alert = casebook.ended(alert, change.ended_at)
    latest = {"change": change, "element_kind": kind, "summary": summary, "ended_at": change.ended_at}
    casebook.put(sql, event.network, casebook.amended(alert, **latest))


def is_passing_draw(alert: Alert) -> bool:
    """Hydrants are flushed every week, and that is over before anyone could act on it."""
    change = alert.change
    return bool(change and change.kind == "draw" and (alert.ended_at or not change.recurring))


def element_kind(change: NetworkChange, model: Network) -> ElementKind | None:
    """A node and a link may have the same id, so the kind of change decides which is meant."""
    node, link = model.node_index.get(change.element or ""), model.link_index.get(change.element or "")
    node_kind = None if node is None else NODE_KINDS[model.node_kind[node]]
    is_source_head = change.kind == "setpoint" and change.unit == "m" and node_kind == "reservoir"
    if link is None or is_source_head or (change.kind == "draw" and node_kind):
        return node_kind
    kind = model.link_kind[link]
    return "pipe" if kind <= LinkKind.PIPE else "pump" if kind == LinkKind.PUMP else "valve"


def summary_of(change: NetworkChange, kind: ElementKind | None) -> str:
    what, where = WORDS[change.kind]
    what = f"Recurring {what.lower()}" if change.recurring else what
    return " ".join(filter(None, (what, where, kind, change.element))) if change.element else what
