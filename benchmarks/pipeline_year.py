"""Each service's memory over a year replayed through Mosquitto into InfluxDB, against its third month.

python -m benchmarks.pipeline_year [--model Net1] [--loggers 6] [--leak 40]

The detector is the real one. A burst every month is repaired after three days.
"""

import argparse

import numpy as np

from benchmarks.pipeline_rig import servers, wait
from mainswatch.bus import Publisher, topics
from mainswatch.network import Readings, load
from mainswatch_services.cli.run import SERVICES
from mainswatch_simulators import MONDAY_S, Leak, Simulator, spread_loggers, station_meters
from mainswatch_simulators.fleet import leakable_pipes
from tests.services.fakes import DAY, in_messages, payload

MONTH_S, SETTLED = 365 * DAY // 12, 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="Net1")
    parser.add_argument("--loggers", type=int, default=6, help="besides the stations' meters")
    parser.add_argument("--leak", type=float, default=40, help="in m³/h")
    args = parser.parse_args()
    network = load(args.model)
    sensors, pipes = spread_loggers(network, args.loggers) + station_meters(network), leakable_pipes(network)
    simulator, scale = Simulator(network, sensors, seed=1), np.array([sensor.scale for sensor in sensors])
    memory_mb = {}
    with servers() as rig, Publisher(rig.mosquitto.broker) as publisher:
        rig.start(SERVICES, {"town": args.model}, sensors)
        print("month", *(f"{name:>14}" for name in rig.servers), "  (MB)")
        for month in range(1, 13):
            end_s = MONDAY_S + month * MONTH_S
            simulator.schedule(
                Leak(pipes[month % len(pipes)], end_s - 9 * DAY, args.leak, end_s=end_s - 6 * DAY)
            )
            readings = simulator.advance(end_s)
            as_sent = Readings(readings.time_s, readings.sensor, readings.value / scale[readings.sensor])
            for message in in_messages(as_sent, len(sensors)):
                publisher.publish(topics.readings("town", "gw"), payload(message, sensors))
            wait(lambda end_s=end_s: max(rig.metric("detection", "detection_done"), default=0) > end_s - DAY)
            memory_mb[month] = rig.memory_mb()
            print(f"{month:5}", *(f"{size:14.1f}" for size in memory_mb[month].values()), flush=True)
        print("ratio", *(f"{size / memory_mb[SETTLED][name]:14.3f}" for name, size in memory_mb[12].items()))
        (stored, _), found = (
            rig.metric("ingest", "ingest_readings_total"),
            rig.services["alerting"].report("town"),
        )
        print(f"{stored:,.0f} readings, {len(found['incidents'])} incidents, {len(rig.hook.posts)} posts")


if __name__ == "__main__":
    main()
