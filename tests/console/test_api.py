"""The REST API, with the real alerting service behind it."""

import csv
import io
import json
import urllib.request
from datetime import timedelta

import pytest

from mainswatch.events import DetectionStatus
from mainswatch.events.findings import SensorStatus
from tests.console.town import FORMULA, MARKUP, NOW, api, call, report_leak, serving, town_flags
from tests.servers import Mainswatch, Mosquitto, get, wait_for


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("town"), ["alerting", "console"]) as runtime:
        yield runtime


def act(url, id, kind, query="", key=None, **fields):
    headers = {"Idempotency_Key": key} if key else {}
    return call(f"{url}/alerts/{id}/actions{query}", {"kind": kind, "by": "Night desk"} | fields, **headers)


def test_pages_list_every_alert_once_and_the_most_urgent_first(tmp_path):
    with serving(tmp_path, ["alerting", "console"]) as town:
        for id, flow_m3h in {"closed": 90, "trickle": 0.2, "seen": 80, "large": 70, "larger": 75}.items():
            report_leak(town, id, flow_m3h=flow_m3h)
        assert act(api(town), "closed", "false_alarm", "?wait_s=60")[0] == 200
        assert act(api(town), "seen", "acknowledge", "?wait_s=60")[0] == 200
        listed, offset = [], 0
        while offset is not None:
            page = call(f"{api(town)}/alerts?kind=leak&limit=2&offset={offset}")[1]
            listed, offset = listed + [alert["id"] for alert in page["items"]], page["next_offset"]
    assert listed == ["larger", "large", "seen", "trickle", "closed"]


def test_a_repeated_request_is_done_once_and_a_refusal_says_why(town):
    url = api(town)
    report_leak(town, "twice")
    for _ in range(2):
        assert act(url, "twice", "repaired", "?wait_s=60", key="k1")[0] == 200
    assert act(url, "twice", "note", key="k1", text="Another")[0] == 422
    status, receipt = act(url, "twice", "false_alarm", "?wait_s=60")
    assert (status, receipt["state"]) == (409, "refused")
    assert "closed" in receipt["refusal"]
    done = [
        (entry["kind"], entry["by"]) for entry in call(f"{url}/alerts/twice")[1]["history"] if entry["by"]
    ]
    assert done == [("repaired", "Night desk")]


def test_bad_requests_are_refused_and_leave_nothing_waiting(town):
    url, by = api(town), {"by": "Night desk"}
    report_leak(town, "bad")
    times = {"starts_at": "2030-01-01T00:00Z", "ends_at": "2030-01-02T00:00Z", **by}
    for status, route, body in [
        (404, "x/alerts", None),
        (404, "/alerts/none/actions", {"kind": "acknowledge", **by}),
        (404, "/history?sensor=none", None),
        (404, "/jobs/none/result", None),
        (422, "/alerts?limit=0", None),
        (422, "/history?sensor=P1&hours=nan", None),
        (422, "/isolation?pipe=none", None),
        (422, "/alerts/bad/actions", {"kind": "acknowledge"}),
        (422, "/alerts/bad/actions", {"kind": "note", "text": " ", **by}),
        (422, "/alerts/bad/actions", {"kind": "repaired", "pipe": "none", **by}),
        (422, "/alerts/bad/actions", {"kind": "assign", "asignee": "Crew 7", **by}),
        (422, "/silences", times | {"ends_at": "2029-01-01T00:00Z"}),
        (409, "/silences?wait_s=60", times | {"area": [[0, 0], [0, 1], [1, 1]]}),
        (422, "/jobs", {"spec": {"kind": "placement", "budget": 0}, **by}),
        (422, "/jobs/no%20such/cancel", by),
    ]:
        assert call(url + route, body)[0] == status, (route, body)
    assert call(url)[1]["pending_requests"] == []
    assert get(f"{town.url}/static/..%2fpages.py")[0] == 404


def test_a_formula_stays_text_in_a_csv_and_geojson_is_in_degrees(town):
    report_leak(town, "formula", FORMULA)
    assert act(api(town), "formula", "note", "?wait_s=60", text="@SUM(A1)")[0] == 200

    def rows(route):
        return list(csv.DictReader(io.StringIO(get(f"{api(town)}/{route}")[1].removeprefix("\ufeff"))))

    (leak,) = [row for row in rows("incidents.csv") if row["id"] == "formula"]
    assert (leak["pipe"], leak["notes"]) == ("'=1+1", "'@SUM(A1) (Night desk)")
    assert [row["pipe"] for row in rows("alerts/formula/pipes.csv")[:2]] == ["'=1+1", "J00-J01"]

    features = call(f"{api(town)}/alerts/formula/pipes.geojson")[1]["features"]
    assert features[1]["geometry"]["coordinates"][0] == pytest.approx([-117, 36.14472], abs=1e-5)
    # Five pipes touch it, and nine more touch those.
    assert sum(feature["properties"]["in_search_area"] for feature in features) == 1 + 5 + 9


def test_history_is_in_si_keeps_a_lone_spike_and_holds_what_was_expected(town):
    minutes = range(-2000, 1)
    points = [("P1", int((NOW.timestamp() + 60 * m) * 1e6), 100.0 if m == -777 else 50.0) for m in minutes]
    town.store.write({"town": points})
    values = {"measured": 35.2, "expected": 35.9, "threshold": 0.1}
    sensor = SensorStatus(sensor="P1", state="healthy", last_reading_at=NOW, unit="m", **values)
    ends = [NOW - timedelta(minutes=30), NOW]
    town.publish(DetectionStatus(network="town", at=end, learned=1, sensors=[sensor]) for end in ends)

    wait_for(lambda: len(call(f"{api(town)}/history?sensor=P1")[1]["frames"]) == 2)
    history = call(f"{api(town)}/history?sensor=P1")[1]
    assert len(history["readings"]) <= 1200
    assert sorted({metres for _, metres in history["readings"]}) == pytest.approx([35.15, 70.31], abs=0.05)
    assert history["frames"][1].items() >= values.items()
    states = {sensor["id"]: sensor["state"] for sensor in call(f"{api(town)}/sensors")[1]["items"]}
    assert (states["P1"], states["P2"]) == ("healthy", "unheard")


def test_the_stream_resumes_where_a_client_left_off(town):
    def follow(wanted, **headers):
        request = urllib.request.Request(f"{api(town)}/events", headers=headers)
        with urllib.request.urlopen(request, timeout=60) as stream:
            fields = {}
            for line in stream:
                name, _, value = line.decode().rstrip("\n").partition(": ")
                fields[name] = value
                if name == "data" and fields["event"] == wanted:
                    return fields["id"], json.loads(value)
        raise AssertionError(f"The stream ended without {wanted}.")

    last_id, _ = follow("reset")
    report_leak(town, "streamed")
    assert follow("alert", **{"Last-Event-ID": last_id})[1]["alert"]["incident"]["pipe"] == MARKUP
    assert follow("reset", **{"Last-Event-ID": "from-another-run"})


def test_an_accepted_action_outlives_a_killed_console_and_a_broker_that_forgets(tmp_path):
    with Mosquitto(tmp_path) as broker:
        flags = town_flags(tmp_path) | {"broker": broker.url, "data_dir": tmp_path / "own"}
        arguments = [part for name, value in flags.items() for part in (f"--{name.replace('_', '-')}", value)]
        with serving(tmp_path, ["alerting", "console"], broker=broker.url, deployment="other") as alerting:
            report_leak(alerting, "kept")
            console = Mainswatch(tmp_path, "console", *arguments).start()
            url = f"{console.url}/api/v1/networks/town"
            try:
                wait_for(lambda: call(f"{url}/alerts/kept")[0] == 200)  # although it started after the alert
            except BaseException:
                console.kill()
                raise
        try:
            assert act(url, "kept", "assign", "?wait_s=0", key="k2", assignee="Crew 7")[0] == 202
        finally:
            console.kill()
        broker.kill()
        broker.start()

        with console:
            assert call(f"{url}/alerts/kept")[1]["assignee"] is None
            with serving(tmp_path, ["alerting"], broker=broker.url, deployment="other"):
                wait_for(lambda: call(f"{url}/requests/k2")[1]["state"] == "done", 120)
                assert call(f"{url}/alerts/kept")[1]["assignee"] == "Crew 7"
