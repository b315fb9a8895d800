"""Compares every sensor with the model, a frame at a time."""

from collections.abc import Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History
from mainswatch.detection.monitoring import Monitoring, Schedule
from mainswatch.detection.settings import FRAME_S, DetectionSettings
from mainswatch.detection.signals.frames import Frame, frames_of
from mainswatch.detection.signals.health import Health, Vitals
from mainswatch.detection.snapshot import migrations, schema
from mainswatch.detection.status import sensor_statuses
from mainswatch.detection.tracking.events import brought_up_to_date
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.tracking.tracker import Tracker
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.fleet import hand_over, shared_channels
from mainswatch.detection.training.window import TrainingWindow
from mainswatch.events.base import instant
from mainswatch.events.changes import NetworkChanged
from mainswatch.events.diagnostics import Calibrated, Coverage
from mainswatch.events.findings import Anomaly, DetectionStatus, SensorHealth
from mainswatch.network import Network, Readings, Sensor

Finding = Anomaly | SensorHealth
_LOST_SIGHT = "The sensors that saw this leak are no longer in use. It may still be running."


class ModelDetector:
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
        self._changes: list[NetworkChanged] = []
        self._equip(sensors, {})

    def _equip(self, sensors: Sequence[Sensor], vitals: dict[str, Vitals]) -> None:
        self._estimator = Estimator(self._network, sensors, self._settings)
        self._health = Health(self._name, self._estimator, vitals)
        self._history = History(np.zeros(0, self._estimator.record_type), 0)
        self._training = TrainingWindow([], self._settings.learn_s)
        self._monitoring: Monitoring | None = None
        self._measured: Floats | None = None

    def _begin_monitoring(self, history: History, known: Known, schedule: Schedule) -> Monitoring:
        self._history, self._training = history, TrainingWindow([], self._settings.learn_s)
        self._monitoring = Monitoring(
            Tracker(self._name, self._estimator, history, known), self._health, schedule
        )
        return self._monitoring

    def advance(self, readings: Readings, until_s: float) -> list[Finding]:
        """Judge every whole frame after `done_s` that ends by `until_s`, and return what was found.

        `readings` must hold all the readings of those frames. How the calls are cut changes nothing.
        """
        after_s, until_s = -np.inf if self.done_s is None else self.done_s, until_s // FRAME_S * FRAME_S
        findings: list[Finding] = []
        self._changes = []
        if until_s > after_s:
            for frame in frames_of(readings.between(after_s, until_s), len(self._estimator.channels.sensors)):
                findings += self._judge(frame)
            self.done_s = until_s
        return findings

    def _judge(self, frame: Frame) -> list[Finding]:
        health = self._health
        frame = health.examine(frame, self._history)
        self._newest_s, self._measured = frame.newest_s, frame.means
        findings: list[Finding] = []
        if monitoring := self._monitoring:
            self._monitor(monitoring, frame)
        else:
            monitoring = self._learn(frame)
        if monitoring:
            findings += monitoring.tracker.leak_news(frame.newest_s)
            self._changes += monitoring.tracker.change_news(frame.newest_s)
        findings += health.events
        health.events = []
        return findings

    def _learn(self, frame: Frame) -> Monitoring | None:
        self._training.add(frame, self._health.sound)
        if not (self._training.are_enough() and (trained := self._training.fit(self._estimator))):
            return None
        for sensor in np.flatnonzero(
            trained.learned | self._estimator.channels.is_input[: len(trained.learned)]
        ).tolist():
            self._health[sensor].learning = False
        calibration = Calibrated(network=self._name, at=instant(frame.newest_s), **dict(trained.calibration))
        schedule = Schedule(reviewed_s=frame.end_s, calibration=calibration)
        monitoring = self._begin_monitoring(History(trained.records, len(trained.records)), Known(), schedule)
        monitoring.begin(frame.newest_s)
        return monitoring

    def _monitor(self, monitoring: Monitoring, frame: Frame) -> None:
        health, tracker = self._health, monitoring.tracker
        if not (health.sound & health.learned).any():
            health.take_back_suspects()
        sound, learned = health.sound, health.learned
        if (sound & learned).any():
            monitoring.add(frame)
        monitoring.check_coverage(frame)
        idle_s = frame.end_s - self._history.records["end_s"][-1]
        if sound.any() and not (sound & learned).any() and idle_s > self._settings.learn_s / 2:
            # Nothing is left to compare the others with, so all learn anew.
            for leak in tracker.known.running_leaks:
                leak.anomaly = leak.anomaly and leak.anomaly.model_copy(update={"note": _LOST_SIGHT})
                tracker.end(leak, frame.end_s, frame.newest_s)
            for change in tracker.known.changes:
                if change.until_s is None:
                    tracker.finish(change, frame.end_s)
            for vitals in health.vitals.values():
                vitals.learning = True
            self._monitoring, self._history = None, History(self._history.records[:0], 0)
            estimator = self._estimator
            estimator.adopt(Baseline.assumed(estimator.solver, estimator.channels, estimator.unknowns), False)

    def status(self) -> DetectionStatus | None:
        """Return each sensor's measured and expected value in the latest frame."""
        if self._newest_s is None or self._measured is None:
            return None
        measured, expected = self._measured, np.full(len(self._measured), np.nan)
        records, sensitivity = self._history.records, self._estimator.cache.latest
        if self._monitoring and records["end_s"][-1] >= self._newest_s:
            # If a pump switched within the frame, the estimator has explained one side of that only.
            measured = records["measured"][-1]
            expected = measured - records["residual"][-1]
            outflow = self._monitoring.tracker.known.carried(
                self._estimator, records["end_s"][-1]
            ).outflow_m3s
            if sensitivity and outflow is not None:
                expected -= sensitivity.response.to_outflow @ outflow
        return DetectionStatus(
            network=self._name,
            at=instant(self._newest_s),
            learned=1.0 if self._monitoring else round(min(self._training.progress(), 0.99), 3),
            sensors=sensor_statuses(self._estimator, self._health, measured, expected),
        )

    def network_changes(self) -> list[NetworkChanged]:
        """Return, in time order, what the last call of `advance` found of changes other than leaks."""
        return list(self._changes)

    def coverage(self) -> Coverage | None:
        """Return how small a burst would be seen in each pipe, as of the last week and change of sensors."""
        return self._monitoring.schedule.coverage if self._monitoring else None

    def calibration(self) -> Calibrated | None:
        """Return where the learning period disagreed with the model, once that period is over."""
        return self._monitoring.schedule.calibration if self._monitoring else None

    def change_sensors(self, sensors: Sequence[Sensor]) -> None:
        """Go on with another fleet. Sensors that stay keep their baselines; the others learn for two days."""
        old, monitoring, health, frames = (
            self._estimator,
            self._monitoring,
            self._health,
            self._training.frames,
        )
        history = self._history
        self._equip(sensors, {})
        was, now = shared_channels(old.channels, self._estimator.channels)
        kept = {self._estimator.channels.names[channel] for channel in now}
        for gone in sorted(health.vitals.keys() - kept):
            health.close(gone, self._newest_s or 0.0)
        self._health.vitals.update({name: vitals for name, vitals in health.vitals.items() if name in kept})
        self._health.events = health.events
        if monitoring:
            known, schedule = monitoring.tracker.known, monitoring.schedule
            schedule.decision.sudden = schedule.decision.faint = None
            for change in known.changes:  # a logger that has moved may have kept its id
                change.effect = {name: size for name, size in change.effect.items() if name in kept}
                change.offsets = {name: size for name, size in change.offsets.items() if name in kept}
            records = hand_over(old, self._estimator, history.records, known)
            self._begin_monitoring(History(records, history.learned), known, schedule)
        for frame in frames:
            slots = np.full((len(frame.slots), len(sensors)), np.nan)
            slots[:, now[now < len(sensors)]] = frame.slots[:, was[now < len(sensors)]]
            self._training.frames.append(Frame(frame.end_s, frame.newest_s, slots))

    def open_leaks(self) -> list[Anomaly]:
        leaks = self._monitoring.tracker.known.running_leaks if self._monitoring else []
        return [brought_up_to_date(one.anomaly, self._newest_s or 0.0, one) for one in leaks if one.anomaly]

    def close(self, leak_id: str, false_alarm: bool, pipe: str | None = None) -> None:
        """Learn of an operator's verdict. `pipe` is where a repaired leak was found."""
        for leak in self._monitoring.tracker.known.running_leaks if self._monitoring else []:
            if leak.id == leak_id and self._monitoring and self.done_s is not None:
                place = self._network.pipe_ids.index(pipe) if pipe in self._network.pipe_ids else None
                self._monitoring.tracker.close(leak, self.done_s, false_alarm, place)

    def reopen(self, leak_id: str) -> bool:
        """Take back a false alarm, and say whether the leak still runs."""
        for leak in self._monitoring.tracker.known.running_leaks if self._monitoring else []:
            if leak.id == leak_id and self._monitoring:
                self._monitoring.tracker.reopen(leak)
                return True
        return False

    def snapshot(self) -> bytes:
        """Return all that is needed to go on exactly as if there had been no stop."""
        learned = None
        if monitoring := self._monitoring:
            known, schedule = monitoring.tracker.known, monitoring.schedule
            learned = schema.Learned.of(self._estimator, self._history, known, schedule)
        saved = schema.Saved(
            sensors=self._estimator.channels.sensors,
            done_s=self.done_s,
            newest_s=self._newest_s,
            vitals=self._health.vitals,
            untold=self._health.events,
            frames=self._training.frames,
            learned=learned,
        )
        return schema.pack(saved, self._network)

    def restore(self, data: bytes) -> None:
        """Go on from a snapshot. If its sensors are not this detector's, that is a change of fleet."""
        saved, sensors = (
            migrations.unpack(data, self._network, self._settings),
            self._estimator.channels.sensors,
        )
        self._equip(saved.sensors, saved.vitals)
        self.done_s, self._newest_s = saved.done_s, saved.newest_s
        self._health.events, self._training.frames = saved.untold, saved.frames
        if learned := saved.learned:
            self._begin_monitoring(learned.revive(self._estimator), learned.known, learned.schedule)
        if sensors != saved.sensors:
            self.change_sensors(sensors)
