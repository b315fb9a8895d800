"""One leak is one incident, whether the meters or the loggers show it first.

The meters are judged at once, and the loggers perhaps a day later. Which findings are one leak depends on
the readings' times and not on the order of arrival, so a replay finds the leaks that were found live.
"""

from collections.abc import Collection, Iterator
from datetime import timedelta

from pydantic import BaseModel

from mainswatch.districts.bursts.leaks import GROWN
from mainswatch.districts.clock import DAY_S, HOUR_S
from mainswatch.events.base import Instant, instant
from mainswatch.events.diagnostics import Coverage
from mainswatch.events.findings import Anomaly

_SAME_ONSET_S = 30 * HOUR_S
_SAME_FLOW = 2.5
"""Estimates of one leak differ by less than this factor."""
_LATEST = 2.5
"""The loggers may date a burst so many times further from the meters' onset, if its size agrees."""
_SLOW_S = 16 * HOUR_S
"""What takes the meters longer than this to show would reach the operator no sooner than daily uploads."""
_PLAIN_S, _URGENT_M3H = 4 * HOUR_S, 10.0
"""A burst that shows within the first is sharp or huge. One of the second is worth a false alarm."""
_CONFIRMED_WITHIN_S = 2 * DAY_S
_SIZE_AND_DATES = "flow_m3h", "water_lost_m3", "growing", "began_at", "ended_at"
_ACCOUNTS_FOR = 0.4
_KEPT_S = 120 * DAY_S
_TICK = timedelta(milliseconds=1)

NO_MODEL = "There is no model, so no pipe can be named."
NO_LOGGERS = "No pressure logger is in use, so no pipe can be named."
METERS_ONLY = "Only the meters show this so far. The loggers' readings will add the place, if they show it."
STOPPED = "The meters show that this has stopped. It ends when the loggers' readings agree."
NOT_FOUND_AGAIN = "The meters are learning anew, and no longer show this. It may still be running."
NOT_REPAIRED = "The repair has not stopped it."
HAS_GROWN = "It has grown since it was closed as a false alarm."
WITHDRAWN = "Only the meters showed this. The loggers' readings show no leak."


class Link(BaseModel):
    """What is known of one incident. Stored as JSON, so its field names are fixed."""

    id: str
    opened_at: Instant
    by_meters: Anomaly | None = None
    by_loggers: Anomaly | None = None
    told_at: Instant | None = None
    is_over: bool = False
    """Nothing more is said of it: it has ended, an operator has closed it, or other leaks account for it."""
    is_waiting: bool = False
    """The meters' latest finding waits for the loggers to be judged as far."""
    is_withdrawn: bool = False
    is_dismissed: bool = False
    """An operator has called it a false alarm."""
    closed_at: Instant | None = None
    """When an operator closed it, by the readings."""
    closed_m3h: float = 0.0
    reopened_at: Instant | None = None
    reopenings: int = 0
    why_reopened: str = ""

    def close(self, at: Instant, *, false_alarm: bool) -> None:
        """An operator may also give a verdict on a leak that has ended."""
        self.closed_at, self.closed_m3h = None if self.is_over else at, self.last.flow_m3h
        self.is_over, self.is_waiting, self.is_dismissed = True, False, false_alarm

    def reopen(self, reopenings: int, at: Instant, why: str) -> None:
        self.is_over, self.is_dismissed, self.closed_at = False, False, None
        self.reopenings, self.reopened_at, self.why_reopened = reopenings, at, why

    @property
    def last(self) -> Anomaly:
        """Its best finding, under its own id."""
        found = _findings(self)[0]
        at = self.told_at or found.at
        own = {"incident": self.id, "opened_at": self.opened_at, "reopenings": self.reopenings}
        return found.model_copy(update=own | {"at": at})


class Incidents:
    def __init__(self, links: list[Link], *, locatable: bool) -> None:
        self.links, self._locatable = links, locatable
        self.coverage: Coverage | None = None
        """The model's, if there is one."""

    @property
    def _has_loggers(self) -> bool:
        return not self.coverage or bool(self.coverage.noise_m)

    @property
    def _loggers_see(self) -> bool:
        """If so they have the last word, since the model weighs the meters' readings too."""
        return bool(self.coverage and self.coverage.noise_m and not self.coverage.warning)

    def find(self, incident: str) -> Link | None:
        return next((link for link in self.links if link.id == incident), None)

    def from_meters(self, found: Anomaly, loggers_s: float) -> Iterator[Anomaly]:
        """`loggers_s` is how far the loggers have been judged."""
        own = (link for link in self.links if link.by_meters and link.by_meters.incident == found.incident)
        link = next(own, None) or self._match(found, by_meters=True) or self._new(found)
        link.by_meters = found
        is_ahead = found.at.timestamp() > loggers_s
        if not link.by_loggers:
            _reopen_if_closed(link, found)
        if link.is_over:
            return
        if link.by_loggers:
            if (found.ended_at and is_ahead) or not self._has_loggers:
                yield self._merged(link, found.at)
        elif not link.told_at and (self._can_wait(found) if is_ahead else self._is_overruled(found)):
            link.is_waiting, link.is_over = is_ahead, not is_ahead
        else:
            link.is_waiting = bool(found.ended_at) and is_ahead
            yield self._merged(link, found.at)

    def from_loggers(self, found: Anomaly, meters_s: float) -> Iterator[Anomaly]:
        """`meters_s` is the newest reading that the meters had shown before these came."""
        own = (link for link in self.links if link.by_loggers and link.by_loggers.incident == found.incident)
        link = next(own, None) or self._match(found, by_meters=False) or self._new(found)
        if not link.told_at and link.by_meters:
            link.id, link.opened_at, link.is_over = found.incident, found.opened_at, False
        _reopen_if_closed(link, found)
        link.by_loggers, link.is_waiting = found, False
        if not link.is_over:
            yield self._merged(link, max(found.at, instant(meters_s)))

    def catch_up(self, loggers_s: float) -> Iterator[Anomaly]:
        """Say what has waited for the loggers to be judged this far."""
        for link in list(self.links):
            if link.is_waiting and link.by_meters and link.by_meters.at.timestamp() <= loggers_s:
                link.is_waiting = False
                yield from self.from_meters(link.by_meters, loggers_s)
            is_unconfirmed = link.told_at and not (link.is_over or link.by_loggers) and self._loggers_see
            if is_unconfirmed and loggers_s >= (
                until_s := (link.reopened_at or link.opened_at).timestamp() + _CONFIRMED_WITHIN_S
            ):
                yield self._ended(link, until_s, WITHDRAWN)
                link.is_withdrawn = True
        self.links[:] = [
            link
            for link in self.links
            if not link.is_over or max(one.at.timestamp() for one in _findings(link)) > loggers_s - _KEPT_S
        ]

    def end_stopped(self, incident: str, now_s: float) -> Iterator[Anomaly]:
        """End an incident that an operator has reopened, but whose leak had stopped meanwhile."""
        if (link := self.find(incident)) and not link.is_over:
            yield self._ended(link, now_s, "It had stopped by the time that it was reopened.")

    def end_others(self, known: Collection[str], now_s: float) -> Iterator[Anomaly]:
        """End the meters' incidents that a monitor which has learned anew does not have."""
        for link in self.links:
            if (
                link.by_loggers
                and link.by_meters
                and link.by_meters.incident not in known
                and self._locatable
            ):
                link.by_meters = None
            if link.is_over or (self._locatable and link.by_loggers):
                continue
            if not any(one.incident in known for one in _findings(link)):
                yield from [self._ended(link, now_s, NOT_FOUND_AGAIN)] if link.told_at else []
                link.is_over = True

    def _ended(self, link: Link, now_s: float, note: str) -> Anomaly:
        ended = _findings(link)[0].model_copy(update={"ended_at": instant(now_s), "at": instant(now_s)})
        link.by_meters, link.by_loggers, link.is_waiting = ended, None, False
        return self._merged(link, ended.at).model_copy(update={"note": note})

    def _new(self, found: Anomaly) -> Link:
        self.links.append(Link(id=found.incident, opened_at=found.opened_at))
        return self.links[-1]

    def _match(self, found: Anomaly, *, by_meters: bool) -> Link | None:
        """Return the incident that only the other side has shown, and that is likeliest to be this leak."""
        costs = []
        for link in self.links:
            other, taken = (
                (link.by_loggers, link.by_meters) if by_meters else (link.by_meters, link.by_loggers)
            )
            # The meters may have lost a leak for a while that the loggers still show.
            if other and not link.is_withdrawn and (not taken or (by_meters and taken.ended_at)):
                cost = mismatch(found, other) if by_meters else mismatch(other, found)
                costs += [] if cost is None else [(cost, link)]
        return min(costs, key=lambda pair: pair[0])[1] if costs else None

    def _can_wait(self, found: Anomaly) -> bool:
        """Say whether to hear the loggers first, as little is lost by it and the meters may be wrong."""
        taken_s = (found.opened_at - found.began_at).total_seconds()
        return taken_s >= _SLOW_S or (
            self._loggers_see and taken_s > _PLAIN_S and found.flow_m3h < _URGENT_M3H
        )

    def _is_overruled(self, rise: Anomaly) -> bool:
        """A slow rise may be the sum of leaks that the loggers have shown one by one."""
        known = (link.by_loggers for link in self.links if link.by_loggers and not link.by_loggers.ended_at)
        shown_m3h = sum(one.flow_m3h for one in known if _in_one_zone(one, rise))
        return self._loggers_see or (rise.growing and shown_m3h >= _ACCOUNTS_FOR * rise.flow_m3h)

    def _merged(self, link: Link, at: Instant) -> Anomaly:
        """The loggers' finding has the meters' readings in it too, so it counts wherever there is one."""
        found, meters = _findings(link)[0], link.by_meters
        if meters and not self._has_loggers:  # from meters alone, a model sizes and dates a leak less well
            found = found.model_copy(update={name: getattr(meters, name) for name in _SIZE_AND_DATES})
        link.told_at = max(at, link.told_at + _TICK) if link.told_at else at
        changes: dict[str, object] = {"incident": link.id, "opened_at": link.opened_at, "at": link.told_at}
        changes |= {"locatable": self._locatable, "zone": found.zone or (meters.zone if meters else "")}
        if (found.opened_at, found.at) != (link.opened_at, link.told_at):
            changes["hours_compared"] = (found.at - found.opened_at) / timedelta(hours=1)
        if not self._locatable:
            changes["note"] = NO_MODEL
        elif not link.by_loggers and not self._has_loggers:
            changes["note"] = NO_LOGGERS
        elif not link.by_loggers:
            changes["note"] = "Only the meters showed this." if found.ended_at else METERS_ONLY
        if link.reopenings:
            note = f"{link.why_reopened} {changes.get('note', found.note)}".strip()
            changes |= {"reopenings": link.reopenings, "note": note}
        stopped_at = meters and not found.ended_at and meters.ended_at
        if link.is_waiting or (stopped_at and stopped_at > max(found.at, link.reopened_at or found.at)):
            changes |= {"ended_at": None, "note": STOPPED}
        elif found.ended_at:
            changes["ended_at"], link.is_over = max(found.ended_at, link.opened_at), True
        return found.model_copy(update=changes)


def _reopen_if_closed(link: Link, found: Anomaly) -> None:
    """Nothing is found of a closed leak, unless it has grown or was not repaired."""
    if not link.closed_at or found.at <= link.closed_at or found.ended_at:
        return
    if not link.is_dismissed or found.flow_m3h > GROWN * link.closed_m3h:
        link.reopen(link.reopenings + 1, found.at, HAS_GROWN if link.is_dismissed else NOT_REPAIRED)


def _findings(link: Link) -> list[Anomaly]:
    return [one for one in (link.by_loggers, link.by_meters) if one]


def _in_one_zone(one: Anomaly, other: Anomaly) -> bool:
    return one.zone == other.zone or not (one.zone and other.zone)


def mismatch(meters: Anomaly, loggers: Anomaly) -> float | None:
    """Return None if the two cannot be one leak."""
    if meters.incident == loggers.incident:
        return -1.0
    if any(
        one.ended_at and one.ended_at < other.opened_at
        for one, other in ((meters, loggers), (loggers, meters))
    ):
        return None
    apart = abs((meters.began_at - loggers.began_at).total_seconds()) / _SAME_ONSET_S
    alike = max(meters.flow_m3h, loggers.flow_m3h) <= _SAME_FLOW * min(meters.flow_m3h, loggers.flow_m3h)
    # The meters date a step well. The loggers may be late, and may date a leak that grows too early.
    is_late = meters.opened_at < loggers.opened_at and (loggers.growing or apart <= _LATEST)
    together = abs((meters.opened_at - loggers.opened_at).total_seconds()) <= _SAME_ONSET_S
    undated = meters.growing or is_late or together
    if _in_one_zone(meters, loggers) and (apart <= 1 or (alike and undated)):
        return apart
    return 1 + apart if apart <= 0.2 else None
