"""From totalisers' running totals to flows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainswatch.network import Readings, Sensor
from mainswatch.network.quantities import VOLUME
from mainswatch.network.sensor_kinds import quantity_of

_LONGEST_INTERVAL_S = 3 * 3600
"""A mean over a longer gap says little about the hour in which it ends."""
_JUMP, _FEWEST_TO_TELL, _MEMORY = 30.0, 12, 1000
"""A flow of this many times the meter's mean is a register that was exchanged, reset or misread."""


def as_rate(sensor: Sensor) -> Sensor:
    """Return the sensor that a totaliser's flows belong to. Any other is returned as it is."""
    return replace(sensor, unit="m3/s", scale=1.0) if quantity_of(sensor) is VOLUME else sensor


class Totalisers:
    """Each total becomes the mean flow since the one before. How the readings are cut changes nothing."""

    def __init__(self, sensors: Sequence[Sensor], state: dict[str, list[float]] | None = None) -> None:
        self._ids = {place: one.id for place, one in enumerate(sensors) if quantity_of(one) is VOLUME}
        self.state = {name: kept for name, kept in (state or {}).items() if name in self._ids.values()}
        """For each totaliser: its last time and total, its mean flow, and how many flows that is of."""

    def to_rates(self, readings: Readings) -> Readings:
        if not self._ids:
            return readings
        value = readings.value.copy()
        for place, name in self._ids.items():
            rows = np.flatnonzero(readings.sensor == place)
            value[rows] = self._flows(name, readings.time_s[rows].tolist(), value[rows].tolist())
        known = ~np.isnan(value)
        return Readings(readings.time_s[known], readings.sensor[known], value[known])

    def _flows(self, name: str, times_s: list[float], totals_m3: list[float]) -> list[float]:
        if not times_s:
            return []
        last_s, last_m3, mean_m3s, count = self.state.get(name) or (times_s[0], totals_m3[0], 0.0, 0)
        flows = []
        for time_s, total_m3 in zip(times_s, totals_m3, strict=True):
            span_s = time_s - last_s
            flow = (total_m3 - last_m3) / span_s if 0 < span_s <= _LONGEST_INTERVAL_S else np.nan
            if count >= _FEWEST_TO_TELL and mean_m3s:
                jumped = abs(flow) > _JUMP * mean_m3s
            else:
                jumped = 0 <= total_m3 < last_m3 / 2
            # A jump counts a little, so that a meter whose flow has truly grown is soon believed again.
            if flow == flow and flow and (not jumped or count >= _FEWEST_TO_TELL):
                count = min(count + 1, _MEMORY)
                mean_m3s += ((_JUMP * mean_m3s if jumped else abs(flow)) - mean_m3s) / count
            flows.append(np.nan if jumped else flow)
            last_s, last_m3 = time_s, total_m3
        self.state[name] = [last_s, last_m3, mean_m3s, count]
        return flows
