"""Both goals as one covering problem: every two events that matter need sensors that tell them apart.

To detect, the pairs are each failure and no failure. To identify, they are all pairs, which are too many to
list, so they are only ever found by asking which ones a placement leaves unmet.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.placement.problem import Problem
from mainswatch.placement.signatures import batch_size, near_pairs, signature_classes

ENTRIES_A_ROUND = 300_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Requirements, a row each: at least `need` of the row's sites must hold a sensor."""

    sites: csr_array
    need: Indices
    weight: Floats
    key: Indices
    """Names the pair, so that none is listed twice."""

    def __len__(self) -> int:
        return len(self.need)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Rows":
        return Rows(self.sites[rows], self.need[rows], self.weight[rows], self.key[rows])

    def __add__(self, other: "Rows") -> "Rows":
        other = other[~np.isin(other.key, self.key)]
        return Rows(
            vstack([self.sites, other.sites], format="csr"),
            np.concatenate([self.need, other.need]),
            np.concatenate([self.weight, other.weight]),
            np.concatenate([self.key, other.key]),
        )

    def lacking(self, sites: Sequence[int]) -> Indices:
        """Return how many more sensors each row needs; it is negative where the row has some to spare."""
        chosen = np.zeros(self.sites.shape[1], dtype=np.int32)
        chosen[list(sites)] = 1
        lacking: Indices = self.need - self.sites @ chosen
        return lacking

    def shortest(self, most_entries: int) -> "Rows":
        """Return the rows with the fewest sites, which are the hardest to meet by chance."""
        size = np.diff(self.sites.indptr)
        order = np.argsort(size, kind="stable")
        return self[order[: 1 + np.cumsum(size[order]).searchsorted(most_entries)]]


class Requirements:
    def __init__(self, problem: Problem, from_silence: bool = True) -> None:
        """Without `from_silence`, identifying means telling failures from each other only."""
        self.goal, self.survive = problem.goal, problem.survive
        bands, weight = problem.bands, problem.weight
        if from_silence or self.goal == "detect":
            # No failure is one more event, so light that all its pairs count for less than any other.
            bands = vstack([bands.tocsr(), csr_array((1, bands.shape[1]), dtype=np.uint8)], format="csr")
            weight = np.append(weight, weight.min() ** 2 / (1 + weight.sum()))
        first, of_event = signature_classes(bands)
        self._by_event = bands.tocsr()[first]
        self.events = self._by_event.tocsc()
        """The signatures at every site. Failures that no site tells apart are one event."""
        self.weight: Floats = np.bincount(of_event, weight).astype(float)

    def detections(self) -> Rows:
        """Return a row for each event that some site sees."""
        seen_by = np.diff(self._by_event.indptr)
        need = np.minimum(seen_by, self.survive + 1)
        return Rows(self._by_event.astype(bool), need, self.weight, np.arange(len(need)))[need > 0]

    def unmet(self, sites: Sequence[int], margin: int = 0, most_entries: int = ENTRIES_A_ROUND) -> Rows:
        """Return the requirements that the sites fail, or would with `margin` sensors fewer.

        If they hold more than about `most_entries`, only some are returned.
        """
        if self.goal == "detect":
            rows = self.detections()
            return rows[rows.lacking(sites) > -margin].shortest(most_entries)
        found = self._pair_rows(np.zeros(0, np.intp), np.zeros(0, np.intp))
        for rows in self._near(sites, self.survive + margin):
            found += rows[rows.lacking(sites) > -margin]
            if found.sites.nnz > 4 * most_entries:
                break
        return found.shortest(most_entries)

    def scarce(self) -> Rows:
        """Return the pairs that too few sites tell apart for them to survive the failures asked for."""
        none = self._pair_rows(np.zeros(0, np.intp), np.zeros(0, np.intp))
        return sum(self._near(range(self.events.shape[1]), self.survive), none) if self.survive else none

    def _near(self, sites: Sequence[int], most: int) -> Iterator[Rows]:
        step = batch_size(self._by_event)
        for first, second, _ in near_pairs(self.events[:, sorted(sites)], most):
            for start in range(0, len(first), step):
                yield self._pair_rows(first[start : start + step], second[start : start + step])

    def _pair_rows(self, first: Indices, second: Indices) -> Rows:
        apart = self._by_event[first] != self._by_event[second]
        need = np.minimum(np.diff(apart.indptr), self.survive + 1)
        key = np.minimum(first, second).astype(np.int64) * len(self.weight) + np.maximum(first, second)
        return Rows(apart, need, self.weight[first] * self.weight[second], key)
