"""Detection's state on disk: each detector's snapshot, and its findings until alerting has recorded them."""

import logging
from collections.abc import Iterable, Sequence
from datetime import datetime
from sqlite3 import Connection
from typing import TypeAlias

from pydantic import ValidationError

from mainswatch.events import (
    Anomaly,
    Calibrated,
    Coverage,
    Event,
    NetworkChanged,
    NightFlow,
    SensorHealth,
    WaterBalance,
)
from mainswatch.events.delivery import ChainedAnomaly, receipt
from mainswatch.events.diagnostics import Diagnostic
from mainswatch.store.database import Database
from mainswatch_services.detection.open_changes import OpenChanges
from mainswatch_services.detection.uploads import Sender, Uploads

log = logging.getLogger(__name__)

Finding: TypeAlias = Anomaly | SensorHealth | WaterBalance | NightFlow | NetworkChanged | Diagnostic

KINDS: dict[str, type[Event]] = {
    kind.topic: kind
    for kind in (ChainedAnomaly, SensorHealth, WaterBalance, NightFlow, NetworkChanged, Coverage, Calibrated)
}
VERSIONS = [
    """
    CREATE TABLE detector (network TEXT PRIMARY KEY, reported_s REAL, snapshot BLOB NOT NULL);
    CREATE TABLE outbox (
        number INTEGER PRIMARY KEY AUTOINCREMENT, network TEXT, receipt TEXT, topic TEXT, body TEXT,
        incident TEXT, at TEXT
    );
    CREATE INDEX outbox_order ON outbox (network, number);
    CREATE INDEX outbox_receipt ON outbox (network, receipt);
    CREATE INDEX outbox_incident ON outbox (network, incident, number)
    """,
    "CREATE TABLE verdict (network TEXT, incident TEXT, PRIMARY KEY (network, incident))",
    """
    CREATE TABLE diagnostic (network TEXT, topic TEXT, body TEXT NOT NULL, PRIMARY KEY (network, topic));
    CREATE TABLE open_change (
        network TEXT, reported INTEGER, id TEXT, body TEXT NOT NULL, PRIMARY KEY (network, reported, id)
    )
    """,
    "CREATE TABLE upload (network TEXT, sensor TEXT, body TEXT NOT NULL, PRIMARY KEY (network, sensor))",
    """
    ALTER TABLE outbox ADD COLUMN failures INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE outbox ADD COLUMN set_aside INTEGER NOT NULL DEFAULT 0;
    DROP INDEX outbox_order;
    CREATE INDEX outbox_order ON outbox (network, set_aside, number)
    """,
]
UNCHAIN_AFTER, SET_ASIDE_AFTER = 2, 4
"""The failures after which a leak's later estimates stop waiting for a finding, and all others do."""


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database

    def load(self, network: str) -> tuple[float, bytes] | None:
        """Return the time up to which findings have been reported, and the detector's snapshot."""
        with self._database.transaction(write=False) as sql:
            row = sql.execute(
                "SELECT reported_s, snapshot FROM detector WHERE network = ?", (network,)
            ).fetchone()
        return (row[0], row[1]) if row else None

    def save(
        self,
        network: str,
        reported_s: float,
        snapshot: bytes,
        findings: Sequence[Finding],
        closed: Iterable[str] = (),
        changes: OpenChanges | None = None,
        uploads: Uploads | None = None,
    ) -> None:
        """Keep both or neither, so that a frame which has raised an alarm is never worked through again."""
        with self._database.transaction() as sql:
            sql.execute("INSERT OR REPLACE INTO detector VALUES (?, ?, ?)", (network, reported_s, snapshot))
            for finding in findings:
                if isinstance(finding, Diagnostic):
                    row = network, finding.topic, finding.model_dump_json()
                    sql.execute("INSERT OR REPLACE INTO diagnostic VALUES (?, ?, ?)", row)
                _enqueue(sql, network, finding)
            sql.executemany("INSERT INTO verdict VALUES (?, ?)", [(network, one) for one in closed])
            if changes:
                _put_changes(sql, network, changes)
            rows = [(network, *each) for each in uploads.documents().items()] if uploads else []
            sql.executemany("INSERT OR REPLACE INTO upload VALUES (?, ?, ?)", rows)

    def senders(self, network: str) -> dict[str, Sender]:
        with self._database.transaction(write=False) as sql:
            rows = sql.execute("SELECT sensor, body FROM upload WHERE network = ?", (network,))
            return {sensor: Sender.model_validate_json(body) for sensor, body in rows}

    def open_changes(self, network: str) -> OpenChanges:
        changes = OpenChanges()
        with self._database.transaction(write=False) as sql:
            query = "SELECT reported, id, body FROM open_change WHERE network = ? ORDER BY rowid"
            for reported, key, body in sql.execute(query, (network,)):
                states = changes.reported if reported else changes.held
                states[key] = NetworkChanged.model_validate_json(body)
        return changes

    def diagnostics(self, network: str) -> dict[str, Event]:
        """Return the latest of each kind, by its topic."""
        with self._database.transaction(write=False) as sql:
            return _diagnostics(sql, network)

    def repeat_diagnostics(self, network: str) -> None:
        with self._database.transaction() as sql:
            for diagnostic in _diagnostics(sql, network).values():
                query = "SELECT 1 FROM outbox WHERE network = ? AND set_aside = 1 AND topic = ?"
                if not sql.execute(query, (network, diagnostic.topic)).fetchone():
                    _enqueue(sql, network, diagnostic)

    def is_closed(self, network: str, incident: str) -> bool:
        """Say whether the saved snapshot has learned of an operator's verdict."""
        with self._database.transaction(write=False) as sql:
            query = "SELECT 1 FROM verdict WHERE network = ? AND incident = ?"
            return sql.execute(query, (network, incident)).fetchone() is not None

    def backlog(self, network: str) -> int:
        """Count the findings that wait to be recorded, without those set aside."""
        with self._database.transaction(write=False) as sql:
            query = "SELECT count(*) FROM outbox WHERE network = ? AND set_aside = 0"
            return int(sql.execute(query, (network,)).fetchone()[0])

    def unrecorded(self, network: str, window: int, after: int) -> list[tuple[int, Event]]:
        """Return, of the oldest `window` findings, those numbered above `after`, with their numbers."""
        with self._database.transaction(write=False) as sql:
            rows = sql.execute(
                """
                SELECT number, topic, body, (
                    SELECT at FROM outbox INDEXED BY outbox_incident
                    WHERE network = :network AND incident = own.incident AND number < own.number
                    AND NOT set_aside AND failures < :unchain ORDER BY number DESC LIMIT 1
                )
                FROM outbox AS own WHERE number > :after AND number IN (
                    SELECT number FROM outbox WHERE network = :network AND set_aside = 0
                    ORDER BY number LIMIT :window
                )
                ORDER BY number
                """,
                {"network": network, "window": window, "after": after, "unchain": UNCHAIN_AFTER},
            ).fetchall()
        events = {number: _event(topic, body, follows) for number, topic, body, follows in rows}
        if unreadable := [(number,) for number, event in events.items() if not event]:
            with self._database.transaction() as sql:
                sql.executemany("UPDATE outbox SET set_aside = 1 WHERE number = ?", unreadable)
            log.error(
                "Set aside %d findings that cannot be read.", len(unreadable), extra={"network": network}
            )
        return [(number, event) for number, event in events.items() if event]

    def count_failure(self, network: str, up_to: int) -> int:
        """Note that the findings up to this number were passed over. Return how many that sets aside."""
        with self._database.transaction() as sql:
            chosen, values = "network = ? AND set_aside = 0 AND number <= ?", (network, up_to)
            sql.execute(f"UPDATE outbox SET failures = failures + 1 WHERE {chosen}", values)
            query = f"UPDATE outbox SET set_aside = 1 WHERE {chosen} AND failures >= ?"
            return sql.execute(query, (*values, SET_ASIDE_AFTER)).rowcount

    def count_set_aside(self, network: str) -> dict[str, int]:
        """Return how many there are of each topic."""
        with self._database.transaction(write=False) as sql:
            query = "SELECT topic, count(*) FROM outbox WHERE network = ? AND set_aside = 1 GROUP BY topic"
            return dict(sql.execute(query, (network,)))

    def set_aside(self, network: str, limit: int, after: int) -> list[tuple[int, Event | None]]:
        """Return the first that are numbered above `after`, with None for one that cannot be read."""
        with self._database.transaction(write=False) as sql:
            rows = sql.execute(
                """SELECT number, topic, body FROM outbox WHERE network = ? AND set_aside = 1 AND number > ?
                ORDER BY number LIMIT ?""",
                (network, after, limit),
            ).fetchall()
        return [(number, _event(topic, body)) for number, topic, body in rows]

    def forget(self, network: str, receipts: Iterable[str]) -> int:
        """Drop the findings that are recorded, and return how many were still here."""
        with self._database.transaction() as sql:
            rows = [(network, given) for given in receipts]
            return sql.executemany("DELETE FROM outbox WHERE network = ? AND receipt = ?", rows).rowcount


def _enqueue(sql: Connection, network: str, finding: Event) -> None:
    if isinstance(finding, Diagnostic):  # sent again, an older one would be what the broker retains
        sql.execute("DELETE FROM outbox WHERE network = ? AND topic = ?", (network, finding.topic))
    incident = finding.incident if isinstance(finding, Anomaly) else None
    sql.execute(
        "INSERT INTO outbox (network, receipt, topic, body, incident, at) VALUES (?, ?, ?, ?, ?, ?)",
        (
            network,
            receipt(finding),
            finding.topic,
            finding.model_dump_json(),
            incident,
            finding.at.isoformat(),
        ),
    )


def _put_changes(sql: Connection, network: str, changes: OpenChanges) -> None:
    sql.execute("DELETE FROM open_change WHERE network = ?", (network,))
    for reported, states in ((True, changes.reported), (False, changes.held)):
        rows = [(network, reported, key, state.model_dump_json()) for key, state in states.items()]
        sql.executemany("INSERT INTO open_change VALUES (?, ?, ?, ?)", rows)


def _diagnostics(sql: Connection, network: str) -> dict[str, Event]:
    rows = sql.execute("SELECT topic, body FROM diagnostic WHERE network = ?", (network,))
    return {topic: event for topic, body in rows if (event := _event(topic, body))}


def _event(topic: str, body: str, follows: str | None = None) -> Event | None:
    try:
        event = KINDS[topic].model_validate_json(body)
    except (KeyError, ValidationError):
        return None
    return event.model_copy(update={"follows": datetime.fromisoformat(follows)}) if follows else event
