"""The detection service's `Watch` on a simulated clock, with live meters and loggers that upload daily."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from mainswatch.events import Anomaly, SensorHealth
from mainswatch.events.delivery import receipt
from mainswatch.events.report import updated
from mainswatch.identification import Identifier
from mainswatch.store import Store
from mainswatch.store.database import Database
from mainswatch_services.cli.wiring import make_detector
from mainswatch_services.detection.journal import VERSIONS, Journal
from mainswatch_services.detection.watch import Watch
from mainswatch_services.ingest.service import announcement
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings, Settings
from tests.services.fakes import DAY, HOUR, chosen

DELAY_S = 2.0
LOOKS_S = (0.0, 5.0, 25.0)
"""After each arrival, as the service looks again once messages have settled and patience has run out."""


def arrival_times(sensors, readings, seed=0):
    """Each pressure logger uploads daily at its own time, and the other sensors at once."""
    upload_s = np.random.default_rng(seed).integers(24, size=len(sensors))[readings.sensor] * HOUR + 600.0
    is_logger = np.array([sensor.kind == "pressure" for sensor in sensors])[readings.sensor]
    daily_s = np.ceil((readings.time_s - upload_s) / DAY) * DAY + upload_s
    return np.where(is_logger, daily_s, readings.time_s) + DELAY_S


class ArrivingStore(Store):
    """It holds those of the readings that have arrived by `now_s`. They are in SI."""

    write = networks = forget = check = close = _read = _sensors = _first_after = None

    def __init__(self, sensors, readings, arrives_s):
        self.now_s, self._readings, self._arrives_s = 0.0, readings, arrives_s
        self._ids = [sensor.id for sensor in sensors]

    def read(self, network, sensors, after_s, until_s):
        readings, wanted = self._stored(after_s, until_s), [sensor.id for sensor in sensors]
        place = np.array([wanted.index(name) if name in wanted else -1 for name in self._ids])[
            readings.sensor
        ]
        return chosen(type(readings)(readings.time_s, place, readings.value), place >= 0)

    def first_after(self, network, after_s):
        for until_s in (after_s + HOUR, self.now_s):
            if len(stored := self._stored(after_s, until_s)):
                return float(stored.time_s[0])
        return None

    def _stored(self, after_s, until_s):
        rows = slice(*self._readings.time_s.searchsorted([after_s, min(until_s, self.now_s)], side="right"))
        return chosen(chosen(self._readings, rows), self._arrives_s[rows] <= self.now_s)


class Live:
    """With the default settings. What arrives by `start_s` is loaded history, and is not announced."""

    def __init__(self, folder, network, sensors, readings, arrives_s, start_s, **given):
        entry = NetworkSettings(name=network.name, sensors="sensors.csv", **given)
        self._district, self._settings = District(entry, network, list(sensors)), Settings(networks=[entry])
        self._readings, self._arrives_s = readings, arrives_s
        self._database = Database(folder / "detection.sqlite3", VERSIONS)
        self._journal = Journal(self._database)
        self.store = ArrivingStore(sensors, readings, arrives_s)
        self.store.now_s = start_s
        self.incidents, self.alarmed_s, self.located_s, self.faults, self.late = {}, {}, {}, [], 0
        self.restart()

    def restart(self, network=None, **changes):
        """With another model, or other settings."""
        entry = self._district.settings.model_copy(update=changes)
        self._district = replace(self._district, settings=entry, network=network or self._district.network)
        self._identifier = Identifier(self._district.network)
        clocks = dict.fromkeys(("monotonic", "wall"), lambda: self.store.now_s)
        given = self._district, make_detector, self.store, self._journal, self._settings
        self.watch = Watch(*given, lambda name: None, **clocks)

    def run_until(self, until_s):
        rows = np.flatnonzero((self._arrives_s > self.store.now_s) & (self._arrives_s <= until_s))
        rows = rows[np.argsort(self._arrives_s[rows], kind="stable")]
        ids = [sensor.id for sensor in self._district.sensors]
        for message in (
            np.split(rows, np.flatnonzero(np.diff(self._arrives_s[rows])) + 1) if len(rows) else ()
        ):
            self.store.now_s = now_s = float(self._arrives_s[message[0]])
            own = chosen(self._readings, message)
            points = [(ids[s], round(t * 1e6), 0.0) for s, t in zip(own.sensor, own.time_s, strict=True)]
            self.late += self.watch.note(announcement(self._district.name, points))
            for after_s in LOOKS_S:
                self.store.now_s = now_s + after_s
                while self.watch.advance():
                    self._record()

    def closing(self):
        return closing(self._database)

    def _record(self):
        name = self._district.name
        found = [event for _, event in self._journal.unrecorded(name, 10**6, 0)]
        self._journal.forget(name, map(receipt, found))
        for event in found:
            if isinstance(event, SensorHealth):
                self.faults.append(event)
            elif isinstance(event, Anomaly):
                incident = updated(self.incidents.get(event.incident), self._identifier.locate(event))
                self.incidents[incident.id] = incident
                self.alarmed_s.setdefault(incident.id, self.store.now_s)
                if incident.pipe:
                    self.located_s.setdefault(incident.id, self.store.now_s)
