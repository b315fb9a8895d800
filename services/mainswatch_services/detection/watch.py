"""One network's detector, fed from the store and kept in the journal."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Protocol, TypeAlias

from mainswatch import InputError
from mainswatch.events import DetectionStatus
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.network import Readings
from mainswatch.store import Store
from mainswatch_services.detection.feed import Feed
from mainswatch_services.detection.journal import Finding, Journal
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import Settings

log = logging.getLogger(__name__)

SNAPSHOT_INTERVAL_S = 30
MAX_BACKLOG = 5000
"""Detection waits while alerting is this many findings behind. The readings are safe in the store."""


class Detecting(Protocol):
    """What the service needs of `mainswatch.detection.Detector`."""

    @property
    def done_s(self) -> float | None: ...
    def advance(self, readings: Readings, until_s: float) -> list[Finding]: ...
    def status(self) -> DetectionStatus | None: ...
    def snapshot(self) -> bytes: ...
    def restore(self, data: bytes) -> None: ...


MakeDetector: TypeAlias = Callable[[District], Detecting]


class Watch:
    """`found` is told the network's name whenever findings have been put in the journal."""

    def __init__(
        self,
        district: District,
        make_detector: MakeDetector,
        store: Store,
        journal: Journal,
        settings: Settings,
        found: Callable[[str], None],
    ) -> None:
        self.district = district
        self.lock = threading.RLock()
        """Held while the detector is in use."""
        self._make_detector, self._store, self._journal, self._settings = (
            make_detector,
            store,
            journal,
            settings,
        )
        self._found = found
        self._findings: list[Finding] = []
        self._unsaved = False
        self._damaged = False
        self._held_back = True
        self._saved_at = time.monotonic()
        self._restore()

    def advance(self) -> bool:
        """Work through the next final stretch of readings, and say whether there was one."""
        with self.lock:
            if self._damaged:
                self._restore()
            if self._findings or (self._unsaved and time.monotonic() - self._saved_at > SNAPSHOT_INTERVAL_S):
                self.save()  # nothing more is worked through until what was found is on disk
            if self._held_back and self._journal.backlog(self.district.name) >= MAX_BACKLOG:
                return False
            self._held_back = False
            stretch = self.feed.take()
            if stretch is None:
                return False
            self._damaged = True  # until the detector returns
            found = self.detector.advance(*stretch)
            self._damaged, self._unsaved = False, True
            self._findings = [finding for finding in found if finding.at.timestamp() > self._reported_s]
            if self._findings:
                self.save()
            return True

    def save(self) -> None:
        with self.lock:
            if self._unsaved and not self._damaged:
                reported_s = max(self._reported_s, self.feed.done_s)
                self._journal.save(self.district.name, reported_s, self.detector.snapshot(), self._findings)
                if self._findings:
                    self._held_back = True
                    self._found(self.district.name)
                self._findings, self._unsaved, self._saved_at = [], False, time.monotonic()

    def _restore(self) -> None:
        self.detector = self._make_detector(self.district)
        self._reported_s = -math.inf
        if saved := self._journal.load(self.district.name):
            try:
                self.detector.restore(saved[1])
                if saved[0] > (self.detector.done_s or -math.inf) + HALF_HOUR_S:  # still learning anew
                    self._reported_s = saved[0]
            except InputError as error:
                # What the new detector finds in the past is not news, and must rewrite no alarm.
                self.detector, self._reported_s = self._make_detector(self.district), saved[0]
                log.warning("Learning anew from the store: %s", error, extra={"network": self.district.name})
        self.feed = Feed(self.district, self._store, self._settings, self.detector.done_s)
        self._unsaved = self._damaged = False
