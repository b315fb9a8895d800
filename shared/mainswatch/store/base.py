"""What both stores promise."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.network.sensors import Readings, Sensor

Point: TypeAlias = tuple[str, int, float]
"""A sensor's id, microseconds since 1970, and a finite value in the sensor's own unit."""

LIMIT_S = 9e9
"""InfluxDB's clock runs out in 2262."""
EXPORT_SPAN_US = 86400 * 10**6


class StoreError(OSError):
    """The store cannot be used just now. Nothing is wrong with the readings, so try again."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class PointsRefused(ValueError):
    """The store will never take some of these points. It may have kept the others."""


class Store(ABC):
    """Holds one value for each network, sensor and time. Safe to share between threads."""

    @abstractmethod
    def write(self, points: Mapping[str, Sequence[Point]]) -> None:
        """Return once each network's points are on disk. A second write of a point replaces it."""

    def prepare(self, points: Mapping[str, Sequence[Point]]) -> Callable[[], None]:
        """Do a write's computing now, and return the rest of it, which mostly waits."""
        return lambda: self.write(points)

    def read(self, network: str, sensors: Sequence[Sensor], after_s: float, until_s: float) -> Readings:
        """Return these sensors' readings, in SI, later than `after_s` and up to and including `until_s`."""
        ids = [sensor.id for sensor in sensors]
        time_us, place, value = self._read(network, ids, microseconds(after_s), microseconds(until_s))
        order = np.lexsort((place, time_us))
        scale, offset = np.array([(sensor.scale, sensor.offset) for sensor in sensors]).reshape(-1, 2).T
        return Readings(time_us[order] / 1e6, place[order], (value * scale[place] + offset[place])[order])

    def first_after(self, network: str, after_s: float) -> float | None:
        """Return the time of the network's earliest reading later than `after_s`, if there is one."""
        time_us = self._first_after(network, microseconds(after_s))
        return None if time_us is None else time_us / 1e6

    def export(self, network: str) -> Iterator[list[Point]]:
        """Yield all of a network's points as they were written, a day at a time."""
        ids, until_us = self._sensors(network), microseconds(-LIMIT_S)
        while (first_us := self._first_after(network, until_us)) is not None:
            until_us = first_us + EXPORT_SPAN_US
            time_us, place, value = self._read(network, ids, first_us - 1, until_us)
            yield list(zip([ids[i] for i in place], time_us.tolist(), value.tolist(), strict=True))

    @abstractmethod
    def networks(self) -> list[str]:
        """Return the names of the networks that have readings."""

    @abstractmethod
    def forget(self, network: str, before_s: float) -> None:
        """Delete the network's readings that are earlier than this."""

    @abstractmethod
    def check(self) -> None:
        """Raise `StoreError` unless the store answers and lets us in."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _read(
        self, network: str, ids: list[str], after_us: int, until_us: int
    ) -> tuple[Indices, Indices, Floats]:
        """Return each reading's time, its sensor's place in `ids` and its value, in any order."""

    @abstractmethod
    def _sensors(self, network: str) -> list[str]:
        """Return the id of every sensor that has readings in the network, and perhaps of others."""

    @abstractmethod
    def _first_after(self, network: str, after_us: int) -> int | None: ...


def microseconds(time_s: float) -> int:
    return round(min(max(time_s, -LIMIT_S), LIMIT_S) * 1e6)
