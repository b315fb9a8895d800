"""Carries out operators' requests, each once, and keeps them with who asked and when."""

import logging
from sqlite3 import Connection
from typing import TypeAlias

from mainswatch import InputError
from mainswatch.events.base import instant
from mainswatch.events.operations import Action, Alert, Answer, HistoryEntry, LiftSilence, Silence, Verdict
from mainswatch.events.report import Incident
from mainswatch_services.alerting import casebook, silence_repository, silences
from mainswatch_services.alerting.ledger import put_incident
from mainswatch_services.runtime.districts import District

log = logging.getLogger(__name__)

AnyRequest: TypeAlias = Action | Silence | LiftSilence


def answer(sql: Connection, request: AnyRequest, district: District, reached_s: float) -> Answer:
    """`reached_s` is the readings' present time, at which a closed leak ends."""
    key = request.network, request.key
    if seen := sql.execute("SELECT refusal FROM request WHERE network = ? AND key = ?", key).fetchone():
        return Answer(network=request.network, at=request.at, key=request.key, refusal=seen[0])
    refusal = None
    try:
        if isinstance(request, Action):
            _act(sql, request, district, reached_s)
        else:
            _change_silences(sql, request, district)
    except InputError as error:
        refusal = str(error)
    sql.execute("INSERT INTO request VALUES (?, ?, ?, ?)", (*key, request.model_dump_json(), refusal))
    fields = request.model_dump(include={"network", "by", "key", "alert", "kind"}) | {"refusal": refusal}
    log.info("An operator's %s.", request.topic, extra=fields)
    return Answer(network=request.network, at=request.at, key=request.key, refusal=refusal)


def _act(sql: Connection, action: Action, district: District, reached_s: float) -> None:
    alert = casebook.get(sql, action.network, action.alert)
    if not alert:
        raise InputError(f"{action.network} has no alert {action.alert!r}.")
    pipe = action.pipe if action.kind == "repaired" else None
    assignee = action.assignee if action.kind == "assign" else None
    entry = HistoryEntry(
        at=action.at, kind=action.kind, by=action.by, assignee=assignee, pipe=pipe, text=action.text
    )
    alert = casebook.amended(alert, entry)
    if action.kind != "note" and not alert.acknowledged_at:
        alert = casebook.amended(alert, acknowledged_by=action.by, acknowledged_at=action.at)
    if action.kind == "assign":
        alert = casebook.amended(alert, assignee=assignee)
    elif action.kind in ("repaired", "false_alarm"):
        if pipe and district.network.is_empty:
            raise InputError(f"{action.network} has no model, so it has no pipes. Give the place as a note.")
        if pipe and pipe not in district.network.pipe_ids:
            raise InputError(f"{action.network} has no pipe {pipe!r}.")
        alert = _close(sql, alert, action, pipe, reached_s)
    elif action.kind == "reopen":
        alert = _reopen(sql, alert, action)
    casebook.put(sql, action.network, alert)


def _close(sql: Connection, alert: Alert, action: Action, pipe: str | None, reached_s: float) -> Alert:
    """Detection says nothing more of a closed leak, so it is ended here."""
    if not (incident := alert.incident):
        raise InputError("Only a leak can be closed. This alert ends when its cause does.")
    if alert.closed_as:
        closer = next(entry.by for entry in reversed(alert.history) if entry.kind == alert.closed_as)
        raise InputError(f"{closer} has already closed this leak as {alert.closed_as.replace('_', ' ')}.")
    ended_at = incident.ended_at or instant(max(incident.updated_at.timestamp(), reached_s))
    incident = incident.model_copy(update={"ended_at": ended_at})
    _give_verdict(sql, action, incident, pipe)
    return casebook.amended(
        alert, incident=incident, ended_at=ended_at, closed_as=action.kind, repaired_pipe=pipe
    )


def _reopen(sql: Connection, alert: Alert, action: Action) -> Alert:
    if not (incident := alert.incident) or alert.closed_as != "false_alarm":
        raise InputError(
            "Only a leak that was closed as a false alarm can be reopened. "
            "A repair that has not stopped its leak is reopened by detection."
        )
    incident = incident.model_copy(update={"ended_at": None, "reopenings": incident.reopenings + 1})
    _give_verdict(sql, action, incident, None)
    return casebook.amended(alert, incident=incident, ended_at=None, closed_as=None)


def _give_verdict(sql: Connection, action: Action, incident: Incident, pipe: str | None) -> None:
    put_incident(sql, action.network, incident)
    verdict = Verdict(
        network=action.network,
        at=action.at,
        incident=incident.id,
        false_alarm=action.kind == "false_alarm",
        pipe=pipe,
        reopenings=incident.reopenings,
        is_open=action.kind == "reopen",
    )
    row = action.network, incident.id, verdict.model_dump_json()
    sql.execute("INSERT OR REPLACE INTO verdict VALUES (?, ?, ?)", row)


def _change_silences(sql: Connection, request: Silence | LiftSilence, district: District) -> None:
    if isinstance(request, Silence):
        silences.check(request, district)
        silence_repository.add(sql, request)
    elif not silence_repository.lift(sql, request.network, request.silence):
        raise InputError(f"{request.network} has no silence {request.silence!r}. It may have been lifted.")
    sql.execute("UPDATE alert SET review_s = 0 WHERE network = ? AND NOT ended", (request.network,))
