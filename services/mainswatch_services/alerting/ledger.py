"""What detection has found, on disk. Recording a finding twice changes nothing."""

import logging
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from mainswatch.districts.reporting.leakage import LeakageSettings, leakage
from mainswatch.events import Calibrated, Coverage, NetworkChanged, NightFlow, SensorHealth, WaterBalance
from mainswatch.events.changes import NetworkChange
from mainswatch.events.delivery import ChainedLocation, SetAside, receipt
from mainswatch.events.diagnostics import Calibration, Diagnostic
from mainswatch.events.findings import Night
from mainswatch.events.report import Incident, Report, SensorFault, updated
from mainswatch.store.database import Database

log = logging.getLogger(__name__)

Status: TypeAlias = Diagnostic | SetAside
"""Of each kind only the latest counts. Its time says nothing of how far detection has got."""
Finding: TypeAlias = ChainedLocation | SensorHealth | WaterBalance | NightFlow | NetworkChanged | Status
Subject: TypeAlias = Incident | SensorFault | NetworkChanged | Status
Follow: TypeAlias = Callable[[sqlite3.Connection, str, Subject], None]
D = TypeVar("D", Coverage, Calibrated)


@dataclass
class Entry:
    """What one batch of a network's findings came to."""

    receipts: list[str] = field(default_factory=list)
    incidents: dict[str, Incident] = field(default_factory=dict)
    """Those that the findings were about, as they now stand."""


class Ledger:
    """`follow` is given each subject that changes, with its network, within the same write."""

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
                elif isinstance(finding, NightFlow):
                    _record_night(sql, finding)
                elif isinstance(finding, NetworkChanged):
                    _record_change(sql, finding, self._follow)
                elif isinstance(finding, Status):
                    _record_status(sql, finding, self._follow)
                elif incident := _record_location(sql, finding, self._follow):
                    entry.incidents[incident.id] = incident
                else:
                    continue
                entry.receipts.append(receipt(finding))
        return entries

    def report(
        self, network: str, pipe_ids: Sequence[str] = (), settings: LeakageSettings | None = None
    ) -> Report:
        with self._database.transaction(write=False) as sql:

            def bodies(table: str, order: str) -> list[str]:
                rows = sql.execute(f"SELECT body FROM {table} WHERE network = ? ORDER BY {order}", (network,))
                return [body for (body,) in rows]

            incidents = bodies("incident", "opened_s, rowid")
            faults = bodies("sensor_fault", "opened_s, rowid")
            balances = bodies("water_balance", "day")
            night_flows = bodies("night_flow", "day")
            false_alarms = _false_alarms(sql, network)
            changes = bodies("network_change", "opened_s, rowid")
            coverage, calibrated = _latest(sql, network, Coverage), _latest(sql, network, Calibrated)
        leaks = [Incident.model_validate_json(body) for body in incidents]
        days = [WaterBalance.model_validate_json(body) for body in balances]
        nights = [Night.model_validate_json(body) for body in night_flows]
        real = [leak for leak in leaks if leak.id not in false_alarms]
        return Report(
            incidents=leaks,
            sensor_faults=[SensorFault.model_validate_json(body) for body in faults],
            water_balance=[*days],
            network_changes=[NetworkChange.model_validate_json(body) for body in changes],
            detectable_m3h=coverage.detectable_m3h if coverage else None,
            detectable_by_pipe_m3h=coverage.by_pipe(pipe_ids) if coverage else {},
            sensor_noise_m=coverage.noise_m if coverage else {},
            coverage_warning=coverage.warning if coverage else "",
            calibration=Calibration(**dict(calibrated)) if calibrated else None,
            night_flow=nights,
            leakage=leakage(nights, days, real, settings or LeakageSettings()),
        )

    def coverage(self, network: str) -> Coverage | None:
        with self._database.transaction(write=False) as sql:
            return latest_coverage(sql, network)

    def open_incidents(self, network: str) -> int:
        return self._count_open("incident", network)

    def open_changes(self, network: str) -> int:
        return self._count_open("network_change", network)

    def _count_open(self, table: str, network: str) -> int:
        with self._database.transaction(write=False) as sql:
            query = f"SELECT count(*) FROM {table} WHERE network = ? AND NOT ended"
            return int(sql.execute(query, (network,)).fetchone()[0])


def put_incident(sql: sqlite3.Connection, network: str, incident: Incident) -> None:
    state = incident.opened_at.timestamp(), incident.ended_at is not None, incident.model_dump_json()
    sql.execute(
        """INSERT INTO incident VALUES (?, ?, ?, ?, ?)
        ON CONFLICT (network, id) DO UPDATE SET ended = excluded.ended, body = excluded.body""",
        (network, incident.id, *state),
    )


def latest_coverage(sql: sqlite3.Connection, network: str) -> Coverage | None:
    return _latest(sql, network, Coverage)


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


def _record_night(sql: sqlite3.Connection, event: NightFlow) -> None:
    sql.execute(
        """INSERT INTO night_flow VALUES (?, ?, ?, ?) ON CONFLICT (network, day)
        DO UPDATE SET at_s = excluded.at_s, body = excluded.body WHERE excluded.at_s > at_s""",
        (event.network, event.day.isoformat(), event.at.timestamp(), event.night().model_dump_json()),
    )


def _record_change(sql: sqlite3.Connection, event: NetworkChanged, follow: Follow) -> None:
    times_s = event.opened_at.timestamp(), event.at.timestamp()
    written = sql.execute(
        """INSERT INTO network_change VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (network, id)
        DO UPDATE SET at_s = excluded.at_s, ended = excluded.ended, body = excluded.body
        WHERE excluded.at_s > at_s OR excluded.at_s = at_s AND excluded.body != body""",
        (event.network, event.change, *times_s, event.ended_at is not None, event.state().model_dump_json()),
    )
    if written.rowcount:
        follow(sql, event.network, event)


def _record_status(sql: sqlite3.Connection, event: Status, follow: Follow) -> None:
    written = sql.execute(
        """INSERT INTO diagnostic VALUES (?, ?, ?, ?) ON CONFLICT (network, topic)
        DO UPDATE SET at_s = excluded.at_s, body = excluded.body
        WHERE excluded.at_s >= at_s AND excluded.body != body""",
        (event.network, event.topic, event.at.timestamp(), event.model_dump_json()),
    )
    if written.rowcount:
        follow(sql, event.network, event)


def _false_alarms(sql: sqlite3.Connection, network: str) -> set[str]:
    query = "SELECT id FROM alert WHERE network = ? AND json_extract(body, '$.closed_as') = 'false_alarm'"
    return {alert_id for (alert_id,) in sql.execute(query, (network,))}


def _latest(sql: sqlite3.Connection, network: str, kind: type[D]) -> D | None:
    query = "SELECT body FROM diagnostic WHERE network = ? AND topic = ?"
    row = sql.execute(query, (network, kind.topic)).fetchone()
    return kind.model_validate_json(row[0]) if row else None
