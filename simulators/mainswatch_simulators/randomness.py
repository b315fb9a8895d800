"""Random streams that leave one another alone, so that adding a condition changes nothing else."""

import zlib

import numpy as np

from mainswatch import InputError
from mainswatch.arrays import Floats

_WAVES = 200


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return the generator that a seed gives for one purpose."""
    if seed < 0:
        raise InputError(f"the seed is {seed}. Give 0 or more.")
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), 1])


class SlowNoise:
    """Series of unit variance, with a correlation of exp(−lag / memory). Each is a function of time alone."""

    def __init__(self, memory_s: float, count: int, random: np.random.Generator) -> None:
        # That correlation's spectrum is Cauchy's distribution. One wave comes from each slice of it.
        quantiles = (np.arange(_WAVES) + random.random((count, _WAVES))) / _WAVES
        self._radians_per_s = np.tan(np.pi / 2 * quantiles) / memory_s
        self._phase = random.uniform(0, 2 * np.pi, (count, _WAVES))

    def at(self, time_s: float) -> Floats:
        values: Floats = np.sqrt(2 / _WAVES) * np.cos(self._radians_per_s * time_s + self._phase).sum(axis=1)
        return values
