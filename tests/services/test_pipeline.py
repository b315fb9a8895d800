"""The services together, with a detector that notices any reading or finding that goes astray."""

import itertools
import json
import signal
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest

from mainswatch import InputError
from mainswatch.bus import Broker, Publisher, Subscriber, topics
from mainswatch.events import DetectionStatus, IncidentChanged
from mainswatch.events.base import instant
from mainswatch.store import StoreError
from mainswatch_services.cli import wiring
from mainswatch_services.cli.main import main
from mainswatch_services.ingest import service as ingest_service
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.process import Runtime
from tests.servers import Influx, Mainswatch, Mosquitto, free_port, get, wait_for
from tests.services import fakes
from tests.services.fakes import DAY, T, in_messages, make_readings, payload, undisturbed_report

READINGS = make_readings(4)


@pytest.fixture(autouse=True)
def fake_detection(monkeypatch):
    monkeypatch.setattr(wiring, "make_detector", fakes.CountingDetector)
    monkeypatch.setattr(wiring, "make_locate", lambda network: fakes.locate)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@contextmanager
def running(config, *services, **flags):
    settings = read_settings({"config": config, "port": 0, "settle": "0.5s", **flags}, {})
    with wiring.running(settings, services) as system:
        system.runtime.wait_until_ready()
        yield system.runtime


def send(broker, readings, network="town", size=4):
    with Publisher(broker) as publisher:
        for message in in_messages(readings, size):
            publisher.publish(topics.readings(network, "gw"), payload(message))
        publisher.flush()


def report(server, network="town"):
    return json.loads(get(f"{server.url}/api/v1/networks/{quote(network)}/report")[1])


def reaches(server, readings, network="town"):
    expected = undisturbed_report(readings, network)
    try:
        return wait_for(lambda: report(server, network) == expected)
    except AssertionError:
        assert report(server, network) == expected


def metric(runtime, name, **labels):
    return runtime.metrics.get_sample_value(f"mainswatch_{name}", labels)


@pytest.mark.parametrize("external", [False, True])
def test_the_live_report_is_that_of_one_pass_over_the_readings(tmp_path, request, external):
    servers = {}
    if external:
        servers = {
            "broker": request.getfixturevalue("mosquitto").url,
            "store": request.getfixturevalue("influx").url(),
        }
    readings = make_readings(4, missing=0.01)
    with running(fakes.write_settings(tmp_path, patience="3s", **servers)) as runtime:
        send(runtime.broker, readings, size=1)
        reaches(runtime, readings)
        assert len(report(runtime)["incidents"]) == 2
        assert metric(runtime, "ingest_readings_total", network="town", outcome="stored") == len(readings)
        assert get(f"{runtime.url}/api/v1/networks/city/report")[0] == 404


def test_a_gateway_is_told_what_was_stored_and_why_the_rest_was_not(tmp_path):
    answers = [topics.confirmations("town", "gw"), topics.rejects("town", "gw")]
    with (
        running(fakes.write_settings(tmp_path), "ingest") as runtime,
        Subscriber(runtime.broker, answers) as listener,
    ):
        listener.wait_until_ready()
        mixed = json.loads(payload(READINGS.between(T, T + 300), id="m1"))
        mixed["readings"][0]["time"] = "2099-01-01T00:00:00Z"
        runtime.send((topics.readings("town", "gw"), text) for text in ("{", json.dumps(mixed)))
        wait_for(lambda: len(listener) == 3)
        heard = [(message.topic, json.loads(message.payload)) for message in listener.take(0)]
        assert len(runtime.store.read("town", fakes.SENSORS, T, T + DAY)) == 3
    broken, partial = (body for topic, body in heard if topic == answers[1])
    assert "not JSON" in broken["reason"]
    assert (partial["id"], partial["stored"], partial["rejected"]) == ("m1", 3, 1)
    assert (answers[0], {"version": 1, "ids": ["m1"]}) in heard


def test_listeners_get_each_incident_and_the_latest_status_without_a_flood(tmp_path):
    heard = []
    settings = read_settings({"config": fakes.write_settings(tmp_path), "port": 0, "settle": "0.2s"}, {})

    def listen(runtime):
        runtime.listen("test", [IncidentChanged, DetectionStatus], heard.extend)

    with wiring.running(settings, extend=listen) as system:
        system.runtime.wait_until_ready()
        send(system.runtime.broker, READINGS)
        wait_for(lambda: any(event.at == instant(T + 4 * DAY) for event in heard))
        wait_for(
            lambda: any(
                event.at == instant(T + 4 * DAY - 1800) for event in heard if event.topic == "incident"
            )
        )
    latest = {event.incident.id: event.incident for event in heard if event.topic == "incident"}
    assert [one.model_dump(mode="json") for one in latest.values()] == undisturbed_report(READINGS)[
        "incidents"
    ]
    assert sum(event.topic == "detection-status" for event in heard) < 4 * 48 / 2


def test_a_batch_that_is_written_in_parts_is_confirmed_only_when_all_are_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(ingest_service, "PART_BYTES", 1)
    with running(fakes.write_settings(tmp_path), "ingest") as runtime:
        write, failing, confirmed = runtime.store.write, {2, 5}, []

        def write_or_fail(points):
            if next(calls) in failing:
                raise StoreError("away")
            write(points)

        calls, store = itertools.count(), runtime.store
        monkeypatch.setattr(store, "write", write_or_fail)
        texts = [payload(one, id=number) for number, one in enumerate(in_messages(READINGS, 48))]
        with Subscriber(runtime.broker, [topics.confirmations("town", "gw")]) as listener:
            listener.wait_until_ready()
            runtime.send((topics.readings("town", "gw"), text) for text in texts)
            while set(confirmed) != set(range(len(texts))):
                for message in wait_for(lambda: listener.take(0.1)):
                    confirmed += json.loads(message.payload)["ids"]
        assert store.read("town", fakes.SENSORS, T, T + 4 * DAY).value.tolist() == READINGS.value.tolist()
        assert metric(runtime, "failures_total", worker="ingest") == len(failing)


def test_points_that_the_store_refuses_are_rejected_and_not_announced(tmp_path, influx):
    influx.query("CREATE DATABASE recent WITH DURATION 1d")
    heard = [topics.rejects("town", "gw"), topics.events("town", "stored")]
    with (
        running(fakes.write_settings(tmp_path, store=influx.url("recent")), "ingest") as runtime,
        Subscriber(runtime.broker, heard) as listener,
    ):
        listener.wait_until_ready()
        now_s = int(time.time())
        for count, start_s in enumerate((T, now_s - 300), 1):
            send(runtime.broker, make_readings(300 / DAY, start_s))
            wait_for(lambda count=count: len(listener) >= count)
        reject, stored = (json.loads(message.payload) for message in listener.take(0))
    assert "the store refused" in reject["reason"] and (reject["stored"], reject["rejected"]) == (0, 4)
    assert set(stored["newest_s"].values()) == {now_s}


def test_readings_wait_with_the_broker_while_the_store_is_down(tmp_path, mosquitto):
    with (
        Influx(tmp_path) as influx,
        running(fakes.write_settings(tmp_path, broker=mosquitto.url, store=influx.url())) as runtime,
    ):
        send(runtime.broker, READINGS.between(T, T + 2 * DAY))
        influx.kill()
        send(runtime.broker, READINGS.between(T + 2 * DAY, T + 4 * DAY))
        wait_for(lambda: "cannot be reached" in get(f"{runtime.url}/readyz")[1])
        assert get(f"{runtime.url}/healthz")[0] == 200
        influx.start()
        reaches(runtime, READINGS)
        runtime.wait_until_ready()


def test_findings_that_a_broker_lost_are_sent_again_in_order(tmp_path, mosquitto):
    config = fakes.write_settings(tmp_path, broker=mosquitto.url)
    with running(config, "ingest", "detection") as front:
        send(front.broker, READINGS.between(T, T + 1.5 * DAY))  # nobody has subscribed to the findings yet
        wait_for(lambda: metric(front, "detection_done_timestamp_seconds", network="town") == T + 1.5 * DAY)
        with running(config, "identification", "alerting") as back:
            send(front.broker, READINGS.between(T + 1.5 * DAY, T + 4 * DAY))
            reaches(back, READINGS)
            wait_for(lambda: metric(front, "detection_unrecorded_findings", network="town") == 0)


def test_late_readings_are_stored_and_counted_and_rewrite_nothing_after_a_restart(tmp_path):
    config, late = fakes.write_settings(tmp_path), READINGS.time_s == T + DAY + 300
    timely = fakes.chosen(READINGS, ~late)
    with running(config) as runtime:
        send(runtime.broker, timely.between(T, T + 3 * DAY))
        reaches(runtime, timely.between(T, T + 3 * DAY))
        send(runtime.broker, fakes.chosen(READINGS, late))
        wait_for(lambda: metric(runtime, "detection_late_readings_total", network="town") == 4)
    with running(config) as runtime:
        send(runtime.broker, timely.between(T + 3 * DAY, T + 4 * DAY))
        reaches(runtime, timely)
        assert len(runtime.store.read("town", fakes.SENSORS, T, T + 4 * DAY)) == len(READINGS)


def test_a_changed_model_learns_anew_from_the_store_and_reports_only_what_is_new(tmp_path, monkeypatch):
    class ForAnotherModel(fakes.CountingDetector):
        def restore(self, data):
            raise InputError("the snapshot is for another model")

        def _findings(self, end_s):
            return [
                f.model_copy(update={"incident": f"new-{f.incident}"})
                for f in super()._findings(end_s)
                if f.topic == "anomaly"
            ]

    config = fakes.write_settings(tmp_path)
    with running(config) as runtime:
        send(runtime.broker, READINGS.between(T, T + 2 * DAY))
        reaches(runtime, READINGS.between(T, T + 2 * DAY))
    monkeypatch.setattr(wiring, "make_detector", ForAnotherModel)
    with running(config) as runtime:
        send(runtime.broker, READINGS.between(T + 2 * DAY, T + 4 * DAY))
        wait_for(lambda: len(found := report(runtime)["incidents"]) > 1 and found[-1]["ended_at"])
        assert [incident["id"] for incident in report(runtime)["incidents"]] == ["leak-1", "new-leak-3"]


def test_a_detector_that_fails_stops_no_other_network(tmp_path, monkeypatch):
    class FailsInCity(fakes.CountingDetector):
        def advance(self, readings, until_s):
            assert self.name != "city", "a fault in the detector"
            return super().advance(readings, until_s)

    monkeypatch.setattr(wiring, "make_detector", FailsInCity)
    with running(fakes.write_settings(tmp_path, ["city", "town"])) as runtime:
        runtime.send([(topics.events("town", "anomaly"), "not an event")])
        for network in ("city", "town"):
            send(runtime.broker, READINGS, network, size=100)
        reaches(runtime, READINGS)
        wait_for(lambda: "detection of city" in runtime.problems())


def test_an_event_of_a_later_version_is_refused_by_name_and_stops_nothing(tmp_path, caplog):
    heard, known = [], DetectionStatus(network="town", at=instant(T), learned=1, sensors=[])
    settings = read_settings({"config": fakes.write_settings(tmp_path), "port": 0}, {})
    with Runtime(settings) as runtime:
        runtime.listen("test", [DetectionStatus], heard.extend)
        runtime.start()
        runtime.wait_until_ready()
        runtime.publish([known.model_copy(update={"version": 2}), known])
        assert wait_for(lambda: heard) == [known]
    assert "a later Mainswatch sent it" in caplog.text


def test_two_replicas_of_every_service_report_what_one_does(tmp_path, mosquitto, influx):
    names = ["town", "city", "north", "west"]
    config = fakes.write_settings(tmp_path, names, broker=mosquitto.url, store=influx.url(), replicas=2)
    with ExitStack() as stack:
        replicas = [
            stack.enter_context(running(config, replica=n, data_dir=tmp_path / str(n), settle="4s"))
            for n in (0, 1)
        ]
        for name in names:
            send(mosquitto.broker, READINGS, name, size=24)
        for replica in replicas:
            assert (
                replica.owned
                and metric(replica, "ingest_messages_total", network="town", outcome="stored") < 192
            )
            for name in replica.owned:
                reaches(replica, READINGS, name)
        assert sorted(replicas[0].owned + replicas[1].owned) == sorted(names)


def test_loaded_history_is_detected_on_at_the_first_start(tmp_path, capsys):
    config, history = fakes.write_settings(tmp_path), tmp_path / "history.csv"
    rows = [
        f"{instant(step.time_s[0]).isoformat()},{','.join(map(str, step.value))}"
        for step in in_messages(READINGS, 4)
    ]
    history.write_text("\n".join(["time,P10,P11,P12,P13", *rows]))
    for _ in range(2):
        assert main(["load-history", "--config", str(config), "--readings", str(history), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["readings"] == len(READINGS)
    with running(config) as runtime:
        reaches(runtime, READINGS)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_process_stopped_while_readings_flow_loses_nothing(tmp_path, how):
    broker_port = free_port()
    config = fakes.write_settings(tmp_path, broker_port=broker_port)
    root = str(Path(__file__).parents[2])
    with Mainswatch(tmp_path, "--config", config, module="tests.services.fakes", PYTHONPATH=root) as server:
        broker = Broker("127.0.0.1", broker_port)
        send(broker, READINGS.between(T, T + 3 * DAY))
        assert server.stop(how) == (0 if how == signal.SIGTERM else -how)
        server.start()
        send(broker, READINGS.between(T + 3 * DAY, T + 4 * DAY))
        reaches(server, READINGS)
        assert 'mainswatch_open_incidents{network="town"} 0' in get(f"{server.url}/metrics")[1]
        assert "/api/v1/networks/{name}/report" in json.loads(get(f"{server.url}/openapi.json")[1])["paths"]
    logged = [json.loads(line) for line in server.log.read_text().splitlines() if line.startswith("{")]
    assert any(line.get("broker") == broker.url for line in logged)
    assert not [line for line in logged if line["level"] == "error"]


def test_a_name_with_dots_and_accents_works_in_topics_sessions_and_routes(tmp_path):
    with running(fakes.write_settings(tmp_path, ["Zürich.2"])) as runtime:
        send(runtime.broker, READINGS, "Zürich.2", size=400)
        reaches(runtime, READINGS, "Zürich.2")


def test_a_bad_command_line_exits_with_status_2(capsys):
    assert main(["run", "detektion"]) == 2
    assert "'detektion' is not a service" in capsys.readouterr().err
