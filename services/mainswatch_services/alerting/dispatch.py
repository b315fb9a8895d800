"""Empties the outbox. Each receiver has a thread of its own, so a dead one holds up no other."""

import logging
import random
import time
from collections.abc import Callable, Sequence
from functools import partial
from sqlite3 import Connection

from prometheus_client import Counter, Gauge

from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook, outbox
from mainswatch_services.alerting.receivers import Alertmanager, Receiver
from mainswatch_services.runtime.process import Runtime

log = logging.getLogger(__name__)

FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 300.0
IDLE_S = 0.25
REFRESH_S = 30.0


def backoff_s(failures: int, asked_s: float = 0.0) -> float:
    """Double the wait with each failure. Chance spreads out those that failed together."""
    wait_s = min(FIRST_WAIT_S * 2.0 ** min(failures - 1, 30), LONGEST_WAIT_S) * random.uniform(0.75, 1)
    return max(wait_s, min(asked_s, LONGEST_WAIT_S))


class Dispatch:
    """`changed` is called after every attempt."""

    def __init__(
        self, runtime: Runtime, database: Database, receivers: Sequence[Receiver], changed: Callable[[], None]
    ) -> None:
        self._runtime, self._database, self._changed = runtime, database, changed
        self._bells = {receiver.name: runtime.workers.bell() for receiver in receivers}
        self._refresh_at = dict.fromkeys(self._bells, 0.0)
        self._attempts = Counter(
            "mainswatch_notifications",
            "Attempts to deliver",
            ["receiver", "outcome"],
            registry=runtime.metrics,
        )
        self._waiting = Gauge(
            "mainswatch_pending_notifications", "Not yet delivered", ["receiver"], registry=runtime.metrics
        )
        for receiver in receivers:
            self.measure(receiver.name, partial(self._pending, receiver.name))
            with database.transaction() as sql:
                outbox.hasten(sql, receiver.name)
            runtime.workers.add(f"alerting to {receiver.name}", partial(self._work, receiver))

    def measure(self, name: str, pending: Callable[[], int]) -> None:
        """Give a receiver its metrics."""
        for outcome in ("sent", "failed"):
            self._attempts.labels(name, outcome)
        self._waiting.labels(name).set_function(pending)

    def count(self, name: str, outcome: str) -> None:
        self._attempts.labels(name, outcome).inc()

    def wake(self) -> None:
        for bell in self._bells.values():
            bell.set()

    def _pending(self, name: str) -> int:
        with self._database.transaction(write=False) as sql:
            return outbox.pending(sql, name)

    def _work(self, receiver: Receiver) -> None:
        bell = self._bells[receiver.name]
        bell.clear()
        with self._database.transaction(write=False) as sql:
            letter = outbox.next_due(sql, receiver.name, time.time())
        if letter:
            self._deliver(receiver, letter)
        if isinstance(receiver, Alertmanager) and time.monotonic() >= self._refresh_at[receiver.name]:
            self._refresh(receiver)
        if not letter:
            bell.wait(IDLE_S)

    def _deliver(self, receiver: Receiver, letter: outbox.Letter) -> None:
        notification = letter.notification
        fields = {"receiver": receiver.name, "network": notification.network, "key": notification.key}
        try:
            receiver.send(notification)
        except Exception as error:  # whatever it is, the next notification must get its turn
            due_s = time.time() + backoff_s(letter.attempts + 1, getattr(error, "retry_after_s", 0.0))
            log.warning("Not delivered: %s", error, extra=fields, exc_info=not isinstance(error, OSError))
            outcome, mark = "failed", partial(outbox.mark_failed, error=str(error), due_s=due_s)
        else:
            log.info("Notified.", extra=fields | {"alert": notification.alert.id, "step": notification.step})
            outcome, mark = "sent", partial(outbox.mark_sent, now_s=time.time())
        self.count(receiver.name, outcome)
        # On a full disk only the mark is tried again, or the receiver would be flooded with repeats.
        self._runtime.workers.persist(
            f"alerting to {receiver.name}", partial(self._write, partial(mark, letter=letter))
        )
        self._changed()

    def _write(self, change: Callable[[Connection], None]) -> None:
        with self._database.transaction() as sql:
            change(sql)

    def _refresh(self, receiver: Alertmanager) -> None:
        """Alertmanager forgets alerts when it restarts, and resolves those that it ceases to hear of."""
        self._refresh_at[receiver.name] = time.monotonic() + REFRESH_S
        with self._database.transaction(write=False) as sql:
            firing, awaited = casebook.firing(sql), outbox.awaited(sql, receiver.name)
        runtime = self._runtime
        alerts = [
            (runtime.districts[network], alert)
            for network, alert in firing
            if network in runtime.owned and (network, alert.id) not in awaited
        ]
        try:
            receiver.refresh(alerts)
        except OSError as error:
            self.count(receiver.name, "failed")
            log.warning("Not refreshed: %s", error, extra={"receiver": receiver.name})
