"""The incidents, sensor faults and water balances on disk. Recording a finding twice changes nothing."""

import logging
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from mainswatch.events import SensorHealth, WaterBalance
from mainswatch.events.delivery import ChainedLocation, receipt
from mainswatch.events.report import Incident, Report, SensorFault, updated
from mainswatch.store.database import Database

log = logging.getLogger(__name__)

Finding: TypeAlias = ChainedLocation | SensorHealth | WaterBalance
Follow: TypeAlias = Callable[[sqlite3.Connection, str, Incident | SensorFault], None]


@dataclass
class Entry:
    """What one batch of a network's findings came to."""

    receipts: list[str] = field(default_factory=list)
    incidents: dict[str, Incident] = field(default_factory=dict)
    """Those that the findings were about, as they now stand."""


class Ledger:
    """`follow` is given each incident or fault that changes, with its network, within the same write."""

    def __init__(self, database: Database, follow: Follow) -> None:
        self._database, self._follow = database, follow

    def record(self, findings: Sequence[Finding]) -> dict[str, Entry]:
        """Put findings on disk, and return what they came to for each network."""
        entries: dict[str, Entry] = {}
        with self._database.transaction() as sql:
            for finding in findings:
                entry = entries.setdefault(finding.network, Entry())
                if isinstance(finding, SensorHealth):
                    _record_health(sql, finding, self._follow)
                elif isinstance(finding, WaterBalance):
                    row = finding.network, finding.day.isoformat(), finding.model_dump_json()
                    sql.execute("INSERT OR IGNORE INTO water_balance VALUES (?, ?, ?)", row)
                elif incident := _record_location(sql, finding, self._follow):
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


def put_incident(sql: sqlite3.Connection, network: str, incident: Incident) -> None:
    state = incident.opened_at.timestamp(), incident.ended_at is not None, incident.model_dump_json()
    sql.execute(
        """INSERT INTO incident VALUES (?, ?, ?, ?, ?)
        ON CONFLICT (network, id) DO UPDATE SET ended = excluded.ended, body = excluded.body""",
        (network, incident.id, *state),
    )


def faults_of(sql: sqlite3.Connection, network: str, sensors: Sequence[str]) -> list[SensorFault]:
    """Return the latest fault of each of these sensors that has had one."""
    query = "SELECT body FROM sensor_fault WHERE network = ? AND sensor = ? ORDER BY opened_s DESC LIMIT 1"
    rows = [sql.execute(query, (network, sensor)).fetchone() for sensor in sensors]
    return [SensorFault.model_validate_json(row[0]) for row in rows if row]


def _record_location(sql: sqlite3.Connection, location: ChainedLocation, follow: Follow) -> Incident | None:
    """Return the incident, or None if an earlier estimate is missing. Detection will send both again."""
    key = location.network, location.incident
    row = sql.execute("SELECT body FROM incident WHERE network = ? AND id = ?", key).fetchone()
    before = Incident.model_validate_json(row[0]) if row else None
    if location.follows and not (before and (before.updated_at >= location.follows or before.ended_at)):
        return None
    after = updated(before, location)
    if after != before:
        put_incident(sql, location.network, after)
        follow(sql, location.network, after)
        for step in ("opened", "located", "ended"):
            if getattr(after, f"{step}_at") and not (before and getattr(before, f"{step}_at")):
                fields = {"network": location.network, "incident": after.id, "pipe": after.pipe}
                log.info("Incident %s.", step, extra=fields | {"at": location.at.isoformat()})
    return after


def _record_health(sql: sqlite3.Connection, health: SensorHealth, follow: Follow) -> None:
    fault, times_s = SensorFault.of(health), (health.opened_at.timestamp(), health.at.timestamp())
    written = sql.execute(
        """INSERT INTO sensor_fault VALUES (?, ?, ?, ?, ?) ON CONFLICT (network, sensor, opened_s)
        DO UPDATE SET at_s = excluded.at_s, body = excluded.body
        WHERE excluded.at_s >= at_s AND excluded.body != body""",
        (health.network, health.sensor, *times_s, fault.model_dump_json()),
    )
    if written.rowcount:
        follow(sql, health.network, fault)
