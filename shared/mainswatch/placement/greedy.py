"""The lazy greedy set cover, and the augmented greedy test cover, which lists no pairs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array

from mainswatch.arrays import Floats, Indices
from mainswatch.placement.problem import Problem
from mainswatch.placement.requirements import Requirements, Rows

_LEAST_GAIN = 1e-9
BUDGET_TOLERANCE = 1e-12
"""The share by which a sum of costs may exceed a budget through rounding."""


class _Gains(Protocol):
    at_most: Floats
    """No site would gain more than this. Gains only fall, so an old one is still a bound."""

    def gain(self, site: int) -> float: ...

    def add(self, site: int) -> None: ...


def greedy_cover(problem: Problem) -> list[int]:
    """Meet the goal. To identify is to tell failures from each other, so one may be left unseen."""
    if problem.goal == "detect":
        need = np.full(len(problem.weight), problem.survive + 1)
        return _choose(
            _Uncovered(problem.bands, need, np.ones(len(need))), problem.cost, problem.installed, np.inf
        )
    sites = _choose(_SignatureClasses(problem.bands, None), problem.cost, problem.installed, np.inf)
    if not problem.survive:
        return sites
    # Few pairs are still short of sensors once each has one, so those can be listed.
    requirements = Requirements(problem, from_silence=False)
    while len(unmet := requirements.unmet(sites, most_entries=2_000_000)):
        sites = cover_rows(unmet, problem.cost, sites)
    return sites


def greedy_within(problem: Problem, budget: float) -> list[int]:
    """Spend the budget on the most weight for the money, as if no sensor could fail."""
    if problem.goal == "detect":
        gains: _Gains = _Uncovered(problem.bands, np.ones(len(problem.weight), np.intp), problem.weight)
    else:
        gains = _SignatureClasses(problem.bands, problem.weight if np.ptp(problem.weight) else None)
    return _choose(gains, problem.cost, problem.installed, budget)


def cover_rows(rows: Rows, cost: Floats, start: Sequence[int]) -> list[int]:
    """Add sites to `start` until every row is met."""
    return _choose(_Uncovered(rows.sites.tocsc(), rows.need, np.ones(len(rows))), cost, start, np.inf)


def per_cost(cost: Floats) -> Floats:
    """Return what to multiply gains by to compare them. Free sites come before all others."""
    paid = cost[cost > 0]
    if not len(paid):
        return np.ones(len(cost))
    factor: Floats = paid.min() / np.maximum(cost, 1e-9 * paid.min())
    return factor


def _choose(gains: _Gains, cost: Floats, start: Sequence[int], budget: float) -> list[int]:
    """Add the site that gains most for its cost until none gains. Ties go to the first site."""
    chosen, at_most, factor = list(start), gains.at_most, per_cost(cost)
    for site in chosen:
        gains.add(site)
    at_most[chosen] = -np.inf
    left = budget * (1 + BUDGET_TOLERANCE) - cost[chosen].sum()
    equal_costs = not np.ptp(factor)
    while at_most[site := int((at_most if equal_costs else at_most * factor).argmax())] > -np.inf:
        gain = gains.gain(site) if cost[site] <= left and at_most[site] > _LEAST_GAIN else 0.0
        if gain <= _LEAST_GAIN:
            at_most[site] = -np.inf
        elif gain < at_most[site]:
            at_most[site] = gain
        else:
            gains.add(site)
            chosen.append(site)
            left -= cost[site]
            at_most[site] = -np.inf
    return chosen


def _slices(matrix: csc_array) -> list[Indices]:
    indices = matrix.indices.astype(np.intp)
    return [indices[start:end] for start, end in pairwise(matrix.indptr.tolist())]


class _Uncovered:
    """A site gains the weight of the rows that it is in and that still need a sensor."""

    def __init__(self, rows: csc_array, need: Indices, weight: Floats) -> None:
        self._rows_of = _slices(rows)
        self._need = need.copy()
        self._open_weight = weight * (need > 0)
        self.at_most: Floats = rows.astype(bool).T @ self._open_weight

    def gain(self, site: int) -> float:
        return float(self._open_weight[self._rows_of[site]].sum())

    def add(self, site: int) -> None:
        rows = self._rows_of[site]
        self._need[rows] -= 1
        self._open_weight[rows] *= self._need[rows] > 0


class _SignatureClasses:
    """Failures in classes of equal signature. A site that sees k of a class of n gains k(n − k) pairs."""

    def __init__(self, bands: csc_array, weight: Floats | None) -> None:
        failures, top_band = bands.shape[0], int(bands.data.max(initial=1))
        layers = [bands] if top_band == 1 else [bands == band for band in range(1, top_band + 1)]
        self._seen_in_bands = list(zip(*map(_slices, layers), strict=True))
        self._sites_seeing = _slices(bands.tocsr().T)
        self._weight = weight
        self._of_failure = np.zeros(failures, dtype=np.intp)
        self._all_sizes = np.zeros(failures + 1)
        self._sizes = self._all_sizes[:1]
        self._sizes[0] = failures if weight is None else weight.sum()
        # Class 0 holds the failures that are still unseen.
        self._sees_of_class_0 = bands.astype(bool).T @ (np.ones(failures) if weight is None else weight)
        self.at_most: Floats = self._sees_of_class_0 * (self._sizes[0] - self._sees_of_class_0)
        if top_band > 1:
            self.at_most += self._sees_of_class_0**2 / 2

    def gain(self, site: int) -> float:
        rest, pairs = self._sizes, 0.0
        for seen in self._seen_in_bands[site]:
            inside = np.bincount(self._of_failure[seen], self._weights(seen), len(rest))
            rest = rest - inside
            pairs += rest.dot(inside)
        return pairs

    def add(self, site: int) -> None:
        for seen in self._seen_in_bands[site]:
            self._split(seen)

    def _weights(self, failures: Indices) -> Floats | None:
        return None if self._weight is None else self._weight[failures]

    def _split(self, seen: Indices) -> None:
        classes, count = self._of_failure[seen], len(self._sizes)
        inside = np.bincount(classes, self._weights(seen), count)
        touched = inside.nonzero()[0]
        split = touched[self._sizes[touched] - inside[touched] > _LEAST_GAIN]
        if len(split) and split[0] == 0:
            self._discount_class_0(seen[classes == 0], inside[0])
        renamed = np.arange(count)
        renamed[split] = np.arange(count, count + len(split))
        self._of_failure[seen] = renamed[classes]
        self._sizes = self._all_sizes[: count + len(split)]
        self._sizes[count:] = inside[split]
        self._sizes[split] -= inside[split]

    def _discount_class_0(self, leaving: Indices, size: float) -> None:
        """Take from every bound the pairs between the failures that leave class 0 and those that stay.

        Nearly every site gains from that class, so each split of it would otherwise make all bounds stale.
        """
        sites = [self._sites_seeing[failure] for failure in leaving.tolist()]
        weights = None if self._weight is None else np.repeat(self._weight[leaving], [len(s) for s in sites])
        sees_leaving = np.bincount(np.concatenate(sites), weights, len(self.at_most))
        self._sees_of_class_0 -= sees_leaving
        sees_staying = self._sees_of_class_0
        self.at_most -= sees_leaving * (self._sizes[0] - size - 2 * sees_staying) + sees_staying * size
