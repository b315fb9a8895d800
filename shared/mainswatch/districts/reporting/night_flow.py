"""The usual band of a district's night flow, and the factor from a night's leakage to a day's."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.clock import HOUR_S, Clock
from mainswatch.network import Readings, Sensor

NIGHT_ENDS_HOUR = 6
NIGHTS_KEPT = 28
_FEWEST_NIGHTS = 5
_DEVIATIONS, _LEAST_SHARE = 3.0, 0.02
_FEWEST_HOURS, _QUIETEST_HOURS = 18, (2, 4)
_KEPT_S = 50 * HOUR_S


def usual_band(nights: Sequence[float]) -> tuple[float, float] | None:
    """Return three robust standard deviations each side of the median."""
    if len(nights) < _FEWEST_NIGHTS:
        return None
    middle = median(nights)
    # A steady rise would widen the band around itself, but adds little from one night to the next.
    steps = median(abs(later - earlier) for earlier, later in pairwise(nights))
    deviation = 1.48 * min(median(abs(each - middle) for each in nights), steps)
    half = max(_DEVIATIONS * deviation, _LEAST_SHARE * abs(middle))
    return middle - half, middle + half


class HourDayFactor:
    """Leakage is taken to follow pressure, so the factor is 24 × the day's mean over the night's."""

    def __init__(self, sensors: Sequence[Sensor], clock: Clock, state: dict[str, list[list[float]]]) -> None:
        self._gauges = {place: one.id for place, one in enumerate(sensors) if one.kind == "pressure"}
        self._clock = clock
        self.state = {name: state.get(name, []) for name in self._gauges.values()}
        """For each gauge, its recent readings' times and values."""

    def add(self, readings: Readings) -> None:
        """Take about a day's readings at most."""
        for place, name in self._gauges.items() if len(readings) else ():
            own = (readings.sensor == place) & (readings.value > 0)
            time_s, value = self.state[name] or ([], [])
            first = int(np.searchsorted(time_s, readings.time_s[-1] - _KEPT_S))
            self.state[name] = [
                time_s[first:] + readings.time_s[own].tolist(),
                value[first:] + readings.value[own].tolist(),
            ]

    def of_day(self, day: int) -> float | None:
        span_s = [self._clock.time_s(day), self._clock.time_s(day + 1)]
        night_s = [self._clock.time_s(day, hour) for hour in _QUIETEST_HOURS]
        means = []
        for kept in filter(None, self.state.values()):
            time_s, value = np.array(kept)
            whole, night = (slice(*time_s.searchsorted(each, side="right")) for each in (span_s, night_s))
            if len(set(time_s[whole] // HOUR_S)) >= _FEWEST_HOURS and len(value[night]):
                means.append((value[whole].mean(), value[night].mean()))
        total: Floats = np.sum(means, axis=0)
        return round(24 * float(total[0] / total[1]), 2) if means else None
