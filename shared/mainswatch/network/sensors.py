"""Sensors, and what they have read."""

from dataclasses import dataclass
from typing import Literal

from mainswatch.arrays import Floats, Indices

SensorKind = Literal["pressure", "flow", "level"]


@dataclass(frozen=True)
class Sensor:
    """A pressure at a junction, a flow in a link, or the level in a tank."""

    id: str
    kind: SensorKind
    element: str
    unit: str = "m"
    """The unit that the sensor reports in, as the sensors file gives it."""
    scale: float = 1.0
    offset: float = 0.0
    """A reported value × `scale` + `offset` is in SI: m of gauge head, m³/s, or m of level."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings in SI, one a row, sorted by time. No value is NaN, and no sensor has a time twice."""

    time_s: Floats
    """Seconds since 1970, UTC."""
    sensor: Indices
    """The place of each reading's sensor in the list of sensors."""
    value: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def between(self, after_s: float, until_s: float) -> "Readings":
        """Return the readings later than `after_s`, up to and including `until_s`."""
        rows = slice(*self.time_s.searchsorted([after_s, until_s], side="right"))
        return Readings(self.time_s[rows], self.sensor[rows], self.value[rows])
