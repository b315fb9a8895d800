"""Sensors, and what they have read."""

from dataclasses import dataclass, replace
from typing import Literal

from mainswatch.arrays import Floats, Indices

SensorKind = Literal["pressure", "flow", "level", "status", "setting", "demand"]


@dataclass(frozen=True)
class Sensor:
    """A pressure, a link's flow, status or setting, a tank's level, or a metered customer's demand."""

    id: str
    kind: SensorKind
    element: str
    unit: str = "m"
    """The unit that the sensor reports in, as the sensors file gives it."""
    scale: float = 1.0
    offset: float = 0.0
    """A reported value × `scale` + `offset` is in SI: m of gauge head, m³/s, m of level, or a totaliser's m³.

    A status is 1 for running or open, and 0. A setting is a pump's relative speed, a pressure valve's
    setpoint in m, a flow control valve's in m³/s, or any other valve's number as the model gives it.
    """
    elevation_m: float | None = None
    """A pressure gauge's own height above the model's datum, which overrules its junction's."""
    area_m2: float | None = None
    """Without a model, the area of a level gauge's tank. If it is not given, it is learned."""

    def moved_to(self, junction: str) -> "Sensor":
        """Return the same logger at another junction, where its surveyed elevation no longer holds."""
        return replace(self, element=junction, elevation_m=None)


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
