"""What the live system needs of pressure loggers: leaks told apart through noise, or else close together."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mainswatch.arrays import Floats, Indices
from mainswatch.influence.hydraulic import Hydraulics, evenly
from mainswatch.network import Network
from mainswatch.network.paths import PipeDistances
from mainswatch.placement.problem import Problem

_MOST_PIPES, _MOST_SITES, _SAMPLED_PAIRS = 1200, 1400, 1000
_REACH_M = 300.0
"""A crew sent to a pipe finds a leak about this far from it."""
_MODEL_ERROR = 0.03
"""The angle, in radians, by which the model's response misses the true one towards a given rival's."""


class Confusion:
    """The mean over leaks of log(1 + the odds of naming a pipe too far away).

    The size of a leak is unknown, so two pipes are told apart by the angle between their responses, once
    those are whitened by the noise. A new logger adds one row to the whitened responses.
    """

    name = "confusion with distant pipes"
    shortlist, patience = 3, 60

    def __init__(self, problem: Problem, hydraulics: Hydraulics, in_use: Sequence[int]) -> None:
        self._site_count = len(problem.columns)
        self._sites = np.union1d(evenly(np.arange(self._site_count), _MOST_SITES), in_use).astype(np.intp)
        pipes, weight = _sampled_pipes(problem)
        evidence = hydraulics.responses.evidence(problem.columns[self._sites], pipes, hydraulics.leak_m3h)
        self._signal, self._covariance = evidence.signal, evidence.covariance
        # Even with no meter, a leak's size is known to within about itself, which is one more reading.
        self._from_meters = np.vstack([evidence.from_meters, np.ones(len(pipes))])
        far = _farness(hydraulics.responses.network, pipes)
        self._weight = weight / weight.sum()
        # A rival that fits as well as the truth adds its prior odds against the pipes that would do.
        self._prior_odds = (far * weight / ((1 - far) @ weight)[:, None]).astype(np.float32)

    def loss(self, sites: Sequence[int]) -> float:
        whitened, _ = self._whitened(sites)
        return float(self._weight @ np.log1p(self._odds(whitened).sum(axis=1)))

    def located(self, sites: Sequence[int]) -> float:
        """Return the mean probability that falls on pipes near the leak."""
        whitened, _ = self._whitened(sites)
        return float(self._weight @ (1 / (1 + self._odds(whitened).sum(axis=1))))

    def gains(self, sites: Sequence[int]) -> Floats:
        """Estimate the gains on a sample of the pairs, drawn by their part in the loss."""
        whitened, explained = self._whitened(sites)
        odds = self._odds(whitened)
        part = odds * (self._weight / (1 + odds.sum(axis=1))).astype(np.float32)[:, None]
        leak, rival = _sampled_cells(part, _SAMPLED_PAIRS)
        news = self._signal - explained.T @ whitened[len(self._from_meters) :]
        news /= np.sqrt(np.maximum(self._covariance.diagonal() - (explained**2).sum(axis=0), 1.0))[:, None]
        news = np.ascontiguousarray(news.T, dtype=np.float32)
        power = (whitened**2).sum(axis=0).astype(np.float32)[:, None]
        overlap = (whitened[:, leak] * whitened[:, rival]).sum(axis=0).astype(np.float32)[:, None]
        new_power = power + news**2
        before = _likeness(power[leak], power[rival], overlap.copy())
        after = _likeness(new_power[leak], new_power[rival], overlap + news[leak] * news[rival])
        gains = np.full(self._site_count, -np.inf)
        gains[self._sites] = part.sum() * (1 - (after / before).mean(axis=0))
        return gains

    def _whitened(self, sites: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the responses of the meters and the sites, and the noise they explain in each logger."""
        rows = self._sites.searchsorted(sites)
        root = cholesky(self._covariance[np.ix_(rows, rows)], lower=True)
        inverse = solve_triangular(root, np.eye(len(rows)), lower=True)
        return np.vstack([self._from_meters, inverse @ self._signal[rows]]), inverse @ self._covariance[rows]

    def _odds(self, whitened: Floats) -> Floats:
        rows = whitened.astype(np.float32)
        power = (rows**2).sum(axis=0)
        odds = _likeness(power[:, None], power, rows.T @ rows)
        odds *= self._prior_odds
        return odds


def _likeness(power: Floats, rival_power: Floats, overlap: Floats) -> Floats:
    """Return about how often a rival fits as well as the truth, from 1 down to 0. Overwrites `overlap`."""
    signal_to_noise = power / (1 + _MODEL_ERROR**2 * power)
    cosine = np.maximum(overlap, 0, out=overlap)  # no rival can leak a negative flow
    cosine *= 1 / np.sqrt(power + 1e-12)
    cosine *= 1 / np.sqrt(rival_power + 1e-12)
    misfit = np.subtract(1, np.square(cosine, out=cosine), out=cosine)
    # The tail is heavier than a normal one, to stand for smaller leaks and noisier days.
    misfit *= signal_to_noise / 8
    misfit += 1
    likeness: Floats = np.reciprocal(np.square(misfit, out=misfit), out=misfit)
    return likeness


def _sampled_pipes(problem: Problem) -> tuple[Indices, Floats]:
    if len(problem.pipes) <= _MOST_PIPES:
        return problem.pipes, problem.weight
    drawn, times = np.unique(_drawn(problem.weight, _MOST_PIPES), return_counts=True)
    return problem.pipes[drawn], times.astype(float)


def _sampled_cells(weight: Floats, count: int) -> tuple[Indices, Indices]:
    rows = _drawn(weight.sum(axis=1, dtype=float), count)
    running = weight[rows].cumsum(axis=1)
    targets = np.random.default_rng(0).random(count, dtype=np.float32) * running[:, -1]
    return rows, (running < targets[:, None]).sum(axis=1)


def _drawn(weight: Floats, count: int) -> Indices:
    """Draw in proportion to weight, at even steps, which varies less than drawing at random."""
    running = weight.cumsum()
    drawn: Indices = running.searchsorted((np.arange(count) + 0.5) / count * running[-1])
    return drawn


def _farness(network: Network, pipes: Indices) -> Floats:
    """Return for each two pipes how wrong it is to name one for the other, from 0 to 1."""
    distances = PipeDistances(network)
    apart_m = np.array([distances.from_pipe(pipe, limit_m=5 * _REACH_M)[pipes] for pipe in pipes])
    farness: Floats = 1 - 1 / (1 + (apart_m / _REACH_M) ** 2)
    return farness
