"""Which readings count, when a fleet changes."""

import json
import math
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest

from mainswatch.bus import topics
from mainswatch.events.base import instant
from mainswatch.events.planning import Fleet, FleetChange
from mainswatch.events.timeline import Timeline
from mainswatch.network import Sensor, load
from mainswatch_services.cli import wiring
from mainswatch_services.cli.main import main
from mainswatch_services.runtime.configuration import read_settings
from tests.planning.desk import Desk
from tests.servers import Mosquitto, wait_for
from tests.services import fakes
from tests.services.fakes import DAY, HOUR, SENSORS, T, make_readings, payload

MOVED, SPARE = replace(SENSORS[0], element="22"), Sensor("spare", "pressure", "31")


def move(since_s, number=2, removed=SENSORS[0], added=MOVED):
    return FleetChange(number=number, since=instant(since_s), removed=removed, added=added)


def retain(desk, *changes):
    fleet = Fleet(network="town", at=instant(T), number=len(changes) + 1, sensors=[], changes=changes)
    desk.publisher.publish(topics.events("town", Fleet.topic), fleet.model_dump_json(), retain=True)
    desk.publisher.flush()


@pytest.fixture(scope="module")
def net1():
    return load("Net1")


def test_a_moved_sensor_counts_nowhere_for_an_hour(net1):
    timeline = Timeline(net1, SENSORS, [move(T)])
    assert [timeline.after(time_s) for time_s in (T - 1, T, T + HOUR)] == [
        SENSORS,
        SENSORS[1:],
        [*SENSORS[1:], MOVED],
    ]
    assert [timeline.next_change_s(time_s) for time_s in (0, T, T + HOUR)] == [T, T + HOUR, math.inf]


def test_a_sensor_moved_on_within_the_hour_never_counts_at_the_site_between(net1):
    timeline = Timeline(net1, SENSORS, [move(T), move(T + 1800, 3, MOVED, replace(MOVED, element="23"))])
    assert timeline.after(T + HOUR) == SENSORS[1:]
    assert timeline.after(T + 1.5 * HOUR)[-1].element == "23"


@pytest.mark.parametrize("edited", [[MOVED, SPARE], [replace(MOVED, element="32"), SPARE], [SPARE]])
def test_an_edited_sensors_file_has_the_last_word(net1, edited):
    assert Timeline(net1, edited, [move(T), move(T, 3, None, SPARE)]).after(T + DAY) == edited


class SiteCounter(fakes.CountingDetector):
    """Counts the readings that it was given for each junction."""

    def __init__(self, district):
        super().__init__(district)
        self.sensors, self.counts = district.sensors, {}

    def advance(self, readings, until_s):
        for place in readings.sensor:
            site = self.sensors[place].element
            self.counts[site] = self.counts.get(site, 0) + 1
        self.done_s = until_s
        return []

    def change_sensors(self, sensors):
        self.sensors = sensors

    def snapshot(self):
        return json.dumps([self.done_s, self.counts]).encode()

    def restore(self, data):
        self.done_s, self.counts = json.loads(data)


def test_a_change_heard_too_late_is_postponed_and_every_catch_up_repeats_it(tmp_path, monkeypatch):
    monkeypatch.setattr(wiring, "make_detector", SiteCounter)
    config, readings = fakes.write_settings(tmp_path, settle="0.1s", patience="0.5s"), make_readings(2)

    @contextmanager
    def running(*names):
        settings = read_settings({"config": config, "port": 0, "broker": server.url}, {})
        with wiring.running(settings, names) as system:
            system.runtime.wait_until_ready()
            yield system.services["detection"].watches["town"]

    def counts_at(watch, time_s):
        wait_for(lambda: watch.detector.done_s == time_s)
        return watch.detector.counts

    with Mosquitto(tmp_path) as server, Desk(server.broker, "town") as desk:
        with running("ingest", "detection", "planning") as watch:
            desk.publisher.publish(topics.readings("town", "gw"), payload(readings.between(T, T + DAY)))
            counts_at(watch, T + DAY)
            retain(desk, move(T + HOUR))
            wait_for(lambda: desk.latest(Fleet).changes == [move(T + DAY)])
            desk.publisher.publish(
                topics.readings("town", "gw"), payload(readings.between(T + DAY, math.inf))
            )
            expected = {"10": 288, "22": 288 - 12, "11": 576, "12": 576, "13": 576}
            assert counts_at(watch, T + 2 * DAY) == expected
        shutil.move(tmp_path / "data", tmp_path / "lost")
        (tmp_path / "data").mkdir()
        shutil.copy(tmp_path / "lost" / "readings.sqlite3", tmp_path / "data")
        with running("detection") as watch:
            assert counts_at(watch, T + 2 * DAY) == expected
            retain(desk)  # as from a planning service that has lost its folder
            retain(desk, move(T + DAY), move(T + 3 * DAY, 3, None, SPARE))
            wait_for(lambda: watch.timeline.number == 3)
            assert watch.timeline.changes[0] == move(T + DAY)


def test_the_simulate_command_follows_the_fleet(tmp_path, capsys):
    fakes.write_settings(tmp_path)
    with Mosquitto(tmp_path) as server, Desk(server.broker, "town") as desk:
        retain(desk, move(T + HOUR, added=None), move(T + HOUR, 3, None, SPARE))
        flags = {"config": tmp_path / "mainswatch.toml", "port": 0, "broker": server.url}
        with wiring.running(read_settings(flags, {}), ["ingest"]) as system:
            system.runtime.wait_until_ready()
            given = [
                f"--sensors={tmp_path / 'sensors.csv'}",
                f"--broker={server.url}",
                f"--data-dir={tmp_path}",
            ]
            assert main(["simulate", "Net1", "--name=town", "--duration=4h", "--exact", *given]) == 0
            removed, spare = (
                system.runtime.store.read("town", [one], 0, T + DAY) for one in (SENSORS[0], SPARE)
            )
    assert (removed.time_s[-1], spare.time_s[0], len(spare)) == (T + HOUR, T + 2 * HOUR + 300, 24)
