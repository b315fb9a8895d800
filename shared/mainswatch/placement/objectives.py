"""What a placement that cannot meet its goal in full should lose as little of as it can."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from mainswatch.arrays import Floats, Indices
from mainswatch.placement.requirements import Requirements, Rows
from mainswatch.placement.signatures import near_pairs, signature_classes

_HINT = 0.01
"""The credit for a sensor that brings a requirement nearer without meeting it. It only guides the search."""


class Objective(Protocol):
    name: str
    shortlist: int
    """How many of the highest gains to check against `loss`; 0 if gains need no check."""
    patience: int
    """About how many calls of `gains` to spend on escaping from a local optimum."""

    def loss(self, sites: Sequence[int]) -> float: ...

    def gains(self, sites: Sequence[int]) -> Floats:
        """Return how far the loss would fall with a sensor at each other site."""
        ...


class Undetected:
    """The weight of the failures that too few sensors see, as a share of those that any site sees."""

    name = "share of detectable failures missed"
    shortlist, patience = 0, 500

    def __init__(self, requirements: Requirements) -> None:
        self._rows = requirements.detections()
        self.total = float(self._rows.weight.sum()) or 1.0

    def loss(self, sites: Sequence[int]) -> float:
        return float(self._rows.weight[self._rows.lacking(sites) > 0].sum()) / self.total

    def gains(self, sites: Sequence[int]) -> Floats:
        return _row_gains(self._rows, sites) / self.total


class Unseparated:
    """The weight of the pairs that too few sensors tell apart, as a share of those that any site does."""

    name = "share of separable pairs left confused"
    shortlist, patience = 0, 3000

    def __init__(self, requirements: Requirements) -> None:
        self._events, self._weight = requirements.events, requirements.weight
        self._survive = requirements.survive
        self._scarce = requirements.scarce()
        by_event = self._events.tocsr()
        self._layers = [by_event == band for band in range(1, int(by_event.data.max(initial=1)) + 1)]
        self.total = float(self._weight @ (self._weight.sum() - self._weight)) / 2 or 1.0

    def loss(self, sites: Sequence[int]) -> float:
        one_of, of_event = signature_classes(self._events, sites)
        size = np.bincount(of_event, self._weight)
        lost = self._weight @ (size[of_event] - self._weight) / 2
        if self._survive:
            first, second, _ = self._near_classes(one_of, sites)
            # Scarce pairs are always among those counted, and are let off once they have all they can get.
            lost += size[first] @ size[second] - self._scarce.weight[self._scarce.lacking(sites) <= 0].sum()
        return max(0.0, float(lost)) / self.total

    def gains(self, sites: Sequence[int]) -> Floats:
        one_of, of_event = signature_classes(self._events, sites)
        members = csr_array((self._weight, (of_event, np.arange(len(of_event)))))
        size, in_bands = np.bincount(of_event, self._weight), [members @ layer for layer in self._layers]
        worth = self._worth(one_of, sites) if self._survive else None
        # As in k(n − k): pairs with a member in the band, less those whose other member is in it or lower.
        gains, lower = np.zeros(self._events.shape[1]), None
        for seen in in_bands:
            lower = seen if lower is None else lower + seen
            valued = seen if worth is None else worth @ seen
            gains += valued.T @ size - valued.multiply(lower).sum(axis=0)
        return (gains + _row_gains(self._scarce, sites)) / self.total

    def _near_classes(self, one_of: Indices, sites: Sequence[int]) -> Indices:
        pairs = near_pairs(self._events[:, sorted(sites)][one_of], self._survive)
        return np.hstack([np.zeros((3, 0), dtype=np.intp), *map(np.array, pairs)])

    def _worth(self, one_of: Indices, sites: Sequence[int]) -> csr_array:
        """Return what one more sensor between them is worth, for each two classes."""
        first, second, apart = self._near_classes(one_of, sites)
        own = np.arange(len(one_of))
        worth = np.where(apart == self._survive, 1.0, _HINT)
        where = np.concatenate([first, second, own]), np.concatenate([second, first, own])
        return csr_array((np.concatenate([worth, worth, np.full(len(own), _HINT)]), where))


def _row_gains(rows: Rows, sites: Sequence[int]) -> Floats:
    lacking = rows.lacking(sites)
    gains: Floats = (rows.weight * np.where(lacking > 1, _HINT, lacking == 1)) @ rows.sites
    return gains
