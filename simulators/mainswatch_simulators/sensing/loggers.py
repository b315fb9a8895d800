"""Data loggers, which keep less than a live sensor sends."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from mainswatch import InputError
from mainswatch.arrays import Floats
from mainswatch_simulators.hydraulics.demand import DAY_S
from mainswatch_simulators.randomness import SlowNoise, stream

_WEATHER_MEMORY_S = 3 * DAY_S


@dataclass(frozen=True)
class Logger:
    """How one sensor's readings are taken and stored. Sizes are in the sensor's SI unit: m for a pressure."""

    interval_s: float = 0.0
    """It stores a spot reading at the first step in each such interval; with 0, at every step."""
    resolution: float = 0.0
    """As in 0.1 for 0.1 m, 1.02 for 0.1 bar or 0.703 for 1 psi. With 0, that of any sensor."""
    on_change: bool = False
    """It stores a reading only if that differs from the last one stored."""
    drift_per_day: float = 0.0
    barometer_m: float = 0.0
    """The standard deviation of the air pressure that it feels. All loggers feel the same weather."""
    clock_ahead_s: float = 0.0
    """A reading was taken this long before the time that it bears."""

    def __post_init__(self) -> None:
        sizes = (self.interval_s, self.resolution, self.barometer_m, self.clock_ahead_s)
        if not all(map(math.isfinite, astuple(self))) or min(sizes) < 0:
            raise InputError(f"{self}: give finite numbers, of which only the drift may be negative.")


class Recorder:
    """Does what a `Logger` describes, and remembers between calls what it needs to."""

    def __init__(self, logger: Logger, step_s: int, seed: int) -> None:
        self._logger, self._step_s = logger, step_s
        self._weather = SlowNoise(_WEATHER_MEMORY_S, 1, stream(seed, "barometer"))
        self._first_s: float | None = None
        self._recent: Floats = np.zeros(0)
        self._last_stored = np.nan

    def sensed(self, time_s: Floats, true: Floats) -> Floats:
        """Return the values that reach the transducer at the times that the logger's clock shows."""
        logger = self._logger
        if self._first_s is None:
            self._first_s = float(time_s[0])
        if logger.clock_ahead_s:
            lag, known = logger.clock_ahead_s / self._step_s, np.concatenate([self._recent, true])
            true = np.interp(np.arange(len(self._recent), len(known)) - lag, np.arange(len(known)), known)
            self._recent = known[-math.ceil(lag) :]
        if logger.barometer_m:
            true = true + logger.barometer_m * np.concatenate([self._weather.at(t) for t in time_s])
        return true + logger.drift_per_day * (time_s - self._first_s) / DAY_S

    def stored(self, time_s: Floats, values: Floats) -> Floats:
        """Return the readings with NaN for those that are not kept."""
        if self._logger.interval_s:
            values = np.where(time_s % self._logger.interval_s < self._step_s, values, np.nan)
        if self._logger.on_change and len(taken := np.flatnonzero(~np.isnan(values))):
            series = np.concatenate([[self._last_stored], values[taken]])
            self._last_stored = series[-1]
            values[taken[series[1:] == series[:-1]]] = np.nan
        return values
