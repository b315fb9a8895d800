"""Ingest's rate through Mosquitto into InfluxDB, against InfluxDB alone and against a bare paho subscriber.

python -m benchmarks.pipeline_ingest [--rounds 5]

Each round times ingest and then its baseline. Messages and lines are encoded beforehand, so that sending them
costs next to nothing. InfluxDB alone gets 5,000 lines a request, from one connection.
"""

import argparse
import http.client
import itertools
import json
import multiprocessing
import socket
import struct
import threading
import time
from contextlib import closing

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.pipeline_rig import DATABASE, servers, wait
from mainswatch.bus import Subscriber, topics
from mainswatch.network import Readings, load
from mainswatch_simulators import MONDAY_S, spread_loggers
from tests.services.fakes import in_messages, payload

SENSOR_COUNT, LINES_PER_REQUEST = 40, 5000
MINUTES = itertools.count()


def new_readings(count):
    time_s = MONDAY_S + 60.0 * np.fromiter(MINUTES, int, count // SENSOR_COUNT).repeat(SENSOR_COUNT)
    values = np.random.default_rng(1).uniform(20, 60, len(time_s)).round(2)
    return Readings(time_s, np.arange(len(time_s)) % SENSOR_COUNT, values)


def packet(kind, body):
    head, length = bytes([kind]), len(body)
    while length > 127:
        head, length = head + bytes([length & 127 | 128]), length >> 7
    return head + bytes([length]) + body


def packets(topic, payloads):
    """Return MQTT 3.1.1's bytes for a connection that publishes these at QoS 1."""
    start = struct.pack("!H", len(topic)) + topic.encode()
    return packet(0x10, b"\0\4MQTT\4\2\0\0\0\0") + b"".join(
        packet(0x32, start + struct.pack("!H", number % 65535 + 1) + text.encode())
        for number, text in enumerate(payloads)
    )


def publish(port, data, count):
    with socket.create_connection(("127.0.0.1", port)) as channel, channel.makefile("rb") as answers:
        threading.Thread(target=channel.sendall, args=[data]).start()
        answers.read(4 * (count + 1))


def timed(rig, action):
    """Return the seconds that passed, and the CPU seconds that the servers used."""
    began, used_s = time.perf_counter(), sum(rig.cpu_s().values())
    action()
    return time.perf_counter() - began, sum(rig.cpu_s().values()) - used_s


def through_ingest(rig, payloads):
    """The last message asks for a confirmation, which comes once all are stored."""
    last = json.dumps(json.loads(payloads[-1]) | {"id": "last"})
    data = packets(topics.readings("town", "gw"), [*payloads[:-1], last])
    with Subscriber(rig.mosquitto.broker, [topics.confirmations("town", "gw")]) as confirmations:
        confirmations.wait_until_ready()
        cost = timed(rig, lambda: (publish(rig.mosquitto.port, data, len(payloads)), confirmations.take(600)))
    time.sleep(1.5)  # after a flood, ingest connects anew
    return cost


def into_influx(rig, readings, sensors):
    def write():
        with closing(http.client.HTTPConnection("127.0.0.1", rig.influx.port)) as connection:
            for body in bodies:
                connection.request("POST", "/write?db=direct", body)
                answer = connection.getresponse()
                assert not answer.read() and answer.status == 204

    rows = zip(readings.sensor.tolist(), readings.value.tolist(), readings.time_s.tolist(), strict=True)
    lines = [f"reading,network=town,sensor={sensors[s].id} value={v} {t:.0f}000000000" for s, v, t in rows]
    starts = range(0, len(lines), LINES_PER_REQUEST)
    bodies = ["\n".join(lines[start : start + LINES_PER_REQUEST]).encode() for start in starts]
    return timed(rig, write)


def count_messages(port, count, pipe):
    def heard(*_):
        if next(numbers) == count:
            pipe.send(time.process_time())
            client.disconnect()

    client, numbers = Client(CallbackAPIVersion.VERSION2), itertools.count(1)
    client.on_message, client.on_subscribe = heard, lambda *_: pipe.send(time.process_time())
    client.connect("127.0.0.1", port)
    client.subscribe("bare", 1)
    client.loop_forever()


def to_bare_paho(rig, payloads):
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=count_messages, args=(rig.mosquitto.port, len(payloads), theirs)).start()
    data, before_s = packets("bare", payloads), ours.recv()
    wall_s, cpu_s = timed(rig, lambda: (publish(rig.mosquitto.port, data, len(payloads)), ours.poll(None)))
    return wall_s, cpu_s + ours.recv() - before_s


def bytes_on_disk(influx):
    """Restart InfluxDB so that it compacts its log at once, and add up the files that it makes."""
    influx.stop()
    influx.environment |= {"INFLUXDB_DATA_CACHE_SNAPSHOT_WRITE_COLD_DURATION": "1s"}
    influx.start()
    shards = [folder for folder in influx.folder.glob(f"data/{DATABASE}/autogen/*") if folder.is_dir()]
    wait(lambda: all(any(shard.glob("*.tsm")) for shard in shards), timeout_s=60)
    return sum(path.stat().st_size for shard in shards for path in shard.glob("*.tsm"))


def show(title, baseline, count, rounds):
    (own_s, own_cpu_s), (base_s, base_cpu_s) = np.transpose(rounds, (1, 2, 0))
    print(title)
    for name, wall_s, cpu_s in (("ingest", own_s, own_cpu_s), (baseline, base_s, base_cpu_s)):
        cost_us = 1e6 * np.median(cpu_s) / count
        print(f"  {name:15}{count / np.median(wall_s):9,.0f} readings/s {cost_us:6.1f} µs of CPU each")
    ratios = base_s / own_s
    print(f"  ratio of rates {np.median(ratios):9.2f}, from {ratios.min():.2f} to {ratios.max():.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    sensors, sent = spread_loggers(load("Net3"), SENSOR_COUNT), 0
    with servers() as rig:
        rig.influx.query("CREATE DATABASE direct")
        rig.start(["ingest"], {"town": "Net3"}, sensors)
        for size, count, baseline in ((40, 400_000, "InfluxDB alone"), (1, 40_000, "bare paho")):
            rounds = []
            for _ in range(args.rounds):
                readings = new_readings(count)
                payloads = [payload(message, sensors) for message in in_messages(readings, size)]
                own, sent = through_ingest(rig, payloads), sent + count
                base = into_influx(rig, readings, sensors) if size > 1 else to_bare_paho(rig, payloads)
                rounds.append((own, base))
            show(f"{size} to a message", baseline, count, rounds)
        (series,) = rig.influx.query("SELECT count(value) FROM reading", DATABASE)
        held, size = series["values"][0][1], bytes_on_disk(rig.influx)
        print(f"InfluxDB holds {held:,} of the {sent:,} readings sent, in {size / held:.1f} bytes each.")


if __name__ == "__main__":
    main()
