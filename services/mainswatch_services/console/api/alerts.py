"""Leaks and other alerts, and what operators do about them."""

import asyncio
from datetime import UTC, datetime
from typing import Annotated

from fastapi import HTTPException, Query

from mainswatch.events import DetectionStatus
from mainswatch.events.base import Instant, Record
from mainswatch.events.operations import Action, ActionKind, Alert, AlertKind, Name, Text
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork, found, network_router
from mainswatch_services.console.api.submitting import OUTCOMES, Signed, Submit
from mainswatch_services.console.atlas import MapLink, Point
from mainswatch_services.console.directions import Directions, directions_to, why_no_directions
from mainswatch_services.console.freshness import LoggersAwaited, loggers_awaited
from mainswatch_services.console.isolation import Isolation
from mainswatch_services.console.outbox import Receipt
from mainswatch_services.console.survey import SearchArea, Survey
from mainswatch_services.console.view import AlertState

router = network_router("incidents")


class AlertInFull(Alert):
    search_area: SearchArea | None
    loggers_awaited: LoggersAwaited | None = None
    """For a leak that the meters opened, and whose place waits for the loggers."""


class NewAction(Signed):
    kind: ActionKind
    assignee: Name | None = None
    """For `assign`. Null takes the assignment back."""
    pipe: Name | None = None
    """For `repaired`: where the leak was found, if that is known."""
    text: Text = ""
    """The note. Any other kind may carry one too."""


class WorkOrder(Record):
    issued_at: Instant
    alert: AlertInFull
    pipe: MapLink | None
    """Null in a district without a model."""
    position: Point | None
    """The pipe's middle: longitude and latitude if `in_degrees`, or else in the model's coordinates."""
    in_degrees: bool
    isolation: Isolation | None
    """Null without a file of valves."""
    directions: Directions | None = None
    """To `position`, for a phone's map."""
    no_directions: str | None = None
    """Why `directions` is null, in words for the user."""


@router.get("/alerts")
def list_alerts(
    desk: TheDesk,
    network: TheNetwork,
    paging: Paging,
    state: AlertState = "all",
    kind: Annotated[list[AlertKind] | None, Query(description="May be given several times.")] = None,
) -> Page[Alert]:
    """Open alerts, the most urgent first, and then ended ones, the latest first.

    A leak has an `incident`, and a network change a `change`.
    """
    return paging.page(*desk.view.alerts(network.name, state, kind or (), paging.limit, paging.offset))


@router.get("/alerts/{id}")
def read_alert(id: str, desk: TheDesk, network: TheNetwork) -> AlertInFull:
    """One alert, with its history and where to search."""
    alert = found(desk.view.alert(network.name, id), "alert")
    if not alert.incident:
        return AlertInFull(**dict(alert), search_area=None)
    return AlertInFull(
        **dict(alert),
        search_area=network.search_area(alert.incident),
        loggers_awaited=loggers_awaited(alert.incident, desk.view.latest(network.name, DetectionStatus)),
    )


@router.post("/alerts/{id}/actions", responses=OUTCOMES)
async def act(id: str, action: NewAction, submit: Submit) -> Receipt:
    """Acknowledge, assign, add a note, or close a leak as repaired or as a false alarm."""
    found(await asyncio.to_thread(submit.desk.view.alert, submit.network.name, id), "alert")
    if action.pipe:
        check_pipe(submit.network, action.pipe)
    return await submit(Action, action.kind, action.by, action.model_dump(exclude={"by"}) | {"alert": id})


@router.get("/alerts/{id}/work-order", responses={409: {"description": "The alert names no pipe"}})
def read_work_order(id: str, desk: TheDesk, network: TheNetwork, pipe: str | None = None) -> WorkOrder:
    """What a crew needs: for the pipe that it was sent to, or the latest estimate, or the `pipe` given.

    In a district without a model, it names no pipe.
    """
    alert, now = read_alert(id, desk, network), datetime.now(UTC)
    if alert.incident and not alert.incident.locatable and not pipe:
        return WorkOrder(
            issued_at=now,
            alert=alert,
            pipe=None,
            position=None,
            in_degrees=False,
            isolation=None,
            no_directions="The district has no model.",
        )
    if not alert.search_area:
        raise HTTPException(409, "This alert names no pipe to send a crew to.")
    pipe = check_pipe(network, pipe or alert.search_area.pipe)
    link = network.network.link_index[pipe]
    position = network.atlas.position(link)
    why_not = why_no_directions(network.atlas, position)
    return WorkOrder(
        issued_at=now,
        alert=alert,
        pipe=network.atlas.link(link),
        position=position,
        in_degrees=bool(network.atlas.crs),
        isolation=network.segments.isolate(pipe) if network.segments else None,
        directions=directions_to(position, network.settings.map_link) if position and not why_not else None,
        no_directions=why_not,
    )


@router.get("/isolation")
def isolate_pipe(network: TheNetwork, pipe: str) -> Isolation:
    """The valves that cut a pipe off, and who is then without water."""
    if network.network.is_empty:
        raise HTTPException(404, "This district has no model, so no valves can be named.")
    if not network.segments:
        raise HTTPException(404, "This network has no file of valves. Give one with --valves.")
    return network.segments.isolate(check_pipe(network, pipe))


def check_pipe(network: Survey, pipe: str) -> str:
    if network.network.is_empty:
        raise HTTPException(422, "This district has no model, so it has no pipes. Leave the pipe out.")
    if pipe not in network.pipe_place:
        raise HTTPException(422, f'The model has no pipe "{pipe[:200]}". Give its id as the map shows it.')
    return pipe
