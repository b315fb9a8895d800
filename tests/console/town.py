"""A small town whose names try to be markup and formulae, and the means to drive its console."""

import json
import urllib.error
import urllib.request
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from mainswatch.events.delivery import ChainedLocation
from mainswatch.events.findings import Candidate, SensorChange
from mainswatch_services.cli.wiring import running
from mainswatch_services.runtime.configuration import read_settings
from tests.servers import wait_for

SIDE, BLOCK_M = 6, 150
WEST, SOUTH = 500_000, 4_000_000
"""In UTM zone 11, on its central meridian of 117° W."""
MARKUP, FORMULA = "<img/src=x/onerror=alert(1)>", "=1+1"
ODD_NAMES = {"J22-J23": MARKUP, "J44-J45": FORMULA}
NOW = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


def write_town(folder):
    """6 × 6 crossings, named by row and column, fed from one corner."""
    names = [[f"J{row}{column}" for column in range(SIDE)] for row in range(SIDE)]
    junctions = [name for row in names for name in row]
    streets = [pair for line in [*names, *zip(*names, strict=True)] for pair in pairwise(line)]
    lines = [
        *("[JUNCTIONS]", *(f"{name} 10 0.2 day" for name in junctions), "[RESERVOIRS]", "R 60"),
        *("[PIPES]", f"main R J00 {BLOCK_M} 200 120"),
        *(f"{ODD_NAMES.get(f'{a}-{b}', f'{a}-{b}')} {a} {b} {BLOCK_M} 80 120" for a, b in streets),
        *("[PATTERNS]", "day 0.4 0.5 1.4 1.2 1.1 1.4", "[TIMES]", "PATTERN TIMESTEP 4:00"),
        *("[OPTIONS]", "UNITS LPS", "[COORDINATES]", f"R {WEST - BLOCK_M} {SOUTH}"),
        *(f"{j} {WEST + BLOCK_M * int(j[2])} {SOUTH + BLOCK_M * int(j[1])}" for j in junctions),
    ]
    (folder / "town.inp").write_text("\n".join(lines) + "\n")
    return folder / "town.inp"


def town_flags(folder):
    (folder / "sensors.csv").write_text(
        "id,kind,element,unit\nP1,pressure,J11,psi\nP2,pressure,J55,m\n<b>P/3,pressure,J05,m\nin,flow,main,L/s\n"
    )
    (folder / "valves.csv").write_text(
        f"id,link,node\nV1,{MARKUP},J22\nV2,J13-J23,J23\nV3,J23-J33,J23\nV4,J23-J24,J23\n"
    )
    (folder / "connections.csv").write_text("node,name,count\nJ23,,40\nJ23,<i>Clinic</i>,1\nJ24,School,1\n")
    files = {name: folder / f"{name}.csv" for name in ("sensors", "valves", "connections")}
    return {"network": str(write_town(folder)), "crs": "EPSG:32611", **files}


@contextmanager
def serving(folder, services, **flags):
    flags = town_flags(folder) | {"data_dir": folder / "data", "port": 0, "broker_port": 0} | flags
    with running(read_settings(flags, environment={}), services) as system:
        system.runtime.wait_until_ready()
        yield system.runtime


def call(url, body=None, **headers):
    """Return the status and the document of an answer. With a body, it is a POST."""
    headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
    request = urllib.request.Request(url, None if body is None else json.dumps(body).encode(), headers)
    try:
        with urllib.request.urlopen(request, timeout=90) as response:
            return response.status, json.load(response)
    except urllib.error.HTTPError as error:
        return error.code, json.load(error)


def api(runtime, network="town"):
    return f"{runtime.url}/api/v1/networks/{network}"


def report_leak(runtime, id, pipe=MARKUP, flow_m3h=22.7125, network="town", **fields):
    """Play identification's part, and wait until the console has the alert. The usual flow is 100 gpm."""
    usual = {
        "at": NOW,
        "opened_at": NOW - timedelta(hours=1),
        "began_at": NOW - timedelta(hours=2),
        "water_lost_m3": 45.4,
        "changes": [SensorChange(sensor="P1", change=-0.703, threshold=0.07, unit="m")],
        "nearest_signatures": [],
        "candidates": [Candidate(pipe=pipe, probability=0.7), Candidate(pipe="J00-J01", probability=0.2)],
        "best_pipe": pipe,
        "probability_within_reach": 0.94,
        "dispatch": True,
    }
    runtime.publish([ChainedLocation(network=network, incident=id, flow_m3h=flow_m3h, **usual | fields)])
    wait_for(lambda: call(f"{api(runtime, network)}/alerts/{id}")[0] == 200)


def click_map(page, point):
    """Click with the mouse where the map shows something. `point` is JavaScript, in terms of `app`."""
    page.get_by_role("button", name="Show the whole network").click()
    x, y = page.evaluate(f"import('/static/app.js').then(({{app}}) => app.map.view.camera.toScreen({point}))")
    page.get_by_role("application").click(position={"x": x, "y": y})


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)
