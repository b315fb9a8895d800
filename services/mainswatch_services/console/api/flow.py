"""A district's net flow against what was expected, and its night flow against its usual band."""

from datetime import date

from mainswatch.events.base import Instant, Record, instant
from mainswatch.events.findings import FlowHour, Night
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork, network_router
from mainswatch_services.console.api.time_range import LocalDates, TimeRange
from mainswatch_services.console.flows import step_s

router = network_router("flow")


class NetFlow(Record):
    """The inflow, less outlets, metered customers and what tanks stored."""

    since: Instant
    until: Instant
    step_s: int
    """An hour. Over more than 50 days, it is as many whole days as give at most 1,200 means."""
    means: list[FlowHour]
    """Each is over the `step_s` that ends `at`."""


@router.get("/flow")
def read_flow(desk: TheDesk, network: TheNetwork, span: TimeRange) -> NetFlow:
    """The net flow over any span of time. Empty if the meters close no zone."""
    since_s, until_s = span.seconds(desk.judged_s(network.name))
    return NetFlow(
        since=instant(since_s),
        until=instant(until_s),
        step_s=step_s(until_s - since_s),
        means=desk.flows.hours(network.name, since_s, until_s),
    )


@router.get("/night-flow")
def list_nights(desk: TheDesk, network: TheNetwork, paging: Paging, dates: LocalDates) -> Page[Night]:
    """Each night's minimum flow and its usual band, the latest first."""
    first, last = dates.since or date.min, dates.until or date.max
    nights = desk.flows.nights(network.name, first, last, paging.limit, paging.offset)
    return paging.page(nights, desk.flows.count_nights(network.name, first, last))
