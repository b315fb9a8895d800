"""Live meters beside loggers that upload once a day, with the default settings."""

import json
import time
from dataclasses import replace

import numpy as np
import paho.mqtt.publish
import pytest

import mainswatch_simulators as simulators
from mainswatch.detection import DetectionSettings, analyze
from mainswatch.events.base import instant
from mainswatch.network import Network
from mainswatch.tables import make_sensor, write_sensors
from mainswatch_services.cli.main import main
from tests.districts.scenes import INLET, day, during, readings_of, usual
from tests.servers import Influx, Mainswatch, Mosquitto, get, wait_for
from tests.services.fakes import DAY, HOUR, chosen, payload
from tests.services.two_speeds import Live, arrival_times
from tests.towns import town

GAUGES = [make_sensor(name, "pressure", "", "m") for name in ("near", "far")]


def test_the_meters_alarm_at_once_and_the_loggers_add_the_pipe_that_analyze_names(tmp_path):
    network, start_s = town(tmp_path), simulators.MONDAY_S + 4.5 * DAY
    burst_s, sensors = (
        start_s + 1.6 * DAY,
        simulators.spread_loggers(network, 12) + simulators.station_meters(network),
    )
    realism = simulators.Realism(outages_per_day=0.0)
    simulator = simulators.Simulator(network, sensors, seed=1, step_s=900, realism=realism)
    simulator.schedule(simulators.Leak("e4-5", burst_s, 25))
    readings = simulator.advance(burst_s + 1.6 * DAY)
    arrives_s = arrival_times(sensors, readings)
    (expected,) = analyze(network, sensors, readings, DetectionSettings(learn_s=4 * DAY))[0].incidents
    live = Live(tmp_path, network, sensors, readings, arrives_s, start_s, learn="4d")
    with live.closing():
        live.run_until(burst_s + 6 * HOUR)
        (alarm,) = live.incidents.values()
        status = live.watch.status()
        assert not alarm.pipe
        assert "loggers' readings will add the place" in alarm.note
        assert status.at.timestamp() < burst_s < burst_s + 5 * HOUR <= status.meters_at.timestamp()
        live.watch.save()
        live.restart()
        live.run_until(readings.time_s[-1])
    (leak,) = live.incidents.values()
    assert (leak.id, leak.opened_at, leak.pipe) == (alarm.id, alarm.opened_at, expected.pipe)
    assert (
        live.located_s[leak.id] <= arrives_s[readings.time_s <= expected.located_at.timestamp()].max() + HOUR
    )
    assert (live.faults, live.late) == ([], 0)


def test_a_logger_that_misses_its_own_upload_is_given_up_and_named(tmp_path):
    sensors, (time_s, flow) = [INLET, *GAUGES], usual(1, 24)
    far_m = np.where(during(time_s, 20), np.nan, 40 - flow / 5)
    readings = readings_of(sensors, time_s, flow, 50 - flow / 10, far_m)
    live = Live(
        tmp_path, Network.empty("north"), sensors, readings, arrival_times(sensors, readings), day(15)
    )
    with live.closing():
        live.run_until(day(20.5))
        habits = {one.sensor: one.every_s for one in live.watch.status().uploads}
        assert habits == {"in": pytest.approx(HOUR), "near": pytest.approx(DAY), "far": pytest.approx(DAY)}
        assert not live.faults
        live.run_until(day(24))
        assert live.watch.status().at.timestamp() >= day(23)
    assert [(one.sensor, one.kind) for one in live.faults] == [("far", "silent")]
    assert live.late == 0


def test_loggers_that_upload_every_third_day_or_late_after_old_history_come_to_count(tmp_path):
    sensors, (time_s, flow) = [INLET, *GAUGES], usual(1, 30)
    readings = readings_of(sensors, time_s, flow, 50 - flow / 10, 40 - flow / 5)
    uploads_s = day(15.5) + 3 * DAY * np.ceil((readings.time_s - day(15.5)) / (3 * DAY))
    arrives_s = np.where(readings.sensor > 0, uploads_s, readings.time_s) + 2
    live = Live(tmp_path, Network.empty("north"), sensors, readings, arrives_s, day(15))
    with live.closing():
        live.run_until(day(16))
        assert (live.faults, live.late) == ([], 0)
        live.run_until(day(22))
        late, faults = live.late, len(live.faults)
        live.run_until(day(30))
    assert (live.late, len(live.faults)) == (late, faults)


def test_on_the_real_clock_a_district_without_a_model_alarms_before_its_gauges_upload(tmp_path):
    sensors, (time_s, flow) = [INLET, *GAUGES], usual(1, 24)
    leak, noise_m = 15.0 * during(time_s, 23.5), np.random.default_rng(0).normal(0, 0.02, len(flow))
    own = [replace(one, scale=1.0) for one in sensors]
    series = flow + leak, 50 - flow / 10 - leak / 3 + noise_m, 40 - (flow + leak) / 10 - noise_m
    time_s += time.time() // HOUR * HOUR - time_s[-1]
    readings, uploaded_s = readings_of(own, time_s, *series), time_s[-21]
    write_sensors(tmp_path / "sensors.csv", sensors)
    rows = [
        [instant(at).isoformat(), *map(str, values)]
        for at, *values in zip(time_s[:-20], *series, strict=False)
    ]
    (tmp_path / "past.csv").write_text("\n".join(map(",".join, [["time", "in", "near", "far"], *rows])))
    later = readings.between(uploaded_s, np.inf)
    with Mosquitto(tmp_path) as broker, Influx(tmp_path) as influx:
        given = [
            "--sensors",
            str(tmp_path / "sensors.csv"),
            "--store",
            influx.url(),
            "--data-dir",
            str(tmp_path),
        ]
        assert main(["load-history", *given, "--readings", str(tmp_path / "past.csv")]) == 0

        def upload(gateway, rows):
            topic, body = f"mainswatch/district/readings/{gateway}", payload(chosen(later, rows), sensors)
            paho.mqtt.publish.single(topic, body, 1, hostname="127.0.0.1", port=broker.port)

        with Mainswatch(
            tmp_path, *given, "--broker", broker.url, "--settle", "0.5s", "--patience", "1s"
        ) as live:
            upload("meter", later.sensor == 0)
            (alarm,) = wait_for(lambda: live.report("district")["incidents"])
            assert alarm["nearest_gauge"] is None
            upload("loggers", later.sensor > 0)
            wait_for(lambda: live.report("district")["incidents"][0]["nearest_gauge"])
            report, alerts = (
                live.report("district"),
                json.loads(get(f"{live.url}/api/v1/networks/district/alerts")[1]),
            )
    assert [(one["id"], one["nearest_gauge"]) for one in report["incidents"]] == [(alarm["id"], "near")]
    assert [one["kind"] for one in alerts["items"]] == ["leak"]
