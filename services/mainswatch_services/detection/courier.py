"""Sends findings from the journal, and again until alerting has recorded them. A broker may forget.

A finding that alerting keeps passing over is set aside, so that it holds up no other. To tell that from an
alerting service that is down or behind, a `SetAside` follows each repeat: only its receipt proves a failure.
"""

import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

from prometheus_client import Gauge

from mainswatch.events.base import Event, instant
from mainswatch.events.delivery import Recorded, SetAside, receipt
from mainswatch.events.diagnostics import Diagnostic
from mainswatch.events.operations import Recap
from mainswatch_services.detection.journal import Journal
from mainswatch_services.runtime.process import Runtime

log = logging.getLogger(__name__)

WINDOW = 200
"""Findings in flight for a network: well under the thousand that Mosquitto queues by default."""
FIRST_WAIT_S, LONGEST_WAIT_S = 3.0, 15.0
FIRST_RETRY_S, LONGEST_RETRY_S = 60.0, 3600.0
"""Between passes over the findings that are set aside."""
TICK_S = 0.2


@dataclass
class Round:
    wait_s: float
    sent: int = 0
    """The number of the last finding sent."""
    again_at: float = 0.0


@dataclass
class Probe:
    """The latest `SetAside` that was sent."""

    event: SetAside
    behind: int
    """The number of the last finding sent before it."""
    answered: bool = False


@dataclass
class Retry:
    """A pass over the findings that are set aside, a window at a time."""

    at: float
    wait_s: float
    sent: int = 0


class Courier:
    def __init__(self, runtime: Runtime, journal: Journal) -> None:
        self._runtime, self._journal = runtime, journal
        self._rounds = {network: Round(FIRST_WAIT_S) for network in runtime.owned}
        self._probes: dict[str, Probe] = {}
        self._retries: dict[str, Retry] = {}
        self._due = set(runtime.owned)
        self._waiting: set[str] = set()
        self._was_connected = False
        self._changed = threading.Condition()
        self._backlog, self._set_aside = (
            Gauge(f"mainswatch_detection_{name}_findings", meaning, ["network"], registry=runtime.metrics)
            for name, meaning in (
                ("unrecorded", "Not yet confirmed by alerting"),
                ("set_aside", "Kept apart because they could not be recorded"),
            )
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
            if (probe := self._probes.get(event.network)) and receipt(probe.event) in event.receipts:
                probe.answered = True
                self.wake(event.network)

    def _recap(self, events: list[Recap]) -> None:
        self._repeat_diagnostics({event.network for event in events})

    def _repeat_diagnostics(self, networks: Iterable[str]) -> None:
        for network in networks:
            self._journal.repeat_diagnostics(network)
            self._probes.pop(network, None)
            self.wake(network)

    def _work(self) -> None:
        connected = self._runtime.connected
        if connected and not self._was_connected:  # the broker may have lost what it retained
            self._repeat_diagnostics(self._runtime.owned)
            self._retries = {network: Retry(0.0, FIRST_RETRY_S) for network in self._runtime.owned}
        self._was_connected = connected
        with self._changed:
            self._changed.wait_for(lambda: self._due, TICK_S)
            due, self._due = self._due, set()
        now = time.monotonic()
        overdue = {network for network in self._waiting if self._rounds[network].again_at <= now}
        idle = due - self._waiting
        self._waiting |= due  # so that a failure below is made good by the next round
        # These are the oldest, and a leak's estimates should arrive in order.
        for network in [network for network, retry in self._retries.items() if retry.at <= now]:
            self._retry(network)
        for network in overdue:
            self._start_over(network)
        for network in due | overdue:
            self._send(network)
            if network in idle or network in overdue:
                self._rounds[network].again_at = time.monotonic() + self._rounds[network].wait_s

    def _start_over(self, network: str) -> None:
        turn, probe = self._rounds[network], self._probes.pop(network, None)
        turn.sent, turn.wait_s = 0, min(2 * turn.wait_s, LONGEST_WAIT_S)
        if probe and probe.answered and (count := self._journal.count_failure(network, probe.behind)):
            log.error("Set aside %d findings that could not be recorded.", count, extra={"network": network})
            turn.wait_s = FIRST_WAIT_S

    def _send(self, network: str) -> None:
        turn = self._rounds[network]
        if findings := self._journal.unrecorded(network, WINDOW, after=turn.sent):
            self._publish(finding for _, finding in findings)
            turn.sent = findings[-1][0]
        backlog, set_aside = self._journal.backlog(network), self._journal.count_set_aside(network)
        self._backlog.labels(network).set(backlog)
        self._set_aside.labels(network).set(sum(set_aside.values()))
        if set_aside and network not in self._retries:
            self._retries[network] = Retry(time.monotonic() + FIRST_RETRY_S, FIRST_RETRY_S)
        probe = self._probes.get(network)
        if not probe or probe.event.findings != set_aside:
            event = SetAside(network=network, at=instant(time.time()), findings=set_aside)
            self._probes[network] = Probe(event, turn.sent)
            self._runtime.publish([event])
        elif probe.answered and not backlog:
            self._waiting.discard(network)
            turn.wait_s = FIRST_WAIT_S

    def _retry(self, network: str) -> None:
        retry = self._retries[network]
        findings = self._journal.set_aside(network, WINDOW, after=retry.sent)
        self._publish(finding for _, finding in findings if finding)
        if findings:
            retry.at, retry.sent = time.monotonic() + FIRST_WAIT_S, findings[-1][0]
        elif retry.sent:
            retry.wait_s = min(2 * retry.wait_s, LONGEST_RETRY_S)
            retry.at, retry.sent = time.monotonic() + retry.wait_s, 0
        else:
            del self._retries[network]

    def _publish(self, findings: Iterable[Event]) -> None:
        for retain, group in groupby(findings, lambda event: isinstance(event, Diagnostic)):
            self._runtime.publish(group, retain=retain)
