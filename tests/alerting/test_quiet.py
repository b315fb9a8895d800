"""A gateway that goes quiet is one alert, not forty, and a network that goes quiet is an alert too."""

from contextlib import closing
from dataclasses import replace

import pytest

from mainswatch.bus import topics
from mainswatch.events import Stored
from mainswatch.events.base import instant
from mainswatch.network import Sensor
from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook
from mainswatch_services.alerting.ledger import Ledger
from mainswatch_services.alerting.outages import Outages
from mainswatch_services.alerting.pulse import Pulse
from mainswatch_services.alerting.schema import VERSIONS
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings
from tests.alerting.receivers import Hook
from tests.alerting.rig import health, running
from tests.servers import wait_for
from tests.services.fakes import HOUR, T, chosen, make_readings, payload

GATEWAYS = {"north": [f"N{number}" for number in range(40)], "south": ["S0", "S1"]}


class Town:
    """With a clock that the test turns."""

    def __init__(self, database):
        sensors = [Sensor(name, "pressure", name) for names in GATEWAYS.values() for name in names]
        self.district = District(NetworkSettings(name="town", network="", sensors=""), None, sensors)
        self.database, self.now_s = database, T
        self.ledger = Ledger(
            database, lambda sql, _, fault: Outages(sql, self.district, self.now_s).follow(fault)
        )
        self.now_s -= HOUR
        self.restart()
        self.hear(1.25, "north", "south")

    def restart(self):
        self.pulse = Pulse(self.database, "town", lambda: self.now_s)

    def hear(self, hours, *gateways):
        for _ in range(round(4 * hours)):
            self.now_s += 900
            for gateway in gateways:
                brought = {"half_hours": {}, "newest_s": {}, "gateways": {gateway: GATEWAYS[gateway]}}
                self.pulse.note(Stored(network="town", at=instant(self.now_s), **brought))
                self.pulse.check(self.district)
            self.pulse.check(self.district)

    def detect(self, sensors, **times):
        for sensor in sensors:
            self.ledger.record([health(sensor, **times)])

    def alerts(self):
        with self.database.transaction() as sql:
            rows = sql.execute("SELECT body, revision FROM alert ORDER BY rowid").fetchall()
        alerts = [casebook.parsed(*row) for row in rows]
        return [(alert.summary, "ended" if alert.ended_at else "open") for alert in alerts]


@pytest.fixture
def town(tmp_path):
    with closing(Database(tmp_path / "alerting.sqlite3", VERSIONS)) as database:
        yield Town(database)


NORTH = "Gateway north is quiet, with 40 sensors"


def test_a_quiet_gateway_is_one_alert_and_only_a_sensor_that_stays_silent_gets_its_own(town):
    town.hear(2, "south")
    assert town.alerts() == []
    town.hear(4, "south")
    town.detect(GATEWAYS["north"], opened_s=town.now_s)
    opened_s = town.now_s
    town.restart()
    town.hear(5, "south")
    assert town.alerts() == [(NORTH, "open")]
    town.hear(1, "south", "north")
    assert town.alerts() == [(NORTH, "ended")]
    town.detect(GATEWAYS["north"][1:], opened_s=opened_s, ended_s=town.now_s)
    town.hear(3, "south", "north")
    assert town.alerts() == [(NORTH, "ended"), ("Sensor N0 is silent", "open")]


def test_faults_that_detection_reports_after_the_gateway_is_back_raise_nothing_more(town):
    town.hear(6.5, "south")
    town.hear(0.5, "south", "north")
    town.detect(GATEWAYS["north"], opened_s=T + 6 * HOUR)
    town.hear(1, "south", "north")
    town.detect(GATEWAYS["north"], opened_s=T + 6 * HOUR, ended_s=T + 7 * HOUR)
    town.hear(3, "south", "north")
    assert town.alerts() == [(NORTH, "ended")]


def test_in_a_replay_a_quiet_gateway_is_known_by_its_sensors(town):
    town.detect([*GATEWAYS["north"], "S0"], opened_s=T - 99 * HOUR)
    town.hear(0.25, "south", "north")  # ingest is far ahead of detection
    assert town.alerts() == [(NORTH, "open"), ("Sensor S0 is silent", "open")]
    town.detect([*GATEWAYS["north"], "S0"], opened_s=T - 99 * HOUR, ended_s=T - 90 * HOUR)
    town.hear(3, "south", "north")
    assert town.alerts() == [(NORTH, "ended"), ("Sensor S0 is silent", "ended")]


def test_a_quiet_network_is_one_alert_and_its_gateways_get_time_to_return(town):
    town.hear(9)
    assert town.alerts() == [("No readings are arriving", "open")]
    town.hear(1, "south")
    assert town.alerts() == [("No readings are arriving", "ended")]
    town.hear(2, "south")
    assert town.alerts()[1:] == [(NORTH, "open")]


def test_a_gateway_whose_sensors_have_left_the_fleet_is_not_missed(town):
    town.hear(3, "south")
    town.district = replace(town.district, sensors=town.district.sensors[40:])
    town.hear(3, "south")
    assert town.alerts() == [(NORTH, "ended")]


def test_gateways_are_known_by_their_topics(tmp_path):
    readings = make_readings(0.01)

    def send(gateway, rows):
        rig.runtime.send([(topics.readings("town", gateway), payload(chosen(readings, rows)))])

    def told(kind):
        return [body["alert"] for body in hook.taken() if body["alert"]["kind"] == kind]

    with Hook() as hook, running(tmp_path, "ingest", webhook=hook.url, quiet_after="1s") as rig:
        send("west", readings.sensor < 3)
        wait_for(lambda: send("east", readings.sensor == 3) or told("quiet_gateway"))
        wait_for(lambda: told("quiet_network"))
    quiet = told("quiet_gateway")[0]
    assert (quiet["gateway"], quiet["sensors"]) == ("west", ["P10", "P11", "P12"])
