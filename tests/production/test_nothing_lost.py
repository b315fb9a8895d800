"""One process a service, Mosquitto and InfluxDB, through every calamity in turn while readings flow.

The detector is the one whose findings change if it misses a single reading.
"""

import json
import os
import queue
import re
import resource
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from mainswatch.network import Readings
from mainswatch_services.cli.run import SERVICES
from mainswatch_simulators.gateways import Gateways
from tests.alerting.receivers import Hook
from tests.production.calls import call
from tests.servers import Influx, Mainswatch, Mosquitto, program, start_together, wait_for
from tests.services import fakes
from tests.services.fakes import DAY, HOUR, SENSORS, T, chosen, make_readings, undisturbed_report

READINGS = make_readings(6, step_s=600)
TOO_LATE = READINGS.time_s == T + DAY + 600
TIMELY = chosen(READINGS, ~TOO_LATE)
WILD = Readings(np.array([0.0, 4_070_908_800.0]), np.array([0, 1]), np.ones(2))  # 1970 and 2099
NO_DATA = Readings(np.array([T + 630.0, T + 5 * DAY + 630.0]), np.array([2, 3]), np.array([-999.0, -9999.0]))
API = "/api/v1/networks/town"


def in_disorder(readings):
    """Return small batches in which a reading trails by up to five hours, and one in ten comes twice."""
    rng = np.random.default_rng(7)
    rows = np.concatenate([np.arange(len(readings)), rng.choice(len(readings), len(readings) // 10)])
    arrival = np.argsort(readings.time_s[rows] + rng.uniform(0, 5 * HOUR, len(rows)))
    return [chosen(readings, batch) for batch in np.array_split(rows[arrival], 144)]


class Plant:
    """Each batch is about an hour of readings."""

    def __init__(self, folder, stack):
        self.broker, self.influx = stack.enter_context(Mosquitto(folder)), stack.enter_context(Influx(folder))
        self.hook = stack.enter_context(Hook())
        servers = {"broker": self.broker.url, "store": self.influx.url("water"), "webhook": self.hook.url}
        waits = {"lateness": "6h", "settle": "1s", "patience": "200s", "stale_after": "0s"}
        config = fakes.write_settings(folder, **servers, **waits)
        fake = {"module": "tests.services.fakes", "PYTHONPATH": str(Path(__file__).parents[2])}
        self.services = {name: Mainswatch(folder, name, "--config", config, **fake) for name in SERVICES}
        start_together(stack, self.services.values())
        self.notes, self._batches, self._outgoing = [], in_disorder(TIMELY), queue.SimpleQueue()
        self.gateways = stack.enter_context(
            Gateways(self.broker.broker, "town", folder / "spool", patience_s=2)
        )
        sending = threading.Thread(target=self._send)
        sending.start()
        stack.callback(sending.join)
        stack.callback(self.gateways.stop.set)

    def _send(self):
        while not self.gateways.stop.is_set():
            if not self._outgoing.empty():
                self.gateways.send(self._outgoing.get(), SENSORS)
            self.gateways.idle(0.02)

    def send(self, readings):
        self._outgoing.put(readings)

    def flow(self, hours=None):
        """Send the next hours, or all the rest."""
        for batch in self._batches[:hours]:
            self.send(batch)
        del self._batches[:hours]

    def all_confirmed(self):
        return self._outgoing.empty() and not self.gateways.spool

    def get(self, service, route):
        return call(self.services[service].url + route)

    def note(self, text):
        """An operator's note counts as given once the console has taken it."""
        url = f"{self.services['console'].url}{API}/alerts/leak-1/actions?wait_s=0"
        status = call(url, "POST", {"kind": "note", "text": text, "by": "ann"}).status
        self.notes += [text] * (status in (200, 202))
        return status

    def notes_kept(self):
        history = self.get("console", f"{API}/alerts/leak-1").json()["history"]
        return sorted(entry["text"] for entry in history if entry["kind"] == "note")

    def counted_late(self):
        metrics = self.get("detection", "/metrics").body.decode()
        return float(re.search(r"^mainswatch_detection_late_readings_total\S* (.*)", metrics, re.M)[1])

    def complains(self, service, cause):
        return wait_for(lambda: cause in self.get(service, "/readyz").body.decode())


@contextmanager
def killed(server):
    server.kill()
    yield
    server.start()


@contextmanager
def no_room(servers):
    """Every write to a file fails, for root too."""
    for server in servers:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    yield
    for server in servers:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with ExitStack() as stack:
        plant = Plant(tmp_path_factory.mktemp("plant"), stack)
        services = plant.services
        plant.send(WILD)
        plant.send(NO_DATA)
        plant.flow(40)
        wait_for(lambda: plant.get("console", f"{API}/alerts/leak-1").status == 200)

        for name, server in {**services, "broker": plant.broker, "store": plant.influx}.items():
            plant.flow(3)
            assert plant.note(f"just before {name} is killed") in (200, 202)
            with killed(server):
                plant.flow(3)
                if name != "console":
                    assert plant.note(f"while {name} is down") in (200, 202)
                if name in ("broker", "store"):
                    plant.complains("ingest", "mqtt://" if name == "broker" else "cannot be reached")

        with no_room([services["alerting"]]):
            assert plant.note("while alerting has no room") == 202
            plant.complains("alerting", "alerting.sqlite3")
        with no_room(services.values()):
            plant.flow(40)
            plant.complains("detection", "detection.sqlite3")
            assert plant.note("while the console has no room") == 503

        plant.flow()
        with suppress(AssertionError):  # the tests show what differs
            wait_for(lambda: plant.get("alerting", f"{API}/report").json() == undisturbed_report(TIMELY), 90)
        plant.repeats_counted_late = plant.counted_late()
        plant.send(chosen(READINGS, TOO_LATE))
        wait_for(
            lambda: (
                plant.all_confirmed()
                and plant.influx.query(f"SELECT * FROM reading WHERE time = {T + DAY + 600}s", "water")
            )
        )
        yield plant


def test_every_reading_is_stored_once_and_no_wild_date_or_code_for_no_data_is(plant):
    wait_for(plant.all_confirmed)
    (series,) = plant.influx.query('SELECT "sensor", "value" FROM "reading"', "water", epoch="s")
    ids = [SENSORS[sensor].id for sensor in READINGS.sensor]
    assert sorted(map(tuple, series["values"])) == sorted(
        zip(READINGS.time_s, ids, READINGS.value, strict=True)
    )


def test_the_incidents_are_those_of_an_undisturbed_run_and_late_readings_are_only_counted(plant):
    wait_for(lambda: plant.counted_late() >= plant.repeats_counted_late + TOO_LATE.sum())
    report = plant.get("alerting", f"{API}/report").json()
    assert report == undisturbed_report(TIMELY) and len(report["incidents"]) == 3


def test_every_notification_has_arrived_under_one_key(plant):
    report = undisturbed_report(TIMELY)

    def told():
        whole = [post for post in plant.hook.posts if len(post.body) == int(post.headers["Content-Length"])]
        sent = {body["key"]: body for body in (json.loads(post.body) for post in whole)}.values()
        return sorted(
            (post["alert"]["kind"], post["alert"]["opened_at"], post["step"])
            for post in sent
            if post["step"] != "worsened"
        )

    leaks = [
        ("leak", one["opened_at"], step)
        for one in report["incidents"]
        for step in ("opened", "located", "ended")
    ]
    faults = [
        ("sensor_fault", one["opened_at"], step)
        for one in report["sensor_faults"]
        for step in ("opened", "ended")
    ]
    with suppress(AssertionError):
        wait_for(lambda: told() == sorted(leaks + faults))
    assert told() == sorted(leaks + faults)


def test_every_action_that_the_console_took_is_recorded_once(plant):
    with suppress(AssertionError):
        wait_for(lambda: plant.notes_kept() == sorted(plant.notes))
    assert plant.notes_kept() == sorted(plant.notes)


def test_every_service_is_ready_again_and_none_dropped_a_message(plant):
    for server in plant.services.values():
        wait_for(server.answers)
        assert "Dropped" not in server.log.read_text() and "Traceback" not in server.log.read_text()


def test_a_read_only_folder_stops_the_start_and_is_named(tmp_path):
    config = fakes.write_settings(tmp_path)
    (tmp_path / "data").mkdir(mode=0o555)
    # Without this capability, root too must heed a folder's mode.
    heeding = [program("setpriv", "util-linux"), "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    command = [
        *heeding,
        sys.executable,
        "-m",
        "mainswatch_services",
        "run",
        "--config",
        config,
        "--port",
        "0",
    ]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (
        result.returncode == 2
        and str(tmp_path / "data") in result.stderr
        and "Traceback" not in result.stderr
    )
