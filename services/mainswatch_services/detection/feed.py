"""One network's readings, taken from the store in order, a few days at a time, once they are final."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mainswatch.districts.uploads import UNKNOWN_S
from mainswatch.events import Stored
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.network import Readings
from mainswatch.store import Store
from mainswatch_services.detection.arrivals import Arrivals, Outlook
from mainswatch_services.detection.lateness import LateCount
from mainswatch_services.detection.uploads import Uploads
from mainswatch_services.detection.watermark import Watermark
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import Settings

SPAN_S = 2 * 86400  # InfluxDB 3 Core spans about three days a query
LOOK_AROUND_S = 30
"""How often to look for readings that nobody announced, such as loaded history."""


class Stretch(NamedTuple):
    readings: Readings
    until_s: float


class Feed:
    """`note` may be called from one thread while another takes stretches."""

    def __init__(
        self,
        district: District,
        store: Store,
        settings: Settings,
        done_s: float | None,
        uploads: Uploads | None = None,
        *,
        monotonic: Callable[[], float] = time.monotonic,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self.done_s = -math.inf if done_s is None else done_s
        self._district, self._store = district, store
        self._monotonic, self._wall = monotonic, wall
        self._lock = threading.Lock()
        self._ids = ids = [sensor.id for sensor in district.sensors]
        self._arrivals = Arrivals(ids, settings.settle, settings.patience, monotonic())
        self._uploads = uploads or Uploads({}, settings.patience, wall())
        self._watermark = Watermark(len(ids), district.settings.lateness)
        self._late = LateCount()
        self._primed = done_s is None
        self._news = True
        self._known_s = self.done_s
        self._looked_at = monotonic()
        self._circumstances: object = None

    @property
    def has_news(self) -> bool:
        """Whether something other than the passing of time may have closed a frame."""
        return self._news

    @property
    def awaits_uploads(self) -> bool:
        """Whether the next frame may be long in closing."""
        return self._watermark.awaits_uploads

    def note(self, stored: Stored) -> int:
        """Take in an announcement from ingest, and return how many of its readings came too late."""
        self._uploads.note(stored, self.done_s, self._wall())
        with self._lock:
            if self._arrivals.note(stored, self.done_s, self._monotonic()):
                self._known_s = max(self._known_s, stored.at.timestamp())
                self._news |= stored.at.timestamp() >= self.done_s + HALF_HOUR_S
            return self._late.among(stored, self.done_s, self._monotonic())

    def interrupt(self) -> None:
        """Say that the broker or the store is away, so that the quiet is not taken for the stream's end."""
        with self._lock:
            self._arrivals.interrupt(self._monotonic())
            self._uploads.interrupt(self._wall())
            self._news = True

    def skip_to(self, done_s: float) -> None:
        """Go on from a time that has been reached by another feed's readings."""
        if done_s > self.done_s:
            self._watermark = Watermark(len(self._ids), self._district.settings.lateness)
            with self._lock:
                self.done_s, self._primed, self._news = done_s, False, True
                self._known_s, self._late = max(self._known_s, done_s), LateCount()

    def take(self, limit_s: float = math.inf) -> Stretch | None:
        """Return the next whole frames that are final and end by `limit_s`, if there are any."""
        if not self._worth_reading():
            return None
        if not self._primed:
            self._watermark.pass_over(self._read(self.done_s - UNKNOWN_S - HALF_HOUR_S, self.done_s))
            self._primed = True
        before = self._outlook(), self._uploads.due(self._ids)
        readings, reached_s = self._read_ahead()
        if reached_s is None:
            return None
        # Readings that arrived during the query may be missing from it, or be in it without their fellows.
        final_s = min(
            self._watermark.final_s(readings, self.done_s, reached_s, *outlook, self._wall())
            for outlook in (before, (self._outlook(), self._uploads.due(self._ids)))
        )
        until_s = math.floor(max(final_s, 0) / HALF_HOUR_S) * HALF_HOUR_S
        if until_s <= self.done_s or (math.isinf(self.done_s) and until_s < readings.time_s[0]):
            return None
        until_s = until_s if until_s <= limit_s else int(limit_s)
        stretch = Stretch(readings.between(self.done_s, until_s), until_s)
        self._watermark.pass_over(stretch.readings)
        with self._lock:
            self.done_s, self._news = until_s, True
            self._late.close(stretch.readings, self._monotonic())
        return stretch

    def _outlook(self) -> Outlook:
        with self._lock:
            return self._arrivals.outlook(self._monotonic(), started=math.isfinite(self.done_s))

    def _worth_reading(self) -> bool:
        """Say whether anything has changed that could close a frame, so that waiting costs nothing."""
        if self._monotonic() - self._looked_at > LOOK_AROUND_S:
            self._looked_at = self._monotonic()
            if (
                self._outlook().idle
                and self._store.first_after(self._district.name, self._known_s) is not None
            ):
                self.interrupt()
        outlook = self._outlook()
        overdue = (self._wall() - self._district.settings.lateness) // HALF_HOUR_S
        circumstances = outlook.arriving_s, outlook.idle, outlook.resumed, outlook.awaited.tobytes(), overdue
        with self._lock:
            changed = circumstances != self._circumstances and self._known_s >= self.done_s + HALF_HOUR_S
            news, self._news, self._circumstances = self._news, False, circumstances
        return news or changed

    def _read_ahead(self) -> tuple[Readings, float | None]:
        """Read past outages and wild dates to a stretch of real readings, and say where that ends."""
        lateness_s = self._district.settings.lateness
        readings = Readings(np.empty(0), np.empty(0, np.intp), np.empty(0))
        after_s, believed = self.done_s, None
        while (first_s := self._store.first_after(self._district.name, after_s)) is not None:
            until_s = first_s + SPAN_S + lateness_s
            more = self._read(max(after_s, first_s - 1), until_s)
            readings, after_s = _joined(readings, more), until_s
            with self._lock:
                self._known_s = max(self._known_s, more.time_s.max(initial=first_s))
            believed = self._watermark.believed(readings, self.done_s)
            if believed and believed[1] - believed[0] >= SPAN_S / 2 + lateness_s:
                break
        if not believed:
            return readings, None
        if math.isinf(self.done_s):  # the first reading starts the learning period, so it must not be wild
            readings = readings.between(believed[0] - SPAN_S, math.inf)
        return readings, believed[1]

    def _read(self, after_s: float, until_s: float) -> Readings:
        return self._store.read(self._district.name, self._district.sensors, after_s, until_s)


def _joined(earlier: Readings, later: Readings) -> Readings:
    return Readings(
        np.concatenate([earlier.time_s, later.time_s]),
        np.concatenate([earlier.sensor, later.sensor]),
        np.concatenate([earlier.value, later.value]),
    )
