"""The console's own copy, on disk, of each district's net flow by the hour, and of its night flow."""

import math
import sqlite3
from collections.abc import Iterable
from datetime import date

from mainswatch.districts.clock import DAY_S, HOUR_S
from mainswatch.events.base import instant
from mainswatch.events.findings import FlowHour, Night, NightFlow
from mainswatch.store.database import Database

MOST_POINTS = 1200
TABLES = """
    CREATE TABLE night (network TEXT, day TEXT, body TEXT, PRIMARY KEY (network, day)) WITHOUT ROWID;
    CREATE TABLE flow_hour (
        network TEXT, at_s REAL, measured_m3h REAL, expected_m3h REAL, PRIMARY KEY (network, at_s)
    ) WITHOUT ROWID;
    INSERT INTO night SELECT
        network, day, json_object('day', day, 'minimum_m3h', json_extract(body, '$.minimum_night_flow_m3h'))
    FROM water_day
"""


def step_s(span_s: float) -> int:
    """Return an hour, or else whole days, so that the daily swing does not show in the means as noise."""
    return HOUR_S if span_s <= MOST_POINTS * HOUR_S else DAY_S * math.ceil(span_s / DAY_S / MOST_POINTS)


class Flows:
    def __init__(self, database: Database) -> None:
        self._database = database

    def hours(self, network: str, after_s: float, until_s: float) -> list[FlowHour]:
        """Return the means over each `step_s`, counted back from `until_s`, dated by their last hour."""
        # Where a step has gaps, the expected flow is of the same hours as the measured one.
        query = """SELECT max(at_s), avg(measured_m3h),
                coalesce(avg(CASE WHEN measured_m3h IS NOT NULL THEN expected_m3h END), avg(expected_m3h))
            FROM flow_hour WHERE network = ? AND at_s > ? AND at_s <= ?
            GROUP BY CAST((? - at_s) / ? AS INTEGER) ORDER BY 1"""
        rows = self._rows(query, network, after_s, until_s, until_s, step_s(until_s - after_s))
        return [
            FlowHour(at=instant(at_s), measured_m3h=_rounded(measured), expected_m3h=_rounded(expected))
            for at_s, measured, expected in rows
        ]

    def nights(
        self, network: str, first: date = date.min, last: date = date.max, limit: int = -1, offset: int = 0
    ) -> list[Night]:
        """Return the nights from `first` to `last`, both included, the latest first."""
        query = """SELECT body FROM night WHERE network = ? AND day BETWEEN ? AND ?
            ORDER BY day DESC LIMIT ? OFFSET ?"""
        rows = self._rows(query, network, first.isoformat(), last.isoformat(), limit, offset)
        return [Night.model_validate_json(body) for (body,) in rows]

    def count_nights(self, network: str, first: date, last: date) -> int:
        query = "SELECT count(*) FROM night WHERE network = ? AND day BETWEEN ? AND ?"
        count: int = self._rows(query, network, first.isoformat(), last.isoformat())[0][0]
        return count

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._database.transaction(write=False) as sql:
            return sql.execute(query, values).fetchall()


def record_night(sql: sqlite3.Connection, event: NightFlow) -> bool:
    """Return whether it said anything new."""
    changed = sql.execute(
        """INSERT INTO night VALUES (?, ?, ?) ON CONFLICT (network, day)
        DO UPDATE SET body = excluded.body WHERE excluded.body != body""",
        (event.network, event.day.isoformat(), event.night().model_dump_json()),
    ).rowcount
    return record_hours(sql, event.network, event.hours) or changed > 0


def record_hours(sql: sqlite3.Connection, network: str, hours: Iterable[FlowHour]) -> bool:
    changed = sql.executemany(
        """INSERT INTO flow_hour VALUES (?, ?, ?, ?) ON CONFLICT (network, at_s)
        DO UPDATE SET measured_m3h = excluded.measured_m3h, expected_m3h = excluded.expected_m3h
        WHERE excluded.measured_m3h IS NOT measured_m3h OR excluded.expected_m3h IS NOT expected_m3h""",
        [(network, hour.at.timestamp(), hour.measured_m3h, hour.expected_m3h) for hour in hours],
    ).rowcount
    return changed > 0


def _rounded(flow_m3h: float | None) -> float | None:
    return None if flow_m3h is None else round(flow_m3h, 3)
