"""Threads that keep going through failures, and say when they are failing."""

import logging
import threading
import time
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 5.0
STOP_TIMEOUT_S = 8.0  # Docker kills after 10


class Workers:
    def __init__(self, metrics: CollectorRegistry) -> None:
        self.stopping = threading.Event()
        self.problems: dict[str, str] = {}
        self.failures = Counter("mainswatch_failures", "Attempts that failed", ["worker"], registry=metrics)
        self._threads: list[threading.Thread] = []
        self._bells: list[threading.Event] = []

    def bell(self) -> threading.Event:
        """Return an event for an idle worker to wait on, which stopping sets too."""
        self._bells.append(bell := threading.Event())
        return bell

    def add(self, name: str, work: Callable[[], object], *, once: bool = False) -> None:
        """Call `work` over and over in its own thread. When idle it should wait, for a second at most."""

        def run() -> None:
            while self.persist(name, work) and not once and not self.stopping.is_set():
                pass

        self.failures.labels(name)
        if once:
            self.problems[name] = "starting"
        self._threads.append(threading.Thread(target=run, name=name, daemon=True))

    def persist(self, name: str, action: Callable[[], object]) -> bool:
        """Try until the action succeeds, or return False because the process is stopping."""
        pause_s = FIRST_PAUSE_S
        while True:
            try:
                action()
            except Exception as error:
                self.report(name, error)
                if self.stopping.wait(max(pause_s, min(getattr(error, "retry_after_s", 0), 300))):
                    return False
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
            else:
                self.problems.pop(name, None)
                return True

    def report(self, name: str, error: Exception) -> None:
        """Count a failure, and log it unless it is the same as the last."""
        self.failures.labels(name).inc()
        if self.problems.get(name) != str(error):
            trace = None if isinstance(error, OSError) else error
            log.error("%s. Trying again.", str(error).rstrip("."), extra={"worker": name}, exc_info=trace)
        self.problems[name] = str(error)

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Let each finish its step. One that takes too long has not acknowledged, so loses nothing."""
        self.stopping.set()
        for bell in self._bells:
            bell.set()
        deadline = time.monotonic() + STOP_TIMEOUT_S
        for thread in self._threads:
            if thread.is_alive():
                thread.join(max(deadline - time.monotonic(), 0))
