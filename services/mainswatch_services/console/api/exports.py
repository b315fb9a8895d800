"""Leaks as CSV and GeoJSON."""

import io
import json
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from fastapi import Response

from mainswatch.events.operations import Alert
from mainswatch.tables import write_csv
from mainswatch_services.console.api.scope import TheDesk, TheNetwork, found, network_router
from mainswatch_services.console.survey import Survey

router = network_router("exports")

Format = Literal["csv", "geojson"]
Row = dict[str, Any]
FILES: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}, "application/geo+json": {}}}}
INCIDENT_COLUMNS = [
    *("id", "severity", "began_at", "opened_at", "located_at", "ended_at", "pipe", "best_pipe"),
    *("probability_within_reach", "flow_m3h", "water_lost_m3", "acknowledged_by", "acknowledged_at"),
    *("assignee", "closed_as", "repaired_pipe", "notes"),
]
PIPE_COLUMNS = ["pipe", "rank", "probability", "in_search_area", "start", "end", "length_m", "diameter_m"]


@router.get("/incidents.{format}", response_class=Response, responses=FILES)
def export_incidents(format: Format, desk: TheDesk, network: TheNetwork) -> Response:
    """Every leak. Its shape is the pipe that was repaired, or else searched, or else is likeliest."""
    rows = [_incident_row(alert) for alert in desk.view.alerts(network.name, "all", "leak")[0]]
    pipes = [row["repaired_pipe"] or row["pipe"] or row["best_pipe"] for row in rows]
    return _file(network, "incidents", format, INCIDENT_COLUMNS, rows, pipes)


@router.get("/alerts/{id}/pipes.{format}", response_class=Response, responses=FILES)
def export_pipes(id: str, format: Format, desk: TheDesk, network: TheNetwork) -> Response:
    """One leak's candidates, the likeliest first, and then the rest of its search area."""
    incident = found(found(desk.view.alert(network.name, id), "alert").incident, "leak")
    area = network.search_area(incident)
    near = dict.fromkeys(area.pipes if area else ())
    ranked = {one.pipe: {"rank": rank, **dict(one)} for rank, one in enumerate(incident.candidates, 1)}
    pipes = [*(ranked | near)]
    rows = [
        _pipe_row(network, pipe) | ranked.get(pipe, {}) | {"in_search_area": pipe in near} for pipe in pipes
    ]
    return _file(network, "pipes", format, PIPE_COLUMNS, rows, pipes)


def _incident_row(alert: Alert) -> Row:
    row = alert.model_dump(mode="json")
    notes = "\n".join(f"{entry.text} ({entry.by})" for entry in alert.history if entry.by and entry.text)
    return {**row["incident"], **row, "notes": notes}


def _pipe_row(network: Survey, pipe: str) -> Row:
    link = network.network.link_index.get(pipe)
    return {"pipe": pipe} | ({} if link is None else dict(network.atlas.link(link)))


def _file(
    network: Survey,
    name: str,
    format: Format,
    columns: list[str],
    rows: list[Row],
    pipes: Sequence[str | None],
) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="mainswatch-{name}.{format}"'}
    if format == "csv":
        write_csv(text := io.StringIO(), columns, [[row.get(column) for column in columns] for row in rows])
        # Without the mark, Excel reads the file in the machine's own code page.
        return Response(text.getvalue().encode("utf-8-sig"), media_type="text/csv", headers=headers)
    features = [
        {"type": "Feature", "geometry": _shape(network, pipe), "properties": {c: row.get(c) for c in columns}}
        for row, pipe in zip(rows, pipes, strict=True)
    ]
    document = {
        "type": "FeatureCollection",
        "version": 1,
        "in_degrees": bool(network.atlas.crs),
        "features": features,
    }
    return Response(json.dumps(document), media_type="application/geo+json", headers=headers)


def _shape(network: Survey, pipe: str | None) -> Row | None:
    if pipe not in network.pipe_place or network.atlas.schematic:
        return None
    points = network.network.polyline(network.network.link_index[pipe])
    if not np.isfinite(points).all():
        return None
    return {"type": "LineString", "coordinates": network.atlas.for_export(points).tolist()}
