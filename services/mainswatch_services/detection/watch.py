"""One network's detector, fed from the store and kept in the journal."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias

from mainswatch import InputError
from mainswatch.events import Calibrated, Coverage, DetectionStatus, NetworkChanged, Stored
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.diagnostics import Diagnostic
from mainswatch.events.operations import Verdict
from mainswatch.events.timeline import TRANSIT_S, Timeline
from mainswatch.network import Readings, Sensor
from mainswatch.store import Store
from mainswatch_services.detection.feed import Feed, Stretch
from mainswatch_services.detection.journal import Finding, Journal
from mainswatch_services.detection.meter_feed import MeterFeed, history
from mainswatch_services.detection.uploads import Uploads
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
    @property
    def meters_done_s(self) -> float | None: ...
    @property
    def meter_ids(self) -> Sequence[str]: ...
    def advance(self, readings: Readings, until_s: float) -> Sequence[Finding]: ...
    def advance_meters(self, readings: Readings, until_s: float) -> Sequence[Finding]: ...
    def network_changes(self) -> Sequence[NetworkChanged]: ...
    def coverage(self) -> Coverage | None: ...
    def calibration(self) -> Calibrated | None: ...
    def status(self) -> DetectionStatus | None: ...
    def snapshot(self) -> bytes: ...
    def restore(self, data: bytes) -> None: ...
    def learn_anew(self, data: bytes, done_s: float) -> None: ...
    def close_incident(self, incident_id: str, false_alarm: bool, pipe: str | None) -> None: ...
    def reopen_incident(self, incident_id: str, reopenings: int) -> None: ...
    def change_sensors(self, sensors: Sequence[Sensor]) -> None: ...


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
        timeline: Timeline | None = None,
        *,
        monotonic: Callable[[], float] = time.monotonic,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self.district = district
        """With the sensors that count just now."""
        self.timeline = timeline or district.timeline()
        self.lock = threading.RLock()
        """Held while the detector is in use."""
        self._make_detector, self._store, self._journal, self._settings = (
            make_detector,
            store,
            journal,
            settings,
        )
        self._found, self._clocks = found, {"monotonic": monotonic, "wall": wall}
        self._uploads = Uploads(journal.senders(district.name), settings.patience, wall())
        self._findings: list[Finding] = []
        self._diagnostics: list[Diagnostic] = []
        """What the detector last gave, so that the journal is read only when that changes."""
        self._closed: set[str] = set()
        """The incidents whose verdicts the detector has been told since it was saved."""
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
            self._follow_fleet()
            self._teach_meters()
            if stretch := self.feed.take(self.timeline.next_change_s(_fleet_time_s(self.feed.done_s))):
                self._judge(stretch)
            elif stretch := self._meters_ahead():
                self._damaged = True
                self._findings = list(self.detector.advance_meters(*stretch))
            else:
                return False
            self._damaged, self._unsaved = False, True
            if self._findings:
                self.save()
            return True

    def note(self, stored: Stored) -> int:
        """Take in an announcement from ingest, and return how many of its readings came too late."""
        late = self.feed.note(stored)
        if meters := self._meters:
            meters.feed.note(stored)
        return late

    def interrupt(self) -> None:
        self.feed.interrupt()
        if meters := self._meters:
            meters.feed.interrupt()

    def status(self) -> DetectionStatus | None:
        with self.lock:
            status = self.detector.status()
        uploads = self._uploads.habits([sensor.id for sensor in self.district.sensors])
        return status and status.model_copy(update={"uploads": uploads})

    def _judge(self, stretch: Stretch) -> None:
        self._damaged = True  # until the detector returns
        news = [one for one in self.detector.advance(*stretch) if one.at.timestamp() > self._reported_s]
        news += self._changes.news(self.detector.network_changes(), self._reported_s, self.feed.done_s)
        self._findings = [*sorted(news, key=lambda finding: finding.at), *self._new_diagnostics()]

    def _meters_ahead(self) -> Stretch | None:
        """In a replay every sensor's readings are at hand, and both speeds keep in step as in `analyze`."""
        if self._meters and self.feed.awaits_uploads and self.feed.done_s >= self._reported_s:
            return self._meters.take(self.detector.meters_done_s)
        return None

    def _teach_meters(self) -> None:
        """After an upgrade or a change of meters, they learn from the store, so that they lose no time."""
        done_s, meters_s = self.detector.done_s, self.detector.meters_done_s
        if done_s is not None and (meters_s is None or meters_s < done_s):
            for stretch in history(self.district, self._store, meters_s, done_s):
                self._damaged = True
                self.detector.advance_meters(*stretch)
                self._damaged, self._unsaved = False, True

    def close_incident(self, verdict: Verdict) -> None:
        """Return once a detector that has been told the verdict, and only once, is on disk."""
        with self.lock:
            if self._damaged:
                self._restore()
            # The first verdict is stored under the incident's id, and each later one under a key of its own.
            key = verdict.incident + f"/{verdict.reopenings}/{verdict.is_open}" * bool(verdict.reopenings)
            if self._journal.is_closed(self.district.name, key):
                return
            if key not in self._closed:
                self._damaged = True
                if verdict.reopenings:
                    self.detector.reopen_incident(verdict.incident, verdict.reopenings)
                if not verdict.is_open:
                    self.detector.close_incident(verdict.incident, verdict.false_alarm, verdict.pipe)
                self._damaged, self._unsaved = False, True
                self._closed.add(key)
            self.save()

    def save(self) -> None:
        with self.lock:
            if self._unsaved and not self._damaged:
                reported_s = max(self._reported_s, self.feed.done_s)
                self._journal.save(
                    self.district.name,
                    reported_s,
                    self.detector.snapshot(),
                    self._findings,
                    self._closed,
                    self._changes,
                    self._uploads,
                )
                self._closed.clear()
                if self._findings:
                    self._held_back = True
                    self._found(self.district.name)
                self._findings, self._unsaved, self._saved_at = [], False, time.monotonic()

    def _new_diagnostics(self) -> Iterator[Diagnostic]:
        """A detector that has learned anew replaces them once it has caught up, whatever their dates."""
        present = [one for one in (self.detector.coverage(), self.detector.calibration()) if one]
        if present != self._diagnostics and self.feed.done_s >= self._reported_s:
            self._diagnostics = present
            sent = self._journal.diagnostics(self.district.name)
            for one in present:
                before = sent.get(one.topic)
                dated = one.model_copy(update={"at": max(one.at, (before or one).at)})
                if not before or dated.id != before.id:
                    yield dated

    def _follow_fleet(self) -> None:
        if self._equip(self.detector.done_s):
            self._damaged = True
            self.detector.change_sensors(self.district.sensors)
            self._open_feeds()
            self._damaged = False

    def _open_feeds(self) -> None:
        def make_feed(district: District) -> Feed:
            return Feed(
                district, self._store, self._settings, self.detector.done_s, self._uploads, **self._clocks
            )

        self.feed, meter_ids = make_feed(self.district), self.detector.meter_ids
        self._meters = MeterFeed(self.district, meter_ids, self._store, make_feed) if meter_ids else None

    def _equip(self, done_s: float | None) -> bool:
        """Give the district the sensors that count after this time, and say whether they are others."""
        before = self.district.sensors
        self.district = replace(self.district, sensors=self.timeline.after(_fleet_time_s(done_s)))
        return self.district.sensors != before

    def _restore(self) -> None:
        saved = self._journal.load(self.district.name)
        self._equip(saved[0] if saved else None)
        self.detector = self._make_detector(self.district)
        self._reported_s = -math.inf
        self._changes = self._journal.open_changes(self.district.name)
        self._diagnostics = []
        self._closed.clear()
        if saved:
            try:
                self.detector.restore(saved[1])
                if self._equip(self.detector.done_s):  # the snapshot is from before a move
                    self.detector = self._make_detector(self.district)
                    self.detector.restore(saved[1])
                if saved[0] > (self.detector.done_s or -math.inf) + HALF_HOUR_S:  # still learning anew
                    self._reported_s = saved[0]
            except InputError as error:
                # What the new detector finds in the past is not news, and must rewrite no alarm.
                self._equip(None)
                self.detector, self._reported_s = self._make_detector(self.district), saved[0]
                self.detector.learn_anew(saved[1], saved[0])
                self._changes.held.clear()
                log.warning("Learning anew from the store: %s", error, extra={"network": self.district.name})
        self._open_feeds()
        self._unsaved = self._damaged = False


def _fleet_time_s(done_s: float | None) -> float:
    """A move confirmed before any reading is dated at the very start of 1970, and holds from the start."""
    return max(done_s or 0.0, HALF_HOUR_S + TRANSIT_S)
