"""Notifications on disk, a row for each receiver, until they have been delivered."""

from collections.abc import Sequence
from sqlite3 import Connection
from typing import NamedTuple

from mainswatch.events.base import instant
from mainswatch.events.operations import Delivery
from mainswatch_services.alerting import casebook
from mainswatch_services.alerting.notification import Notification


class Letter(NamedTuple):
    number: int
    attempts: int
    notification: Notification


def add(sql: Connection, receivers: Sequence[str], notification: Notification) -> None:
    about = notification.network, notification.alert.id
    row = notification.key, *about, notification.step, notification.model_dump_json()
    sql.executemany(
        "INSERT INTO outbox (receiver, key, network, alert, step, body, due_s) VALUES (?, ?, ?, ?, ?, ?, 0)",
        [(receiver, *row) for receiver in receivers],
    )
    if receivers:
        casebook.touch(sql, *about)


def next_due(sql: Connection, receiver: str, now_s: float) -> Letter | None:
    """One alert's notifications go in order. One that a receiver refuses holds up no other alert's."""
    row = sql.execute(
        """SELECT number, attempts, body FROM outbox AS own
        WHERE receiver = ? AND sent_s IS NULL AND due_s <= ? AND NOT EXISTS (
            SELECT 1 FROM outbox INDEXED BY outbox_alert WHERE network = own.network AND alert = own.alert
            AND receiver = own.receiver AND sent_s IS NULL AND number < own.number
        ) ORDER BY due_s, number LIMIT 1""",
        (receiver, now_s),
    ).fetchone()
    return Letter(row[0], row[1], Notification.model_validate_json(row[2])) if row else None


def mark_sent(sql: Connection, letter: Letter, now_s: float) -> None:
    query = "UPDATE outbox SET attempts = ?, sent_s = ?, error = NULL, body = NULL WHERE number = ?"
    sql.execute(query, (letter.attempts + 1, now_s, letter.number))
    casebook.touch(sql, letter.notification.network, letter.notification.alert.id)


def mark_failed(sql: Connection, letter: Letter, error: str, due_s: float) -> None:
    query = "UPDATE outbox SET attempts = ?, due_s = ?, error = ? WHERE number = ?"
    sql.execute(query, (letter.attempts + 1, due_s, error, letter.number))
    casebook.touch(sql, letter.notification.network, letter.notification.alert.id)


def hasten(sql: Connection, receiver: str) -> None:
    """Make everything due at once, because whatever kept it back may have been mended."""
    sql.execute("UPDATE outbox SET due_s = 0 WHERE receiver = ? AND sent_s IS NULL AND due_s", (receiver,))


def pending(sql: Connection, receiver: str) -> int:
    query = "SELECT count(*) FROM outbox WHERE receiver = ? AND sent_s IS NULL"
    return int(sql.execute(query, (receiver,)).fetchone()[0])


def awaited(sql: Connection, receiver: str) -> set[tuple[str, str]]:
    """Return the network and id of each alert of which the receiver has yet to hear something."""
    return set(
        sql.execute("SELECT network, alert FROM outbox WHERE receiver = ? AND sent_s IS NULL", (receiver,))
    )


def deliveries(sql: Connection, network: str, alert_id: str) -> list[Delivery]:
    rows = sql.execute(
        """SELECT key, receiver, step, attempts, error, sent_s FROM outbox
        WHERE network = ? AND alert = ? ORDER BY number""",
        (network, alert_id),
    )
    return [
        Delivery(
            key=key,
            receiver=receiver,
            step=step,
            state="pending" if sent_s is None else "sent",
            attempts=attempts,
            error=error,
            sent_at=None if sent_s is None else instant(sent_s),
        )
        for key, receiver, step, attempts, error, sent_s in rows
    ]
