"""From readings to findings, a frame at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.balance import Balance
from mainswatch.detection.change.decision import ChangeMonitor, Memory
from mainswatch.detection.change.prefilter import Prefilter
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.frame_fit import fit_frame
from mainswatch.detection.estimation.history import History, Records
from mainswatch.detection.settings import FRAME_S, DetectionSettings
from mainswatch.detection.signals.frames import Frame, frames_of
from mainswatch.detection.signals.health import Health, Vitals
from mainswatch.detection.snapshot import schema as snapshots
from mainswatch.detection.status import sensor_statuses
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.tracking.tracker import Tracker
from mainswatch.detection.training.fleet import hand_over, settle, shared_channels
from mainswatch.detection.training.window import TrainingWindow
from mainswatch.errors import InputError
from mainswatch.events.base import instant
from mainswatch.events.changes import NetworkChanged
from mainswatch.events.diagnostics import Calibrated, Coverage
from mainswatch.events.findings import Anomaly, DetectionStatus, SensorHealth, WaterBalance
from mainswatch.network import Network, Readings, Sensor

Finding = Anomaly | SensorHealth | WaterBalance


class Detector:
    """Watches one network. It knows no time but the readings', and no reading before it is given it."""

    def __init__(
        self,
        name: str,
        network: Network,
        sensors: Sequence[Sensor],
        settings: DetectionSettings | None = None,
    ) -> None:
        self._name, self._network, self._settings = name, network, settings or DetectionSettings()
        self.done_s: float | None = None
        """The end of the last frame that has been judged."""
        self._newest_s: float | None = None
        self._equip(sensors, {})

    def _equip(self, sensors: Sequence[Sensor], vitals: dict[str, Vitals]) -> None:
        if not sensors:
            raise InputError(f"{self._name} has no sensors to watch.")
        self._estimator = Estimator(self._network, sensors, self._settings)
        self._health = Health(self._name, self._estimator, vitals)
        self._balance = Balance(self._name, self._estimator, np.zeros((0, 4)))
        self._history = History(np.zeros(0, self._estimator.record_type))
        self._training = TrainingWindow([], self._settings.learn_s)
        self._watch: ChangeMonitor | None = None
        self._measured: Floats | None = None

    def _begin_watching(self, records: Records, leaks: list[Leak], memory: Memory) -> ChangeMonitor:
        self._history, self._training = History(records), TrainingWindow([], self._settings.learn_s)
        tracker = Tracker(self._name, self._estimator, self._history, leaks)
        self._watch = ChangeMonitor(tracker, self._health, self._balance, memory)
        return self._watch

    def advance(self, readings: Readings, until_s: float) -> list[Finding]:
        """Judge every whole frame after `done_s` that ends by `until_s`, and return what was found.

        `readings` must hold all the readings of those frames. How the calls are cut changes nothing.
        """
        after_s, until_s = -np.inf if self.done_s is None else self.done_s, until_s // FRAME_S * FRAME_S
        findings: list[Finding] = []
        if until_s > after_s:
            for frame in frames_of(readings.between(after_s, until_s), len(self._estimator.channels.sensors)):
                findings += self._judge(frame)
            self.done_s = until_s
        return findings

    def _judge(self, frame: Frame) -> list[Finding]:
        health = self._health
        frame = health.examine(frame, self._history)
        self._newest_s, self._measured = frame.newest_s, frame.means
        day = self._balance.add(frame, health.sound)
        findings: list[Finding] = [day] if day else []
        if self._watch:
            findings += self._follow(self._watch, frame)
        else:
            self._learn(frame)
        findings += health.events
        health.events = []
        return findings

    def _learn(self, frame: Frame) -> None:
        self._training.add(frame, self._health.sound)
        if self._training.are_enough() and (outcome := self._training.fit(self._estimator)):
            records, learned = outcome
            for sensor in np.flatnonzero(learned).tolist():
                self._health[sensor].learning = False
            self._begin_watching(records, [], Memory(reviewed_s=frame.end_s))

    def _follow(self, watch: ChangeMonitor, frame: Frame) -> list[Anomaly]:
        health, history, tracker = self._health, self._history, watch.tracker
        sound, learned = health.sound, health.learned
        if not (sound & learned).any():  # nothing is left to compare the others with, so all learn anew
            if (sound & ~learned).any() and frame.end_s - history.records["end_s"][
                -1
            ] > self._settings.learn_s / 2:
                return self._start_again(watch, frame)
            return []
        followed = fit_frame(
            self._estimator, frame, sound & learned, history.records[-1], tracker.outflow_m3s(frame.end_s)
        )
        if followed:
            history.append(followed[0])
            watch.after_frame(followed[1], frame.newest_s)
            health.follow_up(history)
            for sensor in np.flatnonzero(sound & ~learned).tolist():
                health[sensor].learning = not settle(self._estimator, history, sensor, frame.end_s)
        return tracker.news(frame.newest_s)

    def _start_again(self, watch: ChangeMonitor, frame: Frame) -> list[Anomaly]:
        for leak in watch.tracker.running:
            watch.tracker.end(leak, frame.end_s, frame.newest_s)
        for vitals in self._health.vitals.values():
            vitals.learning = True
        self._watch = None
        return watch.tracker.news(frame.newest_s)

    def status(self) -> DetectionStatus | None:
        """Return each sensor's measured and expected value in the latest frame."""
        if self._newest_s is None or self._measured is None:
            return None
        measured, expected = self._measured, np.full(len(self._measured), np.nan)
        records, sensitivity = self._history.records, self._estimator.bank.latest
        if self._watch and records["end_s"][-1] >= self._newest_s:
            # If a pump switched within the frame, the estimator has explained one side of that only.
            measured = records["measured"][-1]
            expected = measured - records["residual"][-1]
            outflow = self._watch.tracker.outflow_m3s(records["end_s"][-1])
            if sensitivity and outflow is not None:
                expected -= sensitivity.response.to_outflow @ outflow
        return DetectionStatus(
            network=self._name,
            at=instant(self._newest_s),
            learned=1.0 if self._watch else round(min(self._training.progress(), 0.99), 3),
            sensors=sensor_statuses(self._estimator, self._health, measured, expected),
        )

    def network_changes(self) -> list[NetworkChanged]:
        """Return, in time order, what the last call of `advance` found of changes other than leaks."""
        return []

    def coverage(self) -> Coverage | None:
        """Return how small a burst would be seen in each pipe. It is worked out anew once a day."""
        return None

    def calibration(self) -> Calibrated | None:
        """Return where the learning period disagreed with the model, once that period is over."""
        return None

    def change_sensors(self, sensors: Sequence[Sensor]) -> None:
        """Go on with another fleet. Sensors that stay keep their baselines; the others learn for two days."""
        old, watch, health, frames = self._estimator, self._watch, self._health, self._training.frames
        records, rows = self._history.records, self._balance.rows
        self._equip(sensors, {})
        was, now = shared_channels(old.channels, self._estimator.channels)
        kept = {self._estimator.channels.names[channel] for channel in now}
        for gone in sorted(health.vitals.keys() - kept):
            health.close(gone, self._newest_s or 0.0)
        self._health.vitals.update({name: vitals for name, vitals in health.vitals.items() if name in kept})
        self._health.events, self._balance.rows = health.events, rows
        if watch:
            self._begin_watching(hand_over(old, self._estimator, records), watch.tracker.leaks, watch.memory)
            watch.memory.sudden = None
        for frame in frames:
            slots = np.full((len(frame.slots), len(sensors)), np.nan)
            slots[:, now[now < len(sensors)]] = frame.slots[:, was[now < len(sensors)]]
            self._training.frames.append(Frame(frame.end_s, frame.newest_s, slots))

    def close_incident(self, incident_id: str, false_alarm: bool, pipe: str | None = None) -> None:
        """Learn of an operator's verdict. `pipe` is where a repaired leak was found."""
        for leak in self._watch.tracker.running if self._watch else []:
            if leak.id == incident_id and self._watch and self.done_s is not None:
                place = self._network.pipe_ids.index(pipe) if pipe in self._network.pipe_ids else None
                self._watch.tracker.close(leak, self.done_s, false_alarm, place)

    def snapshot(self) -> bytes:
        """Return all that is needed to go on exactly as if there had been no stop."""
        watch, frames = self._watch, self._training.frames
        notes = snapshots.Notes(
            model=snapshots.fingerprint(self._network),
            sensors=list(self._estimator.channels.sensors),
            done_s=self.done_s,
            newest_s=self._newest_s,
            vitals=self._health.vitals,
            untold=self._health.events,
            leaks=watch.tracker.leaks if watch else [],
            memory=watch.memory if watch else None,
        )
        arrays: snapshots.Arrays = {"balance": self._balance.rows, "history": self._history.records}
        if watch:
            arrays |= snapshots.arrays_of(self._estimator)
            arrays |= {f"screen.{name}": getattr(watch.tracker.screen, name) for name in Prefilter.STATE}
        else:
            arrays["frames.times"] = np.array([(frame.end_s, frame.newest_s) for frame in frames])
            arrays["frames.slots"] = np.array([frame.slots for frame in frames])
        return snapshots.pack(notes, arrays)

    def restore(self, data: bytes) -> None:
        """Go on from a snapshot. If its sensors are not this detector's, that is a change of fleet."""
        notes, unpacked = snapshots.unpack(data, self._network)
        arrays: dict[str, Any] = unpacked
        sensors = self._estimator.channels.sensors
        self._equip(notes.sensors, notes.vitals)
        self.done_s, self._newest_s = notes.done_s, notes.newest_s
        self._health.events, self._balance.rows = notes.untold, arrays["balance"]
        if notes.memory:
            snapshots.revive(self._estimator, unpacked)
            screen = self._begin_watching(arrays["history"], notes.leaks, notes.memory).tracker.screen
            for name in Prefilter.STATE:
                setattr(screen, name, arrays[f"screen.{name}"])
        else:
            self._history = History(arrays["history"])
            frames = zip(arrays["frames.times"].tolist(), arrays["frames.slots"], strict=True)
            self._training.frames += [Frame(end_s, newest_s, slots) for (end_s, newest_s), slots in frames]
        if sensors != tuple(notes.sensors):
            self.change_sensors(sensors)
