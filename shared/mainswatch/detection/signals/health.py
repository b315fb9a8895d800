"""Which sensors can be believed."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History, Records
from mainswatch.detection.settings import DAY_S, FRAME_S, HOUR_S, SLOTS
from mainswatch.detection.signals.frames import Frame, without_spikes
from mainswatch.events.base import instant
from mainswatch.events.findings import FaultKind, SensorHealth

_SILENT_S, _SILENT_INTERVALS = 6 * HOUR_S, 4
_ON_CHANGE_SILENT_S, _FEWEST_TO_TELL = DAY_S, 8
_NOISY, _STILL_SHARE = 0.25, 0.2
"""A sensor that repeats less often than this is noisy. A meter under this share of the least flow stands."""
_WILD_S = HOUR_S
_STUCK_READINGS, _STUCK_LEVEL_M = 12, 0.1
_OBSERVE_S = 6 * HOUR_S
"""How long a suspect is watched before it is named."""
_PROBATION, _LONGEST_PROBATION = 4, 4
"""So many such spells for each time that it has been named, up to the second number of times."""
_STEADY_S = 7 * DAY_S
"""A sensor that has only been off by a constant for this long is zeroed anew."""
_WORTH_NAMING_M, _WORTH_NAMING_STEPS, _WORTH_NAMING_SHARE = 0.1, 3.0, 0.03


class Fault(BaseModel):
    kind: FaultKind
    since_s: float
    named_s: float | None = None
    """Until then the sensor is only left out."""
    normal: float = 0.0
    """Its residual before the fault."""
    worst: float = 0.0


@dataclass(slots=True)
class Vitals:
    first_s: float
    heard_s: float
    sane_s: float
    frames: int = 0
    value: float | None = None
    run: int = 0
    """How many readings in a row have had `value`."""
    run_since_s: float = 0.0
    readings: int = 0
    repeats: int = 0
    longest_run: int = 0
    """Of those that were not called stuck, or that ended in the least step, as true ones do."""
    longest_gap_s: float = 0.0
    least_step: float | None = None
    least_steps: int = 0
    """How many of its steps were about as small as `least_step`."""
    times_named: int = 0
    """As shifted or drifting."""
    learning: bool = True
    fault: Fault | None = None

    @property
    def is_on_change(self) -> bool:
        """Whether it reports only when its value moves: it never repeats, and mostly moves by one step."""
        return self.readings >= _FEWEST_TO_TELL and 10 * self.repeats < self.readings < 2 * self.least_steps


class Health:
    def __init__(self, network_name: str, estimator: Estimator, vitals: dict[str, Vitals]) -> None:
        self._name, self._estimator, self.vitals = network_name, estimator, vitals
        self._sensors = estimator.channels.sensors
        self._low, self._high = _possible_range(estimator)
        self.events: list[SensorHealth] = []
        self._now_s = 0.0

    def __getitem__(self, sensor: int) -> Vitals:
        return self.vitals[self._sensors[sensor].id]

    @property
    def sound(self) -> Mask:
        return np.array([self.vitals[sensor.id].fault is None for sensor in self._sensors], dtype=bool)

    @property
    def learned(self) -> Mask:
        return np.array([not self.vitals[sensor.id].learning for sensor in self._sensors], dtype=bool)

    def examine(self, frame: Frame, history: History) -> Frame:
        """Look for what shows in the readings alone, and return the frame without glitches."""
        self._now_s, slots = frame.newest_s, frame.slots
        is_pressure = self._estimator.channels.is_pressure[: len(self._sensors)]
        is_input = self._estimator.channels.is_input.tolist()
        wild = (slots < self._low) | (slots > self._high) | (is_pressure & (slots == 0))
        sane = np.where(wild, np.nan, slots)
        columns = zip(self._sensors, sane.T.tolist(), wild.any(axis=0).tolist(), strict=True)
        for index, (sensor, column, any_wild) in enumerate(columns):
            if sensor.id not in self.vitals:
                self.vitals[sensor.id] = Vitals(first_s=frame.end_s, heard_s=frame.end_s, sane_s=frame.end_s)
            vitals = self.vitals[sensor.id]
            held = vitals.value if vitals.is_on_change or is_input[index] else None
            heard = _count_readings(vitals, column, frame.end_s)
            if not heard:
                self._miss(index, any_wild, frame.end_s)
            if (held is not None or is_input[index]) and not vitals.fault:
                sane[:, index] = _held(held, column)
                vitals.run += SLOTS * (not heard)
            if (
                (heard or held is not None)
                and not is_input[index]
                and (vitals.fault or vitals.run >= _STUCK_READINGS)
            ):
                self._listen(index, history, heard)
            elif heard and vitals.fault:
                self._take_back(index)
        usual_step = self._estimator.switches.steps_of_glitches(
            self._estimator.baseline.usual_step[: len(self._sensors)]
        )
        return Frame(frame.end_s, frame.newest_s, without_spikes(sane, usual_step))

    def _miss(self, sensor: int, any_wild: bool, end_s: float) -> None:
        vitals = self[sensor]
        usual_s = (vitals.heard_s - vitals.first_s) / max(vitals.frames - 1, 1)
        if any_wild:
            vitals.heard_s = end_s
            if end_s - vitals.sane_s >= max(_WILD_S, 2 * usual_s):
                self._name_fault(sensor, "out_of_range")
        elif end_s - vitals.heard_s >= self._patience_s(sensor, usual_s):
            self._name_fault(sensor, "silent")

    def _patience_s(self, sensor: int, usual_s: float) -> float:
        vitals = self[sensor]
        if vitals.readings and not vitals.repeats and self._estimator.channels.is_input[sensor]:
            return np.inf  # a valve may rightly stay as it is for years
        if vitals.is_on_change or (0 < vitals.readings < _FEWEST_TO_TELL and not vitals.repeats):
            return max(_ON_CHANGE_SILENT_S, 2 * vitals.longest_gap_s, _SILENT_INTERVALS * usual_s)
        return max(_SILENT_S, _SILENT_INTERVALS * usual_s)

    def _listen(self, sensor: int, history: History, heard: bool) -> None:
        vitals, estimator = self[sensor], self._estimator
        # A meter beside a stopped pump or in a shut link rightly stands, and not always at exactly 0.
        still = _STILL_SHARE * estimator.least_flow_m3s if estimator.channels.is_flow[sensor] else 0.0
        frozen = vitals.run >= _STUCK_READINGS and abs(vitals.value or 0.0) > still
        kind = vitals.fault.kind if vitals.fault else None
        if heard and (kind in ("silent", "out_of_range") or (kind == "stuck" and not frozen)):
            self._take_back(sensor)
        elif frozen and kind not in ("stuck", "silent") and self._is_stuck(sensor, history):
            own = estimator.channels.of_sensor(sensor)
            history.between(vitals.run_since_s - FRAME_S)["used"][:, own] = False
            self._name_fault(sensor, "stuck")

    def _is_stuck(self, sensor: int, history: History) -> bool:
        """A constant reading is a fault if the sensor is a noisy one, or the value should have moved."""
        vitals, baseline = self[sensor], self._estimator.baseline
        noisy = (
            vitals.repeats < _NOISY * vitals.readings > 10 * _NOISY * _STUCK_READINGS
            and not vitals.is_on_change
        )
        records = history.between(max(vitals.run_since_s, self._now_s - DAY_S))
        step = max(baseline.resolution[sensor], vitals.least_step or 0.0)
        unheard_of = noisy and vitals.run > 3 * vitals.longest_run
        if sensor in self._estimator.channels.gauges:
            least_m = _STUCK_LEVEL_M * (1 if unheard_of else 4)
            return self._unseen_rise_m(sensor, records) > max(least_m, 3 * step)
        if unheard_of:
            return True
        expected = (records["measured"] - records["residual"])[:, sensor]
        expected = expected[~np.isnan(expected)]
        moved = np.ptp(np.quantile(expected, [0.15, 0.85])) if len(expected) else 0.0
        return bool(moved > 3 * max(baseline.threshold[sensor], step))

    def _unseen_rise_m(self, gauge: int, records: Records) -> float:
        """Return how far the modelled flows would have moved a tank. A full or empty one rightly stands."""
        channels, tanks = self._estimator.channels, self._estimator.solver.tanks
        gauged = channels.gauged_tanks[channels.gauges == gauge]
        if not (len(gauged) and len(records)):
            return 0.0
        tank = gauged[0]
        level_m = records["level_m"][-1, tank]
        if min(level_m - tanks.min_level_m[tank], tanks.max_level_m[tank] - level_m) < _STUCK_LEVEL_M:
            return 0.0
        return float(np.abs(records["rising_m_s"][:, tank].cumsum()).max()) * FRAME_S

    def suspect(self, sensor: int, since_s: float, normal: float) -> None:
        """Leave out a sensor that disagrees with the others."""
        self[sensor].fault = Fault(kind="shifted", since_s=since_s, normal=normal)

    def take_back_suspects(self) -> None:
        """With no other sensor in use, those that were left out for disagreeing are better than none."""
        for sensor in np.flatnonzero(~self.sound).tolist():
            if (fault := self[sensor].fault) and fault.kind in ("shifted", "drifting"):
                self._take_back(sensor)

    def follow_up(self, history: History) -> None:
        """Name, take back or zero anew the sensors that were left out for disagreeing."""
        for sensor in np.flatnonzero(~self.sound).tolist():
            fault = self[sensor].fault
            if fault and fault.kind in ("shifted", "drifting") and self._now_s - fault.since_s >= _OBSERVE_S:
                self._follow_up(sensor, fault, history)

    def _follow_up(self, sensor: int, fault: Fault, history: History) -> None:
        def offset(after_s: float, until_s: float) -> float:
            residuals = history.between(after_s, until_s)["residual"][:, sensor]
            residuals = residuals[~np.isnan(residuals)]
            return float(np.median(residuals)) - fault.normal if len(residuals) else np.nan

        now_s, threshold = self._now_s, float(self._estimator.baseline.threshold[sensor])
        latest = offset(now_s - _OBSERVE_S, np.inf)
        if np.isnan(latest):
            return
        fault.worst = max(fault.worst, abs(latest))
        worth_naming = max(
            threshold, _WORTH_NAMING_M, _WORTH_NAMING_STEPS * self._estimator.baseline.resolution[sensor]
        )
        if self._estimator.channels.is_flow[sensor]:
            usual = np.nanmean(np.abs(history.between(now_s - DAY_S)["measured"][:, sensor]))
            worth_naming = max(threshold, _WORTH_NAMING_SHARE * float(usual))
        # One that has been named must behave at every time of day, and for longer if it was named before.
        watched = (
            1 if fault.named_s is None else _PROBATION * min(self[sensor].times_named, _LONGEST_PROBATION)
        )
        ends_s = now_s - _OBSERVE_S * np.arange(max(watched, 1))
        off = np.nanmax([abs(offset(end_s - _OBSERVE_S, end_s + FRAME_S)) for end_s in ends_s.tolist()])
        if off < min(0.3 * fault.worst, worth_naming) or off < threshold / 3:
            self._take_back(sensor)
        elif fault.named_s is None and abs(latest) > worth_naming:
            step = offset(fault.since_s, fault.since_s + _OBSERVE_S / 2) - offset(
                fault.since_s - _OBSERVE_S / 2, fault.since_s
            )
            self[sensor].times_named += 1
            self._name_fault(sensor, "drifting" if step / latest < 0.6 else "shifted")
        elif now_s - fault.since_s > (_STEADY_S if fault.named_s else _STEADY_S / 2):
            day, before = offset(now_s - DAY_S, np.inf), offset(now_s - 3 * DAY_S, now_s - 2 * DAY_S)
            if abs(day - before) < threshold / 2:
                self._estimator.baseline.offset[sensor] += day
                recent = history.between(max(fault.since_s, now_s - 3 * DAY_S))
                recent["residual"][:, sensor] -= day
                recent["used"][:, sensor] = ~np.isnan(recent["residual"][:, sensor])
                self._take_back(sensor)

    def _name_fault(self, sensor: int, kind: FaultKind) -> None:
        vitals = self[sensor]
        if vitals.fault and vitals.fault.named_s is not None:
            if vitals.fault.kind == kind:
                return
            self._take_back(sensor)
        fault = vitals.fault or Fault(kind=kind, since_s=self._now_s)
        fault.kind, fault.named_s, vitals.fault = kind, self._now_s, fault
        self._tell(self._sensors[sensor].id, fault, ended=False)

    def _take_back(self, sensor: int) -> None:
        self.close(self._sensors[sensor].id, self._now_s)

    def close(self, sensor_id: str, now_s: float) -> None:
        vitals, self._now_s = self.vitals[sensor_id], now_s
        if vitals.fault:
            self._tell(sensor_id, vitals.fault, ended=True)
        vitals.fault = None

    def _tell(self, sensor_id: str, fault: Fault, ended: bool) -> None:
        if fault.named_s is not None:
            now, opened = instant(self._now_s), instant(fault.named_s)
            self.events.append(
                SensorHealth(
                    network=self._name,
                    at=now,
                    sensor=sensor_id,
                    kind=fault.kind,
                    opened_at=opened,
                    ended_at=now if ended else None,
                )
            )


def _held(before: float | None, values: list[float]) -> list[float]:
    """Give each empty slot the last value."""
    last = np.nan if before is None else before
    return [last := value if value == value else last for value in values]


def _count_readings(vitals: Vitals, values: list[float], end_s: float) -> bool:
    """Count a frame's readings, their repeats and their steps, and return whether there was any."""
    last, run, heard, changes, repeats = vitals.value, vitals.run, False, 0, 0
    for value in values:
        if value == last:
            run, heard = run + 1, True
            repeats += run < _STUCK_READINGS
        elif value == value:
            went_on = not vitals.fault
            if last is not None:
                step, least = abs(value - last), vitals.least_step or np.inf
                vitals.least_steps = (step < 1.5 * least) + vitals.least_steps * (step > least / 1.5)
                vitals.least_step = min(step, least)
                went_on |= step < 1.5 * least < np.inf
            if run > vitals.longest_run and went_on:
                vitals.longest_run = run
            last, run, heard, changes = value, 1, True, changes + 1
    if heard and not vitals.fault:
        vitals.longest_gap_s = max(vitals.longest_gap_s, end_s - vitals.heard_s)
    if changes:
        vitals.run_since_s = end_s
    if heard:
        vitals.value, vitals.run = last, run
        vitals.readings, vitals.repeats = vitals.readings + changes + repeats, vitals.repeats + repeats
        vitals.heard_s, vitals.sane_s, vitals.frames = end_s, end_s, vitals.frames + 1
    return heard


def _possible_range(estimator: Estimator) -> tuple[Floats, Floats]:
    """Return bounds so wide that no leak, surge or error of the model reaches them."""
    channels, sensors = estimator.channels, len(estimator.channels.sensors)
    state = estimator.solver.solve(estimator.switches.initial)
    modelled = np.nan_to_num(channels.probes.read(state))
    most_m3s = 20 * max(float(np.abs(np.nan_to_num(state.flow_m3s)).max()), estimator.mean_demand_m3s, 0.01)
    low = np.where(channels.is_flow, -most_m3s, np.minimum(modelled, 0.0) - 11.0)
    high = np.where(channels.is_flow, most_m3s, 2 * np.maximum(modelled, 0.0) + 100.0)
    low[channels.gauges], high[channels.gauges] = (
        -2.0,
        1.5 * estimator.solver.tanks.max_level_m[channels.gauged_tanks] + 2,
    )
    low[channels.is_input], high[channels.is_input] = -np.inf, np.inf
    return low[:sensors], high[:sensors]
