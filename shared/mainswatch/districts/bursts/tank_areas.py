"""The areas of tanks that the sensors file does not give, from how their levels follow the inflow."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import HOURS

_BLOCK_HOURS = 3
"""A gauge's noise would make a single hour's rise seem to matter less than it does."""
_DAILY_WEIGHT = 0.05
"""What repeats each day may be demand, so it decides only for a tank that does the same every day."""


def learn_areas(inflow_m3s: Floats, rising_m_s: dict[str, Floats]) -> tuple[dict[str, float], Floats]:
    """Take tables of days and hours, and return each tank's area and the flow that was consumed."""
    rising = np.stack(list(rising_m_s.values()), axis=-1)
    blocks = (
        np.dstack([inflow_m3s, rising])
        .reshape(len(rising), HOURS // _BLOCK_HOURS, _BLOCK_HOURS, -1)
        .mean(axis=2)
    )
    known = ~np.isnan(blocks).any(axis=2, keepdims=True)
    blocks = np.where(known, blocks, 0.0)
    daily = blocks.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    rows = (blocks - daily + _DAILY_WEIGHT * (daily - daily.mean(axis=0)))[known[..., 0]]
    areas_m2 = np.maximum(np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0], 0.0)
    return dict(zip(rising_m_s, areas_m2.tolist(), strict=True)), inflow_m3s - rising @ areas_m2
