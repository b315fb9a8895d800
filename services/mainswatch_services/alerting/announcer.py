"""Publishes what has changed on disk. Nothing else in alerting waits for the broker on a person's behalf."""

import threading
import time
from collections.abc import Collection
from sqlite3 import Connection

from mainswatch.events import Event, IncidentChanged
from mainswatch.events.base import instant
from mainswatch.events.operations import Alert, AlertChanged, Recap, SilencesChanged, Verdict, VerdictTaken
from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook, outbox, silence_repository
from mainswatch_services.alerting.progress import Progress
from mainswatch_services.runtime.process import Runtime

BATCH = 100
TICK_S = 1.0
VERDICT_AGAIN_S = 5.0


class Announcer:
    def __init__(self, runtime: Runtime, database: Database, progress: Progress) -> None:
        self._runtime, self._database, self._progress = runtime, database, progress
        self._bell, self._lock = runtime.workers.bell(), threading.Lock()
        self._listed: dict[str, list[str]] = {}
        self._listed_at = 0.0
        self._verdicts_at: dict[str, float] = {}
        runtime.listen("alerting-verdicts", [VerdictTaken], self._forget, durable=False)
        runtime.workers.add("alerting-announcer", self._work)

    def wake(self) -> None:
        self._bell.set()

    def recap(self, request: Recap) -> None:
        """Have the open alerts announced again, and the ended ones too if the asker may lack any."""
        network = request.network
        with self._lock, self._database.transaction() as sql:
            query = "SELECT coalesce(sum(revision), 0) FROM alert WHERE network = ? AND ended"
            (ended_revisions,) = sql.execute(query, (network,)).fetchone()
            chosen = "NOT ended" if request.ended_revisions == ended_revisions else "announced"
            sql.execute(f"UPDATE alert SET announced = 0 WHERE network = ? AND {chosen}", (network,))
            self._listed.pop(network, None)

    def flush(self, silenced: Collection[str] = ()) -> None:
        """Return once the broker has every changed alert, and any change in these networks' silences."""
        with self._lock:
            self._list_silences(silenced)
            while self._announce_alerts() == BATCH:
                pass
            self._send_verdicts()

    def _work(self) -> None:
        self._bell.wait(TICK_S)
        self._bell.clear()
        if self._runtime.connected:
            ticked = time.monotonic() - self._listed_at >= TICK_S
            self._listed_at = time.monotonic() if ticked else self._listed_at
            # An empty list changes only by a request, which is flushed when it is answered.
            self.flush(
                [name for name in self._runtime.owned if self._listed.get(name) != []] if ticked else ()
            )

    def _announce_alerts(self) -> int:
        with self._database.transaction(write=False) as sql:
            query = "SELECT network, body, revision FROM alert WHERE NOT announced LIMIT ?"
            rows = sql.execute(query, (BATCH,)).fetchall()
            alerts = [(network, _whole(sql, network, body, revision)) for network, body, revision in rows]
        if alerts:
            self._runtime.publish(event for network, alert in alerts for event in _events(network, alert))
            with self._database.transaction() as sql:
                sql.executemany(
                    "UPDATE alert SET announced = 1 WHERE network = ? AND id = ? AND revision = ?",
                    [(network, alert.id, alert.revision) for network, alert in alerts],
                )
        return len(alerts)

    def _list_silences(self, networks: Collection[str]) -> None:
        if not networks:
            return
        now_s, events = time.time(), []
        with self._database.transaction(write=False) as sql:
            for network in networks:
                listed = silence_repository.not_over(sql, network, now_s, self._progress.reached_s(network))
                if [silence.key for silence in listed] != self._listed.get(network):
                    events.append(SilencesChanged(network=network, at=instant(now_s), silences=listed))
        if events:
            self._runtime.publish(events, retain=True)
            self._listed |= {event.network: [silence.key for silence in event.silences] for event in events}

    def _send_verdicts(self) -> None:
        with self._database.transaction(write=False) as sql:
            bodies = [body for (body,) in sql.execute("SELECT body FROM verdict ORDER BY rowid")]
        now, before = time.monotonic(), self._verdicts_at
        if due := [body for body in bodies if before.get(body, now) <= now]:
            self._runtime.publish(Verdict.model_validate_json(body) for body in due)
        self._verdicts_at = {body: now + VERDICT_AGAIN_S if body in due else before[body] for body in bodies}

    def _forget(self, events: list[VerdictTaken]) -> None:
        """A later verdict on the same incident may have taken its place, and must still be sent."""
        with self._database.transaction() as sql:
            sql.executemany(
                """DELETE FROM verdict WHERE network = ? AND incident = ?
                AND coalesce(json_extract(body, '$.reopenings'), 0) = ?
                AND coalesce(json_extract(body, '$.is_open'), 0) = ?""",
                [(one.network, one.incident, one.reopenings, one.is_open) for one in events],
            )


def _whole(sql: Connection, network: str, body: str, revision: int) -> Alert:
    alert = casebook.parsed(body, revision)
    return casebook.amended(alert, deliveries=outbox.deliveries(sql, network, alert.id))


def _events(network: str, alert: Alert) -> list[Event]:
    events: list[Event] = [AlertChanged(network=network, at=instant(time.time()), alert=alert)]
    if alert.incident and alert.closed_as:  # no finding will come to tell of this ending
        events.append(IncidentChanged(network=network, at=alert.incident.updated_at, incident=alert.incident))
    return events
