"""From readings to frames: half an hour of every sensor, in slots of five minutes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.settings import FRAME_S, SLOT_S, SLOTS
from mainswatch.detection.signals.channels import Channels
from mainswatch.network import Readings

_SPIKE = 10.0
"""A lone reading this many of its sensor's usual steps away from the rest of its frame is a glitch."""


@dataclass(frozen=True, eq=False)
class Frame:
    end_s: float
    newest_s: float
    """The time of the newest reading in it."""
    slots: Floats
    """A row for each slot and a column for each sensor; NaN where there was no reading."""

    @cached_property
    def means(self) -> Floats:
        return mean_of(self.slots)


def frames_of(readings: Readings, sensors: int) -> Iterator[Frame]:
    """Yield the frames that hold any reading."""
    first = 0
    while first < len(readings):
        end_s = float(np.ceil(readings.time_s[first] / FRAME_S) * FRAME_S)
        last = int(readings.time_s.searchsorted(end_s, side="right"))
        rows = slice(first, last)
        slot = SLOTS - 1 - ((end_s - readings.time_s[rows]) // SLOT_S).astype(np.intp)
        cell = slot * sensors + readings.sensor[rows]
        count = np.bincount(cell, minlength=SLOTS * sensors)
        total = np.bincount(cell, readings.value[rows], minlength=SLOTS * sensors)
        mean = np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0)
        yield Frame(end_s, float(readings.time_s[last - 1]), mean.reshape(SLOTS, sensors))
        first = last


def mean_of(values: Floats, weight: Floats | Mask | float = 1.0) -> Floats:
    """Return the weighted mean down the rows, passing over NaN. It is NaN where nothing has weight."""
    weights = np.where(np.isnan(values), 0.0, weight)
    total = weights.sum(axis=0)
    weighted = (np.where(weights > 0, values, 0.0) * weights).sum(axis=0)
    mean: Floats = weighted / np.where(total > 0, total, np.nan)
    return mean


def median_of(values: Floats) -> Floats:
    """Return the lower median down the rows, passing over NaN."""
    ordered = np.sort(values, axis=0)
    middle = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0) // 2
    median: Floats = ordered[middle, np.arange(values.shape[1])]
    return median


def usual_steps(slots: Floats) -> Floats:
    """Return how far each sensor commonly moves between readings, from frames stacked in time order."""
    steps = np.full(slots.shape[-1], np.inf)
    for sensor, series in enumerate(slots.reshape(-1, slots.shape[-1]).T):
        moves = np.abs(np.diff(series[~np.isnan(series)]))
        if np.count_nonzero(moves) >= SLOTS:
            steps[sensor] = np.quantile(moves[moves > 0], 0.7)
    return steps


def resolution_of(values: Floats, channels: Channels) -> tuple[Floats, Floats]:
    """Return the step in which each column's values come, and how much they keep to one step, from 0 to 1."""
    resolution, stepped = channels.finest.copy(), np.zeros(len(channels))
    for channel, sensor in enumerate(channels.sensors):
        series = np.round(values[~np.isnan(values[:, channel]), channel] / channels.finest[channel], 2)
        # A meter that shows nothing while its link is shut is not coarse for that.
        series = series[series != 0] * channels.finest[channel]
        if len(series) < 2:
            continue
        levels, counts = np.unique(series, return_counts=True)
        common = levels[counts >= 0.1 * counts.max()]
        if len(common) > 1:
            step = float(np.median(np.diff(common)))
        else:  # all that is left to go by is whether the value is a whole number in its own unit
            shown = (common[0] - sensor.offset) / sensor.scale
            step = abs(sensor.scale) * (
                1.0 if abs(shown - round(shown)) < 1e-3 and channels.is_pressure[channel] else 0.1
            )
        resolution[channel] = max(step, channels.finest[channel])
        stepped[channel] = float((np.diff(series) == 0).mean()) ** 2 * channels.is_pressure[channel]
    return resolution, stepped


def without_spikes(slots: Floats, usual_step: Floats) -> Floats:
    far = np.abs(slots - median_of(slots)) > _SPIKE * usual_step
    if not far.any():
        return slots
    lone = (far.sum(axis=0) == 1) & ((~np.isnan(slots)).sum(axis=0) >= 3)
    # What moves many sensors at once is the network, not a glitch.
    shared = far.sum(axis=1, keepdims=True) > max(2, slots.shape[1] // 5)
    return np.where(far & lone & ~shared, np.nan, slots)
