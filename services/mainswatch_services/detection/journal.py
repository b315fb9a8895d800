"""Detection's state on disk: each detector's snapshot, and its findings until alerting has recorded them."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TypeAlias

from mainswatch.events import Anomaly, Event, SensorHealth, WaterBalance
from mainswatch.events.delivery import ChainedAnomaly, receipt
from mainswatch.store.database import Database

Finding: TypeAlias = Anomaly | SensorHealth | WaterBalance

KINDS: dict[str, type[Event]] = {kind.topic: kind for kind in (ChainedAnomaly, SensorHealth, WaterBalance)}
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
    ) -> None:
        """Keep both or neither, so that a frame which has raised an alarm is never worked through again."""
        rows = [
            (
                network,
                receipt(found),
                found.topic,
                found.model_dump_json(),
                _incident(found),
                found.at.isoformat(),
            )
            for found in findings
        ]
        with self._database.transaction() as sql:
            sql.execute("INSERT OR REPLACE INTO detector VALUES (?, ?, ?)", (network, reported_s, snapshot))
            sql.executemany("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)
            sql.executemany("INSERT INTO verdict VALUES (?, ?)", [(network, one) for one in closed])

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


def _incident(finding: Finding) -> str | None:
    return finding.incident if isinstance(finding, Anomaly) else None


def _event(topic: str, body: str, follows: str | None) -> Event:
    event = KINDS[topic].model_validate_json(body)
    return event.model_copy(update={"follows": datetime.fromisoformat(follows)}) if follows else event
