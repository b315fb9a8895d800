"""From a finding's publication to the webhook, against a bare subscriber that posts what it hears.

python benchmarks/alert_latency.py [--networks 100] [--findings 500]

Alerting runs as a process of its own behind the embedded broker, with a second webhook that never answers.
"""

import argparse
import json
import queue
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

from mainswatch.bus import Broker, Publisher, Subscriber, topics
from mainswatch.events import Location
from mainswatch.events.base import instant

ARRIVALS: queue.Queue[float] = queue.Queue()
GAP_S = 0.05


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        ARRIVALS.put(time.perf_counter())
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


def finding(network, number):
    times = dict.fromkeys(("at", "opened_at", "began_at"), instant(time.time()))
    place = {"best_pipe": "10", "probability_within_reach": 0.3, "dispatch": False}
    evidence = {"flow_m3h": 9, "water_lost_m3": 1, "changes": [], "nearest_signatures": [], "candidates": []}
    return Location(network=network, incident=f"leak-{number}", **times, **place, **evidence)


def relay(subscriber, url):
    while True:
        for message in subscriber.take(1):
            urllib.request.urlopen(url, message.payload).close()
            subscriber.acknowledge([message])


def delay_ms(publisher, topic, event):
    time.sleep(GAP_S)
    began = time.perf_counter()
    publisher.publish(topic, event.model_dump_json())
    return 1000 * (ARRIVALS.get(timeout=60) - began)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until_ready(port):
    for _ in range(600):
        with suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/readyz").close()
        time.sleep(0.1)
    sys.exit("Alerting did not start.")


def measure(broker, url, names, count):
    with Publisher(broker) as publisher, Subscriber(broker, ["bare"]) as subscriber:
        subscriber.wait_until_ready()
        threading.Thread(target=relay, args=(subscriber, url), daemon=True).start()
        delays = {"alerting": [], "bare": []}
        for number in range(count):
            event = finding(names[number % len(names)], number)
            delays["alerting"].append(delay_ms(publisher, topics.events(event.network, event.topic), event))
            delays["bare"].append(delay_ms(publisher, "bare", event))
    return {name: np.percentile(values, [50, 99]) for name, values in delays.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--findings", type=int, default=500)
    args = parser.parse_args()
    hook, hung = ThreadingHTTPServer(("127.0.0.1", 0), Hook), socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=hook.serve_forever, daemon=True).start()
    url, dead = (f"http://127.0.0.1:{end.getsockname()[1]}" for end in (hook.socket, hung))
    names = [f"district-{number}" for number in range(args.networks)]
    settings = {"network": "Net1", "sensors": "sensors.csv", "data_dir": "data", "log_level": "error"}
    settings |= {
        "port": free_port(),
        "broker_port": free_port(),
        "webhook": [dead, url],
        "webhook_secret": "key",
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sensors.csv").write_text("id,kind,element,unit\nP10,pressure,10,m\n")
        config = Path(folder, "mainswatch.toml")
        config.write_text("\n".join(lines + [f'[[networks]]\nname = "{name}"' for name in names]))
        command = [sys.executable, "-m", "mainswatch_services", "run", "alerting", "--config", config]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                wait_until_ready(settings["port"])
                broker = Broker.from_url(f"mqtt://127.0.0.1:{settings['broker_port']}")
                delays = measure(broker, url, names, args.findings)
            finally:
                hung.close()
                process.terminate()
    for name, (median, p99) in delays.items():
        ratio = median / delays["bare"][0]
        print(f"{name:9} median {median:6.1f} ms ({ratio:.1f}× bare)   99th percentile {p99:6.1f} ms")


if __name__ == "__main__":
    main()
