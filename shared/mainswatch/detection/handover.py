"""Keeps each open incident's id when detection learns anew, as it must for another model."""

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

from pydantic import BaseModel

from mainswatch.detection.settings import DAY_S
from mainswatch.districts.incidents import Link, mismatch
from mainswatch.events.base import Instant
from mainswatch.events.findings import Anomaly

NOT_FOUND_AGAIN = "Detection has learned anew, and does not find this. It may still be running."
_FOUND_WITHIN = timedelta(days=2)
_TICK = timedelta(milliseconds=1)
_LOOKS_BACK_S = 120 * DAY_S
_BEFORE_ONSET_S, _FOR_GAPS_S = DAY_S, DAY_S


class Former(BaseModel):
    """An incident from before. Stored as JSON, so its field names are fixed."""

    last: Anomaly
    """What was last said of it."""
    is_over: bool = False
    """Nothing more is said of it."""
    successor: Anomaly | None = None
    """The latest finding that is taken for the same leak, with its new id."""
    is_told: bool = False
    reopenings: int = 0
    """Those from before. The successor counts its own."""


class Handover(BaseModel):
    """Stored as JSON, so its field names are fixed."""

    until: Instant | None = None
    """How far the readings had been judged before."""
    formers: list[Former] = []

    def passed_on(self, links: Sequence[Link], until: Instant, pipes: Collection[str]) -> "Handover":
        """Return the handover from a detector with these incidents to a model with these pipes."""
        running = [self._as_before(link.last) for link in links if not link.is_over]
        running += [one.last for one in self.formers if not (one.is_over or one.successor)]
        formers = [
            Former(last=self._as_before(link.last), is_over=True) for link in links if link.is_dismissed
        ]
        for one in running:
            is_renamed = any(fit.pipe not in pipes for fit in one.fits)
            formers.append(Former(last=one.model_copy(update={"renamings": one.renamings + is_renamed})))
        for former in formers:
            former.reopenings = former.last.reopenings
        return Handover(until=until, formers=formers)

    def new_id(self, incident: str) -> str:
        former = next((one for one in self.formers if one.last.incident == incident), None)
        return former.successor.incident if former and former.successor else incident

    def close(self, incident: str) -> None:
        for former in self.formers:
            former.is_over |= former.last.incident == incident

    def reopen(self, incident: str) -> int:
        """Return how many of its reopenings were before the handover."""
        for former in self.formers:
            if former.last.incident == incident:
                former.is_over = former.is_told = False
                return former.reopenings
        return 0

    def _as_before(self, found: Anomaly) -> Anomaly:
        """Give a finding the id under which its leak is known."""
        former = self._former_of(found)
        if not former:
            return found
        kept = {name: getattr(former.last, name) for name in ("incident", "opened_at", "renamings")}
        kept["reopenings"] = former.reopenings + found.reopenings
        hours = (found.at - found.opened_at) / timedelta(hours=1)
        ended_at = found.ended_at and max(found.ended_at, former.last.opened_at)
        return found.model_copy(
            update=kept | {"hours_compared": found.hours_compared or hours, "ended_at": ended_at}
        )

    def take(self, found: Anomaly) -> Iterator[Anomaly]:
        """Yield what is to be said of a finding."""
        former = self._former_of(found) or self._match(found)
        if not former:
            yield found
            return
        former.successor = found
        if self.until and found.at > self.until:
            yield from self._tell(former, self._as_before(found))

    def catch_up(self, now: Instant) -> Iterator[Anomaly]:
        """Once the readings have been judged as far as before, say what has become of each incident."""
        if not self.until or now <= self.until:
            return
        for former in self.formers:
            at = max(self.until, former.last.at) + _TICK
            if former.successor and not former.is_told:
                yield from self._tell(former, self._as_before(former.successor).model_copy(update={"at": at}))
            elif not former.successor and now >= (at := at + _FOUND_WITHIN):
                ended = {"at": at, "ended_at": at, "fits": [], "settled": False, "note": NOT_FOUND_AGAIN}
                yield from self._tell(former, former.last.model_copy(update=ended))

    def _tell(self, former: Former, news: Anomaly) -> Iterator[Anomaly]:
        if not former.is_over or news.reopenings > former.last.reopenings:
            former.is_told, former.is_over = True, news.ended_at is not None
            former.last = news.model_copy(update={"at": max(news.at, former.last.at + _TICK)})
            yield former.last

    def _former_of(self, found: Anomaly) -> Former | None:
        return next(
            (one for one in self.formers if one.successor and one.successor.incident == found.incident), None
        )

    def _match(self, found: Anomaly) -> Former | None:
        """The zones may have other names now."""
        if not self.until or found.opened_at > self.until + _FOUND_WITHIN:
            return None
        anywhere = found.model_copy(update={"zone": ""})
        costs = [
            (cost, former)
            for former in self.formers
            if not former.successor or (former.successor.ended_at and not former.is_told)
            if (cost := mismatch(former.last, anywhere)) is not None
        ]
        return min(costs, key=lambda pair: pair[0])[1] if costs else None


def sound_period_s(handover: Handover, links: Sequence[Link], learn_s: float) -> float:
    """Return the start of the latest learning period in which no known leak ran.

    If there is none in the last months, it is the latest before those that still run.
    """
    length_s, until_s = learn_s + _FOR_GAPS_S, handover.until.timestamp() if handover.until else 0.0
    leaks = [one.last for one in handover.formers if not one.is_over]
    leaks += [link.last for link in links if link.last.ended_at and not link.is_withdrawn]
    spans = [
        (one.began_at.timestamp() - _BEFORE_ONSET_S, one.ended_at.timestamp() if one.ended_at else until_s)
        for one in leaks
    ]
    end_s = latest_s = min([until_s, *(first for first, last in spans if last >= until_s)])
    while overlapping := [first for first, last in spans if first < end_s and last > end_s - length_s]:
        end_s = min(overlapping)
    return ((end_s if end_s > until_s - _LOOKS_BACK_S else latest_s) - length_s) // DAY_S * DAY_S
