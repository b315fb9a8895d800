"""A versioned SQLite file, for the embedded store and for each service's own state."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.store.base import StoreError


class Database:
    """Shared between threads, one transaction at a time.

    `versions[n]` holds the statements, parted by semicolons, that take the file from version n to n + 1.
    """

    def __init__(self, path: Path, versions: Sequence[str]) -> None:
        self.path = path
        self._lock = threading.Lock()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._connection = sqlite3.connect(
                path, timeout=30, isolation_level=None, check_same_thread=False
            )
            self._connection.execute("PRAGMA journal_mode = WAL")
            self._connection.execute("PRAGMA synchronous = FULL")
            self._upgrade(versions)
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}. Restore the file, or choose another --data-dir.") from None

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[sqlite3.Connection]:
        """All of the block's changes are on disk when it ends, or none is."""
        with self._lock:
            try:
                with self._connection:
                    self._connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    yield self._connection
            except sqlite3.OperationalError as error:
                raise StoreError(f"{self.path}: {error}") from error

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _upgrade(self, versions: Sequence[str]) -> None:
        with self.transaction() as sql:
            (found,) = sql.execute("PRAGMA user_version").fetchone()
            if found > len(versions):
                raise InputError(f"{self.path} was written by a later Mainswatch. Upgrade to read it.")
            for number, statements in enumerate(versions[found:], found + 1):
                for statement in statements.split(";"):
                    sql.execute(statement)
                sql.execute(f"PRAGMA user_version = {number}")
