"""The networks: how each stands, its map, and its live stream."""

import gzip
import time
from functools import lru_cache
from typing import Annotated, Literal

from fastapi import APIRouter, Header, Request, Response
from fastapi.responses import StreamingResponse

from mainswatch import __version__
from mainswatch.events import Coverage, DetectionStatus
from mainswatch.events.base import Instant, Record
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.planning import Fleet, LayerRole, PlanningStatus
from mainswatch_services.console.api.diagnostics import CoverageSummary
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork
from mainswatch_services.console.atlas import Map
from mainswatch_services.console.desk import Desk
from mainswatch_services.console.outbox import Receipt
from mainswatch_services.console.survey import Survey

router = APIRouter(prefix="/api/v1", tags=["networks"])

REPLAY_PAUSE_S = 60.0
Freshness = Literal["waiting", "live", "replay", "stale"]


class Session(Record):
    user: str | None
    """Null where nobody logs in."""
    role: str
    version: str
    demo: bool


class Overview(Record):
    name: str
    timezone: str
    pipes: int
    length_m: float
    has_valves: bool
    connected: bool
    """Whether the console has its broker."""
    freshness: Freshness
    """`waiting` for a first reading; `replay` if detection is moving on, but at other dates than today's."""
    readings_to: Instant | None
    """The end of the latest half hour that detection has judged."""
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
    status, planning = (
        desk.view.latest(network.name, DetectionStatus),
        desk.view.latest(network.name, PlanningStatus),
    )
    fleet, (alerts, _) = desk.view.latest(network.name, Fleet), desk.view.alerts(network.name, "open")
    coverage = desk.view.latest(network.name, Coverage)
    return Overview(
        name=network.name,
        timezone=network.settings.timezone,
        pipes=len(network.network.pipes),
        length_m=round(float(network.network.length_m.sum())),
        has_valves=network.segments is not None,
        connected=desk.runtime.connected,
        freshness=_freshness(desk, network, status) if status else "waiting",
        readings_to=status.at if status else None,
        learned=status.learned if status else 0.0,
        learn_s=network.settings.learn,
        coverage=CoverageSummary(**dict(coverage)) if coverage else None,
        open_alerts=len(alerts),
        unacknowledged_alerts=sum(
            not (a.acknowledged_at or a.silenced_by or a.severity == "info") for a in alerts
        ),
        open_proposals=sum(one.state in ("open", "approved") for one in planning.proposals)
        if planning
        else 0,
        fleet=fleet.number if fleet else 1,
        seismic_layers=planning.layers if planning else None,
        pending_requests=desk.outbox.pending(network.name),
    )


def _freshness(desk: Desk, network: Survey, status: DetectionStatus) -> Freshness:
    # The next frame ends half an hour on, and may then wait for late readings. One more is grace.
    if abs(time.time() - status.at.timestamp()) <= 2 * HALF_HOUR_S + network.settings.lateness:
        return "live"
    return (
        "replay" if time.time() - (desk.view.status_heard_s(network.name) or 0) < REPLAY_PAUSE_S else "stale"
    )


@router.get("/networks/{name}/map", response_model=Map)
def read_map(network: TheNetwork, request: Request) -> Response:
    """Every node and link, placed for drawing."""
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(network.atlas.document, media_type="application/json")
    headers = {"Content-Encoding": "gzip"}
    return Response(_compressed(network.atlas.document), media_type="application/json", headers=headers)


@lru_cache(maxsize=16)
def _compressed(document: bytes) -> bytes:
    return gzip.compress(document, 5)


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/networks/{name}/events", response_class=EventStream)
async def follow_events(
    desk: TheDesk, network: TheNetwork, last_event_id: Annotated[str | None, Header()] = None
) -> EventStream:
    """Server-sent events, each with one JSON document.

    `alert`, `detection-status`, `water-balance`, `coverage`, `calibration`, `silences`, `planning-status`
    and `fleet` hold the event of that name, and `request` a receipt. `reset` comes first, and whenever events
    were missed: read the lists again. `ping` comes every five seconds.
    """
    return EventStream(desk.streams[network.name].follow(last_event_id), headers={"X-Accel-Buffering": "no"})
