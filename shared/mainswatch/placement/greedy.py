"""The lazy greedy set cover, and the augmented greedy test cover, which lists no pairs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array

from mainswatch.arrays import Floats, Indices
from mainswatch.placement.problem import Problem
from mainswatch.placement.requirements import Requirements, Rows
from mainswatch.placement.signatures import signature_classes

_LEAST_GAIN = 1e-9
_RULED_OUT = -np.inf
_ENTRIES_AN_EVALUATION = 200
"""Evaluating one site takes about as long as passing over this many entries of the matrix."""
BUDGET_TOLERANCE = 1e-12
"""The share by which a sum of costs may exceed a budget through rounding."""


class _Gains(Protocol):
    at_most: Floats
    """No site would gain more than this. Gains only fall, so an old one is still a bound."""

    def gain(self, site: int) -> float: ...

    def add(self, site: int) -> None: ...


def greedy_cover(problem: Problem) -> list[int]:
    """Meet the goal. To identify is to tell failures from each other, so one may be left unseen."""
    each_once = np.ones(len(problem.weight))
    if problem.goal == "detect":
        need = np.full(len(each_once), problem.survive + 1)
        return _choose(_Uncovered(problem.bands, need, each_once), problem.cost, problem.installed, np.inf)
    classes = _SignatureClasses(problem.bands, each_once)
    if not np.ptp(problem.cost):
        # Of sites that see just the same, only the first can ever be chosen.
        first, of_site = signature_classes(problem.bands.T)
        classes.at_most[first[of_site] != np.arange(len(of_site))] = _RULED_OUT
    sites = _choose(classes, problem.cost, problem.installed, np.inf)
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
        gains = _SignatureClasses(problem.bands, problem.weight)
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
    at_most[chosen] = _RULED_OUT
    left = float(budget * (1 + BUDGET_TOLERANCE) - cost[chosen].sum())
    equal_costs, price = not np.ptp(factor), cost.tolist()
    up_to_date: set[int] = set()
    while at_most.item(site := int((at_most if equal_costs else at_most * factor).argmax())) > _RULED_OUT:
        if site in up_to_date:
            gains.add(site)
            chosen.append(site)
            left -= price[site]
            at_most[site] = _RULED_OUT
            up_to_date.clear()
        else:
            gain = gains.gain(site) if price[site] <= left else 0.0
            at_most[site] = gain if gain > _LEAST_GAIN else _RULED_OUT
            up_to_date.add(site)
    return chosen


def _slices(matrix: csc_array) -> list[Indices]:
    indices = matrix.indices.astype(np.intp)
    return [indices[start:end] for start, end in pairwise(matrix.indptr.tolist())]


def _weight_seen(matrix: csc_array, weight: Floats) -> Floats:
    total: Floats = weight @ csc_array((matrix.data > 0, matrix.indices, matrix.indptr), shape=matrix.shape)
    return total


class _Uncovered:
    """A site gains the weight of the rows that it is in and that still need a sensor."""

    def __init__(self, rows: csc_array, need: Indices, weight: Floats) -> None:
        self._rows_of = _slices(rows)
        self._need = need.copy()
        self._open_weight = weight * (need > 0)
        self.at_most: Floats = _weight_seen(rows, self._open_weight)

    def gain(self, site: int) -> float:
        return float(self._open_weight[self._rows_of[site]].sum())

    def add(self, site: int) -> None:
        rows = self._rows_of[site]
        self._need[rows] -= 1
        self._open_weight[rows] *= self._need[rows] > 0


class _SignatureClasses:
    """Failures in classes of equal signature. A site that sees k of a class of n gains k(n − k) pairs.

    Sizes and counts are sums of weights.
    """

    def __init__(self, bands: csc_array, weight: Floats) -> None:
        top_band = int(bands.data.max(initial=1))
        layers = [bands] if top_band == 1 else [bands == band for band in range(1, top_band + 1)]
        weighed = [[(seen, weight[seen]) for seen in _slices(layer)] for layer in layers]
        self._seen_in_bands = list(zip(*weighed, strict=True))
        self._by_failure, self._weight = bands.tocsr(), weight
        self._is_yes_or_no, self._evaluations = top_band == 1, 0
        self._starts = self._by_failure.indptr.tolist()
        self._of_failure = np.zeros(len(weight), dtype=np.intp)
        self._numbers = np.arange(len(weight) + 1)
        self._all_sizes = np.full(len(weight) + 1, weight.sum())
        self._sizes = self._all_sizes[:1]
        # Class 0 holds the failures that are still unseen.
        self._sees_of_class_0 = _weight_seen(bands, weight)
        self.at_most: Floats = self._sees_of_class_0 * (self._sizes[0] - self._sees_of_class_0)
        if top_band > 1:
            self.at_most += self._sees_of_class_0**2 / 2

    def gain(self, site: int) -> float:
        self._evaluations += 1
        rest, pairs = self._sizes, 0.0
        for seen, weight in self._seen_in_bands[site]:
            inside = np.bincount(self._of_failure[seen], weight, len(rest))
            rest = rest - inside
            pairs += float(rest.dot(inside))
        return pairs

    def add(self, site: int) -> None:
        for seen, weight in self._seen_in_bands[site]:
            self._split(seen, weight)
        if self._is_yes_or_no and self._evaluations * _ENTRIES_AN_EVALUATION > self._by_failure.nnz:
            self._evaluate_all()

    def _evaluate_all(self) -> None:
        """Make every bound exact at once, which costs less than the stale ones would one at a time."""
        failures = len(self._weight)
        members = csc_array(
            (self._weight, self._of_failure, self._numbers), shape=(len(self._sizes), failures)
        )
        inside = members.tocsr() @ self._by_failure
        pairs = inside.data * (self._sizes.repeat(np.diff(inside.indptr)) - inside.data)
        np.minimum(self.at_most, np.bincount(inside.indices, pairs, len(self.at_most)), out=self.at_most)
        self.at_most[self.at_most <= _LEAST_GAIN] = _RULED_OUT
        self._evaluations = 0

    def _split(self, seen: Indices, weight: Floats) -> None:
        classes, count = self._of_failure[seen], len(self._sizes)
        inside = np.bincount(classes, weight, count)
        split = (np.minimum(inside, self._sizes - inside) > _LEAST_GAIN).nonzero()[0]
        if len(split) and split[0] == 0:
            self._discount_class_0(seen[classes == 0], weight[classes == 0])
        renamed, moving = self._numbers[:count].copy(), inside[split]
        renamed[split] = self._numbers[count : count + len(split)]
        self._of_failure[seen] = renamed[classes]
        self._sizes = self._all_sizes[: count + len(split)]
        self._sizes[count:] = moving
        self._sizes[split] -= moving

    def _discount_class_0(self, leaving: Indices, weight: Floats) -> None:
        """Take from every bound the pairs between the failures that leave class 0 and those that stay.

        Nearly every site gains from that class, so each split of it would otherwise make all bounds stale.
        """
        starts, size = self._starts, weight.sum()
        sites = [self._by_failure.indices[starts[row] : starts[row + 1]] for row in leaving.tolist()]
        sees_leaving = np.bincount(
            np.concatenate(sites), weight.repeat([*map(len, sites)]), len(self.at_most)
        )
        self._sees_of_class_0 -= sees_leaving
        sees_staying = self._sees_of_class_0
        self.at_most -= sees_leaving * (self._sizes[0] - size - 2 * sees_staying) + sees_staying * size
