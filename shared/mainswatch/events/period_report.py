"""The daily or weekly report on any number of districts. Every name and summary is the user's own text."""

from datetime import date, timedelta
from typing import Literal, Self

from pydantic import model_validator

from mainswatch.events.base import Instant, Record
from mainswatch.events.leakage import Trend
from mainswatch.events.operations import Severity


class Period(Record):
    """Whole days in each district's own time zone, both included."""

    first_day: date
    last_day: date

    @classmethod
    def ending(cls, last_day: date, days: int) -> Self:
        return cls(first_day=last_day - timedelta(days - 1), last_day=last_day)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError("a period cannot end before it starts.")
        return self

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @property
    def title(self) -> str:
        if self.days == 1:
            return f"Daily leakage report, {self.last_day}"
        name = "Weekly leakage report" if self.days == 7 else "Leakage report"
        return f"{name}, {self.first_day} to {self.last_day}"

    def __contains__(self, day: date) -> bool:
        return self.first_day <= day <= self.last_day


class LeakRow(Record):
    """A leak that was open at some time in the period. Its flow, place and severity are the latest known."""

    district: str
    timezone: str
    id: str
    summary: str
    severity: Severity
    state: Literal["open", "ended", "repaired", "false_alarm"]
    """At the end of the period. `ended` is by the readings alone. A false alarm is in no count or sum."""
    opened_at: Instant
    ended_at: Instant | None
    """May be after the period."""
    flow_m3h: float
    pipe: str | None
    """Where it was repaired, else where the crew was sent."""
    zone: str
    nearest_gauge: str | None
    assignee: str | None
    lost_m3: float
    """Within the period, as if its flow had been even."""
    lost_cost: float | None
    saved_m3: float
    """Counted in the period in which it ended."""
    saved_cost: float | None
    currency: str


class Sums(Record):
    """What adds up over districts. A cost is None without a price, or if currencies differ."""

    leakage_m3_per_day: float | None
    """The mean over the period's measured nights."""
    lost_m3: float | None
    """That mean, times the period's days. It includes background leakage."""
    lost_cost: float | None
    leaks_opened: int
    leaks_ended: int
    leaks_open: int
    """At the end of the period."""
    leaks_lost_m3: float
    """By the detected leaks. It is part of `lost_m3`, not an addition to it."""
    leaks_lost_cost: float | None
    saved_m3: float
    saved_cost: float | None
    sensor_faults: int
    """The sensors that were faulty or quiet at some time in the period."""
    currency: str


class DistrictRow(Sums):
    district: str
    attention: list[str]
    """Why it needs attention, the most urgent first. Empty if it does not."""
    readings: Literal["complete", "partial", "too_few", "none", "unmetered"]
    """`too_few` is under half of the nights. `unmetered` has readings, but its meters give no night flow."""
    nights_measured: int
    night: date | None
    """The period's last measured night, which the next four fields describe."""
    night_flow_m3h: float | None
    usual_low_m3h: float | None
    usual_high_m3h: float | None
    against_band: Literal["above", "within", "below"] | None
    nights_above_band: int
    leakage_m3_per_km_day: float | None
    leakage_l_per_connection_day: float | None
    trend: Trend | None
    detectable_m3h: float | None
    """The smallest burst that would raise an alarm in half of the pipes, as last known. Needs a model."""
    coverage_warning: str
    assumptions: list[str]


class Totals(Sums):
    districts: int
    needing_attention: int
    without_leakage: int
    """The districts with no measured night, which the leakage and `lost_m3` therefore leave out."""


class Assumption(Record):
    text: str
    districts: list[str]


class PeriodReport(Record):
    version: int = 1
    period: Period
    districts: list[DistrictRow]
    """Those that most need attention first."""
    totals: Totals
    leaks: list[LeakRow]
    """The open ones first, and then by flow."""
    assumptions: list[Assumption]
    """Each of the districts' assumptions once, with the districts that it holds for."""
