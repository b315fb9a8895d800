"""The alerts on disk. Writing one is all it takes for it to be reviewed by the notifier and announced."""

from datetime import datetime
from sqlite3 import Connection

from pydantic import Field

from mainswatch.events.base import Record
from mainswatch.events.operations import Alert, AlertKind, HistoryEntry, Severity, Step


class Told(Record):
    """What has been put in the outbox about an alert."""

    steps: list[Step] = Field(default_factory=list)
    severity: Severity | None = None
    at_s: float = 0.0
    """When the wait for an acknowledgement began."""


def get(sql: Connection, network: str, alert_id: str) -> Alert | None:
    """Return the alert without its deliveries, which the outbox keeps."""
    query = "SELECT body, revision FROM alert WHERE network = ? AND id = ?"
    row = sql.execute(query, (network, alert_id)).fetchone()
    return parsed(*row) if row else None


def open_of_kind(sql: Connection, network: str, kind: AlertKind) -> Alert | None:
    query = "SELECT body, revision FROM alert WHERE network = ? AND kind = ? AND NOT ended"
    row = sql.execute(query, (network, kind)).fetchone()
    return parsed(*row) if row else None


def parsed(body: str, revision: int) -> Alert:
    return Alert.model_validate_json(body).model_copy(update={"revision": revision})


def put(sql: Connection, network: str, alert: Alert) -> None:
    sql.execute(
        """INSERT INTO alert VALUES (?, ?, ?, ?, ?, '{}', 1, 0, 0) ON CONFLICT (network, id) DO UPDATE
        SET ended = excluded.ended, body = excluded.body,
        revision = revision + 1, announced = 0, review_s = 0""",
        (network, alert.id, alert.kind, alert.ended_at is not None, alert.model_dump_json()),
    )


def touch(sql: Connection, network: str, alert_id: str) -> None:
    """Have an alert announced because its deliveries have changed."""
    query = "UPDATE alert SET revision = revision + 1, announced = 0 WHERE network = ? AND id = ?"
    sql.execute(query, (network, alert_id))


def firing(sql: Connection) -> list[tuple[str, Alert]]:
    """Return each open alert that people have been told of, with its network, at the severity told."""
    rows = sql.execute("SELECT network, body, revision, told FROM alert WHERE NOT ended").fetchall()
    return [
        (network, parsed(body, revision).model_copy(update={"severity": severity}))
        for network, body, revision, told in rows
        if (severity := Told.model_validate_json(told).severity)
    ]


def amended(alert: Alert, *entries: HistoryEntry, **changes: object) -> Alert:
    return alert.model_copy(update={**changes, "history": [*alert.history, *entries]})


def ended(alert: Alert, at: datetime) -> Alert:
    return alert if alert.ended_at else amended(alert, HistoryEntry(at=at, kind="ended"), ended_at=at)
