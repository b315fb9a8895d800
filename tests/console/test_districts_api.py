"""The API for many districts, most of them without a model."""

import csv
import io
import re
import threading
import tracemalloc
import urllib.error
import urllib.request
from contextlib import closing
from datetime import datetime
from urllib.parse import urlencode

import numpy as np
import pytest

from mainswatch.events.findings import WaterBalance
from mainswatch.store.database import Database
from mainswatch_services.console.desk import VERSIONS
from tests.console.county import (
    DAY,
    GAUGE,
    HOUR,
    LEAKAGE,
    UNPLACED,
    YESTERDAY,
    night,
    serving_districts,
    status,
    upload,
)
from tests.console.town import NOW, api, call, report_leak
from tests.servers import wait_for


def read(url, **query):
    code, document = call(f"{url}?{urlencode(query)}")
    assert code == 200, document
    return document


def status_of(url):
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_districts_are_ranked_by_what_needs_attention_and_can_be_filtered(county):
    url = f"{county.url}/api/v1/districts"
    assert [(row["name"], row["attention"]) for row in read(url)["items"]] == [
        ("burst", "critical_leak"),
        ("town", "leak"),
        ("new", "not_watched"),
        ("silent", "not_watched"),
        ("creeping", "high_night_flow"),
        ("calm", "none"),
        ("daily", "none"),
    ]
    page = read(url, attention="not_watched", limit=1, offset=1)
    assert ([row["name"] for row in page["items"]], page["total"]) == (["silent"], 2)
    (burst,) = read(url, name="URS")["items"]
    assert (burst["leak_m3h"], burst["alerts"][0]["id"], len(burst["nights"])) == (70, "big", 28)
    assert (burst["leakage"]["m3_per_day"], burst["coverage"]["detectable_m3h"]["median"]) == (300, 4)


def test_critical_leaks_are_those_of_the_other_districts(county):
    url = f"{county.url}/api/v1/critical-leaks"
    assert [(one["network"], one["id"]) for one in read(url, outside="calm")["items"]] == [("burst", "big")]
    assert read(url, outside="burst")["total"] == 0


@pytest.mark.parametrize(
    ("name", "states"),
    [
        ("calm", ("live", "current", "current")),
        ("daily", ("live", "current", "awaited")),
        ("silent", ("stale", "stale", "stale")),
    ],
)
def test_the_meters_and_the_loggers_each_have_their_own_freshness(county, name, states):
    network = read(api(county, name))
    assert (network["freshness"], network["meters"]["state"], network["loggers"]["state"]) == states


def test_uploads_that_are_not_judged_do_not_pass_for_a_replay(county):
    view = county.app.state.desk.view
    moved_on_s = view.status_heard_s("silent")
    county.publish([status("silent", NOW - 9 * HOUR, uploads=[upload(GAUGE, NOW)])])
    wait_for(lambda: read(f"{api(county, 'silent')}/sensors")["items"][2]["upload"])
    assert view.status_heard_s("silent") == moved_on_s


def test_a_leak_that_the_meters_opened_names_the_loggers_that_it_waits_for(county):
    awaited = read(f"{api(county)}/alerts/early")["loggers_awaited"]
    assert (awaited["sensors"], datetime.fromisoformat(awaited["due_at"])) == (["P1", "P2"], NOW + 6 * HOUR)
    assert read(f"{api(county, 'burst')}/alerts/big")["loggers_awaited"] is None


@pytest.mark.parametrize("name", ["burst", "new"])
def test_no_route_fails_without_a_model(county, name):
    values = {"name": name, "id": "big", "key": "k", "format": "geojson", "table": "leaks"}
    answers = {
        route: status_of(f"{county.url}{route.format(**values)}?sensor=in&pipe=p1")
        for route, methods in read(f"{county.url}/openapi.json")["paths"].items()
        if "get" in methods and not route.endswith("/events")
    }
    assert len(answers) > 30
    assert {route: code for route, code in answers.items() if code not in (200, 404, 409, 422)} == {}


def test_without_a_model_nothing_takes_a_pipe_or_an_area_and_the_work_order_names_none(county):
    url = api(county, "burst")
    order = read(f"{url}/alerts/big/work-order")
    assert (order["pipe"], order["alert"]["incident"]["nearest_gauge"]) == (None, GAUGE)
    silence = {"starts_at": NOW.isoformat(), "ends_at": (NOW + DAY).isoformat()}
    for route, body in {
        "alerts/big/actions": {"kind": "repaired", "pipe": "p1"},
        "silences": silence | {"outline": [[0, 0], [0, 1], [1, 1]]},
    }.items():
        code, refusal = call(f"{url}/{route}", body | {"by": "Night desk"})
        assert (code, bool(re.search("has no (model|map)", refusal["detail"]))) == (422, True)


def test_flow_is_hourly_over_days_and_daily_over_months(county):
    url, until = f"{api(county, 'calm')}/flow", NOW - 10 * DAY
    hours = read(url, since=(until - DAY).isoformat(), until=until.isoformat())["means"]
    assert [datetime.fromisoformat(one["at"]) for one in hours] == [
        until - n * HOUR for n in range(23, -1, -1)
    ]
    days = read(url, hours=365 * 24)["means"]
    assert [one["measured_m3h"] for one in days] == pytest.approx([50] * 60)
    nights = read(f"{api(county, 'calm')}/night-flow", since=YESTERDAY - 3 * DAY, until=YESTERDAY - 2 * DAY)
    assert [one["day"] for one in nights["items"]] == [str(YESTERDAY - n * DAY) for n in (2, 3)]


@pytest.mark.parametrize(
    "route",
    [
        "flow?since=2024-02-05T00:00Z&until=2024-02-04T00:00Z",
        "flow?since=2024-02-05T00:00Z&hours=3",
        "flow?hours=nan",
        "history?sensor=in&since=0001-01-01T00:00Z",
        "night-flow?since=2024-02-05&until=2024-02-04",
        "leakage?until=9999-12-31",
    ],
)
def test_an_impossible_range_is_refused(county, route):
    assert call(f"{api(county, 'calm')}/{route}")[0] == 422


def test_a_totaliser_is_a_flow_and_a_long_history_keeps_its_spike(county):
    time_s = NOW.timestamp() - 3600 * np.arange(2000.0)[::-1]
    flow_m3h = np.where(np.arange(2000) == 700, 90.0, 12.0)
    totals = zip(time_s.tolist(), flow_m3h.cumsum().tolist(), strict=True)
    county.store.write({"calm": [("total", round(at_s * 1e6), total_m3) for at_s, total_m3 in totals]})
    history = read(f"{api(county, 'calm')}/history", sensor="total", hours=24)
    assert (history["unit"], [flow for _, flow in history["readings"]]) == ("m3/h", [12] * 24)
    readings = read(f"{api(county, 'calm')}/history", sensor="total", hours=2000)["readings"]
    assert len(readings) <= 1200
    assert [(datetime.fromisoformat(at).timestamp(), flow) for at, flow in readings if flow != 12] == [
        (time_s[700], 90)
    ]


def test_leakage_follows_the_manuals_example(county):
    leakage = read(f"{api(county, 'calm')}/leakage", since=YESTERDAY - 9 * DAY, until=YESTERDAY)
    rates = [leakage["current"][name] for name in ("m3_per_day", "m3_per_km_day", "l_per_connection_day")]
    assert (rates, leakage["lost_m3"], leakage["lost_cost"]) == ([300, 12, 150], 3000, 1500)
    assert call(f"{api(county, 'new')}/leakage")[0] == 404


def test_the_report_ends_with_the_last_day_that_is_over_everywhere_and_comes_as_csv(county):
    report = read(f"{county.url}/api/v1/report")
    assert report["period"] == {"first_day": str(YESTERDAY - 6 * DAY), "last_day": str(YESTERDAY)}
    assert {row["district"]: row["lost_m3"] for row in report["districts"]}["calm"] == 7 * 300
    with urllib.request.urlopen(f"{county.url}/api/v1/report/leaks.csv?date={NOW.date()}") as response:
        rows = list(csv.DictReader(io.StringIO(response.read().decode("utf-8-sig"))))
    assert [(row["district"], row["nearest_gauge"]) for row in rows] == [("burst", GAUGE), ("town", "")]


def test_a_false_alarm_loses_no_water_and_leaves_the_overview(tmp_path):
    with serving_districts(tmp_path, ["alerting", "console"], {"north": LEAKAGE}) as runtime:
        url = api(runtime, "north")
        runtime.publish([night("north", NOW.date()), status("north")])
        report_leak(runtime, "wrong", network="north", flow_m3h=70, locatable=False, **UNPLACED)

        def standing():
            (row,) = read(f"{runtime.url}/api/v1/districts")["items"]
            return row["attention"], read(f"{url}/leakage")["incidents_lost_m3"]

        assert standing() == ("critical_leak", pytest.approx(45.4, abs=0.5))
        call(f"{url}/alerts/wrong/actions?wait_s=60", {"kind": "false_alarm", "by": "Night desk"})
        assert standing() == ("none", 0)

        runtime.workers.stopping.set()
        assert call(url) == (503, {"detail": "The console is stopping."})


def test_leakage_that_rises_within_a_wide_band_still_needs_attention(tmp_path):
    with serving_districts(tmp_path, ["console"], {"north": {}}) as runtime:
        nights = [night("north", YESTERDAY - back * DAY, 21 - back / 10) for back in range(28)]
        runtime.app.state.desk.view.record([*nights, status("north")])
        (row,) = read(f"{runtime.url}/api/v1/districts")["items"]
    assert (row["attention"], row["trend"]["m3_per_day_per_week"]) == ("rising_leakage", 16.8)


def test_an_upgrade_keeps_the_night_flows_of_the_water_balance(tmp_path):
    water = {"inflow_m3": 900, "stored_m3": 0, "consumed_m3": 900, "minimum_night_flow_m3h": 17.5}
    old = WaterBalance(network="north", at=NOW, day=YESTERDAY, **water).model_dump_json()
    with (
        closing(Database(tmp_path / "data/console.sqlite3", VERSIONS[:1])) as file,
        file.transaction() as sql,
    ):
        sql.execute("INSERT INTO water_day VALUES ('north', ?, ?)", (str(YESTERDAY), old))
    with serving_districts(tmp_path, ["console"], {"north": {}}) as runtime:
        (kept,) = read(f"{api(runtime, 'north')}/night-flow")["items"]
    assert (kept["day"], kept["minimum_m3h"]) == (str(YESTERDAY), 17.5)


def test_many_districts_are_ranked_with_no_thread_and_little_memory_for_each(tmp_path):
    names, threads = [f"dma-{number}" for number in range(200)], threading.active_count()
    tracemalloc.start()
    try:
        with serving_districts(tmp_path, ["console"], {name: {} for name in names}) as runtime:
            desk = runtime.app.state.desk
            desk.view.record(status(name) for name in names)
            desk.view.record(night(name, YESTERDAY, 21 + number / 100) for number, name in enumerate(names))
            page = read(f"{runtime.url}/api/v1/districts", limit=2)
            held_bytes, added_threads = tracemalloc.get_traced_memory()[0], threading.active_count() - threads
    finally:
        tracemalloc.stop()
    assert [row["name"] for row in page["items"]] == ["dma-199", "dma-198"]
    assert (page["total"], page["attention"]["high_night_flow"]) == (200, 99)
    assert held_bytes < 50_000 * len(names)
    assert added_threads < 20
