"""Gathers what the leakage figures and the period report rest on, from the console's own records."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from mainswatch.districts.reporting.leakage import TREND_DAYS, leakage
from mainswatch.districts.reporting.period_report import DAYS_BEFORE, DistrictHistory
from mainswatch.events import Coverage
from mainswatch.events.base import instant
from mainswatch.events.leakage import Leakage
from mainswatch.events.period_report import Period
from mainswatch_services.console.desk import Desk
from mainswatch_services.runtime.districts import District


def judged_day(desk: Desk, district: District) -> date:
    """Return the local date that detection has reached, or today if it has not started."""
    return datetime.fromtimestamp(desk.judged_s(district.name), ZoneInfo(district.settings.timezone)).date()


def last_whole_day(desk: Desk) -> date:
    """Return the last date that was over in every district's time zone at the newest time judged."""
    districts = desk.runtime.districts
    judged = (desk.summaries[name].judged for name in districts)
    newest_s = max((one.newest_s for one in judged if one), default=datetime.now(UTC).timestamp())
    zones = {ZoneInfo(one.settings.timezone) for one in districts.values()}
    return min(datetime.fromtimestamp(newest_s, zone).date() for zone in zones) - timedelta(1)


def leakage_in(desk: Desk, district: District, period: Period) -> Leakage | None:
    """Return the period's sums, with the current rate and the trend as they were at its end."""
    history, end_s = district_history(desk, district, period), _bounds_s(district, period)[1]
    # A leak that ended after the period had saved nothing within it.
    incidents = [
        alert.incident.model_copy(update={"ended_at": None})
        if alert.ended_at and alert.ended_at.timestamp() >= end_s
        else alert.incident
        for alert in history.alerts
        if alert.incident and alert.closed_as != "false_alarm"
    ]
    nights = [night for night in history.nights if night.day in period]
    if not (within := leakage(nights, history.days, incidents, history.settings)):
        return None
    weeks = Period.ending(within.current.day, TREND_DAYS)
    nights = [night for night in history.nights if night.day in weeks]
    recent = leakage(nights, history.days, (), history.settings) or within
    return within.model_copy(update={"current": recent.current, "trend": recent.trend})


def district_history(desk: Desk, district: District, period: Period) -> DistrictHistory:
    name, first, last = district.name, period.first_day - timedelta(DAYS_BEFORE), period.last_day
    judged = desk.summaries[name].judged
    return DistrictHistory(
        name=name,
        timezone=district.settings.timezone,
        settings=district.leakage_settings(),
        # A night from another time still tells the report that the district's meters give night flow.
        nights=desk.flows.nights(name, first, last) or desk.flows.nights(name, limit=1),
        days=desk.view.water_days(name, first, last),
        alerts=desk.view.alerts_during(name, *_bounds_s(district, period)),
        coverage=desk.view.latest(name, Coverage),
        judged_at=instant(judged.newest_s) if judged else None,
    )


def _bounds_s(district: District, period: Period) -> list[float]:
    zone, days = ZoneInfo(district.settings.timezone), (period.first_day, period.last_day + timedelta(1))
    return [datetime.combine(day, time(), zone).timestamp() for day in days]
