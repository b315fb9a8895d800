"""The water that a zone takes, from slots of five minutes: a row for each, and a column for each sensor."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainswatch.arrays import Floats
from mainswatch.districts.clock import LONGEST_INTERVAL_S, SLOT_S, SLOTS_AN_HOUR
from mainswatch.districts.metering.zones import Zone

_LONGEST_INTERVAL = LONGEST_INTERVAL_S // SLOT_S
_DAY_COVERED, _NIGHT_COVERED = 0.8, 0.6
_LEVEL_SLOTS = 7
"""A level gauge's noise is large beside an hour's night flow, so levels are averaged over so many slots."""


class Balance:
    """`areas_m2` holds the areas that have been learned, by the id of the tank's gauge."""

    def __init__(self, zone: Zone, sensor_ids: Sequence[str], areas_m2: Mapping[str, float]) -> None:
        self.zone, self._areas_m2 = zone, areas_m2
        self.meters = [sensor_ids.index(name) for name in zone.meters]
        self.signs = np.array(list(zone.meters.values()), float)
        self.gauges = {name: sensor_ids.index(name) for name in zone.tanks}
        self._to_tanks = np.array([zone.to_tanks.get(name, 0) for name in zone.meters], float)

    def net_m3s(self, table: Floats) -> Floats:
        """Return what comes in less what goes out, for slots or for hours."""
        net: Floats = (table[:, self.meters] * self.signs).sum(axis=1)
        return net

    def between_levels(self, slots: Floats, sized: Collection[str]) -> tuple[Floats, dict[str, Floats]]:
        """Return, for each hour that has every level, the flow consumed since the last such hour.

        The tanks that are not `sized` are left out of it, and how fast each of those rose is returned too.
        """
        hours = slots.reshape(-1, SLOTS_AN_HOUR, slots.shape[1])
        known = ~np.isnan(hours)
        net = self.net_m3s(
            np.where(known, hours, 0.0).sum(axis=1) / np.where(known.any(axis=1), known.sum(axis=1), np.nan)
        )
        whole = np.flatnonzero(np.all(known[:, :, list(self.gauges.values())].any(axis=1), axis=1))
        consumed, rising = np.full(len(hours), np.nan), {}
        for before, hour in pairwise(whole.tolist()):
            if (hour - before) * SLOTS_AN_HOUR <= _LONGEST_INTERVAL:
                consumed[hour] = net[before + 1 : hour + 1].mean()
        for name, column in self.gauges.items():
            rows = (whole + 1) * SLOTS_AN_HOUR - 1 - known[whole, ::-1, column].argmax(axis=1)
            level_m, rate = slots[rows, column], np.full(len(hours), np.nan)
            rate[whole[1:]] = np.diff(self._volume_m3(name, level_m) if name in sized else level_m)
            rate[whole[1:]] /= np.diff(rows) * SLOT_S
            if name in sized:
                consumed -= rate
            else:
                rising[name] = rate
        return consumed, rising

    def consumption_m3s(self, slots: Floats) -> tuple[Floats, Floats]:
        """Return, for each slot, the inflow from sources and what demand and leaks took of it."""
        flows = np.column_stack([_filled(slots[:, column]) for column in self.meters])
        net = flows @ self.signs
        consumption, rows = net, np.arange(len(slots))
        if self.gauges:
            volume_m3 = np.zeros(len(slots))
            for name, column in self.gauges.items():
                known = ~np.isnan(slots[:, column])
                level_m = (
                    np.interp(rows, rows[known], slots[known, column], np.nan, np.nan)
                    if known.any()
                    else np.nan
                )
                volume_m3 += self._volume_m3(name, level_m + 0 * _filled(slots[:, column]))
            consumption = net - np.diff(volume_m3, prepend=np.nan) / SLOT_S
            # A pump may have switched between two readings of a level, so only their mean is known.
            read = min((~np.isnan(slots[:, column]) for column in self.gauges.values()), key=np.count_nonzero)
            span = np.cumsum(read) - read
            consumption = _smoothed((np.bincount(span, consumption) / np.maximum(np.bincount(span), 1))[span])
        return net - flows @ self._to_tanks, consumption

    def _volume_m3(self, gauge: str, level_m: Floats) -> Floats:
        volume = self.zone.tanks[gauge]
        return volume(level_m) if volume else self._areas_m2.get(gauge, np.nan) * level_m


def lowest_hour_m3s(night: Floats) -> float | None:
    """Return the mean of the lowest rolling hour, unless too much of the night is missing."""
    if len(night) < SLOTS_AN_HOUR or np.isnan(night).mean() > 1 - _NIGHT_COVERED:
        return None
    lowest = float(np.fmin.reduce(np.convolve(night, np.ones(SLOTS_AN_HOUR), "valid"))) / SLOTS_AN_HOUR
    return None if np.isnan(lowest) else lowest


def day_total_m3(inflow: Floats, consumption: Floats, length_s: float) -> tuple[float, float] | None:
    """Return a day's inflow and consumption. Short gaps are taken at the day's mean."""
    known = ~np.isnan(consumption)
    if known.sum() * SLOT_S < _DAY_COVERED * length_s:
        return None
    return float(inflow[known].mean()) * length_s, float(consumption[known].mean()) * length_s


def _filled(column: Floats) -> Floats:
    """Let each reading stand for the slots before it, for an hour or the sensor's usual interval."""
    rows = np.flatnonzero(~np.isnan(column))
    if len(rows) < 2:
        return column
    usual = int(np.sort(rows[1:] - rows[:-1])[(len(rows) - 1) // 2])
    slots = np.arange(len(column))
    following = rows[np.minimum(rows.searchsorted(slots), len(rows) - 1)]
    reach = min(max(usual, SLOTS_AN_HOUR), _LONGEST_INTERVAL)
    return np.where(np.abs(following - slots) < reach, column[following], np.nan)


def _smoothed(series: Floats) -> Floats:
    padded = np.pad(series, _LEVEL_SLOTS // 2, constant_values=np.nan)
    windows = sliding_window_view(padded, _LEVEL_SLOTS)
    count = (~np.isnan(windows)).sum(axis=1)
    return np.where(np.isnan(series), np.nan, np.nansum(windows, axis=1) / np.maximum(count, 1))
