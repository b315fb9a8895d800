"""Advances each owned network's detector in turn, in a thread that nothing else waits for."""

import logging
import math
import threading
import time
from dataclasses import dataclass

from prometheus_client import Counter, Gauge

from mainswatch.events import Stored
from mainswatch_services.detection.courier import Courier
from mainswatch_services.detection.feed import SPAN_S
from mainswatch_services.detection.journal import VERSIONS, Journal
from mainswatch_services.detection.redeployments import take_up
from mainswatch_services.detection.verdicts import listen_for_verdicts
from mainswatch_services.detection.watch import MakeDetector, Watch
from mainswatch_services.runtime.fleets import Fleets
from mainswatch_services.runtime.process import Runtime

log = logging.getLogger(__name__)

FLOOD = 2000
"""With more messages than this waiting for ingest in the same process, detection stands back."""
TICK_S = 0.1
LOOKS_PER_S, LONGEST_LOOK_S = 100, 5.0
"""Networks without news are looked at in turn, for frames that only the clock closes."""
LONGEST_REST_S = 0.7
STATUS_INTERVAL_S = 0.5
RETRY_S, RETRY_AFTER_FAULT_S = 2.0, 30.0


@dataclass
class Turn:
    """When a network is next attended to, by the monotonic clock."""

    watch: Watch
    advance_at: float = 0.0
    look_at: float = 0.0
    status_at: float = 0.0
    status_is_stale: bool = True

    def is_due(self) -> bool:
        now = time.monotonic()
        return now >= self.advance_at and (self.watch.feed.has_news or now >= self.look_at)


class DetectionService:
    def __init__(self, runtime: Runtime, make_detector: MakeDetector) -> None:
        self._runtime = runtime
        journal = Journal(runtime.open_state("detection", VERSIONS))
        courier = Courier(runtime, journal)
        self._fleets: Fleets = Fleets(
            runtime, "detection", runtime.owned, lambda new: take_up(new, self.watches, self._fleets, runtime)
        )
        self.watches = {
            name: Watch(
                runtime.districts[name],
                make_detector,
                runtime.store,
                journal,
                runtime.settings,
                courier.wake,
                self._fleets[name],
            )
            for name in runtime.owned
        }
        self._turns = {name: Turn(watch) for name, watch in self.watches.items()}
        self._look_every_s = min(len(self._turns) / LOOKS_PER_S, LONGEST_LOOK_S)
        self._news = threading.Event()
        metrics = runtime.metrics
        self._late = Counter(
            "mainswatch_detection_late_readings",
            "Stored after their frame had closed",
            ["network"],
            registry=metrics,
        )
        self._done = Gauge(
            "mainswatch_detection_done_timestamp_seconds",
            "The end of the last closed frame",
            ["network"],
            registry=metrics,
        )
        self._busy = Counter(
            "mainswatch_detection_busy_seconds", "Spent reading and detecting", registry=metrics
        )
        for name in runtime.owned:
            self._late.labels(name)
        # The store is the record, so announcements need not be kept while detection is down.
        runtime.listen("detection-arrivals", [Stored], self._note, durable=False)
        listen_for_verdicts(runtime, self.watches)
        runtime.workers.add("detection", self._work)
        runtime.on_stop(self._save)

    def _note(self, events: list[Stored]) -> None:
        for event in events:
            watch = self.watches[event.network]
            self._late.labels(event.network).inc(watch.note(event))
            self._turns[event.network].status_is_stale = True
            if watch.feed.has_news:
                self._news.set()

    def _work(self) -> None:
        workers = self._runtime.workers
        self._news.clear()
        connected, advanced = self._runtime.connected and self._fleets.are_current(), False
        for name, turn in self._turns.items():
            if not connected or "ingest" in workers.problems or self._runtime.waiting("ingest") > FLOOD:
                turn.watch.interrupt()
            elif turn.is_due() and not workers.stopping.is_set():
                try:
                    advanced |= self._advance(turn)
                    workers.problems.pop(f"detection of {name}", None)
                except Exception as error:  # one network's trouble must not stop the others
                    workers.report(f"detection of {name}", error)
                    turn.watch.interrupt()
                    pause_s = RETRY_S if isinstance(error, OSError) else RETRY_AFTER_FAULT_S
                    turn.advance_at = time.monotonic() + pause_s
        if not advanced:
            self._news.wait(TICK_S)

    def _advance(self, turn: Turn) -> bool:
        began, done_s = time.monotonic(), turn.watch.feed.done_s
        advanced = turn.watch.advance()
        spent_s = time.monotonic() - began
        self._busy.inc(spent_s)
        turn.look_at = began + self._look_every_s
        if not advanced or turn.watch.feed.done_s - done_s < SPAN_S / 2:
            # Detection has caught up. Asking the store again at once would only crowd out ingest.
            turn.advance_at = time.monotonic() + min(3 * spent_s, LONGEST_REST_S)
        turn.status_is_stale |= advanced
        if turn.status_is_stale and time.monotonic() >= turn.status_at:
            self._publish_status(turn.watch)
            turn.status_is_stale, turn.status_at = False, time.monotonic() + STATUS_INTERVAL_S
        return advanced

    def _publish_status(self, watch: Watch) -> None:
        if status := watch.status():
            self._runtime.publish([status], retain=True)
        if math.isfinite(watch.feed.done_s):
            self._done.labels(watch.district.name).set(watch.feed.done_s)

    def _save(self) -> None:
        """Spare the next start some catching up. Nothing is lost if this fails."""
        for name, watch in self.watches.items():
            if watch.lock.acquire(blocking=False):
                try:
                    watch.save()
                except OSError as error:
                    log.warning("No snapshot on stopping: %s", error, extra={"network": name})
                finally:
                    watch.lock.release()
