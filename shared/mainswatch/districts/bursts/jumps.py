"""Sharp edges in a flow that is read several times an hour. Demand changes slowly; a pipe breaks at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import HOURS

SIDE = 3
"""So many readings on each side of an edge are fitted with one slope and a step."""
_LONGEST_SIDE_SLOTS = 12
_USUAL, _UNUSUAL = 0.97, 1.9
"""An edge counts if it is the second number of times the size that this share of the hours keep under."""
_FEWEST_HOURS, _DAYS = 48, 28


def edges(flow: Floats) -> Floats:
    """Return the size of each edge in a series of slots, in the slot of the last reading that it rests on."""
    sizes, slots = np.full(len(flow), np.nan), np.flatnonzero(~np.isnan(flow))
    if len(slots) >= 2 * SIDE:
        x, y = (sliding_window_view(each, 2 * SIDE).reshape(-1, 2, SIDE) for each in (slots, flow[slots]))
        dx, dy = x - x.mean(axis=2, keepdims=True), y - y.mean(axis=2, keepdims=True)
        slope = (dx * dy).sum(axis=(1, 2)) / (dx**2).sum(axis=(1, 2))
        size = np.diff(y.mean(axis=2))[:, 0] - slope * np.diff(x.mean(axis=2))[:, 0]
        close = x[:, 1, -1] - x[:, 0, 0] < 2 * _LONGEST_SIDE_SLOTS
        sizes[slots[2 * SIDE - 1 :][close]] = size[close]
    return sizes


def least_unusual(largest: Floats) -> Floats:
    """Return, for each hour of the day, how large an edge must be to be out of the ordinary.

    `largest` has each past hour's largest edge, without those of leaks. A pump or a customer that starts at
    one time of day raises the limit around that time.
    """
    recent = largest[-_DAYS:]
    known = recent[~np.isnan(recent)]
    if len(known) < _FEWEST_HOURS:
        return np.full(HOURS, np.inf)
    by_hour = np.nan_to_num(recent).max(axis=0)
    around = np.maximum(by_hour, np.maximum(np.roll(by_hour, 1), np.roll(by_hour, -1)))
    place = int(_USUAL * len(known))
    limit: Floats = np.maximum(_UNUSUAL * np.partition(known, place)[place], 1.3 * around)
    return limit
