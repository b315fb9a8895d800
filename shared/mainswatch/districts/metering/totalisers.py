"""From totalisers' running totals to flows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainswatch.districts.clock import LONGEST_INTERVAL_S
from mainswatch.network import Readings, Sensor
from mainswatch.network.quantities import VOLUME
from mainswatch.network.sensor_kinds import quantity_of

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
        """For each totaliser: its last time and total, its mean flow, their count and its last interval."""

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
        first = times_s[0], totals_m3[0], 0.0, 0, 0.0
        last_s, last_m3, mean_m3s, count, last_span_s = self.state.get(name) or first
        flows = []
        for time_s, total_m3 in zip(times_s, totals_m3, strict=True):
            span_s = time_s - last_s
            # A long interval is a gap, unless the meter is always read so seldom.
            is_gap = not 0 < span_s <= max(LONGEST_INTERVAL_S, 1.5 * last_span_s)
            flow = np.nan if is_gap or 0 <= total_m3 < last_m3 / 2 else (total_m3 - last_m3) / span_s
            limit = _JUMP * mean_m3s if count >= _FEWEST_TO_TELL else np.inf
            # A jump counts a little, so that a meter whose flow has truly grown is soon believed again.
            if flow == flow and flow:
                count = min(count + 1, _MEMORY)
                mean_m3s += (min(abs(flow), limit) - mean_m3s) / count
            flows.append(flow if abs(flow) <= limit else np.nan)
            last_s, last_m3, last_span_s = time_s, total_m3, span_s
        self.state[name] = [last_s, last_m3, mean_m3s, count, last_span_s]
        return flows
