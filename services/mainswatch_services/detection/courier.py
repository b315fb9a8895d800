"""Sends findings from the journal, and again until alerting has recorded them. A broker may forget."""

import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

from prometheus_client import Gauge

from mainswatch.events.delivery import Recorded
from mainswatch.events.diagnostics import Diagnostic
from mainswatch.events.operations import Recap
from mainswatch_services.detection.journal import Journal
from mainswatch_services.runtime.process import Runtime

WINDOW = 200
"""Findings in flight for a network: well under the thousand that Mosquitto queues by default."""
FIRST_WAIT_S, LONGEST_WAIT_S = 3.0, 15.0


@dataclass
class Round:
    sent: int = 0
    """The number of the last finding sent."""
    wait_s: float = FIRST_WAIT_S
    again_at: float = 0.0


class Courier:
    def __init__(self, runtime: Runtime, journal: Journal) -> None:
        self._runtime, self._journal = runtime, journal
        self._rounds = {network: Round() for network in runtime.owned}
        self._due = set(runtime.owned)
        self._waiting: set[str] = set()
        self._was_connected = False
        self._changed = threading.Condition()
        self._backlog = Gauge(
            "mainswatch_detection_unrecorded_findings",
            "Not yet confirmed by alerting",
            ["network"],
            registry=runtime.metrics,
        )
        runtime.listen("detection-receipts", [Recorded], self._forget, durable=False)
        runtime.listen("detection-recaps", [Recap], self._recap, durable=False)
        runtime.workers.add("detection-courier", self._work)

    def wake(self, network: str) -> None:
        with self._changed:
            self._due.add(network)
            self._changed.notify()

    def _forget(self, events: list[Recorded]) -> None:
        for event in events:
            if self._journal.forget(event.network, event.receipts):
                turn = self._rounds[event.network]
                turn.wait_s, turn.again_at = FIRST_WAIT_S, time.monotonic() + FIRST_WAIT_S
                self.wake(event.network)

    def _recap(self, events: list[Recap]) -> None:
        self._repeat_diagnostics({event.network for event in events})

    def _repeat_diagnostics(self, networks: Iterable[str]) -> None:
        for network in networks:
            self._journal.repeat_diagnostics(network)
            self.wake(network)

    def _work(self) -> None:
        connected = self._runtime.connected
        if connected and not self._was_connected:  # the broker may have lost what it retained
            self._repeat_diagnostics(self._runtime.owned)
        self._was_connected = connected
        with self._changed:
            self._changed.wait_for(lambda: self._due, 0.2)
            due, self._due = self._due, set()
        overdue = {network for network in self._waiting if self._rounds[network].again_at <= time.monotonic()}
        for network in overdue:
            turn = self._rounds[network]
            turn.sent, turn.wait_s = 0, min(2 * turn.wait_s, LONGEST_WAIT_S)
        idle = due - self._waiting
        self._waiting |= due  # so that a failure below is made good by the next round
        for network in due | overdue:
            self._send(network, restart_clock=network in idle or network in overdue)

    def _send(self, network: str, *, restart_clock: bool) -> None:
        turn = self._rounds[network]
        backlog = self._journal.backlog(network)
        self._backlog.labels(network).set(backlog)
        if not backlog:
            self._waiting.discard(network)
        elif findings := self._journal.unrecorded(network, WINDOW, after=turn.sent):
            events = (finding for _, finding in findings)
            for retain, group in groupby(events, lambda event: isinstance(event, Diagnostic)):
                self._runtime.publish(group, retain=retain)
            turn.sent = findings[-1][0]
        if restart_clock:
            turn.again_at = time.monotonic() + turn.wait_s
