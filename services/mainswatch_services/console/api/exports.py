"""Leaks, network changes and coverage as CSV and GeoJSON."""

import io
import json
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from fastapi import Response

from mainswatch.events.changes import ElementKind
from mainswatch.events.operations import Alert
from mainswatch.tables import write_csv
from mainswatch_services.console.api.diagnostics import read_coverage
from mainswatch_services.console.api.scope import TheDesk, TheNetwork, found, network_router
from mainswatch_services.console.survey import Survey

router = network_router("exports")

Format = Literal["csv", "geojson"]
Row = dict[str, Any]
FILES: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}, "application/geo+json": {}}}}
INCIDENT_COLUMNS = [
    *("id", "severity", "began_at", "opened_at", "located_at", "ended_at", "pipe", "best_pipe"),
    *("probability_within_reach", "flow_m3h", "water_lost_m3", "acknowledged_by", "acknowledged_at"),
    *("assignee", "closed_as", "repaired_pipe", "notes", "zone", "nearest_gauge"),
]
PIPE_COLUMNS = ["pipe", "rank", "probability", "in_search_area", "start", "end", "length_m", "diameter_m"]
CHANGE_COLUMNS = [
    *("id", "change", "kind", "element", "element_kind", "began_at", "opened_at", "ended_at", "size", "unit"),
    *("recurring", "note", "acknowledged_by", "acknowledged_at", "assignee", "notes"),
]
COVERAGE_COLUMNS = ["pipe", "detectable_m3h", "start", "end", "length_m", "diameter_m"]


@router.get("/incidents.{format}", response_class=Response, responses=FILES)
def export_incidents(format: Format, desk: TheDesk, network: TheNetwork) -> Response:
    """Every leak. Its shape is the pipe that was repaired, or else searched, or else is likeliest."""
    rows = [_incident_row(alert) for alert in desk.view.alerts(network.name, "all", ["leak"])[0]]
    pipes = [row["repaired_pipe"] or row["pipe"] or row["best_pipe"] for row in rows]
    return _file(network, "incidents", format, INCIDENT_COLUMNS, rows, (_shape(network, p) for p in pipes))


@router.get("/network-changes.{format}", response_class=Response, responses=FILES)
def export_changes(format: Format, desk: TheDesk, network: TheNetwork) -> Response:
    """Every change other than a leak. Its shape is its likeliest link or node."""
    alerts = desk.view.alerts(network.name, "all", ["network_change"])[0]
    rows = [_change_row(alert) for alert in alerts]
    shapes = (_shape(network, row["element"], row["element_kind"]) for row in rows)
    return _file(network, "network-changes", format, CHANGE_COLUMNS, rows, shapes)


@router.get("/coverage.{format}", response_class=Response, responses=FILES)
def export_coverage(format: Format, desk: TheDesk, network: TheNetwork) -> Response:
    """Each pipe's smallest burst that would raise an alarm within a day. Empty where none would."""
    by_pipe = read_coverage(desk, network).by_pipe_m3h
    rows = [_pipe_row(network, pipe) | {"detectable_m3h": flow} for pipe, flow in by_pipe.items()]
    return _file(network, "coverage", format, COVERAGE_COLUMNS, rows, (_shape(network, p) for p in by_pipe))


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
    return _file(network, "pipes", format, PIPE_COLUMNS, rows, (_shape(network, p) for p in pipes))


def _incident_row(alert: Alert) -> Row:
    row = alert.model_dump(mode="json")
    return {**row["incident"], **row, "notes": _notes(alert)}


def _change_row(alert: Alert) -> Row:
    row = alert.model_dump(mode="json")
    return {**row, **row["change"], "notes": _notes(alert)}


def _notes(alert: Alert) -> str:
    return "\n".join(f"{entry.text} ({entry.by})" for entry in alert.history if entry.by and entry.text)


def _pipe_row(network: Survey, pipe: str) -> Row:
    link = network.network.link_index.get(pipe)
    return {"pipe": pipe} | ({} if link is None else dict(network.atlas.link(link)))


def _file(
    network: Survey,
    name: str,
    format: Format,
    columns: list[str],
    rows: list[Row],
    shapes: Iterable[Row | None],
) -> Response:
    if format == "csv":
        write_csv(text := io.StringIO(), columns, [[row.get(column) for column in columns] for row in rows])
        return csv_file(name, text.getvalue())
    features = [
        {"type": "Feature", "geometry": shape, "properties": {c: row.get(c) for c in columns}}
        for row, shape in zip(rows, shapes, strict=True)
    ]
    document = {
        "type": "FeatureCollection",
        "version": 1,
        "in_degrees": bool(network.atlas.crs),
        "features": features,
    }
    return Response(json.dumps(document), media_type="application/geo+json", headers=_saved_as(name, format))


def csv_file(name: str, text: str) -> Response:
    # Without the mark, Excel reads the file in the machine's own code page.
    return Response(text.encode("utf-8-sig"), media_type="text/csv", headers=_saved_as(name, "csv"))


def _saved_as(name: str, format: Format) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="mainswatch-{name}.{format}"'}


def _shape(network: Survey, element: str | None, kind: ElementKind | None = "pipe") -> Row | None:
    model, is_node = network.network, kind in ("junction", "reservoir", "tank")
    place = (model.node_index if is_node else model.link_index).get(element or "")
    if place is None or network.atlas.schematic:
        return None
    points = model.xy[[place]] if is_node else model.polyline(place)
    if not np.isfinite(points).all():
        return None
    coordinates = network.atlas.for_export(points).tolist()
    if is_node:
        return {"type": "Point", "coordinates": coordinates[0]}
    return {"type": "LineString", "coordinates": coordinates}
