"""Passes what operators decide to the meters at once, and to the loggers once they are judged as far."""

from collections.abc import Iterator
from typing import Protocol

from pydantic import BaseModel

from mainswatch.districts.incidents import Incidents, Link
from mainswatch.events.base import instant
from mainswatch.events.findings import Anomaly


class FindsLeaks(Protocol):
    def close(self, leak_id: str, false_alarm: bool, pipe: str | None = None) -> None: ...
    def reopen(self, leak_id: str) -> bool: ...


class Waiting(BaseModel):
    at_s: float
    incident: str
    false_alarm: bool
    pipe: str | None


class Verdicts(BaseModel):
    """Stored as JSON, so its field names are fixed. Times are the meters' readings'."""

    waiting: list[Waiting] = []
    """Readings from before a repair, which the loggers have yet to bring, must not raise the leak again."""
    stopped: list[str] = []
    """The incidents that were reopened after their leaks had stopped."""

    def close(self, link: Link | None, verdict: Waiting, meters: FindsLeaks | None) -> None:
        self.waiting.append(verdict)
        if link:
            link.close(instant(verdict.at_s), false_alarm=verdict.false_alarm)
            if meters and link.by_meters:
                meters.close(link.by_meters.incident, verdict.false_alarm)

    def pass_on(self, done_s: float, incidents: Incidents, loggers: FindsLeaks | None) -> None:
        for verdict in [one for one in self.waiting if one.at_s <= done_s]:
            self.waiting.remove(verdict)
            link = incidents.find(verdict.incident)
            own_id = link.by_loggers.incident if link and link.by_loggers else verdict.incident
            if loggers:
                loggers.close(own_id, verdict.false_alarm, verdict.pipe)

    def reopen(
        self, link: Link, reopenings: int, now_s: float, meters: FindsLeaks | None, loggers: FindsLeaks | None
    ) -> None:
        self.waiting = [one for one in self.waiting if one.incident != link.id]
        link.reopen(reopenings, instant(now_s), "")
        runs = [
            finder.reopen(found.incident)
            for finder, found in ((meters, link.by_meters), (loggers, link.by_loggers))
            if finder and found
        ]
        if not (runs and runs[-1]):
            self.stopped.append(link.id)

    def end_stopped(self, incidents: Incidents, now_s: float) -> Iterator[Anomaly]:
        while self.stopped:
            yield from incidents.end_stopped(self.stopped.pop(), now_s)
