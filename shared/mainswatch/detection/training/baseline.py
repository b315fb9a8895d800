"""Everything that is learned of a network's normal behaviour."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.settings import DAY_S
from mainswatch.detection.signals.channels import Channels
from mainswatch.hydraulics.state import CLOSED
from mainswatch.network import Network

SPANS = np.array([1, 4, 16, 48])
"""The numbers of frames over which the noise of a mean is learned."""
THRESHOLD_FRAMES = 6
_HARMONICS = np.arange(1, 5)


@dataclass(eq=False)
class Baseline:
    """Arrays only, so that it can be stored as it is. A channel is the last axis of those that have one."""

    learned_s: Floats
    """The first and last time of the learning period."""
    resistance_factor: Floats
    demand_factors: Floats
    gain: Floats
    offset: Floats
    habits: Floats
    """What the calibrated model still misses, as coefficients of `habit_terms`."""
    usual_factor: Floats
    """The one number by which the model's demands are usually multiplied."""
    factor_habits: Floats
    """Likewise for the demand factor, where customers do not keep to the model's patterns."""
    usual_step: Floats
    demand_variance: Floats
    """Of each junction's relative demand, for a mean over each of SPANS."""
    steady_variance: Floats
    """Of each channel's own noise, in one frame."""
    scaled_variance: Floats
    """Likewise, for the part that grows with the flows."""
    own_decay: Floats
    """What is left of a channel's own variance in a mean over each of SPANS."""
    factor_variance: Floats
    """Of the whole network's demand factor, for a mean over each of SPANS."""
    threshold: Floats
    """How far a channel's mean over a few hours strays from its expected value, at most, with no leak."""

    @classmethod
    def assumed(cls, network: Network, channels: Channels, switches: int) -> "Baseline":
        """Return what is taken for granted before any reading has been seen."""
        count, terms = len(channels), len(habit_terms(0.0, np.zeros(switches)))
        return cls(
            learned_s=np.zeros(2),
            resistance_factor=np.ones(len(network.pipes)),
            demand_factors=np.ones(len(network.node_ids)),
            gain=np.ones(count),
            offset=np.zeros(count),
            habits=np.zeros((terms, count)),
            usual_factor=np.ones(1),
            factor_habits=np.zeros(terms),
            usual_step=np.full(count, np.inf),
            demand_variance=0.2**2 / SPANS,
            steady_variance=(10 * channels.resolution) ** 2,
            scaled_variance=np.where(channels.is_flow, 0.03, 0.003),
            own_decay=np.repeat(1 / SPANS[:, None], count, axis=1),
            factor_variance=np.full(len(SPANS), 0.1**2),
            threshold=30 * channels.resolution,
        )

    def sensed(self, modelled: Floats, terms: Floats) -> Floats:
        """Return what the sensors show when the model gives these values."""
        shown: Floats = self.gain * modelled + self.offset + terms @ self.habits
        return shown


def habit_terms(local_s: float, settings: Floats) -> Floats:
    return np.concatenate([_clock_terms(local_s % (7 * DAY_S)), settings != CLOSED])


@lru_cache(maxsize=1024)
def _clock_terms(week_s: float) -> Floats:
    angle = 2 * np.pi * (week_s % DAY_S) / DAY_S * _HARMONICS
    waves, weekend = np.concatenate([np.sin(angle), np.cos(angle)]), week_s >= 5 * DAY_S
    return np.concatenate([waves, waves * weekend, [weekend]])


def over_span(table: Floats, frames: float) -> Floats:
    """Look up a variance by SPANS. Past a day it is taken to fall slowly, for want of evidence."""
    place = _place_among_spans(frames)
    low = min(int(place), len(SPANS) - 2)
    variance: Floats = table[low] ** (low + 1 - place) * table[low + 1] ** (place - low)
    return variance * float(min(1.0, SPANS[-1] / frames) ** 0.5)


@lru_cache(maxsize=256)
def _place_among_spans(frames: float) -> float:
    return float(np.interp(np.log(frames), np.log(SPANS), np.arange(len(SPANS))))
