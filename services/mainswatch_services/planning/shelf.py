"""Planning's state on disk: each network's book and coverage, and its jobs' uploads and results."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from mainswatch.events import Coverage
from mainswatch.store.database import Database
from mainswatch_services.planning.book import Book

VERSIONS = [
    """
    CREATE TABLE book (network TEXT PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE attachment (network TEXT, job TEXT, name TEXT, data BLOB, PRIMARY KEY (network, job, name))
    """,
    "CREATE TABLE coverage (network TEXT PRIMARY KEY, body TEXT NOT NULL)",
]
RESULT = "result"
"""The name of a result among a job's attachments. An upload has the name of its role."""


class Shelf:
    """`changed` is told the network's name once a change of its book is on disk."""

    def __init__(self, database: Database, networks: Iterable[str], changed: Callable[[str], object]) -> None:
        self._database, self._changed = database, changed
        self._lock = threading.RLock()
        with database.transaction(write=False) as sql:
            kept = dict(sql.execute("SELECT network, body FROM book"))
        self._books = {name: Book.model_validate_json(kept.get(name, "{}")) for name in networks}

    def __getitem__(self, network: str) -> Book:
        """Return the book as it is on disk, to read only."""
        return self._books[network]

    @contextmanager
    def editing(self, network: str) -> Iterator[Book]:
        """All of the block's changes are kept, or none is."""
        with self._lock:
            before = self._books[network]
            book = before.model_copy(deep=True)
            yield book
            if book == before:
                return
            book.forget_the_oldest()
            with self._database.transaction() as sql:
                sql.execute("INSERT OR REPLACE INTO book VALUES (?, ?)", (network, book.model_dump_json()))
                unfinished = {job.id for job in book.unfinished}
                attached = sql.execute("SELECT job, name FROM attachment WHERE network = ?", (network,))
                sql.executemany(
                    "DELETE FROM attachment WHERE network = ? AND job = ? AND name = ?",
                    [
                        (network, job, name)
                        for job, name in attached.fetchall()
                        if job not in (book.jobs if name == RESULT else unfinished)
                    ],
                )
            self._books[network] = book
        self._changed(network)

    def keep_coverage(self, coverage: Coverage) -> None:
        """After a restart, a waiting job begins before the broker's copy comes, if it still has one."""
        with self._database.transaction() as sql:
            row = coverage.network, coverage.model_dump_json()
            sql.execute("INSERT OR REPLACE INTO coverage VALUES (?, ?)", row)

    def coverage(self, network: str) -> Coverage | None:
        with self._database.transaction(write=False) as sql:
            row = sql.execute("SELECT body FROM coverage WHERE network = ?", (network,)).fetchone()
        return Coverage.model_validate_json(row[0]) if row else None

    def attach(self, network: str, job: str, name: str, data: bytes) -> None:
        """Call this while editing the book that has the job."""
        with self._database.transaction() as sql:
            sql.execute("INSERT OR REPLACE INTO attachment VALUES (?, ?, ?, ?)", (network, job, name, data))

    def attachment(self, network: str, job: str, name: str) -> bytes | None:
        with self._database.transaction(write=False) as sql:
            query = "SELECT data FROM attachment WHERE network = ? AND job = ? AND name = ?"
            row = sql.execute(query, (network, job, name)).fetchone()
        return row[0] if row else None
