"""The real detector behind real servers, against `analyze` on the same readings."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import paho.mqtt.publish

from mainswatch.network import load
from mainswatch.tables import read_readings
from mainswatch_services.cli.main import main
from mainswatch_simulators import (
    MONDAY_S,
    Fault,
    Leak,
    Simulator,
    spread_loggers,
    station_meters,
    write_scenario,
)
from tests.servers import Influx, Mainswatch, Mosquitto, wait_for
from tests.services.fakes import DAY, HOUR, chosen, in_messages, payload


def replay(readings, sensors, port):
    """Publish at full speed with plain paho, from three gateways that each go at their own pace."""

    def gateway(number):
        messages = in_messages(chosen(readings, readings.sensor % 3 == number), (13, 150, 4000)[number])
        topic = f"mainswatch/Net3/readings/gateway-{number}"
        paho.mqtt.publish.multiple([(topic, payload(one, sensors), 1) for one in messages], "127.0.0.1", port)

    with ThreadPoolExecutor() as pool:
        list(pool.map(gateway, range(3)))


def test_mosquitto_and_influxdb_give_the_report_of_analyze_though_the_process_is_killed(tmp_path, capsys):
    network = load("Net3")
    sensors = spread_loggers(network, 12) + station_meters(network)
    simulator = Simulator(network, sensors, seed=1, step_s=900)
    simulator.schedule(
        Leak("231", MONDAY_S + 8 * DAY, 500, end_s=MONDAY_S + 10 * DAY),
        Fault(sensors[0].id, "silent", MONDAY_S + 9.5 * DAY, MONDAY_S + 10.5 * DAY),
    )
    write_scenario(tmp_path, simulator, MONDAY_S + 11 * DAY)
    files = ["--sensors", str(tmp_path / "sensors.csv"), "--learn", "7d"]
    assert main(["analyze", "Net3", *files, "--readings", str(tmp_path / "readings.csv.gz"), "--json"]) == 0
    expected = json.loads(capsys.readouterr().out)
    assert expected["incidents"] and expected["sensor_faults"]

    readings, _ = read_readings(tmp_path / "readings.csv.gz", sensors, si=False)
    middle_s = MONDAY_S + 9 * DAY + HOUR / 4
    with Mosquitto(tmp_path) as broker, Influx(tmp_path) as influx:
        servers = ["--broker", broker.url, "--store", influx.url(), "--data-dir", tmp_path / "data"]
        with Mainswatch(
            tmp_path, "--network", "Net3", "--name", "Net3", *files, *servers, "--patience", "8s"
        ) as live:
            replay(readings.between(0, middle_s), sensors, broker.port)
            wait_for(lambda: live.report("Net3")["incidents"], 200)
            live.kill()
            replay(readings.between(middle_s, MONDAY_S + 11 * DAY), sensors, broker.port)
            live.start()
            with suppress(AssertionError):  # the comparison below shows what differs
                wait_for(lambda: live.report("Net3").items() <= expected.items())
            report = live.report("Net3")
    assert report == {key: expected[key] for key in report}
