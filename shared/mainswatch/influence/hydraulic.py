"""The hydraulic model, for ordinary pressure loggers: a sensor sees a leak that moves its pressure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, hstack

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.influence.matrix import (
    FaultMatrix,
    require_band_count,
    require_pipes_and_junctions,
    require_positive,
)
from mainswatch.influence.noise import interpolated_noise_m
from mainswatch.influence.responses import LeakResponses
from mainswatch.network import Network, Sensor

_MOST_ENTRIES = 7_000_000
"""Placing works on a few copies of the matrix, and this many entries keep it all under 1 GB."""
_SAMPLED_JUNCTIONS = 300
_ROUND_LEAKS_M3H = (10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
_THRESHOLD_SIGMAS = 3.0
"""As in the signatures of detection."""


@dataclass(frozen=True, eq=False)
class Hydraulics:
    responses: LeakResponses
    leak_m3h: float
    threshold_m: float
    """With learned noise, the median over the junctions."""


def hydraulic_influence(
    network: Network,
    leak_m3h: float | None = None,
    threshold_m: float = 0.05,
    bands: int | Sequence[float] = 1,
    meters: Sequence[Sensor] = (),
    prefer: Sequence[str] = (),
    noise_m: Mapping[str, float] | None = None,
) -> FaultMatrix:
    """Let a sensor see the pipes in which a leak of `leak_m3h` moves its pressure by `threshold_m` or more.

    By default the leak is the smallest of 10, 20, 50, 100… m³/h that can be seen in three pipes out of four.
    `bands` is the number of bands that a sensor tells apart, each starting at twice the change of the last,
    or the changes that divide them. `meters` are the other sensors that the live system will have: they
    leave the matrix as it is, but a placement for a budget counts on their flows and levels. If the matrix is
    too large to hold, it keeps the junctions named first in `prefer`, then an even sample of the others.

    `noise_m` is the noise that detection has learned at junctions with loggers. It is interpolated to the
    other junctions, and three times a junction's noise is then its threshold, in place of `threshold_m`.
    """
    require_pipes_and_junctions(network)
    site_noise_m = interpolated_noise_m(network, noise_m) if noise_m else None
    if site_noise_m is None:
        thresholds_m = np.full(len(network.junctions), threshold_m)
    else:
        thresholds_m = _THRESHOLD_SIGMAS * site_noise_m
    edges_m = _band_edges_m(thresholds_m, bands)
    responses = LeakResponses(network, meters, site_noise_m)
    sample = evenly(network.junctions, _SAMPLED_JUNCTIONS)
    m_per_m3h = np.abs(np.vstack(list(responses.pressure_changes_m(sample, leak_m3h=1.0))))
    if leak_m3h is None:
        leak_m3h = _smallest_visible_leak_m3h(m_per_m3h / thresholds_m[sample, None])
    require_positive("leak's flow", leak_m3h)
    entries_per_site = np.count_nonzero(m_per_m3h >= thresholds_m[sample, None] / leak_m3h) / len(sample)
    kept = _kept_junctions(network, prefer, room=int(_MOST_ENTRIES / max(entries_per_site, 1.0)))
    return FaultMatrix(
        _banded(responses, kept, leak_m3h, edges_m),
        network.pipe_ids,
        network.junction_ids,
        network.length_m[network.pipes],
        Hydraulics(responses, leak_m3h, float(np.median(thresholds_m))),
        left_out=frozenset(network.node_ids[node] for node in np.setdiff1d(network.junctions, kept)),
    )


def evenly(items: Indices, most: int) -> Indices:
    """Return all the items, or `most` of them at even steps."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).astype(np.intp)]


def _band_edges_m(thresholds_m: Floats, bands: int | Sequence[float]) -> Floats:
    """Return where each band (a row) starts at each junction."""
    threshold_m = float(thresholds_m.min())
    require_positive("threshold", threshold_m)
    if isinstance(bands, int):
        require_band_count(bands)
        return np.outer(2.0 ** np.arange(bands), thresholds_m)
    if not all(threshold_m <= edge < np.inf for edge in bands):
        raise InputError(f"The edges of the bands must lie above the threshold, {threshold_m:g} m.")
    edges_m = np.unique([threshold_m, *bands])
    require_band_count(len(edges_m))
    starts_m: Floats = np.maximum.outer(edges_m, thresholds_m)
    return starts_m


def _smallest_visible_leak_m3h(thresholds_per_m3h: Floats) -> float:
    # One flow would not suit both a town's streets and a model of trunk mains, where 10 m³/h moves nothing.
    reached_per_m3h = np.quantile(thresholds_per_m3h.max(axis=0), 0.25)
    visible = (leak for leak in _ROUND_LEAKS_M3H if leak * reached_per_m3h >= 1)
    return next(visible, _ROUND_LEAKS_M3H[-1])


def _kept_junctions(network: Network, prefer: Sequence[str], room: int) -> Indices:
    named = [network.node_index.get(site, -1) for site in dict.fromkeys(prefer)]
    first = np.array([node for node in named if 0 <= node < len(network.junctions)][:room], dtype=np.intp)
    return np.union1d(first, evenly(np.setdiff1d(network.junctions, first), room - len(first)))


def _banded(responses: LeakResponses, kept: Indices, leak_m3h: float, edges_m: Floats) -> csc_array:
    blocks, left = [], kept
    for change_m in responses.pressure_changes_m(kept, leak_m3h):
        block, left = np.split(left, [len(change_m)])
        blocks.append(csc_array(sum((np.abs(change_m.T) >= edge[block]).view(np.uint8) for edge in edges_m)))
    packed = hstack(blocks, format="csc")
    sites = len(responses.network.junctions)
    starts = packed.indptr[np.searchsorted(kept, np.arange(sites + 1))]
    return csc_array((packed.data, packed.indices, starts), shape=(packed.shape[0], sites))
