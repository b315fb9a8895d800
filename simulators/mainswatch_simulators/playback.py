"""Feeds gateways from a simulator or from recorded readings, at any speed."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from mainswatch.network import Readings, Sensor
from mainswatch_simulators.gateways import Gateways
from mainswatch_simulators.simulator import Simulator

LONGEST_BATCH_S = 1800
"""Gateways take turns, so one must not get further ahead of another than detection will wait for it."""
_BATCHES_A_SECOND = 10


class Batch(NamedTuple):
    time_s: float
    """Of the newest reading."""
    readings: Readings
    """In the sensors' own units."""
    sensors: Sequence[Sensor]


def simulated(simulator: Simulator, until_s: float, speed: float = math.inf) -> Iterator[Batch]:
    """Simulate only as each batch is asked for, so that a leak can be opened in between."""
    while simulator.next_s <= until_s:
        samples = simulator.sample(min(until_s, _batch_end_s(simulator.next_s, speed)))
        yield Batch(float(samples.time_s[-1]), samples.readings(si=False), samples.sensors)


def recorded(readings: Readings, sensors: Sequence[Sensor], speed: float = math.inf) -> Iterator[Batch]:
    row = 0
    while row < len(readings):
        first_s = float(readings.time_s[row])
        part = readings.between(math.nextafter(first_s, -math.inf), _batch_end_s(first_s, speed))
        row += len(part)
        yield Batch(float(part.time_s[-1]), part, sensors)


def play(
    batches: Iterable[Batch],
    gateways: Gateways,
    speed: float = math.inf,
    progress: Callable[[float], object] = lambda time_s: None,
) -> None:
    """Publish until the batches end or the gateways are stopped. `speed` is 1 for real time."""
    origin: tuple[float, float] | None = None
    for batch in batches:
        origin = origin or (time.monotonic(), batch.time_s)
        if (early_s := origin[0] + (batch.time_s - origin[1]) / speed - time.monotonic()) > 0:
            gateways.idle(early_s)
        if gateways.stop.is_set():
            return
        gateways.send(batch.readings, batch.sensors)
        progress(batch.time_s)


def _batch_end_s(first_s: float, speed: float) -> float:
    span_s = min(speed / _BATCHES_A_SECOND, LONGEST_BATCH_S)
    return max(first_s, math.ceil(first_s / span_s) * span_s)
