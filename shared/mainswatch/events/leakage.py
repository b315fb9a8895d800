"""A district's leakage, as estimated from its minimum night flow."""

from datetime import date
from typing import Literal

from pydantic import Field

from mainswatch.events.base import Record

FactorSource = Literal["setting", "gauges", "assumed"]


class LeakageRate(Record):
    """A day's worth of leakage. A figure is None where its length, count or price is not known."""

    day: date
    minimum_night_flow_m3h: float
    night_leakage_m3h: float
    """The minimum night flow less night use, and never below 0."""
    hour_day_factor: float
    hour_day_factor_from: FactorSource
    m3_per_day: float
    m3_per_km_day: float | None
    l_per_connection_day: float | None
    cost_per_day: float | None


class Trend(Record):
    """How the daily leakage has moved over the last four weeks."""

    direction: Literal["rising", "falling", "steady", "unknown"]
    """`unknown` if there are too few nights to tell."""
    m3_per_day_per_week: float | None
    nights: int


class Leakage(Record):
    current: LeakageRate
    """From the 20th percentile of the night flows of the seven days up to the last that was measured."""
    trend: Trend
    night_use_m3h: float
    connection_count: int | None
    mains_km: float | None
    currency: str
    lost_m3: float
    """The sum over `days`. It includes background leakage, and the incidents' water on those days."""
    lost_cost: float | None
    incidents_lost_m3: float
    """The water lost by the leaks that were detected."""
    incidents_lost_cost: float | None
    saved_m3: float
    """What the leaks that have ended would have lost, had they run on for the assumed time."""
    saved_cost: float | None
    assumptions: list[str] = Field(default_factory=list)
    """Sentences to show with the figures."""
    days: list[LeakageRate] = Field(default_factory=list)
    """Each night that was measured, by itself, oldest first."""
