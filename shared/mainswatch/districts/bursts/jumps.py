"""Sharp edges in a flow that is read several times an hour. Demand changes slowly; a pipe breaks at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import HOURS

SIDE = 3
"""So many readings on each side of an edge are fitted with one slope and a step."""
_LAST, _LONGEST_SLOTS = 2 * SIDE - 1, 24
"""The place of the last of those readings, and how far it may be from the first."""
UNDONE = 0.65
"""A fall of this share of a rise undoes it."""
_FLANK = 0.6
"""The fit gives each edge two flanks of the other sign, of less than this share of its size."""
_ONCE, _HABIT = 1.3, 3.0
"""How far an edge must pass what was seen once at that time of day, and what is a habit there."""
_USUAL, _UNUSUAL = 0.9, 2.4
"""An edge counts if it is the second number of times the size that this share of the hours keep under."""
_FEWEST_HOURS, _DAYS = 48, 56


def edges(flow: Floats) -> Floats:
    """Return the size of each edge in a series of slots, in the slot of the last reading that it rests on."""
    sizes, slots = np.full(len(flow), np.nan), np.flatnonzero(~np.isnan(flow))
    if len(slots) >= 2 * SIDE and (close := slots[_LAST:] - slots[:-_LAST] < _LONGEST_SLOTS).any():
        x, y = (sliding_window_view(each, 2 * SIDE).reshape(-1, 2, SIDE) for each in (slots, flow[slots]))
        dx, dy = x - x.mean(axis=2, keepdims=True), y - y.mean(axis=2, keepdims=True)
        slope = (dx * dy).sum(axis=(1, 2)) / (dx**2).sum(axis=(1, 2))
        size = np.diff(y.mean(axis=2))[:, 0] - slope * np.diff(x.mean(axis=2))[:, 0]
        close &= x[:, 1, 0] - x[:, 0, -1] <= np.ptp(x, axis=2).min(axis=1) * 1.5  # much may happen in a gap
        sizes[slots[_LAST:][close]] = size[close]
    return sizes


def true_edges(own: Floats, opposite: Floats) -> Floats:
    """Leave out, of each hour's edges in one direction, those that only flank a larger one in the other."""
    return np.where(_around(np.nan_to_num(opposite)) * _FLANK > own, 0.0, own) if own.any() else own


def least_unusual(rises: Floats, falls: Floats) -> Floats:
    """Return, for each hour of the day, how large an edge must be to be out of the ordinary.

    The tables have each past hour's largest edges, without those of leaks. A pump or a sprinkler that
    starts at one time of day raises the limit around that time.
    """
    rises, falls = rises[-_DAYS:].ravel(), falls[-_DAYS:].ravel()
    known = np.sort(np.fmax(rises, falls)[~np.isnan(rises)])
    if len(known) < _FEWEST_HOURS:
        return np.full(HOURS, np.inf)
    usual = known[int(_USUAL * len(known))]
    rises, falls = np.nan_to_num(rises), np.nan_to_num(falls)
    # A flush is over before it could raise an alarm, so it need not raise the limit.
    brief = np.maximum(falls, np.roll(falls, -1)) > np.maximum(UNDONE * rises, usual)
    lasting = np.where(brief, 0.0, rises).reshape(-1, HOURS)
    is_habit = ((lasting >= _UNUSUAL * usual).sum(axis=0) > 1) | (rises[-2 * HOURS :] > usual).reshape(
        2, -1
    ).all(axis=0)
    seen = _around(np.where(is_habit, _HABIT, _ONCE) * lasting.max(axis=0))
    limit: Floats = np.maximum(_UNUSUAL * usual, seen)
    return limit


def _around(sizes: Floats) -> Floats:
    largest: Floats = np.maximum(sizes, np.maximum(np.roll(sizes, 1), np.roll(sizes, -1)))
    return largest
