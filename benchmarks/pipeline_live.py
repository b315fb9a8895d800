"""Networks that report once a minute, in real time: the delay to the webhook, and each process's cost.

python -m benchmarks.pipeline_live [--networks 10 100] [--at-once] [--model Net3 --loggers 12 ...]

Every network has its own copy of the model and the same simulated burst. One detector learns beforehand, and
each network starts from its snapshot. Two minutes are measured: an ordinary one, and then the one in which
every network's reading closes the frame that raises the alarm. The baseline is a bare subscriber that writes
a message to InfluxDB and posts it to the webhook. No reading is missing: one would hold its frame open for
the lateness window.
"""

import argparse
import json
import threading
import time
import urllib.request
from contextlib import closing
from typing import NamedTuple

import numpy as np

from benchmarks.pipeline_rig import DATABASE, servers, wait
from mainswatch.bus import Publisher, Subscriber, topics
from mainswatch.detection import FRAME_S, DetectionSettings, Detector
from mainswatch.events import Anomaly
from mainswatch.network import Network, Readings, Sensor, load
from mainswatch.store import InfluxStore
from mainswatch.store.database import Database
from mainswatch_services.cli.run import SERVICES
from mainswatch_services.detection.journal import VERSIONS, Journal
from mainswatch_simulators import MONDAY_S, Leak, Realism, Simulator, spread_loggers, station_meters
from tests.services.fakes import DAY, HOUR, payload

LEARN_DAYS, MINUTE_S = 14, 60


class Story(NamedTuple):
    network: Network
    sensors: list[Sensor]
    readings: Readings
    alarm_s: float
    snapshot: bytes
    """The detector two frames before the alarm."""


def tell_story(args):
    network = load(args.model)
    sensors = spread_loggers(network, args.loggers) + station_meters(network)
    simulator = Simulator(
        network, sensors, seed=1, step_s=MINUTE_S, realism=Realism(lost_share=0, outages_per_day=0)
    )
    burst_s = MONDAY_S + (LEARN_DAYS + 1) * DAY
    simulator.schedule(Leak(args.pipe, burst_s, args.leak))
    readings = simulator.advance(burst_s + DAY)
    detector = Detector("any", network, sensors, DetectionSettings(learn_s=LEARN_DAYS * DAY))
    detector.advance(readings, burst_s - FRAME_S)
    snapshots = []
    for end_s in range(burst_s, burst_s + DAY, FRAME_S):
        snapshots = [*snapshots[-1:], detector.snapshot()]
        if any(isinstance(found, Anomaly) for found in detector.advance(readings, end_s)):
            return Story(network, sensors, readings, end_s, snapshots[0])
    raise SystemExit("The burst raised no alarm. Raise --leak.")


def points(story, after_s, until_s):
    part = story.readings.between(after_s, until_s)
    rows = zip(part.sensor.tolist(), part.time_s.tolist(), part.value.tolist(), strict=True)
    return [(story.sensors[s].id, round(t * 1e6), v / story.sensors[s].scale) for s, t, v in rows]


def message(story, after_s, until_s):
    part = story.readings.between(after_s, until_s)
    scale = np.array([sensor.scale for sensor in story.sensors])[part.sensor]
    return payload(Readings(part.time_s, part.sensor, part.value / scale), story.sensors, id=str(until_s))


def prepare(rig, story, names, store):
    """Start the services, and return once they have judged the frame before the alarm's and are at rest."""
    done_s = story.alarm_s - 2 * FRAME_S
    with closing(Database(rig.folder / "data/detection.sqlite3", VERSIONS)) as state:
        for name in names:
            Journal(state).save(name, done_s, story.snapshot, [])
            store.write({name: points(story, done_s - HOUR, story.alarm_s - 2 * MINUTE_S)})
            (rig.folder / f"{name}.inp").write_bytes(story.network.inp)
    rig.start(SERVICES, {name: f"{name}.inp" for name in names}, story.sensors, learn=f"{LEARN_DAYS}d")
    wait(lambda: rig.metric("detection", "detection_done").count(done_s + FRAME_S) == len(names))
    time.sleep(35)  # detection saves its snapshots within half a minute


def report_for_a_minute(rig, publisher, names, text, at_once):
    """Return when each network's message was sent, and the CPU time that the minute cost each process."""
    sent_at, before, began = {}, rig.cpu_s(), time.monotonic()
    for number, name in enumerate(names):
        time.sleep(max(began + (0 if at_once else MINUTE_S * number / len(names)) - time.monotonic(), 0))
        sent_at[name] = time.monotonic()
        publisher.publish(topics.readings(name, "gw"), text)
    time.sleep(max(began + MINUTE_S - time.monotonic(), 0))
    return sent_at, {name: used_s - before[name] for name, used_s in rig.cpu_s().items()}


def alarms(hook):
    bodies = [(json.loads(post.body), post.at_s) for post in hook.posts]
    return {body["network"]: at_s for body, at_s in bodies if body.get("step") == "opened"}


def bare_delays_s(rig, publisher, store, story):
    def relay():
        for _ in range(count):
            subscriber.acknowledge(taken := subscriber.take(60))
            store.write({"bare": rows})
            urllib.request.urlopen(rig.hook.url, taken[0].payload).close()

    span, count, delays_s = (story.alarm_s - MINUTE_S, story.alarm_s), 100, []
    rows, text = points(story, *span), message(story, *span)
    with Subscriber(rig.mosquitto.broker, ["bare"]) as subscriber:
        subscriber.wait_until_ready()
        threading.Thread(target=relay, daemon=True).start()
        for _ in range(count):
            rig.hook.posts.clear()
            began = time.monotonic()
            publisher.publish("bare", text)
            wait(lambda: rig.hook.posts, every_s=0.05)
            delays_s.append(rig.hook.posts[0].at_s - began)
    return delays_s


def measure(story, count, at_once):
    """Print the delays and the costs, and return the share of a core and the memory of the services."""
    names = [f"district-{number}" for number in range(count)]
    with (
        servers() as rig,
        closing(InfluxStore(rig.influx.url(DATABASE))) as store,
        Publisher(rig.mosquitto.broker) as publisher,
    ):
        prepare(rig, story, names, store)
        (_, ordinary_s), (sent_at, deciding_s) = (
            report_for_a_minute(rig, publisher, names, message(story, end_s - MINUTE_S, end_s), at_once)
            for end_s in (story.alarm_s - MINUTE_S, story.alarm_s)
        )
        wait(lambda: len(alarms(rig.hook)) == count, timeout_s=120)
        own_s = [at_s - sent_at[name] for name, at_s in alarms(rig.hook).items()]
        memory_mb, bare_s = rig.memory_mb(), bare_delays_s(rig, publisher, store, story)
    print(f"\n{count} networks of {len(story.sensors)} sensors, snapshots of {len(story.snapshot):,} bytes")
    for name, delays_s in (("reading to webhook", own_s), ("bare subscriber", bare_s)):
        median, p99 = 1000 * np.percentile(delays_s, [50, 99])
        ratio = np.median(delays_s) / np.median(bare_s)
        print(f"  {name:19}median {median:5.0f} ms ({ratio:4.1f}× bare), 99th percentile {p99:5.0f} ms")
    minutes = FRAME_S // MINUTE_S
    cores = {name: ((minutes - 1) * ordinary_s[name] + deciding_s[name]) / FRAME_S for name in memory_mb}
    print(f"  {'':15}CPU s: ordinary, deciding   % of a core      MB")
    for name, size in memory_mb.items():
        print(
            f"  {name:15}{ordinary_s[name]:15.2f}{deciding_s[name]:10.2f}{100 * cores[name]:14.2f}{size:8.0f}"
        )
    return np.array([sum(cores.values()), sum(memory_mb.values())])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--model", default="Net3")
    parser.add_argument("--loggers", type=int, default=12, help="besides the stations' meters")
    parser.add_argument("--pipe", default="123", help="the one that bursts")
    parser.add_argument("--leak", type=float, default=700, help="in m³/h")
    parser.add_argument("--at-once", action="store_true", help="all report in the same instant, not in turn")
    args = parser.parse_args()
    story = tell_story(args)
    costs = [measure(story, count, args.at_once) for count in args.networks]
    if len(costs) > 1:
        (cpu, memory), growth = costs[-1] / costs[0], args.networks[-1] / args.networks[0]
        print(
            f"\n{growth:g} times the networks cost {cpu:.1f} times the CPU and {memory:.1f} times the memory."
        )


if __name__ == "__main__":
    main()
