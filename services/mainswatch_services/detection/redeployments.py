"""Takes up each new fleet at a time of the readings that a restart or a catch-up will repeat."""

import math
from collections.abc import Mapping

from mainswatch.events.base import instant
from mainswatch.events.planning import ChangesPostponed, Fleet
from mainswatch_services.detection.watch import Watch
from mainswatch_services.runtime.fleets import Fleets, common_start
from mainswatch_services.runtime.process import Runtime


def take_up(fleet: Fleet, watches: Mapping[str, Watch], fleets: Fleets, runtime: Runtime) -> None:
    """Closed frames stay closed, so a change that comes after its time is postponed, and planning is told."""
    watch, known = watches[fleet.network], fleets[fleet.network].changes
    with watch.lock:
        changes = known[: common_start(known, fleet.changes)]
        done = instant(watch.feed.done_s if math.isfinite(watch.feed.done_s) else 0)
        for change in fleet.changes[len(changes) :]:
            since = max(change.since, done, *(earlier.since for earlier in changes))
            changes.append(change.model_copy(update={"since": since}))
        watch.timeline = fleets.keep(fleet.network, changes)
    later = {
        made.number: made.since
        for made, told in zip(changes, fleet.changes, strict=True)
        if made.since > told.since
    }
    if later:
        runtime.publish([ChangesPostponed(network=fleet.network, at=fleet.at, since=later)])
