"""The messages that gateways keep on disk until ingest has confirmed them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mainswatch.store.database import Database
from mainswatch_simulators.messages import Outgoing

MAX_BYTES = 256 << 20
_VERSIONS = ["CREATE TABLE kept (place INTEGER PRIMARY KEY, id TEXT UNIQUE, gateway TEXT, payload BLOB)"]


class Spool:
    """Like a real gateway's memory it is finite: once full, it forgets the oldest message."""

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES) -> None:
        self.path, self._max_bytes = path, max_bytes
        self._database = Database(path, _VERSIONS)
        with self._database.transaction(write=False) as sql:
            self._sizes = dict(sql.execute("SELECT id, length(payload) FROM kept ORDER BY place"))
        self._bytes = sum(self._sizes.values())
        self.forgotten = 0

    def __len__(self) -> int:
        return len(self._sizes)

    def ids(self) -> list[str]:
        """Return the ids, the oldest first."""
        return list(self._sizes)

    def gateways(self) -> list[str]:
        with self._database.transaction(write=False) as sql:
            return [gateway for (gateway,) in sql.execute("SELECT DISTINCT gateway FROM kept")]

    def get(self, id: str) -> Outgoing | None:
        with self._database.transaction(write=False) as sql:
            row = sql.execute("SELECT id, gateway, payload FROM kept WHERE id = ?", [id]).fetchone()
        return Outgoing(*row) if row else None

    def keep(self, messages: Sequence[Outgoing]) -> None:
        with self._database.transaction() as sql:
            sql.executemany("INSERT OR IGNORE INTO kept (id, gateway, payload) VALUES (?, ?, ?)", messages)
        for message in messages:
            self._bytes += len(message.payload) - self._sizes.get(message.id, 0)
            self._sizes[message.id] = len(message.payload)
        while self._bytes > self._max_bytes:
            self.forgotten += self.release([next(iter(self._sizes))])

    def release(self, ids: Iterable[str]) -> int:
        """Drop these messages, and return how many of them were still here."""
        known = {id for id in ids if id in self._sizes}
        if known:
            with self._database.transaction() as sql:
                sql.executemany("DELETE FROM kept WHERE id = ?", [[id] for id in known])
            self._bytes -= sum(self._sizes.pop(id) for id in known)
        return len(known)

    def close(self) -> None:
        self._database.close()
        if not self._sizes:
            self.path.unlink(missing_ok=True)
