"""The incidents, sensor faults and water balances on disk. Recording a finding twice changes nothing."""

import logging
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from mainswatch.events import SensorHealth, WaterBalance
from mainswatch.events.delivery import ChainedLocation, receipt
from mainswatch.events.report import Incident, Report, SensorFault, updated
from mainswatch.store.database import Database

log = logging.getLogger(__name__)

Finding: TypeAlias = ChainedLocation | SensorHealth | WaterBalance

VERSIONS = [
    """
    CREATE TABLE incident (
        network TEXT, id TEXT, opened_s REAL, ended INTEGER, body TEXT, PRIMARY KEY (network, id)
    );
    CREATE TABLE sensor_fault (
        network TEXT, sensor TEXT, opened_s REAL, at_s REAL, body TEXT,
        PRIMARY KEY (network, sensor, opened_s)
    );
    CREATE TABLE water_balance (network TEXT, day TEXT, body TEXT, PRIMARY KEY (network, day))
    """
]


@dataclass
class Entry:
    """What one batch of a network's findings came to."""

    receipts: list[str] = field(default_factory=list)
    incidents: dict[str, Incident] = field(default_factory=dict)
    """Those that the findings were about, as they now stand."""


class Ledger:
    def __init__(self, database: Database) -> None:
        self._database = database

    def record(self, findings: Sequence[Finding]) -> dict[str, Entry]:
        """Put findings on disk, and return what they came to for each network."""
        entries: dict[str, Entry] = {}
        with self._database.transaction() as sql:
            for finding in findings:
                entry = entries.setdefault(finding.network, Entry())
                if isinstance(finding, SensorHealth):
                    _record_health(sql, finding)
                elif isinstance(finding, WaterBalance):
                    row = finding.network, finding.day.isoformat(), finding.model_dump_json()
                    sql.execute("INSERT OR IGNORE INTO water_balance VALUES (?, ?, ?)", row)
                elif incident := _record_location(sql, finding):
                    entry.incidents[incident.id] = incident
                else:
                    continue
                entry.receipts.append(receipt(finding))
        return entries

    def report(self, network: str) -> Report:
        with self._database.transaction(write=False) as sql:

            def bodies(table: str, order: str) -> list[str]:
                rows = sql.execute(f"SELECT body FROM {table} WHERE network = ? ORDER BY {order}", (network,))
                return [body for (body,) in rows]

            incidents = bodies("incident", "opened_s, rowid")
            faults = bodies("sensor_fault", "opened_s, rowid")
            balances = bodies("water_balance", "day")
        return Report(
            incidents=[Incident.model_validate_json(body) for body in incidents],
            sensor_faults=[SensorFault.model_validate_json(body) for body in faults],
            water_balance=[WaterBalance.model_validate_json(body) for body in balances],
        )

    def open_incidents(self, network: str) -> int:
        with self._database.transaction(write=False) as sql:
            query = "SELECT count(*) FROM incident WHERE network = ? AND NOT ended"
            return int(sql.execute(query, (network,)).fetchone()[0])


def _record_location(sql: sqlite3.Connection, location: ChainedLocation) -> Incident | None:
    """Return the incident, or None if an earlier estimate is missing. Detection will send both again."""
    key = location.network, location.incident
    row = sql.execute("SELECT body FROM incident WHERE network = ? AND id = ?", key).fetchone()
    before = Incident.model_validate_json(row[0]) if row else None
    if location.follows and not (before and (before.updated_at >= location.follows or before.ended_at)):
        return None
    after = updated(before, location)
    if after != before:
        sql.execute(
            """INSERT INTO incident VALUES (?, ?, ?, ?, ?)
            ON CONFLICT (network, id) DO UPDATE SET ended = excluded.ended, body = excluded.body""",
            (*key, after.opened_at.timestamp(), after.ended_at is not None, after.model_dump_json()),
        )
        for step in ("opened", "located", "ended"):
            if getattr(after, f"{step}_at") and not (before and getattr(before, f"{step}_at")):
                fields = {"network": location.network, "incident": after.id, "pipe": after.pipe}
                log.info("Incident %s.", step, extra=fields | {"at": location.at.isoformat()})
    return after


def _record_health(sql: sqlite3.Connection, health: SensorHealth) -> None:
    times_s = health.opened_at.timestamp(), health.at.timestamp()
    sql.execute(
        """INSERT INTO sensor_fault VALUES (?, ?, ?, ?, ?) ON CONFLICT (network, sensor, opened_s)
        DO UPDATE SET at_s = excluded.at_s, body = excluded.body WHERE excluded.at_s >= at_s""",
        (health.network, health.sensor, *times_s, SensorFault.of(health).model_dump_json()),
    )
