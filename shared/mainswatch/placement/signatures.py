"""Failures with equal or nearly equal signatures, found without comparing every pair."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from mainswatch.arrays import Indices

_BATCH_ENTRIES = 1_000_000


def signature_classes(bands: csc_array, sites: Sequence[int] | None = None) -> tuple[Indices, Indices]:
    """Return one failure for each distinct signature at the sites, and the class of every failure."""
    chosen = bands if sites is None else bands[:, list(sites)]
    _, first, of_failure = np.unique(_fingerprints(chosen), return_index=True, return_inverse=True)
    return first, of_failure


def near_pairs(signatures: csc_array, most: int) -> Iterator[tuple[Indices, Indices, Indices]]:
    """Yield in batches each pair of rows that differ in at most `most` columns, and in how many."""
    # Deal the columns into most + 1 hands: two such rows must agree on all of one hand.
    hands = [_fingerprints(signatures[:, hand :: most + 1]) for hand in range(most + 1)]
    rows = signatures.tocsr()
    seen_by = np.diff(rows.indptr)
    for hand, fingerprints in enumerate(hands):
        for first, second in _equal_pairs(fingerprints, batch_size(rows)):
            fresh = np.abs(seen_by[first] - seen_by[second]) <= most
            for earlier in hands[:hand]:
                fresh &= earlier[first] != earlier[second]
            first, second = first[fresh], second[fresh]
            apart = np.diff((rows[first] != rows[second]).indptr) if most else np.zeros_like(first)
            yield first[apart <= most], second[apart <= most], apart[apart <= most]


def batch_size(rows: csr_array) -> int:
    """Return how many pairs of these rows can be compared at once in little memory."""
    return int(_BATCH_ENTRIES / (1 + rows.nnz / max(rows.shape[0], 1)))


def _equal_pairs(values: NDArray[np.uint64], batch: int) -> Iterator[tuple[Indices, Indices]]:
    """Yield pairs of equal values. Neighbours come first, so that an early batch touches every class."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    class_end = ordered.searchsorted(ordered, side="right")
    places, offset = np.arange(len(values)), 1
    while len(places := places[places + offset < class_end[places]]):
        offsets = np.arange(offset, offset + max(1, min(batch // len(places), len(values))))
        step, place = np.nonzero(places + offsets[:, None] < class_end[places])
        yield order[places[place]], order[places[place] + offsets[step]]
        offset += len(offsets)


def _fingerprints(bands: csc_array) -> NDArray[np.uint64]:
    # Two different signatures share a fingerprint about once in 2⁶⁴ pairs.
    fingerprints: NDArray[np.uint64] = bands @ _keys(bands.shape[1])
    return fingerprints


@lru_cache(maxsize=8)
def _keys(count: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
