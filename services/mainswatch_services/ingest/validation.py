"""From what a message claims to points that can be stored, with a reason for each reading that cannot."""

import math
import re
import reprlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from mainswatch import InputError
from mainswatch.network import Sensor
from mainswatch.network.sensor_kinds import limits_of, quantity_of
from mainswatch.store import Point
from mainswatch.tables import sheet_readings
from mainswatch_services.ingest.formats import Claim, Unusable

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST_US = 631_152_000 * 10**6  # 1990: anything older comes from a clock that was never set
LARGEST_VALUE = 1e15  # loggers send the largest float to mean "no value"
NO_DATA_CODES = frozenset(sheet_readings.NO_DATA_CODES)  # as in files, so that both give the same incidents
MAX_REASONS = 20
NUMBER = re.compile(r"\s*[-+]?(\d{1,20}(\.\d{0,20})?|\.\d{1,20})([eE][-+]?\d{1,3})?\s*", re.ASCII)


@dataclass
class Verdict:
    points: list[Point] = field(default_factory=list)
    rejected: int = 0
    reasons: list[str] = field(default_factory=list)
    """The first few."""


class Validator:
    def __init__(self, sensors: Sequence[Sensor], timezone: str, max_future_s: float) -> None:
        self._sensors = {sensor.id: sensor for sensor in sensors}
        self._unlimited = {sensor.id for sensor in sensors if limits_of(sensor) == (-math.inf, math.inf)}
        self._timezone = timezone
        self._max_future_s = max_future_s

    def check(self, claims: Iterable[Claim], now_s: float, own: Collection[str] | None = None) -> Verdict:
        verdict, latest_us = Verdict(), (now_s + self._max_future_s) * 1e6
        unlimited, checked_time, time_us = self._unlimited, object(), 0
        for number, claim in enumerate(claims, 1):
            name, time, value, unit = claim
            # Most readings are plain and share the time of the one before, and ingest's speed is theirs.
            if (
                time == checked_time
                and unit is None
                and type(name) is str
                and name in unlimited
                and (own is None or name in own)
                and type(value) is float
                and abs(value) < LARGEST_VALUE
                and value not in NO_DATA_CODES
            ):
                verdict.points.append((name, time_us, value))
                continue
            try:
                point = self._point(claim, latest_us)
                if own is not None and point[0] not in own:
                    raise Unusable(f"sensor {_shown(point[0])} is not this gateway's, in allowed_gateways")
                verdict.points.append(point)
                checked_time, time_us = time, point[1]
            except Unusable as error:
                verdict.rejected += 1
                if verdict.rejected <= MAX_REASONS:
                    verdict.reasons.append(f"reading {number}: {error}")
        return verdict

    def _point(self, claim: Claim, latest_us: float) -> Point:
        name, time, value, unit = claim
        sensor = self._sensors.get(str(name)) if type(name) in (str, int) else None
        if sensor is None:
            raise Unusable(
                "no sensor" if name is None else f"sensor {_shown(name)} is not in the sensors file"
            )
        if type(time) not in (str, int, float) or (type(time) is str and len(time) > 64):
            raise Unusable("no time" if time is None else f"{_shown(time)} is not a time")
        time_us = _microseconds(time, self._timezone)
        if not EARLIEST_US <= time_us <= latest_us:
            side = "before 1990" if time_us < EARLIEST_US else "too far in the future"
            raise Unusable(f"time {_shown(time)} is {side}. Set the gateway's clock")
        return sensor.id, time_us, _value(sensor, value, unit)


def _value(sensor: Sensor, value: Any, unit: Any) -> float:
    """Return a value in its sensor's own unit."""
    if type(value) is str and NUMBER.fullmatch(value):
        value = float(value)
    elif type(value) in (str, bool) and (meant := quantity_of(sensor).value_of(str(value))) is not None:
        value = meant
    if type(value) not in (float, int) or not abs(value) < LARGEST_VALUE:
        raise Unusable("no value" if value is None else f"value {_shown(value)} is not a measurement")
    if value in NO_DATA_CODES:
        raise Unusable(f"value {value:g} is a code for no data")
    if unit is not None and unit != sensor.unit:
        scale, offset = _conversion(sensor, str(unit)[:40])
        value = value * scale + offset
    low, high = limits_of(sensor)
    if not low <= value <= high:
        raise Unusable(f"value {value:g} is outside the range of {_shown(sensor.id)} ({low:g} to {high:g})")
    return float(value)


@lru_cache(maxsize=4096)  # a message's readings mostly share their times
def _microseconds(time: str | float, timezone: str) -> int:
    if isinstance(time, str) and not NUMBER.fullmatch(time):
        return (_instant(time, timezone) - EPOCH) // timedelta(microseconds=1)
    count = (
        int(time)
        if isinstance(time, str) and time.isdigit()
        else float(time)
        if isinstance(time, str)
        else time
    )
    # Since 1990, a count of seconds, milli-, micro- or nanoseconds can each be told by its size.
    for limit, per_second in ((1e11, 1), (1e14, 10**3), (1e17, 10**6), (1e20, 10**9)):
        if abs(count) < limit:
            return round(count * 10**6 / per_second)
    raise Unusable(f"{_shown(time)} is not a time")


def _instant(text: str, timezone: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise Unusable(f"{_shown(text)} is not a time such as 2024-01-01T00:05:00Z") from None
    if time.tzinfo is None:
        time = time.replace(tzinfo=ZoneInfo(timezone))
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            raise Unusable(f"{_shown(text)} falls in a change of the clocks in {timezone}. Send its offset")
    return time


@lru_cache(maxsize=4096)
def _conversion(sensor: Sensor, unit: str) -> tuple[float, float]:
    """Return the scale and offset from a unit to the sensor's own."""
    try:
        scale, offset = quantity_of(sensor).to_si(unit)
    except InputError as error:
        raise Unusable(str(error).rstrip(".")) from None
    return scale / sensor.scale, (offset - sensor.offset) / sensor.scale


def _shown(value: Any) -> str:
    return repr(value[:60]) if isinstance(value, str) else reprlib.repr(value)[:60]
