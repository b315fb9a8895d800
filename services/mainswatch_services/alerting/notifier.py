"""Decides what people are owed: each step that an alert has reached and they have not been told of."""

import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from sqlite3 import Connection

from mainswatch.events.base import digest, instant
from mainswatch.events.operations import Alert, HistoryEntry, Silence, Step
from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook, outbox, silence_repository, silences
from mainswatch_services.alerting.casebook import Told
from mainswatch_services.alerting.network_changes import is_passing_draw
from mainswatch_services.alerting.notification import Notification, alert_url, text, title
from mainswatch_services.alerting.position import Position, position_of
from mainswatch_services.alerting.progress import Progress
from mainswatch_services.alerting.receivers import Receiver
from mainswatch_services.runtime.districts import District

log = logging.getLogger(__name__)

MOST_ESCALATIONS = 3
HELD_S = 1.0
"""How soon an alert that is held back is looked at again."""
AFTER_FAULT_S = 60.0


class Notifier:
    def __init__(
        self,
        database: Database,
        progress: Progress,
        receivers: Sequence[Receiver],
        console_url: str | None = None,
    ) -> None:
        self._database, self._progress, self._receivers = database, progress, receivers
        self._console_url = console_url
        self._held: dict[tuple[str, str], tuple[int, float]] = {}

    def review(self, districts: Mapping[str, District]) -> Iterator[str]:
        """Attend to each alert that has changed or whose time has come, and then yield its id."""
        with self._database.transaction(write=False) as sql:
            query = "SELECT network, id, revision FROM alert WHERE review_s <= ? ORDER BY review_s, rowid"
            rows = sql.execute(query, (time.time(),)).fetchall()
        due = [row for row in rows if row[0] in districts and not self._is_resting(*row)]
        for network, alert_id, _ in due:
            try:
                self._review(districts[network], alert_id)
            except OSError:
                raise
            except Exception:  # one alert's trouble must not keep the others back
                log.exception("Could not review an alert.", extra={"network": network, "alert": alert_id})
                with self._database.transaction() as sql:
                    _review_at(sql, network, alert_id, time.time() + AFTER_FAULT_S)
            yield alert_id

    def _is_resting(self, network: str, alert_id: str, revision: int) -> bool:
        held_revision, held_s = self._held.get((network, alert_id), (0, 0.0))
        return held_revision == revision and 0 <= time.time() - held_s < HELD_S

    def _review(self, district: District, alert_id: str) -> None:
        key = district.name, alert_id
        with self._database.transaction(write=False) as sql:
            alert = casebook.get(sql, *key)
            (body,) = sql.execute("SELECT told FROM alert WHERE network = ? AND id = ?", key).fetchone()
        assert alert
        told, time_s = Told.model_validate_json(body), self._progress.time_of(district.name, alert)
        # These may be slow, so they are asked before the file is locked.
        silence = self._silence(district, alert, told, time_s)
        stale_after_s = district.settings.stale_after
        history = not told.steps and self._progress.is_history(district.name, time_s, stale_after_s)
        position = position_of(alert, district)
        self._held.pop(key, None)
        with self._database.transaction() as sql:
            latest = casebook.get(sql, *key)
            if not latest or latest.history != alert.history:
                return  # something has happened meanwhile, and it is due again
            if not alert.ended_at:
                latest = _with_silence(sql, district.name, latest, silence, time.time())
            if is_passing_draw(alert) and not told.steps:
                _review_at(sql, *key, None)
            elif alert.ended_at:
                unheard_of = history or silence or alert.silenced_by or alert.closed_as
                if told.steps or not unheard_of:
                    self._tell(sql, district, latest, told, position)
                _review_at(sql, *key, None)
            elif silence or history:
                self._held[key] = latest.revision, time.time()
            else:
                told = self._tell(sql, district, latest, told, position)
                _review_at(sql, *key, _escalation_s(latest, told, district))

    def _silence(self, district: District, alert: Alert, told: Told, time_s: float) -> Silence | None:
        """Return the silence that holds the alert back, if any."""
        now_s, name = time.time(), district.name
        spans_s = [(now_s, now_s), (time_s, time_s)]
        spans_s += [silences.onset_s(alert.incident)] if alert.incident else []
        with self._database.transaction(write=False) as sql:
            planned = silence_repository.in_force(sql, name, spans_s)
        silence = silences.covering(planned, alert, district, (now_s, time_s))
        if silence or told.steps:
            return silence
        # The meters may be a day ahead, so their time says nothing while the loggers' estimates are coming.
        judged_s = self._progress.judged_s(name) if self._progress.has_caught_up(name) else -math.inf
        return silences.lingering(planned, alert, district, now_s, time_s, judged_s)

    def _tell(
        self, sql: Connection, district: District, alert: Alert, told: Told, position: Position | None
    ) -> Told:
        now_s, steps = time.time(), _owed(alert, told)
        due_s = _escalation_s(alert, told, district)
        if due_s is not None and due_s <= now_s:
            entry = HistoryEntry(at=instant(now_s), kind="escalated")
            alert, steps = (
                casebook.amended(alert, entry, escalations=alert.escalations + 1),
                [*steps, "escalated"],
            )
            casebook.put(sql, district.name, alert)
        for step in steps:
            notification = self._notification(district, alert, step, told, position)
            outbox.add(sql, [one.name for one in self._receivers if one.wants(alert)], notification)
            # The wait for an acknowledgement starts when one is first expected.
            waiting = step not in ("escalated", "reopened") and told.severity not in (None, "info")
            told = Told(
                steps=[*told.steps, step], severity=alert.severity, at_s=told.at_s if waiting else now_s
            )
        if steps:
            query = "UPDATE alert SET told = ? WHERE network = ? AND id = ?"
            sql.execute(query, (told.model_dump_json(), district.name, alert.id))
        return told

    def _notification(
        self, district: District, alert: Alert, step: Step, told: Told, position: Position | None
    ) -> Notification:
        return Notification(
            key=digest(district.name, alert.id, step, told.steps.count(step)),
            step=step,
            network=district.name,
            at=instant(time.time()),
            title=title(district.name, alert, step),
            text=text(alert, district.settings.timezone, position),
            url=self._console_url,
            alert_url=alert_url(self._console_url, district.name, alert.id),
            position=position,
            previous_severity=told.severity,
            alert=alert,
        )


def _owed(alert: Alert, told: Told) -> list[Step]:
    reached: dict[Step, object] = {
        "opened": True,
        "located": alert.incident and alert.incident.located_at and not (told.steps and alert.closed_as),
    }
    steps = [step for step, is_reached in reached.items() if is_reached and step not in told.steps]
    # People hear in turn that it has ended and that it has been reopened, however often that happens.
    turns = [step for step in told.steps if step in ("ended", "reopened")]
    if (turns[-1:] == ["ended"]) != bool(alert.ended_at):
        steps.append("ended" if alert.ended_at else "reopened")
    return ["worsened"] if not steps and not alert.ended_at and alert.severity != told.severity else steps


def _escalation_s(alert: Alert, told: Told, district: District) -> float | None:
    """Return when the alert is next escalated, if ever."""
    wait_s = district.settings.escalate_after
    settled = alert.ended_at or alert.acknowledged_at or told.steps.count("escalated") >= MOST_ESCALATIONS
    return None if settled or not wait_s or told.severity in (None, "info") else told.at_s + wait_s


def _with_silence(
    sql: Connection, network: str, alert: Alert, silence: Silence | None, now_s: float
) -> Alert:
    """Record that a silence has come to hold the alert back, or has ceased to."""
    key = silence.key if silence else None
    if key != alert.silenced_by:
        entries = []
        if silence:
            entries.append(
                HistoryEntry(at=instant(now_s), kind="silenced", by=silence.by, text=silence.reason)
            )
        alert = casebook.amended(alert, *entries, silenced_by=key)
        casebook.put(sql, network, alert)
    return alert


def _review_at(sql: Connection, network: str, alert_id: str, time_s: float | None) -> None:
    sql.execute("UPDATE alert SET review_s = ? WHERE network = ? AND id = ?", (time_s, network, alert_id))
