"""What a utility has beside its model, invented so that the demo can show work orders and seismic design."""

import json
import math
from pathlib import Path

import numpy as np
import shapely

from mainswatch.network import Network
from mainswatch.tables import write_csv
from mainswatch_services.console.atlas import Atlas
from mainswatch_services.console.isolation import mean_demand_m3h

VALVED_SHARE = 0.6
CONNECTION_M3H = 0.025
CRITICAL_CUSTOMERS = ("Hospital", "Fire station", "Shelter", "School", "Care home", "Clinic")
GRID_UNITS_M = {"metres": 1.0, "feet": 0.3048}


def invent_surroundings(folder: Path, network: Network) -> dict[str, object]:
    """Write the files, and return the settings that name them."""
    settings: dict[str, object] = {
        "valves": _valves(folder / "valves.csv", network),
        "connections": _connections(folder / "connections.csv", network),
    }
    # Hazards need a map that is to scale.
    scale = Atlas(network, None).metres_per_unit or 0.0
    for grid, unit_m in GRID_UNITS_M.items():
        if math.isclose(scale, unit_m, rel_tol=0.1) and np.isfinite(network.xy).all():
            settings |= {"crs": grid, **_hazards(folder, network)}
    return settings


def _valves(path: Path, network: Network) -> Path:
    pipes, ends = np.nonzero(np.random.default_rng(0).random((len(network.pipes), 2)) < VALVED_SHARE)
    nodes = network.link_ends[network.pipes[pipes], ends]
    rows = [
        (f"V-{number}", network.pipe_ids[pipe], network.node_ids[node])
        for number, (pipe, node) in enumerate(zip(pipes, nodes, strict=True), 1)
    ]
    write_csv(path, ["id", "link", "node"], rows)
    return path


def _connections(path: Path, network: Network) -> Path:
    counts = np.ceil(mean_demand_m3h(network).clip(0) / CONNECTION_M3H)
    write_csv(path, ["node", "count"], [(network.node_ids[n], int(counts[n])) for n in network.junctions])
    return path


def _hazards(folder: Path, network: Network) -> dict[str, object]:
    """A fault across the town, and soft ground around every other critical customer."""
    junctions = network.xy[network.junctions]
    places = np.random.default_rng(0).permutation(junctions)[: len(CRITICAL_CUSTOMERS)]
    middle, size = np.median(junctions, axis=0), float(np.ptp(junctions, axis=0).max())
    shapes = {
        "liquefaction": shapely.MultiPoint(places[::2]).buffer(size / 16),
        "faults": shapely.LineString(middle + size * np.array([[-0.25, 0.2], [-0.12, 0], [-0.08, -0.25]])),
    }
    for role, shape in shapes.items():
        (folder / f"{role}.geojson").write_text(json.dumps(shapely.geometry.mapping(shape)))
    customers = [(name, x, y) for name, (x, y) in zip(CRITICAL_CUSTOMERS, places.tolist(), strict=False)]
    write_csv(folder / "customers.csv", ["name", "x", "y"], customers)
    return {
        **{f"{role}_layer": folder / f"{role}.geojson" for role in shapes},
        "customers_layer": folder / "customers.csv",
        "installment_budget": max(round(float(network.length_m.sum()) / 150), 1),
    }
