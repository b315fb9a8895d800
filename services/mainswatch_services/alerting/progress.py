"""How far detection has got in each network's readings, and whether that is only old history."""

import logging
import math
import time
from collections.abc import Iterable

from mainswatch.events import DetectionStatus, Event
from mainswatch.events.operations import Alert
from mainswatch.store import Store

log = logging.getLogger(__name__)

LULL_S = 2.0
"""Findings trail detection's status. After this long without one, they are taken to have caught up."""
REMEMBER_S = 1.0
AVOID_S = 60.0
"""How long a store that has failed is left alone, so that waiting for it delays no other alert."""


class Progress:
    """Without a store, nothing is history."""

    def __init__(self, store: Store | None) -> None:
        self._store = store
        self._found_s: dict[str, float] = {}
        self._found_at: dict[str, float] = {}
        self._judged_s: dict[str, float] = {}
        self._asked: dict[str, tuple[float, float, bool]] = {}
        self._avoid_until = 0.0

    def note_findings(self, findings: Iterable[Event]) -> None:
        for finding in findings:
            name = finding.network
            self._found_s[name] = max(self._found_s.get(name, -math.inf), finding.at.timestamp())
            self._found_at[name] = time.monotonic()

    def note_statuses(self, statuses: Iterable[DetectionStatus]) -> None:
        """The meters may be a day ahead of the loggers, and they open and end leaks too."""
        for status in statuses:
            self._judged_s[status.network] = max(status.at, status.meters_at or status.at).timestamp()
            self._found_at.setdefault(status.network, time.monotonic())

    def reached_s(self, network: str) -> float:
        """Return the readings' time up to which findings are known to have come."""
        return (
            self.judged_s(network) if self.has_caught_up(network) else self._found_s.get(network, -math.inf)
        )

    def has_caught_up(self, network: str) -> bool:
        """Say whether the findings have stopped coming for now."""
        return time.monotonic() - self._found_at.get(network, -math.inf) >= LULL_S

    def judged_s(self, network: str) -> float:
        """Return the readings' time that detection has reached."""
        return max(self._found_s.get(network, -math.inf), self._judged_s.get(network, -math.inf))

    def time_of(self, network: str, alert: Alert) -> float:
        """Return the latest time, in the readings, at which the alert is known to have held."""
        if alert.ended_at:
            return alert.ended_at.timestamp()
        latest = alert.incident.updated_at if alert.incident else alert.opened_at
        return max(latest.timestamp(), self.reached_s(network))

    def is_history(self, network: str, time_s: float, stale_after_s: float) -> bool:
        """Say whether both the real clock and the stored readings have gone far beyond a time."""
        horizon_s = time_s + stale_after_s
        if (
            not self._store
            or not stale_after_s
            or horizon_s > time.time()
            or time.monotonic() < self._avoid_until
        ):
            return False
        asked_s, asked_at, answer = self._asked.get(network, (math.nan, 0.0, False))
        if asked_s != horizon_s or time.monotonic() - asked_at > REMEMBER_S:
            try:
                next_s = self._store.first_after(network, horizon_s)
            except OSError as error:  # better an old alert than a lost one
                log.warning("Taking an old alert for news: %s", error, extra={"network": network})
                next_s, self._avoid_until = None, time.monotonic() + AVOID_S
            # One stray date far ahead must not turn a whole replay into history.
            answer = next_s is not None and next_s < horizon_s + stale_after_s
            self._asked[network] = horizon_s, time.monotonic(), answer
        return answer
