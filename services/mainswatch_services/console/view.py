"""The console's own copy, on disk, of what the other services have said. A repeat changes nothing."""

import sqlite3
import time
from collections.abc import Collection, Iterable
from datetime import date
from typing import Literal, TypeAlias, TypeVar, get_args

from mainswatch.events.diagnostics import Diagnostic
from mainswatch.events.findings import DetectionStatus, NightFlow, WaterBalance, WaterDay
from mainswatch.events.operations import SEVERITIES, Alert, AlertChanged, AlertKind, SilencesChanged
from mainswatch.events.planning import Fleet, PlanningStatus
from mainswatch.store.database import Database
from mainswatch_services.console.flows import record_hours, record_night

Whole: TypeAlias = DetectionStatus | SilencesChanged | PlanningStatus | Fleet | Diagnostic
"""Events that replace the one before."""
News: TypeAlias = Whole | AlertChanged | WaterBalance | NightFlow
W = TypeVar("W", bound=Whole)
AlertState = Literal["open", "ended", "all"]

FRAMES_KEPT_S = 60 * 86400
TABLES = """
    CREATE TABLE latest (
        network TEXT, topic TEXT, rank REAL, heard_s REAL, body TEXT, PRIMARY KEY (network, topic)
    );
    CREATE TABLE alert (
        network TEXT, id TEXT, revision INTEGER, kind TEXT, ended_s REAL, urgency INTEGER, flow_m3h REAL,
        opened_s REAL, body TEXT, PRIMARY KEY (network, id)
    );
    CREATE TABLE frame (
        network TEXT, at_s REAL, sensor TEXT, measured REAL, expected REAL, threshold REAL,
        PRIMARY KEY (network, at_s, sensor)
    ) WITHOUT ROWID;
    CREATE TABLE water_day (network TEXT, day TEXT, body TEXT, PRIMARY KEY (network, day));
    CREATE TABLE result (network TEXT, job TEXT, packed BLOB, PRIMARY KEY (network, job))
"""
OPEN_ALERTS_INDEX = "CREATE INDEX open_alert ON alert (network, kind, urgency) WHERE ended_s IS NULL"
_UNSILENCED, _PER_SEVERITY = 1000, 100
_STATES = {"open": "ended_s IS NULL", "ended": "ended_s IS NOT NULL", "all": "1"}
_MOST_URGENT_FIRST = "ended_s IS NOT NULL, ended_s DESC, urgency DESC, flow_m3h DESC, opened_s DESC, id"


class View:
    def __init__(self, database: Database) -> None:
        self._database = database

    def record(self, events: Iterable[News]) -> list[News]:
        """Return the events that said something new."""
        with self._database.transaction() as sql:
            return [event for event in events if _record(sql, event)]

    def latest(self, network: str, kind: type[W]) -> W | None:
        rows = self._rows("SELECT body FROM latest WHERE network = ? AND topic = ?", network, kind.topic)
        return kind.model_validate_json(rows[0][0]) if rows else None  # type: ignore[return-value]

    def status_heard_s(self, network: str) -> float | None:
        """Return when, by this machine's clock, detection last moved on."""
        query = "SELECT heard_s FROM latest WHERE network = ? AND topic = ?"
        return next((heard_s for (heard_s,) in self._rows(query, network, DetectionStatus.topic)), None)

    def alert(self, network: str, id: str) -> Alert | None:
        rows = self._rows("SELECT body FROM alert WHERE network = ? AND id = ?", network, id)
        return Alert.model_validate_json(rows[0][0]) if rows else None

    def alerts(
        self,
        network: str,
        state: AlertState,
        kinds: Collection[AlertKind] = (),
        limit: int = -1,
        offset: int = 0,
    ) -> tuple[list[Alert], int]:
        """Return one page, and how many there are in all. Without `kinds`, of every kind."""
        wanted = set(kinds or get_args(AlertKind))
        chosen = (
            f"FROM alert WHERE network = ? AND {_STATES[state]} AND kind IN ({','.join('?' * len(wanted))})"
        )
        query = f"SELECT body {chosen} ORDER BY {_MOST_URGENT_FIRST} LIMIT ? OFFSET ?"
        page = [
            Alert.model_validate_json(body) for (body,) in self._rows(query, network, *wanted, limit, offset)
        ]
        return page, self._rows(f"SELECT count(*) {chosen}", network, *wanted)[0][0]

    def alerts_during(self, network: str, start_s: float, end_s: float) -> list[Alert]:
        """Return those that were open at some time from `start_s` until just before `end_s`."""
        query = (
            "SELECT body FROM alert WHERE network = ? AND opened_s < ? AND (ended_s IS NULL OR ended_s >= ?)"
        )
        return [Alert.model_validate_json(body) for (body,) in self._rows(query, network, end_s, start_s)]

    def ended_revisions(self, network: str) -> int:
        query = "SELECT coalesce(sum(revision), 0) FROM alert WHERE network = ? AND ended_s IS NOT NULL"
        return int(self._rows(query, network)[0][0])

    def critical_leaks(self) -> list[tuple[str, str]]:
        """Return the network and the id of each that is open and not silenced, the most urgent first."""
        query = """SELECT network, id FROM alert WHERE ended_s IS NULL AND kind = 'leak' AND urgency >= ?
            ORDER BY urgency DESC, flow_m3h DESC, network, id"""
        least = _UNSILENCED + _PER_SEVERITY * SEVERITIES.index("critical")
        return [(network, id) for network, id in self._rows(query, least)]

    def frames(self, network: str, sensor: str, after_s: float, until_s: float) -> list[sqlite3.Row]:
        query = """SELECT at_s, measured, expected, threshold FROM frame
            WHERE network = ? AND sensor = ? AND at_s > ? AND at_s <= ? ORDER BY at_s"""
        return self._rows(query, network, sensor, after_s, until_s)

    def water_days(self, network: str, first: date = date.min, last: date = date.max) -> list[WaterDay]:
        query = "SELECT body FROM water_day WHERE network = ? AND day BETWEEN ? AND ? ORDER BY day DESC"
        rows = self._rows(query, network, first.isoformat(), last.isoformat())
        return [WaterDay.model_validate_json(body) for (body,) in rows]

    def keep_result(self, network: str, job: str, packed: bytes) -> None:
        with self._database.transaction() as sql:
            sql.execute("INSERT OR REPLACE INTO result VALUES (?, ?, ?)", (network, job, packed))

    def result(self, network: str, job: str) -> bytes | None:
        rows = self._rows("SELECT packed FROM result WHERE network = ? AND job = ?", network, job)
        return rows[0][0] if rows else None

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._database.transaction(write=False) as sql:
            return sql.execute(query, values).fetchall()


def _record(sql: sqlite3.Connection, event: News) -> bool:
    if isinstance(event, AlertChanged):
        return _record_alert(sql, event.network, event.alert)
    if isinstance(event, WaterBalance):
        row = event.network, event.day.isoformat(), event.model_dump_json()
        return sql.execute("INSERT OR IGNORE INTO water_day VALUES (?, ?, ?)", row).rowcount > 0
    if isinstance(event, NightFlow):
        return record_night(sql, event)
    if isinstance(event, DetectionStatus):
        _record_frame(sql, event)
        record_hours(sql, event.network, event.flow)
    # Detection goes back in time when it learns anew, so its last word counts, not its latest date.
    rank = 0 if isinstance(event, DetectionStatus) else event.at.timestamp()
    # A status also changes with each upload, which does not show that detection has moved on.
    changed = sql.execute(
        """INSERT INTO latest VALUES (?, ?, ?, ?, ?) ON CONFLICT (network, topic)
        DO UPDATE SET rank = excluded.rank, body = excluded.body, heard_s = CASE
            WHEN json_extract(excluded.body, '$.at', '$.meters_at')
                = json_extract(body, '$.at', '$.meters_at')
            THEN heard_s ELSE excluded.heard_s END
        WHERE excluded.rank >= rank AND excluded.body != body""",
        (event.network, event.topic, rank, time.time(), event.model_dump_json()),
    ).rowcount
    if changed and isinstance(event, PlanningStatus):
        kept = {job for (job,) in sql.execute("SELECT job FROM result WHERE network = ?", (event.network,))}
        gone = [(event.network, job) for job in kept - {job.id for job in event.jobs}]
        sql.executemany("DELETE FROM result WHERE network = ? AND job = ?", gone)
    return changed > 0


def _record_alert(sql: sqlite3.Connection, network: str, alert: Alert) -> bool:
    ended_s = alert.ended_at and alert.ended_at.timestamp()
    flow_m3h = alert.incident.flow_m3h if alert.incident else 0.0
    order = ended_s, _urgency(alert), flow_m3h, alert.opened_at.timestamp()
    known = sql.execute(
        "SELECT revision FROM alert WHERE network = ? AND id = ?", (network, alert.id)
    ).fetchone()
    if known and known[0] >= alert.revision:
        return False
    row = network, alert.id, alert.revision, alert.kind, *order, alert.model_dump_json()
    sql.execute("INSERT OR REPLACE INTO alert VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
    return True


def _urgency(alert: Alert) -> int:
    """Planned work last; then by severity; then leaks before sensors; then what nobody has seen."""
    severity = SEVERITIES.index(alert.severity)
    return (
        _UNSILENCED * (not alert.silenced_by)
        + _PER_SEVERITY * severity
        + 10 * bool(alert.incident)
        + (not alert.acknowledged_at)
    )


def _record_frame(sql: sqlite3.Connection, status: DetectionStatus) -> None:
    at_s = status.at.timestamp()
    rows = [
        (status.network, at_s, one.sensor, one.measured, one.expected, one.threshold)
        for one in status.sensors
    ]
    sql.executemany("INSERT OR REPLACE INTO frame VALUES (?, ?, ?, ?, ?, ?)", rows)
    sql.execute("DELETE FROM frame WHERE network = ? AND at_s < ?", (status.network, at_s - FRAMES_KEPT_S))
