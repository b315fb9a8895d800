"""The store for a single machine: one SQLite file."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.store.base import Point, Store, microseconds
from mainswatch.store.database import Database

VERSIONS = [
    """
    CREATE TABLE name (number INTEGER PRIMARY KEY, text TEXT NOT NULL UNIQUE);
    CREATE TABLE reading (
        network INTEGER, time_us INTEGER, sensor INTEGER, value REAL NOT NULL,
        PRIMARY KEY (network, time_us, sensor)
    ) WITHOUT ROWID
    """
]
OF_NETWORK = "FROM reading WHERE network = (SELECT number FROM name WHERE text = ?)"
DELETE_SPAN_US = 86400 * 10**6
ROW = np.dtype([("time_us", np.int64), ("sensor", np.int64), ("value", np.float64)])


class EmbeddedStore(Store):
    def __init__(self, path: Path) -> None:
        self._database = Database(path, VERSIONS)

    def write(self, points: Mapping[str, Sequence[Point]]) -> None:
        with self._database.transaction() as sql:
            for network, rows in points.items():
                number = _numbers(sql, {network, *(row[0] for row in rows)})
                sql.executemany(
                    f"INSERT OR REPLACE INTO reading VALUES ({number[network]}, ?, ?, ?)",
                    [(time_us, number[sensor], value) for sensor, time_us, value in rows],
                )

    def networks(self) -> list[str]:
        with self._database.transaction(write=False) as sql:
            query = "SELECT text FROM name WHERE EXISTS (SELECT 1 FROM reading WHERE network = number)"
            return sorted(text for (text,) in sql.execute(query))

    def forget(self, network: str, before_s: float) -> None:
        before_us = microseconds(before_s)
        # A day at a time, so that writers never wait long.
        while (first_us := self._first_after(network, -(2**62))) is not None and first_us < before_us:
            with self._database.transaction() as sql:
                end_us = min(first_us + DELETE_SPAN_US, before_us)
                sql.execute(f"DELETE {OF_NETWORK} AND time_us < ?", (network, end_us))

    def check(self) -> None:
        with self._database.transaction():
            pass

    def close(self) -> None:
        self._database.close()

    def _read(
        self, network: str, ids: list[str], after_us: int, until_us: int
    ) -> tuple[Indices, Indices, Floats]:
        with self._database.transaction(write=False) as sql:
            query = f"SELECT time_us, sensor, value {OF_NETWORK} AND time_us > ? AND time_us <= ?"
            rows = np.fromiter(sql.execute(query, (network, after_us, until_us)), ROW)
            numbers, of_row = np.unique(rows["sensor"], return_inverse=True)
            names = [
                sql.execute("SELECT text FROM name WHERE number = ?", (n,)).fetchone()[0]
                for n in numbers.tolist()
            ]
        place_of = {sensor: place for place, sensor in enumerate(ids)}
        place = np.array([place_of.get(name, -1) for name in names], np.intp)[of_row]
        wanted = place >= 0
        return rows["time_us"][wanted], place[wanted], rows["value"][wanted]

    def _sensors(self, network: str) -> list[str]:
        with self._database.transaction(write=False) as sql:
            return [text for (text,) in sql.execute("SELECT text FROM name")]

    def _first_after(self, network: str, after_us: int) -> int | None:
        with self._database.transaction(write=False) as sql:
            first: int | None = sql.execute(
                f"SELECT min(time_us) {OF_NETWORK} AND time_us > ?", (network, after_us)
            ).fetchone()[0]
        return first


def _numbers(sql: sqlite3.Connection, names: Iterable[str]) -> dict[str, int]:
    """Return the number that stands for each name, which halves the size of a row."""
    numbers = {}
    for name in sorted(names):
        known = sql.execute("SELECT number FROM name WHERE text = ?", (name,)).fetchone()
        numbers[name] = (
            known[0] if known else sql.execute("INSERT INTO name (text) VALUES (?)", (name,)).lastrowid or 0
        )
    return numbers
