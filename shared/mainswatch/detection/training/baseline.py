"""Everything that is learned of a network's normal behaviour."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.detection.estimation.unknowns import Unknowns
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.training.noise import SCALES, WHITE, Noise, Sources
from mainswatch.hydraulics import Solver
from mainswatch.hydraulics.state import CLOSED, Conditions

THRESHOLD_FRAMES = 6
RESISTANCE_STD, OFFSET_STD_M, GAIN_STD, DEMAND_STD = 0.2, 0.4, 0.02, 0.1
"""How wrong a model and its sensors are taken to be before calibration, as standard deviations."""
_HARMONICS = np.arange(1, 5)


@dataclass(eq=False)
class Baseline:
    resistance_factor: Floats
    demand_factors: Floats
    shut: Indices
    """The links that the model has open, and that calibration found shut."""
    resistance_std: float
    """How far the pipes' resistances turned out to differ from the model's, as a share."""
    gain: Floats
    offset: Floats
    seasonal: Floats
    """What the calibrated model still misses in each channel, as coefficients of `seasonal_terms`."""
    usual_gain: Floats
    usual_offset: Floats
    usual_seasonal: Floats
    """Likewise, for turning the model's value of each unknown into its usual one."""
    mean: Floats
    """Of each unknown."""
    usual_step: Floats
    resolution: Floats
    """The step in which each channel's readings come."""
    noise: Noise
    threshold: Floats
    """How far a channel's mean over a few hours strays from its expected value, at most, with no leak."""
    unknown_threshold: Floats
    """Likewise, for each unknown."""
    logger_noise_m: float = 0.0
    """How far the median logger's mean over a few hours strays, as a standard deviation."""
    typical: Conditions | None = None
    """A common state, with a demand somewhat above the mean."""

    @classmethod
    def assumed(cls, solver: Solver, channels: Channels, unknowns: Unknowns) -> "Baseline":
        """Return what is taken for granted before any reading has been seen."""
        network, count = solver.network, len(channels)
        terms = len(seasonal_terms(0.0, np.zeros(len(solver.switches))))
        sources = Sources(len(unknowns), unknowns.zones.stop, count)
        variance, junctions = np.zeros((len(SCALES), sources.found.start)), np.zeros(len(SCALES))
        variance[WHITE, sources.steady] = (10 * channels.finest) ** 2
        variance[WHITE, sources.scaled] = np.where(channels.is_flow, 0.03, 0.003)
        junctions[WHITE] = 0.2**2
        return cls(
            resistance_factor=np.ones(len(network.pipes)),
            demand_factors=np.ones(len(network.node_ids)),
            shut=np.zeros(0, dtype=np.intp),
            resistance_std=RESISTANCE_STD,
            gain=np.ones(count),
            offset=np.zeros(count),
            seasonal=np.zeros((terms, count)),
            usual_gain=np.ones(len(unknowns)),
            usual_offset=np.zeros(len(unknowns)),
            usual_seasonal=np.zeros((terms, len(unknowns))),
            mean=unknowns.modelled(np.array([pattern.mean() for pattern in solver.demands.patterns])),
            usual_step=np.full(count, np.inf),
            resolution=channels.finest.copy(),
            noise=Noise(variance, junctions, np.zeros(0, dtype=np.intp), np.zeros((count, 0))),
            threshold=30 * channels.finest,
            unknown_threshold=np.full(len(unknowns), np.inf),
        )

    def sensed(self, modelled: Floats, terms: Floats) -> Floats:
        """Return what the sensors show when the model gives these values."""
        shown: Floats = self.gain * modelled + self.offset + terms @ self.seasonal
        return shown

    def usual(self, modelled: Floats, terms: Floats) -> Floats:
        """Return the unknowns' usual values when the model gives these."""
        usual: Floats = self.usual_gain * modelled + self.usual_offset + terms @ self.usual_seasonal
        return usual


def seasonal_terms(local_s: float, settings: Floats) -> Floats:
    """Return a mark for each half hour of the day, waves for weekdays and weekends, and the switches."""
    return np.concatenate([_clock_terms(local_s % (7 * DAY_S)), settings != CLOSED])


@lru_cache(maxsize=1024)
def _clock_terms(week_s: float) -> Floats:
    angle = 2 * np.pi * (week_s % DAY_S) / DAY_S * _HARMONICS
    waves, weekend = np.concatenate([np.sin(angle), np.cos(angle)]), week_s >= 5 * DAY_S
    marks = np.arange(FRAMES_A_DAY) == week_s % DAY_S // FRAME_S
    return np.concatenate([marks, waves, waves * weekend, [weekend]])
