"""One sensor's readings over any span of time, at a bounded cost and few enough to draw."""

import math
import time
from typing import NamedTuple

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.districts.metering.totalisers import Totalisers, as_rate
from mainswatch.network import Sensor
from mainswatch.store import Store

MOST_READINGS = 1200
WINDOW_S = 2 * 86400.0
"""The store reads every sensor of a network at once, and writers wait meanwhile."""
TOTALISER_LEAD_S = 15 * 3600.0
"""A totaliser's first flow needs the total before it, and telling a jump needs a dozen."""
BUDGET_S = 4.0
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


class Series(NamedTuple):
    time_s: Floats
    value: Floats
    """In SI, and for a totaliser a flow."""
    step_s: float
    """The length of the stretches of which only the lowest and the highest are kept, or 0."""
    share_read: float


def read_series(store: Store, network: str, sensor: Sensor, after_s: float, until_s: float) -> Series:
    """Read a window at a time. If the time runs out, the windows that were read are evenly spread."""
    deadline = time.monotonic() + BUDGET_S
    first_s = store.first_after(network, after_s)
    count = 0 if first_s is None or first_s > until_s else int((until_s - first_s) // WINDOW_S) + 1
    step_s = (until_s - after_s) / (MOST_READINGS // 2)
    windows, found = [], 0
    for back in np.argsort(np.arange(count) * _GOLDEN_SECTION % 1).tolist():
        end_s = until_s - back * WINDOW_S
        window = _read_window(store, network, sensor, max(end_s - WINDOW_S, after_s), end_s)
        found += window.shape[1]
        windows.append(window[:, _extremes(window, until_s, step_s)] if found > MOST_READINGS else window)
        if time.monotonic() > deadline:
            break
    points = np.hstack([np.empty((2, 0)), *windows])
    if found > MOST_READINGS:
        points = points[:, _extremes(points, until_s, step_s)]
    time_s, value = points[:, np.argsort(points[0])]
    return Series(time_s, value, step_s * (found > MOST_READINGS), len(windows) / count if count else 1.0)


def _read_window(store: Store, network: str, sensor: Sensor, after_s: float, until_s: float) -> Floats:
    lead_s = 0.0 if as_rate(sensor) is sensor else TOTALISER_LEAD_S
    readings = Totalisers([sensor]).to_rates(store.read(network, [sensor], after_s - lead_s, until_s))
    return np.array([readings.time_s, readings.value])[:, readings.time_s > after_s]


def _extremes(points: Floats, until_s: float, step_s: float) -> Indices:
    """Return each stretch's lowest and highest. A mean would hide the very spikes that one looks for."""
    stretch = np.minimum((until_s - points[0]) // step_s, MOST_READINGS // 2 - 1)
    order = np.lexsort((points[1], stretch))
    _, first, size = np.unique(stretch[order], return_index=True, return_counts=True)
    return np.union1d(order[first], order[first + size - 1])
