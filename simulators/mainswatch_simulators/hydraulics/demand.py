"""How real demand strays from a model's patterns."""

import math

import numpy as np

from mainswatch.arrays import Floats
from mainswatch_simulators.realism import Realism

HOUR_S, DAY_S = 3600, 86400
_YEAR_DAYS = 365.25
_SATURDAY = 5


class _Wander:
    """Autoregressive series of unit variance. Their shocks have heavy tails, as holidays and heat give."""

    _FREEDOM = 5

    def __init__(self, memory: float, count: int, random: np.random.Generator) -> None:
        self._memory, self._random = memory, random
        self._value = random.standard_normal(count)

    def next(self) -> Floats:
        shock = self._random.standard_t(self._FREEDOM, len(self._value))
        variance = self._FREEDOM / (self._FREEDOM - 2)
        self._value = self._memory * self._value + math.sqrt((1 - self._memory**2) / variance) * shock
        return self._value


def garden_watering(clock_s: Floats, random: np.random.Generator) -> Floats:
    """Return 1 at the times of one day at which gardens are watered: dawn and dusk, on four days in ten."""
    hour = clock_s / HOUR_S % 24
    watering = ((hour >= 4) & (hour < 7)) | ((hour >= 18) & (hour < 23))
    return watering * float(random.random() < 0.4)


class DemandSwings:
    """Factors on each junction's modelled demand, drawn a day at a time."""

    def __init__(self, junctions: int, realism: Realism, random: np.random.Generator) -> None:
        self._realism, self._random = realism, random
        self._base = 1 + realism.base_demand_error * random.uniform(-1, 1, junctions)
        self._peak_day = random.uniform(150, 230)
        self._weekend_level = realism.weekend_lie_in * random.uniform(-0.4, 0.1)
        self._hour = _Wander(0.35, 1, random)
        self._habit = _Wander(0.97, 8, random)
        self._day = _Wander(0.45, 1, random)
        self._weeks = _Wander(0.97, 1, random)
        self._junction_day = _Wander(0.5, junctions, random)
        self._last_log_swing: float | None = None

    def next_day(self, clock_s: Floats) -> Floats:
        """Return a factor for each junction and time. `clock_s` is local, from a Monday in early January."""
        realism = self._realism
        own = self._base * (1 + realism.junction_day_swing * self._junction_day.next())
        noise = 1 + realism.junction_noise * self._random.standard_normal((len(own), len(clock_s)))
        factors: Floats = (
            np.maximum(own, 0)[:, None] * np.maximum(noise, 0) * np.exp(self._log_swing(clock_s))
        )
        return factors

    def _log_swing(self, clock_s: Floats) -> Floats:
        """Return what the whole district does together: drawn for each hour, and joined by straight lines."""
        realism = self._realism
        hours_s = clock_s[0] + HOUR_S * np.arange(25)
        hour_of_day = hours_s / HOUR_S % 24
        yearly = np.cos(2 * np.pi * (hours_s / DAY_S - self._peak_day) / _YEAR_DAYS)
        habit = np.interp(hour_of_day, np.arange(0, 24, 3), self._habit.next(), period=24)
        swing = (
            realism.season_swing * (1.2 * yearly + 0.5 * self._weeks.next())
            + realism.day_swing * self._day.next()
            + realism.habit_swing * habit
            + realism.hour_swing * np.concatenate([self._hour.next() for _ in hours_s])
            + self._weekend(hour_of_day) * (hours_s // DAY_S % 7 >= _SATURDAY)
        )
        if self._last_log_swing is not None:
            swing[0] = self._last_log_swing
        self._last_log_swing = swing[-1]
        between_hours: Floats = np.interp(clock_s, hours_s, swing)
        return between_hours

    def _weekend(self, hour_of_day: Floats) -> Floats:
        waking, late_morning, daytime = (
            np.exp(-0.5 * ((hour_of_day - hour) / width_h) ** 2)
            for hour, width_h in [(7, 1.1), (10.5, 2), (14, 5)]
        )
        shift: Floats = self._realism.weekend_lie_in * (0.55 * late_morning - waking)
        shift += self._weekend_level * daytime
        return shift
