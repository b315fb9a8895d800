"""Shrinking a covering problem until it falls into independent parts, which the solver would not exploit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.placement.clock import Clock
from mainswatch.placement.requirements import Rows

_PRODUCT_CELLS = 2_000_000


def reduced(rows: Rows, cost: Floats, installed: Sequence[int], clock: Clock) -> tuple[list[int], Rows]:
    """Return sites that some cheapest answer holds, and what is still needed of the others."""
    taken: list[int] = []
    forced, entries = list(installed), -1
    while entries != rows.sites.nnz:
        entries = rows.sites.nnz
        forced = sorted({*forced, *rows[np.diff(rows.sites.indptr) == rows.need].sites.indices.tolist()})
        lacking = rows.lacking(forced)
        rows = _without(replace(rows, need=lacking)[lacking > 0], forced)
        taken += forced
        forced = []
        if clock.left_s:
            rows = rows[~_implied_rows(rows)]
            rows = _without(rows, np.flatnonzero(_outdone_sites(rows, cost)).tolist())
    return taken, rows


def independent_parts(rows: Rows) -> Iterator[tuple[Rows, Indices]]:
    """Yield the groups of rows that share no site, each with the sites that its columns stand for."""
    _, part_of = connected_components(block_array([[None, rows.sites], [rows.sites.T, None]]), directed=False)
    of_row, of_site = np.split(part_of, [len(rows)])
    for part in np.unique(of_row):
        own, columns = rows[of_row == part], np.flatnonzero(of_site == part)
        yield replace(own, sites=own.sites[:, columns]), columns


def _without(rows: Rows, sites: list[int]) -> Rows:
    rest = rows.sites.copy()
    rest.data[np.isin(rest.indices, sites)] = False
    rest.eliminate_zeros()
    return replace(rows, sites=rest)


def _implied_rows(rows: Rows) -> Mask:
    """A row is met whenever one that needs as much of fewer sites is."""
    implied, size = np.zeros(len(rows), dtype=bool), np.diff(rows.sites.indptr)
    for inner, outer in _subsets(rows.sites):
        ahead = (size[inner] < size[outer]) | (rows.need[inner] > rows.need[outer]) | (inner < outer)
        implied[outer[ahead & (rows.need[inner] >= rows.need[outer])]] = True
    return implied


def _outdone_sites(rows: Rows, cost: Floats) -> Mask:
    """A site is of no use if one that costs no more is in all its rows, and those need only one."""
    by_site = rows.sites.T.tocsr()
    outdone, size = np.zeros(len(cost), dtype=bool), np.diff(by_site.indptr)
    for inner, outer in _subsets(by_site):
        behind = (size[inner] < size[outer]) | (cost[inner] > cost[outer]) | (inner > outer)
        outdone[inner[behind & (cost[inner] >= cost[outer])]] = True
    outdone[rows[rows.need > 1].sites.indices] = False
    return outdone


def _subsets(sets: csr_array) -> Iterator[tuple[Indices, Indices]]:
    """Yield in batches the pairs of rows of which the first lies within the second."""
    counts, size = sets.astype(np.int32), np.diff(sets.indptr)
    transposed = counts.T.tocsr()
    work = np.cumsum(np.minimum(counts @ np.diff(transposed.indptr).astype(np.int64), len(size)))
    for batch in np.split(np.arange(len(size)), np.flatnonzero(np.diff(work // _PRODUCT_CELLS)) + 1):
        shared = (counts[batch] @ transposed).tocoo()
        within = shared.data == size[batch[shared.row]]
        yield batch[shared.row[within]], shared.col[within]
