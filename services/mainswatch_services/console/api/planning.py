"""Planning jobs, their results, and the proposals that move sensors."""

import json
import time
import zlib
from collections.abc import Iterator
from typing import Literal

import numpy as np
import shapely
from fastapi import HTTPException, Response
from pydantic import Field

from mainswatch.arrays import Floats
from mainswatch.events.base import Record
from mainswatch.events.planning import (
    CancelJob,
    ConfirmMove,
    Curve,
    DecideProposal,
    Job,
    JobResult,
    JobSpec,
    Label,
    LayerRole,
    PlanningStatus,
    Proposal,
    StartJob,
)
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork, found, network_router
from mainswatch_services.console.api.submitting import OUTCOMES, Signed, Submit
from mainswatch_services.console.atlas import Atlas, Point
from mainswatch_services.console.outbox import Receipt

router = network_router("planning")

RESULT_WAIT_S = 15.0
AWAY: dict[int | str, dict[str, object]] = {503: {"description": "The planning service does not answer"}}


class NewJob(Signed):
    spec: JobSpec
    layers: dict[LayerRole, str] = Field(default_factory=dict)
    """GeoJSON text for a seismic design, each in place of the settings' file."""


class Decision(Signed):
    approve: bool
    """Rejecting an approved proposal calls off the moves still to make."""


class MoveMade(Signed):
    sensor: Label | None = None
    """For a spare: the id under which it reports, if not the proposed one."""
    unit: Label | None = None
    """For a spare: the unit in which it reports, if not metres."""


class Hazard(Record):
    kind: Literal["liquefaction", "fault"]
    points: list[Point]


class Drawing(Record):
    """A result without the shapes that the network's map has already."""

    summary: str
    warnings: list[str]
    curve: Curve
    features: list[dict[str, object]]
    """The properties of the result's features."""
    hazards: list[Hazard]
    """Outlines, in the map's coordinates."""


@router.get("/jobs")
def list_jobs(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[Job]:
    """Placements, redeployments and seismic designs, the newest first, with their progress."""
    status = desk.view.latest(network.name, PlanningStatus)
    return paging.of(status.jobs if status else [])


@router.post("/jobs", responses=OUTCOMES)
async def start_job(job: NewJob, submit: Submit) -> Receipt:
    """Start a job. Its id is the receipt's key."""
    return await submit(
        StartJob, f"start a {job.spec.kind} job", job.by, {"spec": job.spec, "layers": job.layers}
    )


@router.get("/jobs/{id}")
def read_job(id: str, desk: TheDesk, network: TheNetwork) -> Job:
    """One job."""
    status = desk.view.latest(network.name, PlanningStatus)
    return found(next((job for job in status.jobs if job.id == id), None) if status else None, "job")


@router.post("/jobs/{id}/cancel", responses=OUTCOMES)
async def cancel_job(id: str, signed: Signed, submit: Submit) -> Receipt:
    """Stop a job, or take it out of the queue."""
    return await submit(CancelJob, "cancel a job", signed.by, {"job": id})


@router.get("/jobs/{id}/result", responses=AWAY)
def read_result(id: str, desk: TheDesk, network: TheNetwork) -> JobResult:
    """A finished job's answer, curve and map."""
    if (state := read_job(id, desk, network).state) != "done":
        raise HTTPException(404, f"The job has no result: it is {state}.")
    if desk.view.result(network.name, id) is None:
        desk.ask_for_result(network.name, id)
    deadline = time.monotonic() + RESULT_WAIT_S
    while (packed := desk.view.result(network.name, id)) is None:
        if time.monotonic() > deadline or desk.runtime.workers.stopping.wait(0.05):
            raise HTTPException(503, "The planning service has not sent the result. Is it running?")
    return JobResult.model_validate_json(zlib.decompress(packed))


@router.get("/jobs/{id}/result.geojson", response_class=Response, responses=AWAY)
def export_result(id: str, desk: TheDesk, network: TheNetwork) -> Response:
    """The result's map, as a file."""
    headers = {"Content-Disposition": 'attachment; filename="mainswatch-plan.geojson"'}
    document = json.dumps(read_result(id, desk, network).geojson)
    return Response(document, media_type="application/geo+json", headers=headers)


@router.get("/jobs/{id}/drawing", responses=AWAY)
def read_drawing(id: str, desk: TheDesk, network: TheNetwork) -> Drawing:
    """The result as the console draws it."""
    result = read_result(id, desk, network)
    crs = getattr(read_job(id, desk, network).spec, "crs", None) or network.atlas.crs
    features = [feature["properties"] for feature in result.geojson["features"]]
    return Drawing(**dict(result), features=features, hazards=list(_hazards(network.atlas, result, crs)))


def _hazards(atlas: Atlas, result: JobResult, crs: str | None) -> Iterator[Hazard]:
    if result.in_degrees and not crs:
        return
    for feature in result.geojson["features"]:
        if feature["properties"]["kind"] == "hazard" and feature["geometry"]:
            for line in _lines(shapely.geometry.shape(feature["geometry"])):
                points = atlas.from_degrees(line, crs) if result.in_degrees and crs else atlas.on_map(line)
                if len(points) and np.isfinite(points).all():
                    yield Hazard(kind=feature["properties"]["hazard"], points=points.tolist())


def _lines(shape: shapely.Geometry) -> list[Floats]:
    if hasattr(shape, "geoms"):
        return [line for part in shape.geoms for line in _lines(part)]
    return _lines(shape.boundary) if shape.geom_type == "Polygon" else [shapely.get_coordinates(shape)]


@router.get("/proposals")
def list_proposals(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[Proposal]:
    """Proposed redeployments and their moves, the newest first."""
    status = desk.view.latest(network.name, PlanningStatus)
    return paging.of(status.proposals if status else [])


@router.post("/proposals/{id}/decision", responses=OUTCOMES)
async def decide(id: str, decision: Decision, submit: Submit) -> Receipt:
    """Approve a proposal, or reject it."""
    what = f"{'approve' if decision.approve else 'reject'} a proposal"
    return await submit(DecideProposal, what, decision.by, {"proposal": id, "approve": decision.approve})


@router.post("/proposals/{id}/moves/{number}/confirm", responses=OUTCOMES)
async def confirm_move(id: str, number: int, made: MoveMade, submit: Submit) -> Receipt:
    """Say that a move has been made. The fleet gets a new version."""
    fields = {"proposal": id, "move": number, "sensor": made.sensor, "unit": made.unit}
    return await submit(ConfirmMove, "confirm a move", made.by, fields)
