"""What commit 570d150 wrote opens whole, and is gone on from. `570d150/write_fixtures.py` tells the story."""

import json
import lzma
import sqlite3
import tarfile
import urllib.request
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from pydantic import create_model

from mainswatch.bus import Publisher, topics
from mainswatch.detection import DetectionSettings, Detector
from mainswatch.events import Anomaly, Event, SensorHealth, WaterBalance, operations, planning
from mainswatch.events.delivery import ChainedAnomaly, ChainedLocation, receipt
from mainswatch.network import Sensor, load
from mainswatch.store import InfluxStore
from mainswatch.store.database import Database
from mainswatch.tables import read_readings, read_sensors
from mainswatch_services.alerting.notification import Notification
from mainswatch_services.cli.main import main
from mainswatch_services.console.outbox import fingerprint
from mainswatch_services.detection import journal
from mainswatch_services.runtime import users
from tests.alerting.receivers import Hook
from tests.console.town import api, call, serving
from tests.servers import Influx, wait_for
from tests.services.changes import POOR, change, coverage
from tests.services.fakes import DAY, HOUR, T, in_messages, payload

OLD = Path(__file__).with_name("570d150")
EXPECTED = json.loads((OLD / "expected.json").read_text("utf-8"))
EVENTS = {
    line["topic"]: line["event"] for line in map(json.loads, (OLD / "events.jsonl").read_bytes().splitlines())
}
NETWORK = load(OLD / "town.inp")
SENSORS = read_sensors(OLD / "sensors.csv", NETWORK)
BURST_S, STOPPED_S, REPAIRED_S, LAST_S = (T + days * DAY for days in (7.5, 9.25, 10, 12))
STUCK = "P-n5-2"


def holds(now, before):
    """Say whether a document has all that another had. It may have more keys."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


def unpacked(name, folder):
    folder.mkdir(exist_ok=True)
    with tarfile.open(OLD / name) as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def rows(path, query):
    with closing(sqlite3.connect(path)) as sql:
        return sql.execute(query).fetchall()


def readings(si=True):
    return read_readings(OLD / "readings.csv.gz", SENSORS, si=si)[0]


def restored(snapshot):
    detector = Detector("town", NETWORK, SENSORS, DetectionSettings(learn_s=7 * DAY))
    detector.restore(snapshot)
    return detector


def old_snapshot(name):
    return lzma.decompress((OLD / f"{name}.npz.xz").read_bytes())


def test_a_snapshot_taken_while_learning_goes_on_to_find_the_burst():
    detector = restored(old_snapshot("learning"))
    detector.advance(readings(), T + 3.5 * DAY)
    assert detector.status().learned == pytest.approx(0.5, abs=0.02)
    leaks = [one for one in detector.advance(readings(), T + 8.25 * DAY) if isinstance(one, Anomaly)]
    assert len({one.incident for one in leaks}) == 1
    assert BURST_S < leaks[0].opened_at.timestamp() < BURST_S + 12 * HOUR


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_snapshot_keeps_its_faulty_sensor_and_its_incident_until_the_repair(saved_again):
    detector = restored(old_snapshot("watching"))
    detector = restored(detector.snapshot()) if saved_again else detector
    found = detector.advance(readings(), STOPPED_S + HOUR)
    status = detector.status()
    assert status.learned == 1
    assert {one.sensor: one.state for one in status.sensors if one.state != "healthy"} == {STUCK: "faulty"}

    found += detector.advance(readings(), LAST_S)
    leaks = [one for one in found if isinstance(one, Anomaly)]
    assert {one.incident for one in leaks} == {EXPECTED["snapshots"]["incident"]}
    assert REPAIRED_S <= leaks[-1].ended_at.timestamp() < REPAIRED_S + DAY
    fault = SensorHealth(**EXPECTED["snapshots"]["fault"])
    faults = {(one.sensor, one.opened_at) for one in found if isinstance(one, SensorHealth)}
    assert faults <= {(fault.sensor, fault.opened_at)}


@contextmanager
def upgraded(folder, services=(), **flags):
    files = {"network": str(OLD / "town.inp"), "sensors": OLD / "sensors.csv"}
    files |= dict.fromkeys(("crs", "valves", "connections"))
    with serving(folder, services, name="town", learn="7d", large_leak=5, **files, **flags) as runtime:
        yield runtime


def test_a_data_folder_shows_all_that_it_showed(tmp_path):
    unpacked("data.tar.xz", tmp_path / "data")
    shown = dict(EXPECTED["data"]["shown"])
    with upgraded(tmp_path, ["alerting", "planning"]) as runtime:
        assert holds(call(f"{api(runtime)}/report")[1], shown.pop("report"))
    with upgraded(tmp_path, ["console"]) as runtime:
        for route, before in shown.items():
            assert holds(call(f"{api(runtime)}/{route}")[1], before), route
        for asked in EXPECTED["data"]["requests"]:
            address, key = f"{api(runtime)}/{asked['route']}?wait_s=0", asked["key"]
            assert call(address, asked["body"], Idempotency_Key=key)[1].get("state") == asked["state"], key
            assert call(address, asked["body"] | {"by": "Ben"}, Idempotency_Key=key)[0] == 422


@pytest.mark.parametrize("source", ["data folder", "backup"])
def test_the_open_incident_keeps_its_id_and_is_next_notified_when_it_ends(tmp_path, source, caplog):
    data, leak = tmp_path / "data", EXPECTED["data"]["incident"]
    if source == "backup":
        assert main(["restore", str(OLD / "backup.zip"), "--data-dir", str(data)]) == 0
    else:
        unpacked("data.tar.xz", data)
    (before,) = EXPECTED["data"]["shown"]["report"]["incidents"]
    with Hook() as hook, upgraded(tmp_path, webhook=hook.url) as runtime:
        stored = runtime.store.read("town", SENSORS, 0, STOPPED_S)
        assert stored.value == pytest.approx(readings().between(0, STOPPED_S).value)
        wait_for(lambda: not rows(data / "detection.sqlite3", "SELECT 1 FROM outbox"))
        report = call(f"{api(runtime)}/report")[1]
        assert [(one["sensor"], one["kind"]) for one in report["sensor_faults"]] == [(STUCK, "stuck")]
        assert report["water_balance"][-1]["day"] == "2024-01-09"
        assert [one["ended_at"] for one in report["incidents"]] == [None]

        with Publisher(runtime.broker) as publisher:
            for message in in_messages(readings(si=False).between(STOPPED_S, LAST_S), 1500):
                publisher.publish(topics.readings("town", "gateway"), payload(message, SENSORS))
            publisher.flush()
        assert wait_for(lambda: hook.steps(leak)) == ["ended"]
        (incident,) = call(f"{api(runtime)}/report")[1]["incidents"]
        alert = wait_for(lambda: (one := call(f"{api(runtime)}/alerts/{leak}")[1])["assignee"] and one)
        silences = call(f"{api(runtime)}/silences")[1]["items"]
        assert call(api(runtime))[1]["fleet"] == 2
    assert holds(incident, {key: before[key] for key in ("id", "opened_at", "located_at", "pipe")})
    assert "2024-01-11" < incident["ended_at"] < "2024-01-12"
    assert "Wet road by the café" in [entry["text"] for entry in alert["history"]]
    assert (alert["acknowledged_by"], alert["assignee"]) == ("Ana", "Crew 2")
    assert [one["key"] for one in silences] == ["works"]
    assert "Learning anew" not in caplog.text


def test_an_upgraded_data_folder_takes_changes_and_coverage_beside_its_incident(tmp_path):
    data = unpacked("data.tar.xz", tmp_path / "data")
    found = [change("shut", element="main", start_s=STOPPED_S), coverage(STOPPED_S, 60, POOR)]
    with closing(Database(data / "detection.sqlite3", journal.VERSIONS)) as database:
        kept = journal.Journal(database)
        changes = kept.open_changes("town")
        changes.news(found[:1], 0, STOPPED_S)
        kept.save("town", *kept.load("town"), found, changes=changes)
        assert kept.open_changes("town").reported == {"shut": found[0]}
        assert kept.diagnostics("town") == {"coverage": found[1]}
    with upgraded(tmp_path, ["alerting", "console"]) as runtime:
        runtime.publish(found)
        kinds = "kind=leak&kind=network_change&kind=poor_coverage"
        wait_for(lambda: call(f"{api(runtime)}/alerts?state=open&{kinds}")[1]["total"] == 3)
        report = call(f"{api(runtime)}/report")[1]
    assert [one["id"] for one in report["incidents"]] == [EXPECTED["data"]["incident"]]
    assert (report["network_changes"][0]["element"], report["coverage_warning"]) == ("main", POOR)


def kind_of(topic, parent=Event):
    kinds = {"anomaly": ChainedAnomaly, "location": ChainedLocation}
    if topic in kinds or vars(parent).get("topic") == topic:
        return kinds.get(topic, parent)
    return next(filter(None, (kind_of(topic, child) for child in parent.__subclasses__())), None)


@pytest.mark.parametrize("topic", EVENTS)
def test_an_event_is_read_whole(topic):
    assert holds(kind_of(topic).model_validate(EVENTS[topic]).model_dump(mode="json"), EVENTS[topic])


def test_a_notification_is_read_whole():
    before = json.loads((OLD / "notification.json").read_text("utf-8"))
    assert holds(Notification.model_validate(before).model_dump(mode="json"), before)


def extended(kind, **fields):
    """Return the kind as a later version might have it."""
    return create_model(kind.__name__, __base__=kind, added=(float, 0.0), **fields)


def test_a_pending_finding_keeps_its_receipt_whatever_field_is_added(tmp_path):
    query = "SELECT topic, body, receipt FROM outbox"
    pending = rows(unpacked("data.tar.xz", tmp_path) / "detection.sqlite3", query)
    assert {topic for topic, _, _ in pending} == {
        kind.topic for kind in (Anomaly, SensorHealth, WaterBalance)
    }
    for topic, body, stored in pending:
        later = extended(kind_of(topic)).model_validate(json.loads(body) | {"added": 1.5})
        assert receipt(kind_of(topic).model_validate_json(body)) == receipt(later) == stored


@pytest.mark.parametrize("topic", EVENTS)
def test_an_added_field_changes_an_events_id_only_when_it_is_used(topic):
    later, given = extended(kind_of(topic)), EVENTS[topic]
    assert later(**given).id == kind_of(topic)(**given).id != later(**given, added=1.5).id


def test_a_repeated_request_is_recognised_whatever_field_is_added(tmp_path):
    stored = dict(
        rows(unpacked("data.tar.xz", tmp_path) / "console.sqlite3", "SELECT key, fingerprint FROM request")
    )
    job = extended(planning.StartJob, spec=(extended(planning.RedeploymentSpec), ...))
    assert fingerprint(job(**EVENTS["start-job"])) == stored["moves"]
    assert fingerprint(extended(operations.Silence)(**EVENTS["silence"])) == stored["mistake"]


def test_the_users_still_get_in():
    known, given = users.read_users(OLD / "users"), EXPECTED["users"]
    assert {name: user.role for name, user in known.items()} == {"Ana": "operator", "scada": "viewer"}
    assert users.is_password_of(known["Ana"], given["password"])
    assert users.hash_token(given["token"]) == known["scada"].hash


def test_the_points_in_influxdb_are_read(tmp_path):
    start_s = T + 8 * DAY
    with Influx(tmp_path) as influx, closing(InfluxStore(influx.url("old"))) as store:
        influx.query("CREATE DATABASE old")
        address = f"http://127.0.0.1:{influx.port}/write?db=old"
        urllib.request.urlopen(address, (OLD / "points.lp").read_bytes(), timeout=30).close()
        read = store.read("town", SENSORS, start_s, start_s + DAY)
        odd = store.read("town", [Sensor("odd\\ name,=é", "pressure", "n0-0")], start_s, start_s + DAY)
    expected = readings().between(start_s, start_s + HOUR)
    assert (read.time_s.tolist(), read.sensor.tolist()) == (
        expected.time_s.tolist(),
        expected.sensor.tolist(),
    )
    assert read.value == pytest.approx(expected.value)
    assert odd.value.tolist() == [1.5]


def test_the_plans_are_read_and_planned_again(tmp_path, capsys):
    plans = unpacked("plans.tar.xz", tmp_path)
    assert main(["srpn", "--instance", str(plans / "plan-instance.json"), "--json"]) == 0
    before = json.loads((plans / "plan.json").read_text("utf-8"))
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(before["cost"])
    placed = json.loads((plans / "placement.json").read_text("utf-8"))["sensors"]
    assert {one.element for one in read_sensors(plans / "sensors.csv", NETWORK)} == set(placed)
