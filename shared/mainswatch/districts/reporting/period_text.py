"""The daily or weekly report as plain text, and as two CSV tables."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from io import StringIO
from zoneinfo import ZoneInfo

from mainswatch.events.leakage import Trend
from mainswatch.events.period_report import DistrictRow, LeakRow, PeriodReport, Sums
from mainswatch.wording import counted, listed

MOST_LISTED = 50
"""Of the districts and of the leaks, in the text. The tables have all."""
DISTRICT_COLUMNS = (
    *("district", "first_day", "last_day", "attention", "readings", "nights_measured"),
    *("night", "night_flow_m3h", "usual_low_m3h", "usual_high_m3h", "against_band", "nights_above_band"),
    *("leakage_m3_per_day", "leakage_m3_per_km_day", "leakage_l_per_connection_day"),
    *("trend", "trend_m3_per_day_per_week", "leaks_opened", "leaks_ended", "leaks_open"),
    *("lost_m3", "lost_cost", "leaks_lost_m3", "leaks_lost_cost", "saved_m3", "saved_cost", "currency"),
    *("sensor_faults", "detectable_m3h", "coverage_warning", "assumptions"),
)
LEAK_COLUMNS = (
    *("district", "id", "state", "severity", "opened_at", "ended_at", "flow_m3h", "pipe", "zone"),
    *("nearest_gauge", "assignee", "lost_m3", "lost_cost", "saved_m3", "saved_cost", "currency"),
)


def districts_csv(report: PeriodReport) -> str:
    """Return a row for each district, in the report's order. No row of totals spoils a sum or a sort."""
    cells = (
        dict(row)
        | dict(report.period)
        | {
            "attention": "; ".join(row.attention),
            "assumptions": " ".join(row.assumptions),
            "trend": row.trend and row.trend.direction,
            "trend_m3_per_day_per_week": row.trend and row.trend.m3_per_day_per_week,
        }
        for row in report.districts
    )
    return _csv(DISTRICT_COLUMNS, cells)


def leaks_csv(report: PeriodReport) -> str:
    """Return a row for each leak. Times are the district's own, with their offset."""

    def local(at: datetime | None, leak: LeakRow) -> str | None:
        return at.astimezone(ZoneInfo(leak.timezone)).isoformat(timespec="seconds") if at else None

    cells = (
        dict(leak) | {"opened_at": local(leak.opened_at, leak), "ended_at": local(leak.ended_at, leak)}
        for leak in report.leaks
    )
    return _csv(LEAK_COLUMNS, cells)


def plain_text(report: PeriodReport) -> str:
    """Return the totals, districts, leaks and assumptions. No name can start a line of its own."""
    lines = [report.period.title, "", headline(report), *_sums(report.totals)]
    if missing := report.totals.without_leakage:
        lines.append(f"Leakage leaves out {counted(missing, 'district')} with no night flow.")
    for row in report.districts[:MOST_LISTED]:
        lines += ["", f"{row.district}: {'; '.join(row.attention) or 'Needs no attention'}"]
        lines += [f"  {line}" for line in _district(row, report.period.days)]
    lines += _more(report.districts, "district")
    if report.leaks:
        lines += ["", "Leaks", *map(_leak, report.leaks[:MOST_LISTED]), *_more(report.leaks, "leak")]
    if report.assumptions:
        lines += ["", "Assumptions"]
    for one in report.assumptions:
        everywhere = len(one.districts) == len(report.districts)
        lines.append(f"  {one.text}" + ("" if everywhere else f" For {listed('district', one.districts)}."))
    return "".join("".join(c if c.isprintable() else " " for c in line) + "\n" for line in lines)


def headline(report: PeriodReport) -> str:
    totals = report.totals
    verb = "needs" if 1 in (totals.needing_attention, totals.districts) else "need"
    return f"{totals.needing_attention:,} of {counted(totals.districts, 'district')} {verb} attention"


def trend_text(trend: Trend) -> str:
    if trend.direction == "unknown" or trend.m3_per_day_per_week is None:
        return f"too few nights to tell ({trend.nights})"
    if trend.direction == "steady":
        return "steady"
    return f"{trend.direction} by {abs(trend.m3_per_day_per_week):,.1f} m³/d each week"


def volume_text(volume_m3: float, cost: float | None, currency: str) -> str:
    return f"{volume_m3:,.0f} m³" + ("" if cost is None else f" ({f'{cost:,.0f} {currency}'.strip()})")


def normalised_text(m3_per_km_day: float | None, l_per_connection_day: float | None) -> list[str]:
    figures = (m3_per_km_day, "{:,.1f} m³/km/d"), (l_per_connection_day, "{:,.0f} L/connection/d")
    return [shape.format(figure) for figure, shape in figures if figure is not None]


def _csv(columns: Sequence[str], rows: Iterable[dict[str, object]]) -> str:
    from mainswatch.tables import write_csv

    write_csv(stream := StringIO(), columns, ([row[column] for column in columns] for row in rows))
    return stream.getvalue()


def _sums(sums: Sums, normalised: Sequence[str] = ()) -> Iterator[str]:
    if sums.leakage_m3_per_day is not None and sums.lost_m3 is not None:
        yield "Leakage: " + ", ".join([f"{sums.leakage_m3_per_day:,.0f} m³/d", *normalised])
        yield f"Water lost: {volume_text(sums.lost_m3, sums.lost_cost, sums.currency)}"
    yield f"Leaks: {sums.leaks_opened} opened, {sums.leaks_ended} ended, {sums.leaks_open} open at the end"
    if sums.leaks_lost_m3:
        yield f"Lost by those leaks: {volume_text(sums.leaks_lost_m3, sums.leaks_lost_cost, sums.currency)}"
    if sums.saved_m3:
        yield f"Saved by those that ended: {volume_text(sums.saved_m3, sums.saved_cost, sums.currency)}"


def _district(row: DistrictRow, days: int) -> Iterator[str]:
    if row.night_flow_m3h is not None:
        band = "with no usual band yet"
        if row.against_band:
            band = f"{row.against_band} its usual {row.usual_low_m3h:,.1f} to {row.usual_high_m3h:,.1f}"
        yield f"Minimum night flow on {row.night}: {row.night_flow_m3h:,.1f} m³/h, {band}"
    if row.readings == "partial":
        yield f"Readings: {row.nights_measured} of {days} nights"
    if row.readings == "unmetered":
        yield "Its meters give no night flow, so leakage is not known"
    yield from _sums(row, normalised_text(row.leakage_m3_per_km_day, row.leakage_l_per_connection_day))
    if row.trend:
        yield f"Trend: {trend_text(row.trend)}"
    if row.coverage_warning:
        yield f"Coverage: {row.coverage_warning}"
    elif row.detectable_m3h is not None:
        yield f"Coverage: bursts from {row.detectable_m3h:,.1f} m³/h are seen in half of the pipes"


def _leak(leak: LeakRow) -> str:
    opened = f"{leak.opened_at.astimezone(ZoneInfo(leak.timezone)):%Y-%m-%d %H:%M %Z}"
    state = leak.state.replace("_", " ").capitalize()
    return f"  {leak.district}: {leak.summary}. Opened {opened}. {state}."


def _more(rows: Sequence[object], noun: str) -> list[str]:
    more = len(rows) - MOST_LISTED
    return ["", f"The CSV has {counted(more, f'more {noun}')}."] if more > 0 else []
