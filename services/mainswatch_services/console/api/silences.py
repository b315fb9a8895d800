"""Planned work, during which nobody is notified."""

import asyncio
from typing import Annotated, Any

import numpy as np
import shapely
from fastapi import HTTPException
from pydantic import Field

from mainswatch.events.base import Instant
from mainswatch.events.operations import LiftSilence, Name, Silence, SilencesChanged, Text
from mainswatch.network.sensor_kinds import KINDS
from mainswatch_services.console.api.alerts import check_pipe
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork, network_router
from mainswatch_services.console.api.submitting import OUTCOMES, Signed, Submit
from mainswatch_services.console.atlas import Point
from mainswatch_services.console.desk import Desk
from mainswatch_services.console.outbox import Receipt
from mainswatch_services.console.survey import Survey

router = network_router("silences")

Corners = Annotated[list[Point], Field(min_length=3, max_length=10_000)]


class NewSilence(Signed):
    """With no area, pipes, sensors or gateways, it covers the whole network."""

    starts_at: Instant
    ends_at: Instant
    area: Corners | None = None
    """A polygon in the model's coordinates."""
    outline: Corners | None = None
    """Instead of `area`: a polygon in the map's."""
    pipes: list[Name] = Field(default_factory=list)
    sensors: list[Name] = Field(default_factory=list)
    gateways: list[Name] = Field(default_factory=list)
    reason: Text = ""


class SilenceOnMap(Silence):
    outline: list[Point]
    """The area, in the map's coordinates."""


@router.get("/silences")
def list_silences(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[SilenceOnMap]:
    """Those that are neither lifted nor over."""
    latest = desk.view.latest(network.name, SilencesChanged)
    return paging.of([_on_map(network, silence) for silence in latest.silences] if latest else [])


def _on_map(network: Survey, silence: Silence) -> SilenceOnMap:
    corners = network.atlas.on_map(np.array(silence.area)) if silence.area else np.empty((0, 2))
    outline = [(x, y) for x, y in corners.tolist()] if np.isfinite(corners).all() else []
    return SilenceOnMap(**dict(silence), outline=outline)


@router.post("/silences", responses=OUTCOMES)
async def add_silence(silence: NewSilence, submit: Submit) -> Receipt:
    """Hold back notifications for an area and a time. The alerts are still recorded and shown."""
    for pipe in silence.pipes:
        check_pipe(submit.network, pipe)
    if (silence.area or silence.outline) and submit.network.network.is_empty:
        raise HTTPException(422, "This district has no map. Silence all of it, or name sensors.")
    fields = silence.model_dump(exclude={"by", "outline"}, exclude_none=True)
    if silence.outline:
        if silence.area:
            raise HTTPException(422, "Give an area or an outline, not both.")
        fields |= await asyncio.to_thread(_covered, submit.desk, submit.network, silence, silence.outline)
    return await submit(Silence, "silence", silence.by, fields)


def _covered(desk: Desk, network: Survey, silence: NewSilence, outline: list[Point]) -> dict[str, Any]:
    """A layout's coordinates mean nothing to other services, so there the outline becomes what it holds."""
    atlas, model = network.atlas, network.network
    if not atlas.schematic:
        return {"area": atlas.in_model(np.array(outline)).tolist()}
    polygon = shapely.make_valid(shapely.Polygon(outline))
    links = np.flatnonzero(shapely.intersects(polygon, shapely.linestrings(atlas.places[model.link_ends])))
    nodes = np.flatnonzero(shapely.intersects_xy(polygon, *atlas.places.T))
    link_ids, node_ids = {model.link_ids[link] for link in links}, {model.node_ids[node] for node in nodes}
    pipes = [pipe for pipe in model.pipe_ids if pipe in link_ids]
    if not pipes:
        raise HTTPException(422, "The outline holds no pipe. Draw it around the work.")
    fleet = desk.sensors(network.name)
    sensors = [one.id for one in fleet if one.element in (link_ids if KINDS[one.kind].on_link else node_ids)]
    return {"pipes": [*silence.pipes, *pipes], "sensors": [*silence.sensors, *sensors]}


@router.post("/silences/{key}/lift", responses=OUTCOMES)
async def lift_silence(key: str, signed: Signed, submit: Submit) -> Receipt:
    """End a silence early."""
    return await submit(LiftSilence, "lift a silence", signed.by, {"silence": key})
