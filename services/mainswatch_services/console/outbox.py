"""Requests that the API has accepted. Each stays on disk, and is sent again, until its service answers."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Literal

from mainswatch.bus import topics
from mainswatch.events import Event
from mainswatch.events.base import Instant, Record
from mainswatch.store.database import Database

FIRST_RETRY_S, LONGEST_RETRY_S = 3.0, 60.0
TABLES = """
    CREATE TABLE request (
        network TEXT, key TEXT, topic TEXT, fingerprint TEXT, receipt TEXT, payload TEXT,
        PRIMARY KEY (network, key)
    );
    CREATE INDEX unanswered ON request (network) WHERE payload IS NOT NULL
"""


class Receipt(Record):
    """What has become of a request."""

    key: str
    """Also the id of the job or the silence that the request makes."""
    what: str
    by: str
    at: Instant
    state: Literal["pending", "done", "refused"] = "pending"
    """A pending request is on disk, and will be done when its service can be reached."""
    refusal: str | None = None


class KeyReused(ValueError):
    pass


def fingerprint(request: Event) -> str:
    """Return a hash of what is asked, whenever that was."""
    return request.digest_of({name: value for name, value in request.content().items() if name != "at"})


class Outbox:
    def __init__(self, database: Database, send: Callable[[list[tuple[str, str]]], object]) -> None:
        self._database, self._send = database, send
        self._added = threading.Event()
        self._retries: dict[tuple[str, str], tuple[float, float]] = {}
        """When each request that was sent is next due, and the pause before that."""

    def add(self, request: Event, receipt: Receipt) -> None:
        asked = fingerprint(request)
        row = request.network, receipt.key, request.topic, asked, receipt.model_dump_json()
        with self._database.transaction() as sql:
            sql.execute(
                "INSERT OR IGNORE INTO request VALUES (?, ?, ?, ?, ?, ?)", (*row, request.model_dump_json())
            )
            (kept,) = sql.execute(
                "SELECT fingerprint FROM request WHERE network = ? AND key = ?", row[:2]
            ).fetchone()
        if kept != asked:
            raise KeyReused(receipt.key)
        self._added.set()

    def receipt(self, network: str, key: str) -> Receipt | None:
        found = self._receipts("network = ? AND key = ?", network, key)
        return found[0] if found else None

    def pending(self, network: str) -> list[Receipt]:
        return self._receipts("network = ? AND payload IS NOT NULL", network)

    def settle(self, network: str, answers: Iterable[tuple[str, str | None]]) -> list[Receipt]:
        """Take keys with their refusals, and return the receipts that were waiting for them."""
        refusals = dict(answers)
        settled = [
            one.model_copy(
                update={"state": "refused" if refusals[one.key] else "done", "refusal": refusals[one.key]}
            )
            for one in self.pending(network)
            if one.key in refusals
        ]
        if settled:
            with self._database.transaction() as sql:
                rows = [(one.model_dump_json(), network, one.key) for one in settled]
                sql.executemany(
                    "UPDATE request SET receipt = ?, payload = NULL WHERE network = ? AND key = ?", rows
                )
        return settled

    def work(self) -> None:
        """Send what is due, with the rest of its network's, so that none overtakes one that was lost."""
        self._added.wait(0.5)
        self._added.clear()
        with self._database.transaction(write=False) as sql:
            waiting = sql.execute("SELECT network, key FROM request WHERE payload IS NOT NULL").fetchall()
        self._retries = {one: self._retries.get(one, (0.0, FIRST_RETRY_S / 2)) for one in waiting}
        for network in {
            network for (network, _), (due_s, _) in self._retries.items() if due_s <= time.monotonic()
        }:
            self._send_all(network)

    def _send_all(self, network: str) -> None:
        with self._database.transaction(write=False) as sql:
            query = """SELECT key, topic, payload FROM request
                WHERE network = ? AND payload IS NOT NULL ORDER BY rowid"""
            rows = sql.execute(query, (network,)).fetchall()
        self._send([(topics.events(network, topic), payload) for _, topic, payload in rows])
        for key, _, _ in rows:
            pause_s = min(2 * self._retries.get((network, key), (0.0, FIRST_RETRY_S / 2))[1], LONGEST_RETRY_S)
            self._retries[network, key] = time.monotonic() + pause_s, pause_s

    def _receipts(self, condition: str, *values: str) -> list[Receipt]:
        with self._database.transaction(write=False) as sql:
            rows = sql.execute(
                f"SELECT receipt FROM request WHERE {condition} ORDER BY rowid", values
            ).fetchall()
        return [Receipt.model_validate_json(body) for (body,) in rows]
