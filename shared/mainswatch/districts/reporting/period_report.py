"""Builds the daily or weekly report. `period_text` writes it as plain text and as CSV.

report = period_report([DistrictHistory("north", nights=nights, alerts=alerts)], Period.ending(day, 7))
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from statistics import fmean
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from mainswatch.districts.reporting.leakage import TREND_DAYS, LeakageSettings, leakage, saving_assumption
from mainswatch.events.diagnostics import Coverage
from mainswatch.events.findings import Night, WaterDay
from mainswatch.events.operations import Alert
from mainswatch.events.period_report import Assumption, DistrictRow, LeakRow, Period, PeriodReport, Totals
from mainswatch.events.report import Incident
from mainswatch.wording import counted

__all__ = ["DAYS_BEFORE", "DistrictHistory", "Period", "PeriodReport", "period_report"]

DAYS_BEFORE = TREND_DAYS
"""How many days before the period the nights and water days should reach, for the trend."""


@dataclass(frozen=True)
class DistrictHistory:
    """What is known of one district, in any order. Whatever does not bear on the period is ignored."""

    name: str
    timezone: str = "UTC"
    settings: LeakageSettings = field(default_factory=LeakageSettings)
    nights: Sequence[Night] = ()
    days: Sequence[WaterDay] = ()
    """Only their hour-day factors are used."""
    alerts: Sequence[Alert] = ()
    """Of every kind, open or ended."""
    coverage: Coverage | None = None
    judged_at: datetime | None = None
    """How far detection has got. It tells a district with no night flow from one with no readings."""


class _Span(NamedTuple):
    start: datetime
    end: datetime

    def holds(self, at: datetime | None) -> bool:
        return at is not None and self.start <= at < self.end

    def meets(self, alert: Alert) -> bool:
        return alert.opened_at < self.end and not (alert.ended_at and alert.ended_at < self.start)


def period_report(histories: Iterable[DistrictHistory], period: Period) -> PeriodReport:
    """Return the report. It reads no clock, and holds only one history at a time."""
    ranked, leaks = [], []
    for history in histories:
        span = _span(period, history.timezone)
        own = [
            _leak_row(history, alert, alert.incident, span)
            for alert in history.alerts
            if alert.incident and span.meets(alert)
        ]
        ranked.append(_ranked(_district_row(history, period, span, own), own, period))
        leaks += own
    rows = [row for _, row in sorted(ranked, key=lambda pair: pair[0])]
    assumed: dict[str, list[str]] = {}
    for row in rows:
        for text in row.assumptions:
            assumed.setdefault(text, []).append(row.district)
    return PeriodReport(
        period=period,
        districts=rows,
        totals=_totals(rows),
        leaks=sorted(leaks, key=lambda leak: (leak.state != "open", -leak.flow_m3h, leak.district, leak.id)),
        assumptions=[Assumption(text=text, districts=sorted(names)) for text, names in assumed.items()],
    )


def _span(period: Period, timezone: str) -> _Span:
    days = period.first_day, period.last_day + timedelta(1)
    return _Span(*(datetime.combine(day, time(), ZoneInfo(timezone)) for day in days))


def _leak_row(history: DistrictHistory, alert: Alert, incident: Incident, span: _Span) -> LeakRow:
    settings, ended, real = history.settings, span.holds(alert.ended_at), alert.closed_as != "false_alarm"
    began, until = incident.began_at, incident.ended_at or incident.updated_at
    within_s = min(until, span.end).timestamp() - max(began, span.start).timestamp()
    lost_m3 = real * incident.water_lost_m3 * max(within_s, 0) / max((until - began).total_seconds(), 1)
    saved_m3 = settings.saved_m3(incident) if ended and real else 0.0
    return LeakRow(
        district=history.name,
        timezone=history.timezone,
        id=alert.id,
        summary=alert.summary,
        severity=alert.severity,
        state=(alert.closed_as or "ended") if ended or not real else "open",
        opened_at=alert.opened_at,
        ended_at=alert.ended_at,
        flow_m3h=incident.flow_m3h,
        pipe=alert.repaired_pipe or incident.pipe,
        zone=incident.zone,
        nearest_gauge=incident.nearest_gauge,
        assignee=alert.assignee,
        lost_m3=round(lost_m3, 1),
        lost_cost=settings.cost(lost_m3),
        saved_m3=round(saved_m3, 1),
        saved_cost=settings.cost(saved_m3),
        currency=settings.currency,
    )


def _district_row(history: DistrictHistory, period: Period, span: _Span, leaks: list[LeakRow]) -> DistrictRow:
    settings, coverage = history.settings, history.coverage
    recent = Period.ending(period.last_day, period.days + DAYS_BEFORE)
    nights = {night.day: night for night in history.nights if night.day in recent}
    found = leakage(list(nights.values()), [day for day in history.days if day.day in recent], (), settings)
    rates = [rate for rate in found.days if rate.day in period] if found else []
    measured = [nights[rate.day] for rate in rates]
    last = measured[-1] if measured else None
    lost_m3 = fmean(rate.m3_per_day for rate in rates) * period.days if rates else None
    real = [leak for leak in leaks if leak.state != "false_alarm"]
    leaks_lost_m3, saved_m3 = sum(leak.lost_m3 for leak in real), sum(leak.saved_m3 for leak in real)
    assumptions = found.assumptions if found and rates else []
    return DistrictRow(
        district=history.name,
        attention=[],
        readings=_readings(history, len(rates), period, span),
        nights_measured=len(rates),
        night=last.day if last else None,
        night_flow_m3h=last.minimum_m3h if last else None,
        usual_low_m3h=last.usual_low_m3h if last else None,
        usual_high_m3h=last.usual_high_m3h if last else None,
        against_band=_against_band(last) if last else None,
        nights_above_band=sum(_against_band(night) == "above" for night in measured),
        leakage_m3_per_day=_mean([rate.m3_per_day for rate in rates]),
        leakage_m3_per_km_day=_mean([rate.m3_per_km_day for rate in rates]),
        leakage_l_per_connection_day=_mean([rate.l_per_connection_day for rate in rates]),
        trend=found.trend if found and rates else None,
        lost_m3=None if lost_m3 is None else round(lost_m3, 1),
        lost_cost=None if lost_m3 is None else settings.cost(lost_m3),
        leaks_opened=sum(span.holds(leak.opened_at) for leak in real),
        leaks_ended=sum(leak.state != "open" for leak in real),
        leaks_open=sum(leak.state == "open" for leak in real),
        leaks_lost_m3=round(leaks_lost_m3, 1),
        leaks_lost_cost=settings.cost(leaks_lost_m3),
        saved_m3=round(saved_m3, 1),
        saved_cost=settings.cost(saved_m3),
        currency=settings.currency,
        sensor_faults=len({name for alert in history.alerts if span.meets(alert) for name in alert.sensors}),
        detectable_m3h=coverage.detectable_m3h.median if coverage else None,
        coverage_warning=coverage.warning if coverage else "",
        assumptions=assumptions + [saving_assumption(settings)] * bool(saved_m3),
    )


def _readings(
    history: DistrictHistory, measured: int, period: Period, span: _Span
) -> Literal["complete", "partial", "too_few", "none", "unmetered"]:
    if measured:
        return (
            "complete" if measured == period.days else "too_few" if 2 * measured < period.days else "partial"
        )
    judged = history.judged_at is not None and history.judged_at > span.start
    return "unmetered" if judged and not history.nights else "none"


def _against_band(night: Night) -> Literal["above", "within", "below"] | None:
    flow, low, high = night.minimum_m3h, night.usual_low_m3h, night.usual_high_m3h
    if flow is None or low is None or high is None:
        return None
    return "above" if flow > high else "below" if flow < low else "within"


def _ranked(row: DistrictRow, leaks: list[LeakRow], period: Period) -> tuple[tuple[Any, ...], DistrictRow]:
    """Return a key that sorts by the most urgent reason and then by water, and the row with its reasons."""
    running = [leak for leak in leaks if leak.state == "open"]
    critical = any(leak.severity == "critical" for leak in running)
    flow_m3h = sum(leak.flow_m3h for leak in running)
    excess_m3h = (row.night_flow_m3h or 0) - (row.usual_high_m3h or 0) if row.against_band == "above" else 0
    leaking = f"{counted(len(running), 'open leak')}, {flow_m3h:,.1f} m³/h"
    reasons = [
        (critical, f"Critical: {leaking}"),
        (bool(running) and not critical, leaking),
        (row.readings == "none", "No readings at night, so leakage is not known"),
        (row.against_band == "above", f"Night flow is {excess_m3h:,.1f} m³/h above its usual band"),
        (bool(row.trend and row.trend.direction == "rising"), "Leakage is rising"),
        (row.readings == "too_few", f"Too few readings: {row.nights_measured} of {period.days} nights"),
        (row.sensor_faults > 0, f"{counted(row.sensor_faults, 'sensor')} faulty or quiet"),
        (bool(row.coverage_warning), "Coverage is poor"),
    ]
    urgency = next((place for place, (holds, _) in enumerate(reasons) if holds), len(reasons))
    key = urgency, -flow_m3h, -excess_m3h, -(row.leakage_m3_per_day or 0), row.district
    return key, row.model_copy(update={"attention": [text for holds, text in reasons if holds]})


def _totals(rows: list[DistrictRow]) -> Totals:
    measured = [row for row in rows if row.lost_m3 is not None]
    currencies = {row.currency for row in rows}

    def cost(costs: list[float | None]) -> float | None:
        return _sum(costs) if len(currencies) == 1 else None

    return Totals(
        districts=len(rows),
        needing_attention=sum(bool(row.attention) for row in rows),
        without_leakage=len(rows) - len(measured),
        leakage_m3_per_day=_sum([row.leakage_m3_per_day for row in measured]),
        lost_m3=_sum([row.lost_m3 for row in measured]),
        lost_cost=cost([row.lost_cost for row in measured]),
        leaks_opened=sum(row.leaks_opened for row in rows),
        leaks_ended=sum(row.leaks_ended for row in rows),
        leaks_open=sum(row.leaks_open for row in rows),
        leaks_lost_m3=round(sum(row.leaks_lost_m3 for row in rows), 1),
        leaks_lost_cost=cost([row.leaks_lost_cost for row in rows]),
        saved_m3=round(sum(row.saved_m3 for row in rows), 1),
        saved_cost=cost([row.saved_cost for row in rows]),
        sensor_faults=sum(row.sensor_faults for row in rows),
        currency=min(currencies) if len(currencies) == 1 else "",
    )


def _sum(values: list[float | None]) -> float | None:
    """Return None unless every value is known."""
    known = [value for value in values if value is not None]
    return round(sum(known), 2) if known and len(known) == len(values) else None


def _mean(values: list[float | None]) -> float | None:
    total = _sum(values)
    return None if total is None else round(total / len(values), 2)
