"""Detection's state on disk: each detector's snapshot, and its findings until alerting has recorded them."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from sqlite3 import Connection
from typing import TypeAlias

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
]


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
                _enqueue(sql, network, diagnostic)

    def is_closed(self, network: str, incident: str) -> bool:
        """Say whether the saved snapshot has learned of an operator's verdict."""
        with self._database.transaction(write=False) as sql:
            query = "SELECT 1 FROM verdict WHERE network = ? AND incident = ?"
            return sql.execute(query, (network, incident)).fetchone() is not None

    def backlog(self, network: str) -> int:
        with self._database.transaction(write=False) as sql:
            return int(sql.execute("SELECT count(*) FROM outbox WHERE network = ?", (network,)).fetchone()[0])

    def unrecorded(self, network: str, window: int, after: int) -> list[tuple[int, Event]]:
        """Return, of the oldest `window` findings, those numbered above `after`, with their numbers."""
        with self._database.transaction(write=False) as sql:
            rows = sql.execute(
                """
                SELECT number, topic, body, (
                    SELECT at FROM outbox WHERE network = :network AND incident = own.incident
                    AND number < own.number ORDER BY number DESC LIMIT 1
                )
                FROM outbox AS own WHERE number > :after AND number IN (
                    SELECT number FROM outbox WHERE network = :network ORDER BY number LIMIT :window
                )
                ORDER BY number
                """,
                {"network": network, "window": window, "after": after},
            ).fetchall()
        return [(number, _event(topic, body, follows)) for number, topic, body, follows in rows]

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
        "INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?, ?)",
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
    return {topic: KINDS[topic].model_validate_json(body) for topic, body in rows}


def _event(topic: str, body: str, follows: str | None) -> Event:
    event = KINDS[topic].model_validate_json(body)
    return event.model_copy(update={"follows": datetime.fromisoformat(follows)}) if follows else event
