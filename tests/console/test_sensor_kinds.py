"""Every kind of sensor, from a gateway's message to the page."""

import json
from datetime import timedelta

from playwright.sync_api import expect

from mainswatch.events import DetectionStatus
from mainswatch.events.findings import SensorStatus
from tests.console.town import NOW, api, call, serving
from tests.servers import wait_for

# In Net1, 9 is a pump and a reservoir, and 11 is a pipe and a junction.
FLEET = """id,kind,element,unit,elevation_m
run,status,9,,
speed,setting,9,%,
source,pressure,9,bar,230
works,demand,11,L/s,
"""
SENT = {"run": "running", "speed": 85, "source": 1.0, "works": 10}
IN_API = {"run": (1, ""), "speed": (0.85, ""), "source": (10.1972, "m"), "works": (36, "m3/h")}
ON_PAGE = {
    "run": ("On", "Status on 9", "Status, % on"),
    "speed": ("85.00% speed", "Setting on 9", "Setting, % speed"),
    "source": ("10.20 m", "Pressure at 9", "Pressure, m"),
    "works": ("36.00 m³/h", "Demand at 11", "Demand, m³/h"),
}


def test_each_kind_is_stored_and_shown_in_its_own_unit_at_its_own_place(tmp_path, visit):
    (tmp_path / "fleet.csv").write_text(FLEET)
    flags = {"name": "town", "network": "Net1", "sensors": tmp_path / "fleet.csv"}
    unset = dict.fromkeys(["valves", "connections", "crs"])
    with serving(tmp_path, ["ingest", "console"], **flags, **unset) as runtime:
        at = (NOW - timedelta(minutes=5)).isoformat()
        readings = [{"sensor": sensor, "time": at, "value": value} for sensor, value in SENT.items()]
        runtime.send([("mainswatch/town/readings/scada", json.dumps({"readings": readings}))])
        unjudged = {"state": "healthy", "last_reading_at": NOW, "expected": None, "threshold": None}
        statuses = [SensorStatus(sensor=s, measured=v, unit=u, **unjudged) for s, (v, u) in IN_API.items()]
        runtime.publish([DetectionStatus(network="town", at=NOW, learned=1, sensors=statuses)], retain=True)
        wait_for(lambda: call(f"{api(runtime)}/history?sensor=works")[1]["readings"])
        for sensor, (value, unit) in IN_API.items():
            history = call(f"{api(runtime)}/history?sensor={sensor}")[1]
            assert (history["readings"][0][1], history["unit"]) == (value, unit)

        page = visit(runtime.url)
        page.get_by_role("link", name="Fleet").click()
        for sensor, texts in ON_PAGE.items():
            page.locator(".rows").get_by_text(sensor, exact=True).click()
            for text in texts:
                expect(page.locator(f'article[data-key="{sensor}"]')).to_contain_text(text)
        places = page.evaluate(
            """import('/static/app.js').then(({app: {atlas, sensors}}) => [
                sensors.map((one) => atlas.sensorPoint(one)),
                [atlas.middle('9'), atlas.middle('9'), ...['9', '11'].map((id) => atlas.nodes.get(id).point)],
            ])"""
        )
        assert places[0] == places[1]
