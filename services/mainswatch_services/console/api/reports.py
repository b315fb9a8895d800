"""A district's leakage, and the daily or weekly report on all districts."""

from datetime import timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Response

from mainswatch.districts.reporting.leakage import TREND_DAYS
from mainswatch.districts.reporting.period_report import period_report
from mainswatch.districts.reporting.period_text import districts_csv, leaks_csv
from mainswatch.events.leakage import Leakage
from mainswatch.events.period_report import Period, PeriodReport
from mainswatch_services.console.api.exports import csv_file
from mainswatch_services.console.api.scope import TheDesk, TheNetwork
from mainswatch_services.console.api.time_range import LocalDate, LocalDates, check_dates
from mainswatch_services.console.leakage import district_history, judged_day, last_whole_day, leakage_in

router = APIRouter(prefix="/api/v1", tags=["leakage"])

DAYS = {"daily": 1, "weekly": 7}
TABLES = {"districts": districts_csv, "leaks": leaks_csv}


@router.get("/networks/{name}/leakage", responses={404: {"description": "No night was measured"}})
def read_leakage(desk: TheDesk, network: TheNetwork, dates: LocalDates) -> Leakage:
    """Leakage by the minimum night flow, by default over the last 28 days that have been judged.

    The leaks that are counted are those that were open in the range, each with all of its water.
    """
    district = desk.runtime.districts[network.name]
    last = dates.until or judged_day(desk, district)
    first = min(dates.since or last - timedelta(TREND_DAYS - 1), last)
    found = leakage_in(desk, district, Period(first_day=first, last_day=last))
    if not found or (dates.since and dates.since > last):
        raise HTTPException(404, "No night flow was measured on these dates.")
    return found


def _report(
    desk: TheDesk,
    period: Annotated[Literal["daily", "weekly"], Query()] = "weekly",
    date: LocalDate = None,
) -> PeriodReport:
    check_dates(date)
    days = Period.ending(date or last_whole_day(desk), DAYS[period])
    return period_report((district_history(desk, one, days) for one in desk.runtime.districts.values()), days)


TheReport = Annotated[PeriodReport, Depends(_report)]


@router.get("/report")
def read_report(report: TheReport) -> PeriodReport:
    """All districts on `date`, or in the seven days up to it: by default, the last whole day judged."""
    return report


@router.get("/report/{table}.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_report(table: Literal["districts", "leaks"], report: TheReport) -> Response:
    """The same report, with a row for each district or for each leak."""
    return csv_file(f"{table}-{report.period.first_day}-to-{report.period.last_day}", TABLES[table](report))
