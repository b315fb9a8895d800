"""How far the readings stray from their usual values when nothing is wrong.

The noise is a sum of sources, each of which moves the channels in a pattern that the hydraulics give or that
has been learned. Each source has a variance at each of four time scales.
"""

from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.detection.settings import DAY_S, HOUR_S

WHITE, HOURS, HALF_DAY, WEEKLY = SCALES = range(4)
"""The last is a random walk, whose variance is for one week."""
_DECAYS_S, _WEEK_S = (1.5 * HOUR_S, 12 * HOUR_S), 7 * DAY_S


class Sources:
    """Where each kind of source stands among the columns of a sensitivity's `to_sources`."""

    def __init__(self, unknowns: int, zones: int, channels: int) -> None:
        ends = np.cumsum([unknowns, zones, 1, channels, channels]).tolist()
        self.unknowns, self.zones, self.common, self.steady, self.scaled = map(slice, [0, *ends], ends)
        """Each unknown; a factor on each zone's demand, and on all; each channel's, constant and by flow."""
        self.found = slice(ends[-1], None)
        """The customers, and then the directions."""


@dataclass(frozen=True, eq=False)
class Noise:
    variance: Floats
    """A row for each time scale, and a column for each source."""
    junctions: Floats
    """For each time scale, the variance of each junction's relative demand."""
    customers: Indices
    """The nodes at which far more is drawn at odd times than the junctions' noise allows for."""
    directions: Floats
    """Columns of patterns in the channels that the hydraulics do not give, such as the barometer's."""


def covariances(weights: Floats, time_s: Floats) -> Floats:
    """Return, for a unit variance at each time scale, the covariance of weighted sums over frames.

    Each row of `weights` must sum to nothing.
    """
    lag_s = np.abs(time_s[:, None] - time_s).astype(np.float32)
    kernels = [lag_s == 0, *(np.exp(lag_s / -decay_s) for decay_s in _DECAYS_S)]
    walk = np.abs(time_s[:, None] - time_s) / (-2 * _WEEK_S)
    return np.array([weights @ kernel @ weights.T for kernel in (*kernels, walk)])


def of_step(before: int, after: int, step_s: float) -> Floats:
    """Return, for each time scale, the variance of one run of frames' mean less that of the run before."""
    weights = np.concatenate([np.full(before, -1 / before), np.full(after, 1 / after)])
    variance: Floats = covariances(weights[None], step_s * np.arange(before + after))[:, 0, 0]
    return variance
