"""The networks: how each stands, its map, and its live stream."""

import gzip
from collections.abc import AsyncIterator
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, Header, Request, Response
from fastapi.responses import StreamingResponse

from mainswatch import __version__
from mainswatch.events.base import Record
from mainswatch.events.planning import Fleet, LayerRole, PlanningStatus
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork
from mainswatch_services.console.atlas import Map
from mainswatch_services.console.freshness import Freshness
from mainswatch_services.console.outbox import Receipt
from mainswatch_services.console.summaries import CoverageSummary

router = APIRouter(prefix="/api/v1", tags=["networks"])


class Session(Record):
    user: str | None
    """Null where nobody logs in."""
    role: str
    version: str
    demo: bool


class Overview(Freshness):
    name: str
    timezone: str
    has_model: bool
    """Without one there is no map, calibration or planning, and no leak is placed on a pipe."""
    pipes: int
    length_m: float
    has_valves: bool
    connected: bool
    """Whether the console has its broker."""
    learned: float
    """The share of the learning period that has passed. No alarm is raised before 1."""
    learn_s: float
    coverage: CoverageSummary | None
    """How small a burst would be seen. Null until detection has learned."""
    open_alerts: int
    unacknowledged_alerts: int
    """Of those that are neither silenced nor merely for information."""
    open_proposals: int
    """Those that wait for a decision, or for moves."""
    fleet: int
    """The fleet's version."""
    seismic_layers: list[LayerRole] | None
    """Those in the settings. Null until the planning service has been heard."""
    pending_requests: list[Receipt]


@router.get("/session")
def read_session(request: Request) -> Session:
    """Who the caller is."""
    demo = getattr(request.app.state, "demo", False)
    return Session(user=request.state.user, role=request.state.role, version=__version__, demo=demo)


@router.get("/networks")
def list_networks(desk: TheDesk, paging: Paging) -> Page[Overview]:
    """The watched networks."""
    page = paging.of(list(desk.surveys.values()))
    return paging.page([read_network(desk, network) for network in page.items], page.total)


@router.get("/networks/{name}")
def read_network(desk: TheDesk, network: TheNetwork) -> Overview:
    """How one network stands."""
    summary = desk.summaries[network.name]
    planning, fleet = desk.view.latest(network.name, PlanningStatus), desk.view.latest(network.name, Fleet)
    return Overview(
        **dict(summary.freshness()),
        name=network.name,
        timezone=network.settings.timezone,
        has_model=not network.network.is_empty,
        pipes=len(network.network.pipes),
        length_m=round(float(network.network.length_m.sum())),
        has_valves=network.segments is not None,
        connected=desk.runtime.connected,
        learned=summary.learned,
        learn_s=network.settings.learn,
        coverage=summary.coverage,
        open_alerts=summary.open_alerts,
        unacknowledged_alerts=summary.unacknowledged_alerts,
        open_proposals=sum(one.state in ("open", "approved") for one in planning.proposals)
        if planning
        else 0,
        fleet=fleet.number if fleet else 1,
        seismic_layers=planning.layers if planning else None,
        pending_requests=desk.outbox.pending(network.name),
    )


@router.get("/networks/{name}/map", response_model=Map)
def read_map(network: TheNetwork, request: Request) -> Response:
    """Every node and link, placed for drawing. Empty without a model."""
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(network.atlas.document, media_type="application/json")
    headers = {"Content-Encoding": "gzip"}
    return Response(_compressed(network.atlas.document), media_type="application/json", headers=headers)


@lru_cache(maxsize=16)
def _compressed(document: bytes) -> bytes:
    return gzip.compress(document, 5)


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    def __init__(self, messages: AsyncIterator[str], status_code: int = 200) -> None:
        super().__init__(messages, status_code, {"X-Accel-Buffering": "no"})


@router.get("/networks/{name}/events", response_class=EventStream)
async def follow_events(
    desk: TheDesk, network: TheNetwork, last_event_id: Annotated[str | None, Header()] = None
) -> EventStream:
    """Server-sent events, each with one JSON document.

    `alert`, `detection-status`, `water-balance`, `night-flow`, `coverage`, `calibration`, `silences`,
    `planning-status` and `fleet` hold the event of that name, `request` a receipt, and `critical-leak` the
    `alert` event of one in another network. `reset` comes first, and whenever events were missed: read the
    lists again. `ping` comes every five seconds.
    """
    return EventStream(desk.streams.follow(network.name, last_event_id))
