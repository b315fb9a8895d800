"""All districts at once, ranked by what needs attention."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Header, Query

from mainswatch.events.base import Instant, Record
from mainswatch.events.findings import Night
from mainswatch.events.leakage import LeakageRate, Trend
from mainswatch.events.operations import Alert, AlertKind, Severity
from mainswatch_services.console.api.networks import EventStream
from mainswatch_services.console.api.scope import Page, Paging, TheDesk
from mainswatch_services.console.desk import ALL_NETWORKS, Desk
from mainswatch_services.console.freshness import Freshness
from mainswatch_services.console.summaries import ATTENTION, Attention, CoverageSummary, Summary

router = APIRouter(prefix="/api/v1", tags=["districts"])

ALERTS_SHOWN, NIGHTS_SHOWN = 3, 28


class AlertInBrief(Record):
    network: str
    id: str
    kind: AlertKind
    severity: Severity
    summary: str
    opened_at: Instant
    flow_m3h: float | None
    """For a leak."""
    pipe: str | None
    """Where the crew was sent."""
    acknowledged_by: str | None
    assignee: str | None
    silenced_by: str | None


AlertsInBrief = Page[AlertInBrief]


class DistrictRow(Freshness):
    name: str
    timezone: str
    has_model: bool
    attention: Attention
    """The most urgent thing about it. A silenced alert does not count."""
    learned: float
    open_alerts: int
    unacknowledged_alerts: int
    alerts: list[AlertInBrief]
    """The three most urgent of the open ones."""
    leak_m3h: float
    """The flow of all its open leaks."""
    nights: list[Night]
    """The last 28, the latest first."""
    leakage: LeakageRate | None
    """The current rate. Null until a night has been measured."""
    trend: Trend | None
    coverage: CoverageSummary | None


class Districts(Page[DistrictRow]):
    attention: dict[Attention, int]
    """How many of the districts that match `name` need each kind."""
    connected: bool
    """Whether the console has its broker."""


@router.get("/districts")
def list_districts(
    desk: TheDesk,
    paging: Paging,
    name: Annotated[str, Query(max_length=200, description="A part of the name, in either case.")] = "",
    attention: Attention | None = None,
) -> Districts:
    """Every district, by `attention`, then the unacknowledged, then by the flow of its leaks."""
    summaries = [desk.summaries[one] for one in desk.surveys if name.casefold() in one.casefold()]
    judged = [(one, freshness := one.freshness(), one.attention(freshness)) for one in summaries]
    counts = Counter(needs for _, _, needs in judged)
    chosen = [row for row in judged if attention in (None, row[2])]
    page = paging.of(sorted(chosen, key=lambda row: row[0].rank(row[2])))
    return Districts(
        items=[_row(desk, *one) for one in page.items],
        total=page.total,
        next_offset=page.next_offset,
        attention={one: counts[one] for one in ATTENTION},
        connected=desk.runtime.connected,
    )


def _row(desk: Desk, summary: Summary, freshness: Freshness, attention: Attention) -> DistrictRow:
    name, district = summary.name, desk.runtime.districts[summary.name]
    alerts = desk.view.alerts(name, "open", limit=ALERTS_SHOWN)[0] if summary.open_alerts else []
    return DistrictRow(
        **dict(freshness),
        name=name,
        timezone=district.settings.timezone,
        has_model=not district.network.is_empty,
        attention=attention,
        learned=summary.learned,
        open_alerts=summary.open_alerts,
        unacknowledged_alerts=summary.unacknowledged_alerts,
        alerts=[_in_brief(name, alert) for alert in alerts],
        leak_m3h=summary.leak_m3h,
        nights=desk.flows.nights(name, limit=NIGHTS_SHOWN),
        leakage=summary.leakage,
        trend=summary.trend,
        coverage=summary.coverage,
    )


def _in_brief(network: str, alert: Alert) -> AlertInBrief:
    leak = alert.incident
    flow_m3h, pipe = (leak.flow_m3h, leak.pipe) if leak else (None, None)
    return AlertInBrief(**dict(alert), network=network, flow_m3h=flow_m3h, pipe=pipe)


@router.get("/critical-leaks")
def list_critical_leaks(
    desk: TheDesk,
    paging: Paging,
    outside: Annotated[str | None, Query(description="A district whose own are left out.")] = None,
) -> AlertsInBrief:
    """The open critical leaks of all districts, without the silenced. The unacknowledged come first."""
    page = paging.of(
        [
            (network, id)
            for network, id in desk.view.critical_leaks()
            if network != outside and network in desk.surveys
        ]
    )
    alerts = ((network, desk.view.alert(network, id)) for network, id in page.items)
    return paging.page([_in_brief(network, alert) for network, alert in alerts if alert], page.total)


@router.get("/events", response_class=EventStream)
async def follow_all_alerts(
    desk: TheDesk, last_event_id: Annotated[str | None, Header()] = None
) -> EventStream:
    """Server-sent events for all districts: `alert`, with `reset` and `ping` as in a network's own."""
    return EventStream(desk.streams.follow(ALL_NETWORKS, last_event_id))
