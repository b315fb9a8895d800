"""The water that a district takes, from its meters alone."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY, HOUR_S, M3H
from mainswatch.detection.signals.frames import Frame
from mainswatch.events.base import instant
from mainswatch.events.findings import WaterBalance

LOCAL_S, INFLOW, STORED, VOLUME = range(4)
"""The columns of `Balance.rows`: local time at a frame's start, m³/s, m³/s, and m³ in the gauged tanks."""
_KEPT_S = 36 * DAY_S
_UNMETERED_SHARE = 0.02
_COVERAGE = 0.8
_NIGHT_ENDS_S, _NIGHT_FRAMES = 6 * HOUR_S, 4
_FIRST_MONDAY = date(2024, 1, 1)


@dataclass(frozen=True, eq=False)
class Boundary:
    inflow: Floats
    """For each sensor, 1 or −1 if it meters water from a source, and else 0."""
    to_tanks: Floats
    gauged: Mask
    """Which gauged tanks are counted by their level."""


def boundary_of(estimator: Estimator) -> Boundary | None:
    """Cut the network at its meters. Return None unless that leaves every source and tank accounted for."""
    network, channels = estimator.network, estimator.channels
    links, meters = (
        np.array(list(each), dtype=np.intp)
        for each in (channels.meter_of_link, channels.meter_of_link.values())
    )
    ends, nodes = np.delete(network.link_ends, links, axis=0), len(network.node_ids)
    _, part = connected_components(
        csr_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes)), directed=False
    )
    demand_m3s = estimator.solver.demands.mean_m3s()
    unpeopled = np.bincount(part, np.abs(demand_m3s))[part] <= _UNMETERED_SHARE * estimator.mean_demand_m3s
    at_source = np.isin(part, part[network.reservoirs])
    at_tank = np.isin(part, part[network.tanks]) & unpeopled & ~at_source
    by_level = ~(at_tank | at_source)[network.tanks]
    ungauged = np.delete(by_level, channels.gauged_tanks)
    wells = -demand_m3s[demand_m3s < 0].sum() > _UNMETERED_SHARE * estimator.mean_demand_m3s
    if not len(network.reservoirs) or not unpeopled[at_source].all() or ungauged.any() or wells:
        return None
    inflow, to_tanks = np.zeros((2, len(channels.sensors)))
    start, end = network.link_ends[links].T
    inflow[meters] = at_source[start].astype(int) - at_source[end]
    to_tanks[meters] = at_tank[end].astype(int) - at_tank[start]
    return Boundary(inflow, to_tanks, by_level[channels.gauged_tanks])


class Balance:
    def __init__(self, network_name: str, estimator: Estimator, rows: Floats) -> None:
        self._name, self._estimator, self.rows = network_name, estimator, rows
        self._boundary = boundary_of(estimator)

    def add(self, frame: Frame, sound: Mask) -> WaterBalance | None:
        """Take a frame, and return the balance of the day before if this frame is the first after it."""
        estimator, boundary = self._estimator, self._boundary
        if boundary is None:
            return None
        values = np.where(sound, frame.means, np.nan)
        levels = np.zeros(len(estimator.network.tanks))
        levels[estimator.channels.gauged_tanks] = values[estimator.channels.gauges]
        volume = estimator.solver.tanks.volume_m3(levels)[estimator.channels.gauged_tanks][
            boundary.gauged
        ].sum()
        flows = [signs[signs != 0] @ values[signs != 0] for signs in (boundary.inflow, boundary.to_tanks)]
        local_s = estimator.settings.local_s(frame.end_s - FRAME_S)
        day = int(self.rows[-1, LOCAL_S] // DAY_S) if len(self.rows) else None
        self.rows = np.concatenate([self.rows, [[local_s, *flows, volume]]])
        if day is None or local_s // DAY_S <= day:
            return None
        self.rows = self.rows[self.rows[:, LOCAL_S] > local_s - _KEPT_S]
        return self._of_day(day, frame.newest_s)

    def consumption_m3s(self) -> Floats:
        """Return demand and leaks together, for each row; NaN where it is not known."""
        rows = self.rows[~np.isnan(self.rows).any(axis=1)]
        consumption = np.full(len(self.rows), np.nan)
        if len(rows) > 1:
            # Counted in frames, since the local clock repeats an hour each autumn.
            clock_s = np.cumsum(np.maximum(np.diff(rows[:, LOCAL_S], prepend=0), FRAME_S))
            filling = np.gradient(rows[:, VOLUME], clock_s)
            consumption[~np.isnan(self.rows).any(axis=1)] = rows[:, INFLOW] - rows[:, STORED] - filling
        return consumption

    def _of_day(self, day: int, now_s: float) -> WaterBalance | None:
        consumption = self.consumption_m3s()
        today = (self.rows[:, LOCAL_S] // DAY_S == day) & ~np.isnan(consumption)
        hours = len(np.unique(self.rows[today, LOCAL_S] // HOUR_S))
        if hours < _COVERAGE * 24:
            return None
        length_s = self._length_s(now_s)
        inflow_m3 = float(self.rows[today, INFLOW].mean()) * length_s
        consumed_m3 = float(consumption[today].mean()) * length_s
        night = consumption[today & (self.rows[:, LOCAL_S] % DAY_S < _NIGHT_ENDS_S)]
        span = max(round(_NIGHT_FRAMES * today.sum() / FRAMES_A_DAY), 1)
        lowest = sliding_window_view(night, span).mean(axis=1).min() if len(night) >= 2 * span else None
        return WaterBalance(
            network=self._name,
            at=instant(now_s),
            day=_FIRST_MONDAY + timedelta(days=day),
            inflow_m3=round(inflow_m3, 1),
            stored_m3=round(inflow_m3 - consumed_m3, 1),
            consumed_m3=round(consumed_m3, 1),
            minimum_night_flow_m3h=None if lowest is None else round(float(lowest / M3H), 2),
        )

    def _length_s(self, now_s: float) -> float:
        """Return the length of the day that has just ended, which a change of the clocks alters."""
        local_s = self._estimator.settings.local_s
        return 2 * DAY_S + HOUR_S - (local_s(now_s) - local_s(now_s - DAY_S - HOUR_S))
