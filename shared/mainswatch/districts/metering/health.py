"""Faulty sensors, told from their readings an hour at a time, and what may stand in for a missing reading."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats
from mainswatch.districts.clock import HOUR_S, LONGEST_INTERVAL_S
from mainswatch.events.base import instant
from mainswatch.events.findings import FaultKind, SensorHealth
from mainswatch.network import Sensor

_SILENT_S, _SILENT_INTERVALS = 6 * HOUR_S, 4
_STUCK_HOURS, _STUCK_HOURS_IF_COARSE = 3, 8
"""The second is for a sensor that has been seen to repeat itself."""
_HOURS_TO_TELL, _HOURS_REMEMBERED = 48, 168
_LOW, _SELDOM, _LOW_HOURS = 0.03, 0.02, 6
"""A meter that is seldom under this share of its mean flow has failed, if it stays there for so long."""
_WILD = 100
"""A reading of this many times the usual is a code or a glitch."""
_MINOR_SWING, _MINOR_INLET, _STEADY_M = 0.03, 0.1, 0.1
"""The balance can do without a meter that varies by this share of the inflow, or a tank that hardly moves."""


class SensorRecord(BaseModel):
    """Stored as JSON, so its field names are fixed."""

    first_s: float
    """The time of the first reading, or until then the start of the watch."""
    heard_s: float
    hours: int = 0
    """Those with a reading."""
    value: float | None = None
    repeats: int = 0
    most_repeats: int = 0
    """Of the runs that were not called stuck."""
    mean: float = 0.0
    swing: float = 0.0
    """The mean distance from `mean`."""
    lows: int = 0
    """The hours in which it rightly stood near zero, or ran backwards."""
    failing: int = 0
    """For how many hours it has done so wrongly."""
    fault: FaultKind | None = None
    fault_since_s: float = 0.0

    @property
    def interval_s(self) -> float:
        return (self.heard_s - self.first_s) / max(self.hours - 1, 1)


class SensorChecks:
    """`signs` are those of the meters in the district's net inflow."""

    def __init__(self, network: str, sensors: Sequence[Sensor], signs: Mapping[str, int]) -> None:
        self._network, self._sensors = network, sensors
        self._signs = [signs.get(sensor.id, 0) for sensor in sensors]
        self.records: dict[str, SensorRecord] = {}

    def left_out(self) -> list[str]:
        """Return the outlets and customers whose readings are too few to be subtracted."""
        return [
            sensor.id
            for sensor, sign in zip(self._sensors, self._signs, strict=True)
            if sign < 0 and (record := self.records.get(sensor.id)) and _is_sparse(record)
        ]

    def usual_net_m3s(self) -> float:
        """Return the mean net inflow of about the last week, or NaN while that is not known."""
        means = [
            sign * record.mean
            for sensor, sign in zip(self._sensors, self._signs, strict=True)
            if sign and (record := self.records.get(sensor.id)) and record.hours >= _HOURS_TO_TELL
        ]
        return sum(means) if means else np.nan

    def examine(
        self, means: Floats, newest_s: Floats, expected_m3s: Floats
    ) -> tuple[Floats, list[SensorHealth]]:
        """Take each hour's means, and return those to go by, and the faults that began or ended.

        `expected_m3s` is the net inflow that is usual in each hour, or NaN.
        """
        rows, events, kinds = means.tolist(), list[SensorHealth](), [one.kind for one in self._sensors]
        for values, now_s, expected in zip(rows, newest_s.tolist(), expected_m3s.tolist(), strict=True):
            if now_s != now_s:
                continue
            if len(self.records) < len(self._sensors):
                for sensor in self._sensors:
                    self.records.setdefault(sensor.id, SensorRecord(first_s=now_s, heard_s=now_s))
            records, given = [self.records[sensor.id] for sensor in self._sensors], list(values)
            for column, (record, value) in enumerate(zip(records, given, strict=True)):
                if value != value:
                    is_silent = now_s - record.heard_s >= max(
                        _SILENT_S, _SILENT_INTERVALS * record.interval_s
                    )
                    # The second reading may be a day or a month after the first.
                    fault, usable = "silent" if is_silent and record.hours != 1 else record.fault, False
                else:
                    is_low = kinds[column] != "pressure" and value * record.mean <= _LOW * record.mean**2
                    has_failed = is_low and self._has_failed(column, records, given, expected)
                    fault, usable = _note(record, value, now_s, is_low, has_failed)
                if fault != record.fault:
                    events += self._change(self._sensors[column].id, record, fault, now_s)
                if not usable or (self._signs[column] < 0 and _is_sparse(record)):
                    values[column] = self._stand_in(column, records, now_s)
        return np.array(rows), events

    def _has_failed(
        self, column: int, records: list[SensorRecord], values: list[float], expected: float
    ) -> bool:
        """Behind a shut valve a meter stands at nothing too, but then the others make up for it."""
        record, sign = records[column], self._signs[column]
        if record.fault == "out_of_range":
            return True
        if self._sensors[column].kind != "flow" or record.hours < _HOURS_TO_TELL:
            return False
        if record.lows > _SELDOM * record.hours or not (sign and record.mean):
            return False
        net = sum(each * value for each, value in zip(self._signs, values, strict=True) if each)
        usual = sum(each * other.mean for each, other in zip(self._signs, records, strict=True))
        if expected != expected or usual <= 0:
            return net <= _LOW * usual
        missing = sign * record.mean * expected / usual
        return abs(missing) > _MINOR_SWING * expected and (expected - net) * missing > 0.3 * missing**2

    def _stand_in(self, column: int, records: list[SensorRecord], now_s: float) -> float:
        record, sign, kind = records[column], self._signs[column], self._sensors[column].kind
        if sign < 0 and _is_sparse(record):
            return 0.0
        if record.value is None or kind == "pressure":
            return np.nan
        if kind == "level":
            return record.value if record.hours >= _HOURS_TO_TELL and record.swing < _STEADY_M else np.nan
        if len(records) > 1 and 0 < now_s - record.heard_s < min(0.9 * record.interval_s, LONGEST_INTERVAL_S):
            return record.value
        inflow = sum(max(each * other.mean, 0.0) for each, other in zip(self._signs, records, strict=True))
        is_minor = record.swing < _MINOR_SWING * inflow and sign * record.mean < _MINOR_INLET * inflow
        return record.mean if sign and is_minor else np.nan

    def _change(
        self, name: str, record: SensorRecord, fault: FaultKind | None, now_s: float
    ) -> list[SensorHealth]:
        now, events = instant(now_s), []
        about = {"network": self._network, "at": now, "sensor": name}
        if record.fault:
            events.append(
                about | {"kind": record.fault, "opened_at": instant(record.fault_since_s), "ended_at": now}
            )
        if fault:
            events.append(about | {"kind": fault, "opened_at": now})
        record.fault, record.fault_since_s = fault, now_s
        return [SensorHealth.model_validate(each) for each in events]


def _is_sparse(record: SensorRecord) -> bool:
    return record.hours < 2 or record.interval_s > 1.2 * LONGEST_INTERVAL_S


def _note(
    record: SensorRecord, value: float, now_s: float, is_low: bool, has_failed: bool
) -> tuple[FaultKind | None, bool]:
    """Take in an hour's mean. Return the sensor's fault, and whether the hour can be used."""
    repeats = record.repeats + 1 if value == record.value and not is_low else 0
    limit = max(_STUCK_HOURS_IF_COARSE if record.most_repeats else _STUCK_HOURS, 2 * record.most_repeats + 1)
    has_varied = record.hours - repeats >= _HOURS_TO_TELL
    # Setting a model's fields one by one would cost more than all the rest.
    fields = record.__dict__
    if record.repeats > record.most_repeats and not repeats and record.fault != "stuck":
        fields["most_repeats"] = record.repeats
    fields.update(value=value, repeats=repeats, heard_s=now_s, hours=record.hours + 1)
    fields["failing"] = record.failing + 1 if has_failed else 0
    if has_failed:
        return "out_of_range" if record.failing >= _LOW_HOURS else None, False
    if has_varied and repeats >= limit:
        return "stuck", False
    if record.hours == 1:
        fields.update(first_s=now_s, mean=value)
    weight, distance = 1 / min(record.hours, _HOURS_REMEMBERED), value - record.mean
    if (
        has_varied
        and record.swing
        and record.lows <= _SELDOM * record.hours
        and abs(distance) > _WILD * (abs(record.mean) + record.swing)
    ):
        fields["swing"] *= 1.5  # so that a flow which has truly grown is soon believed
        return None, False
    fields.update(mean=record.mean + weight * distance, lows=record.lows + (is_low and record.hours > 1))
    fields["swing"] += weight * (abs(distance) - record.swing)
    # A meter that has only just stuck would look like a burst by night.
    return None, not (repeats and has_varied and record.most_repeats < 2)
