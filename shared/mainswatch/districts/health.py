"""Silent and stuck sensors, told from their own readings an hour at a time."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats, Mask
from mainswatch.districts.clock import HOUR_S
from mainswatch.events.base import instant
from mainswatch.events.findings import FaultKind, SensorHealth
from mainswatch.network import Sensor

_SILENT_S, _SILENT_INTERVALS = 6 * HOUR_S, 4
_STUCK_HOURS, _STUCK_HOURS_IF_COARSE = 3, 8
"""The second is for a sensor that has been seen to repeat itself."""
_HOURS_TO_TELL = 48


class SensorRecord(BaseModel):
    """Stored as JSON, so its field names are fixed."""

    first_s: float
    heard_s: float
    hours: int = 0
    """Those with a reading."""
    value: float | None = None
    repeats: int = 0
    most_repeats: int = 0
    """Of the runs that were not called stuck."""
    fault: FaultKind | None = None
    fault_since_s: float = 0.0


class SensorChecks:
    def __init__(self, network: str, sensors: Sequence[Sensor], records: dict[str, SensorRecord]) -> None:
        self._network, self._sensors, self.records = network, sensors, records
        self._is_meter = np.array([sensor.kind == "flow" for sensor in sensors])

    def examine(self, means: Floats, newest_s: Floats) -> tuple[Mask, list[SensorHealth]]:
        """Take each hour's means, and return which may be stuck, and the faults that began or ended."""
        stuck, events = np.zeros(means.shape, bool), list[SensorHealth]()
        # One meter may rightly stand at nothing, beside a shut valve or a stopped pump. All of them may not.
        all_dry = (means[:, self._is_meter] == 0).all(axis=1).tolist()
        for column, sensor in enumerate(self._sensors):
            record = self.records.get(sensor.id)
            for row, (value, now_s) in enumerate(
                zip(means[:, column].tolist(), newest_s.tolist(), strict=True)
            ):
                if now_s != now_s:
                    continue
                record = record or self.records.setdefault(
                    sensor.id, SensorRecord(first_s=now_s, heard_s=now_s)
                )
                may_stand = (
                    value == 0 and sensor.kind != "pressure" and not (sensor.kind == "flow" and all_dry[row])
                )
                fault = (
                    _after_silence(record, now_s)
                    if value != value
                    else _after(record, value, now_s, may_stand)
                )
                if fault != record.fault:
                    events += self._change(sensor.id, record, fault, now_s)
                # A meter that has only just stuck would look like a burst by night.
                stuck[row, column] = fault == "stuck" or (
                    record.repeats > 0
                    and record.most_repeats < 2
                    and record.hours - record.repeats >= _HOURS_TO_TELL
                )
        return stuck, events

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


def _after_silence(record: SensorRecord, now_s: float) -> FaultKind | None:
    usual_s = (record.heard_s - record.first_s) / max(record.hours - 1, 1)
    return "silent" if now_s - record.heard_s >= max(_SILENT_S, _SILENT_INTERVALS * usual_s) else record.fault


def _after(record: SensorRecord, value: float, now_s: float, may_stand: bool) -> FaultKind | None:
    repeats = record.repeats + 1 if value == record.value and not may_stand else 0
    limit = max(_STUCK_HOURS_IF_COARSE if record.most_repeats else _STUCK_HOURS, 2 * record.most_repeats + 1)
    is_stuck = repeats >= limit and record.hours - repeats >= _HOURS_TO_TELL
    if record.repeats > record.most_repeats and not repeats and record.fault != "stuck":
        record.most_repeats = record.repeats
    # Setting a model's fields one by one would cost more than all the rest.
    record.__dict__.update(value=value, repeats=repeats, heard_s=now_s, hours=record.hours + 1)
    return "stuck" if is_stuck else None
