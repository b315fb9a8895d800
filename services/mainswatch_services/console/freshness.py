"""How far a district's readings have been judged, and whether that is as far as their uploads allow."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

from mainswatch.events.base import Instant, Record, instant
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.findings import DetectionStatus, Upload
from mainswatch.events.report import Incident
from mainswatch.network.sensor_kinds import KINDS
from mainswatch_services.runtime.districts import District

REPLAY_PAUSE_S = 60.0
RECENT_S = 3 * 3600.0
"""An hourly meter's latest hour is up to two hours old once it has been judged. One more is grace."""
FreshnessState = Literal["waiting", "live", "replay", "stale"]


class Progress(Record):
    judged_to: Instant
    state: Literal["current", "awaited", "stale"]
    """`current` within three hours. `awaited` is older, but no older than the usual uploads make it."""


class Freshness(Record):
    freshness: FreshnessState = "waiting"
    """`waiting` for a first reading; `replay` if detection is moving on, but at other dates than today's.

    `live` allows for the sensors' upload habits, so see `meters` and `loggers` for how recent that is.
    """
    readings_to: Instant | None = None
    """The end of the latest half hour in which every sensor has been judged."""
    meters: Progress | None = None
    """How far the meters alone have been judged. Null if they close no zone."""
    loggers: Progress | None = None
    """How far the loggers have. Null if the meters are all that there is."""


class LoggersAwaited(Record):
    """The meters have opened a leak, and the loggers' readings that will place it are still to come."""

    judged_to: Instant
    sensors: list[str]
    """Those that have not uploaded since the alarm."""
    due_at: Instant | None
    """By when they should have, or if all have, when the next upload is due. Null in a replay."""


@dataclass(frozen=True, slots=True)
class Judged:
    """What `Freshness` needs of detection's status. It is small enough to keep for every district."""

    all_s: float
    meters_s: float | None
    has_loggers: bool
    heard_s: float
    grace_s: float
    meters_interval_s: float
    longest_interval_s: float
    """From an upload until the next is overdue."""

    @classmethod
    def of(cls, status: DetectionStatus, heard_s: float, district: District) -> Self:
        gauges = {one.id for one in district.sensors if KINDS[one.kind].is_gauge}
        meters = {one.id for one in district.sensors} - gauges
        return cls(
            all_s=status.at.timestamp(),
            meters_s=max(status.meters_at, status.at).timestamp() if status.meters_at else None,
            has_loggers=bool(gauges) or not status.meters_at or not district.network.is_empty,
            heard_s=heard_s,
            # The next frame ends half an hour on, and may then wait for late readings. One more is grace.
            grace_s=2 * HALF_HOUR_S + district.settings.lateness,
            meters_interval_s=_longest_interval_s(one for one in status.uploads if one.sensor in meters),
            longest_interval_s=_longest_interval_s(status.uploads),
        )

    @property
    def newest_s(self) -> float:
        return self.meters_s or self.all_s

    def freshness(self) -> Freshness:
        now_s = time.time()
        interval_s = self.meters_interval_s if self.meters_s else self.longest_interval_s
        state: FreshnessState = "stale"
        if -self.grace_s <= now_s - self.newest_s <= self.grace_s + interval_s:
            state = "live"
        elif now_s - self.heard_s < REPLAY_PAUSE_S:
            state = "replay"

        def progress(judged_s: float, interval_s: float) -> Progress:
            age_s = (self.newest_s if state == "replay" else now_s) - judged_s
            overdue = state == "stale" or (state == "live" and age_s > self.grace_s + interval_s)
            return Progress(
                judged_to=instant(judged_s),
                state="stale" if overdue else "awaited" if age_s > RECENT_S else "current",
            )

        return Freshness(
            freshness=state,
            readings_to=instant(self.all_s),
            meters=progress(self.meters_s, self.meters_interval_s) if self.meters_s else None,
            loggers=progress(self.all_s, self.longest_interval_s) if self.has_loggers else None,
        )


def _longest_interval_s(uploads: Iterable[Upload]) -> float:
    intervals = ((one.due_at - one.last_at).total_seconds() for one in uploads if one.due_at and one.last_at)
    return max(intervals, default=0.0)


def loggers_awaited(incident: Incident, status: DetectionStatus | None) -> LoggersAwaited | None:
    """Return what a leak's place waits for, if it has none and the meters are ahead of the loggers."""
    if incident.ended_at or incident.candidates or incident.best_pipe or not incident.locatable:
        return None
    if not (status and status.meters_at) or (status.meters_at - status.at).total_seconds() <= HALF_HOUR_S:
        return None
    coming = {one.sensor: (one.last_at, one.due_at) for one in status.uploads if one.due_at}
    # An overdue logger is no longer waited for.
    coming = {name: (last, due) for name, (last, due) in coming.items() if due.timestamp() > time.time()}
    unheard = {name: due for name, (last, due) in coming.items() if not last or last < incident.opened_at}
    oldest = min(((last, due) for last, due in coming.values() if last), default=(None, None))
    return LoggersAwaited(
        judged_to=status.at, sensors=list(unheard), due_at=max(unheard.values(), default=oldest[1])
    )
