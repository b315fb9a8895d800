"""Leakage from minimum night flow: less night use, times an hour-day factor. docs/leakage.md has sources."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from statistics import median, quantiles

from mainswatch.events.findings import Night, WaterDay
from mainswatch.events.leakage import FactorSource, Leakage, LeakageRate, Trend
from mainswatch.events.report import Incident

CURRENT_DAYS = 7
TREND_DAYS, FEWEST_TREND_NIGHTS = 28, 14
TREND_Z = 2.58
"""Two-sided 1%, and not 5%, because one night is much like the next."""
LEAST_TREND = 0.05
"""The change over the nights, as a share of the night flow, below which leakage is called steady."""


@dataclass(frozen=True)
class LeakageSettings:
    connection_count: int | None = None
    mains_km: float | None = None
    """Overrules the model's length."""
    night_use_l_per_connection_h: float = 1.7
    large_night_use_m3h: float = 0.0
    """Of customers whose meters are not among the sensors."""
    hour_day_factor: float | None = None
    """Overrules the gauges'."""
    water_cost_per_m3: float | None = None
    currency: str = ""
    avoided_run_time_s: float = 30 * 86400.0
    """How much longer a leak that has ended would have run, had it not been detected."""

    @property
    def night_use_m3h(self) -> float:
        households_lh = (self.connection_count or 0) * self.night_use_l_per_connection_h
        return households_lh / 1000 + self.large_night_use_m3h

    def cost(self, volume_m3: float) -> float | None:
        return None if self.water_cost_per_m3 is None else round(volume_m3 * self.water_cost_per_m3, 2)

    def saved_m3(self, incident: Incident) -> float:
        return incident.flow_m3h * self.avoided_run_time_s / 3600 if incident.ended_at else 0.0


def leakage(
    nights: Sequence[Night],
    days: Sequence[WaterDay],
    incidents: Sequence[Incident],
    settings: LeakageSettings,
) -> Leakage | None:
    """Return None if no night was measured. Leave out of `incidents` those known to be false alarms."""
    flows_m3h = {night.day: night.minimum_m3h for night in nights if night.minimum_m3h is not None}
    if not flows_m3h:
        return None
    lengths = [(night.day, night.mains_km) for night in nights if night.mains_km]
    mains_km = settings.mains_km or (max(lengths)[1] if lengths else None)
    factors = _HourDayFactors(days, settings.hour_day_factor)

    def rate(day: date, flow_m3h: float) -> LeakageRate:
        return _rate(day, flow_m3h, factors.on(day), mains_km, settings)

    rates = [rate(*night) for night in sorted(flows_m3h.items())]
    week_m3h = [one.minimum_night_flow_m3h for one in _last(rates, CURRENT_DAYS)]
    current = rate(rates[-1].day, _twentieth_percentile(week_m3h))
    lost_m3 = math.fsum(one.m3_per_day for one in rates)
    incidents_lost_m3 = math.fsum(incident.water_lost_m3 for incident in incidents)
    saved_m3 = math.fsum(map(settings.saved_m3, incidents))
    return Leakage(
        current=current,
        trend=_trend(_last(rates, TREND_DAYS)),
        night_use_m3h=round(settings.night_use_m3h, 3),
        connection_count=settings.connection_count,
        mains_km=mains_km,
        currency=settings.currency,
        lost_m3=round(lost_m3, 1),
        lost_cost=settings.cost(lost_m3),
        incidents_lost_m3=round(incidents_lost_m3, 1),
        incidents_lost_cost=settings.cost(incidents_lost_m3),
        saved_m3=round(saved_m3, 1),
        saved_cost=settings.cost(saved_m3),
        assumptions=_assumptions(current, settings) + [saving_assumption(settings)] * bool(saved_m3),
        days=rates,
    )


def saving_assumption(settings: LeakageSettings) -> str:
    return (
        "Water saved assumes that each leak that ended was repaired, and would otherwise have run for "
        f"{settings.avoided_run_time_s / 86400:g} d more (avoided_run_time)."
    )


class _HourDayFactors:
    """Gauges may upload a day after the meters, so a day without its own takes that of the week before."""

    def __init__(self, days: Sequence[WaterDay], given: float | None) -> None:
        self._given = given
        self._measured = {day.day: day.hour_day_factor for day in days if day.hour_day_factor}
        self._days = sorted(self._measured)

    def on(self, day: date) -> tuple[float, FactorSource]:
        if self._given:
            return self._given, "setting"
        if day in self._measured:
            return self._measured[day], "gauges"
        if earlier := bisect_right(self._days, day):
            latest = self._days[max(earlier - CURRENT_DAYS, 0) : earlier]
            return median(self._measured[one] for one in latest), "gauges"
        return 24.0, "assumed"


def _rate(
    day: date,
    flow_m3h: float,
    factor: tuple[float, FactorSource],
    mains_km: float | None,
    settings: LeakageSettings,
) -> LeakageRate:
    night_m3h = max(flow_m3h - settings.night_use_m3h, 0.0)
    daily_m3, connections = night_m3h * factor[0], settings.connection_count
    return LeakageRate(
        day=day,
        minimum_night_flow_m3h=round(flow_m3h, 3),
        night_leakage_m3h=round(night_m3h, 3),
        hour_day_factor=round(factor[0], 2),
        hour_day_factor_from=factor[1],
        m3_per_day=round(daily_m3, 2),
        m3_per_km_day=round(daily_m3 / mains_km, 2) if mains_km else None,
        l_per_connection_day=round(1000 * daily_m3 / connections, 1) if connections else None,
        cost_per_day=settings.cost(daily_m3),
    )


def _last(rates: list[LeakageRate], days: int) -> list[LeakageRate]:
    return [one for one in rates[-days:] if (rates[-1].day - one.day).days < days]


def _twentieth_percentile(values: list[float]) -> float:
    return quantiles(values, n=5, method="inclusive")[0] if len(values) > 1 else values[0]


def _trend(rates: list[LeakageRate]) -> Trend:
    """Return the Theil-Sen slope, with a direction if the Mann-Kendall test finds one."""
    count = len(rates)
    if count < FEWEST_TREND_NIGHTS:
        return Trend(direction="unknown", m3_per_day_per_week=None, nights=count)
    points = [(one.day.toordinal(), one.m3_per_day) for one in rates]
    slopes = [(y2 - y1) / (x2 - x1) for (x1, y1), (x2, y2) in combinations(points, 2)]
    slope = median(slopes)
    kendall_s = sum((one > 0) - (one < 0) for one in slopes)
    z = (abs(kendall_s) - 1) / math.sqrt(count * (count - 1) * (2 * count + 5) / 18)
    usual_m3 = median(abs(one.minimum_night_flow_m3h) * one.hour_day_factor for one in rates)
    moved = z > TREND_Z and abs(slope) * (points[-1][0] - points[0][0]) > LEAST_TREND * usual_m3
    return Trend(
        direction="steady" if not moved else "rising" if slope > 0 else "falling",
        m3_per_day_per_week=round(7 * slope, 2),
        nights=count,
    )


def _assumptions(current: LeakageRate, settings: LeakageSettings) -> list[str]:
    if settings.connection_count:
        use = f"Night use is taken as {settings.night_use_l_per_connection_h:g} L/h for each connection"
        use += " (night_use)."
    else:
        use = (
            "No households' night use is subtracted, so leakage is overstated. "
            "Give the number of connections (connection_count)."
        )
    doubts = {
        "Night use exceeds the minimum night flow, so leakage is shown as 0. Check the night use, the "
        "number of connections and the meters.": current.minimum_night_flow_m3h < settings.night_use_m3h,
        "The hour-day factor is taken as 24, as if pressure were the same all day (hour_day_factor).": (
            current.hour_day_factor_from == "assumed"
        ),
        "There is no figure per km without the length of the mains (mains_km).": (
            current.m3_per_km_day is None
        ),
        "There are no costs without the cost of water (water_cost).": current.cost_per_day is None,
    }
    return [use, *(sentence for sentence, holds in doubts.items() if holds)]
