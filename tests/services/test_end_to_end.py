"""The real detector behind real servers, against `analyze` on the same readings."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import paho.mqtt.publish

from tests.servers import Influx, Mainswatch, Mosquitto, wait_for
from tests.services.burst import BURST_S, LEARN, Burst
from tests.services.fakes import HOUR, chosen, in_messages, payload


def replay(readings, sensors, port):
    """Publish at full speed with plain paho, from three gateways that each go at their own pace."""

    def gateway(number):
        messages = in_messages(chosen(readings, readings.sensor % 3 == number), (13, 150, 4000)[number])
        topic = f"mainswatch/town7/readings/gateway-{number}"
        paho.mqtt.publish.multiple([(topic, payload(one, sensors), 1) for one in messages], "127.0.0.1", port)

    with ThreadPoolExecutor() as pool:
        list(pool.map(gateway, range(3)))


def test_mosquitto_and_influxdb_give_the_report_of_analyze_though_the_process_is_killed(tmp_path):
    burst, middle_s = Burst(tmp_path, silence=True), BURST_S + 12.25 * HOUR
    given = ["--name", "town7", "--network", burst.model, "--sensors", burst.sensors_file, "--learn", LEARN]
    with Mosquitto(tmp_path) as broker, Influx(tmp_path) as influx:
        servers = ["--broker", broker.url, "--store", influx.url(), "--data-dir", tmp_path / "data"]
        with Mainswatch(tmp_path, *given, *servers, "--patience", "6s") as live:
            replay(burst.readings.between(0, middle_s), burst.sensors, broker.port)
            wait_for(lambda: live.report("town7")["incidents"], 200)
            live.kill()
            replay(burst.readings.between(middle_s, math.inf), burst.sensors, broker.port)
            live.start()
            with suppress(AssertionError):  # the comparison below shows what differs
                wait_for(lambda: live.report("town7").items() <= burst.report.items())
            report = live.report("town7")
    assert report == {key: burst.report[key] for key in report}
