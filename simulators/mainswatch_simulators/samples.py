"""Readings as a table."""

from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.network import Readings, Sensor


@dataclass(frozen=True, eq=False)
class Samples:
    """A row for each time and a column for each sensor, in SI; NaN where a sensor gave nothing."""

    time_s: Floats
    sensors: tuple[Sensor, ...]
    values: Floats

    def readings(self, *, si: bool = True) -> Readings:
        values = self.values if si else self.in_own_units()
        row, sensor = np.nonzero(~np.isnan(values))
        return Readings(self.time_s[row], sensor, values[row, sensor])

    def in_own_units(self) -> Floats:
        """Return the values as the sensors report them."""
        scale, offset = np.array([(sensor.scale, sensor.offset) for sensor in self.sensors]).reshape(-1, 2).T
        # Far finer than any sensor in any unit; it only spares files and messages the tails of floats.
        own: Floats = ((self.values - offset) / scale).round(8)
        return own + 0.0  # not -0.0
