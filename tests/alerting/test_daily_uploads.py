"""A gateway is quiet when it misses its own usual upload, however seldom that is."""

import random
from contextlib import closing

import pytest

from mainswatch.events import Stored
from mainswatch.events.base import instant
from mainswatch.network import Network, Sensor
from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook
from mainswatch_services.alerting.outages import Outages
from mainswatch_services.alerting.pulse import Pulse
from mainswatch_services.alerting.schema import VERSIONS
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings
from tests.alerting.rig import health
from tests.services.fakes import HOUR, T

DAY = 24 * HOUR
STEP_S = 1800
ALL_DAY = {f"L{number}": number * 7 % 48 / 2 for number in range(33)}
BY_MORNING = {f"L{number}": 3 + number % 8 / 2 for number in range(33)}
FEW = {"L0": 2, "L1": 9, "L2": 17}


class Loggers:
    """Each uploads daily at its own hour, give or take ten minutes. The meter uploads every half hour."""

    def __init__(self, database, hours, *, shared=False, meter=False, **settings):
        self.database, self.hours, self.shared, self.meter = database, hours, shared, meter
        sensors = [Sensor(name, "pressure", "") for name in [*hours, "meter"]]
        given = NetworkSettings(name="town", sensors="", **settings)
        self.district = District(given, Network.empty("town"), sensors)
        self.now_s, self.step, self.chance = T, 0, random.Random(1)
        self.restart()

    def restart(self):
        self.pulse = Pulse(self.database, "town", lambda: self.now_s)

    def run(self, days, without=()):
        for _ in range(round(days * 48)):
            self.step += 1
            self.now_s = T + self.step * STEP_S + self.chance.uniform(0, 600)
            due = [name for name, hour in self.hours.items() if 2 * hour == self.step % 48]
            for name in {*due, *["meter"] * self.meter}.difference(without):
                brought = {
                    "newest_s": {name: self.now_s},
                    "gateways": {"all" if self.shared else name: [name]},
                }
                self.pulse.note(Stored(network="town", at=instant(self.now_s), half_hours={}, **brought))
            if self.pulse.is_due(self.now_s):
                self.pulse.check(self.district)

    def alerts(self):
        """Return each alert's subject, and the hours at which it opened and ended."""
        with self.database.transaction() as sql:
            rows = sql.execute("SELECT body, revision FROM alert ORDER BY rowid").fetchall()
        return [
            (
                one.gateway or one.kind,
                *(at and (at.timestamp() - T) / HOUR for at in (one.opened_at, one.ended_at)),
            )
            for one in (casebook.parsed(*row) for row in rows)
        ]


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path / "alerting.sqlite3", VERSIONS)) as database:
        database._connection.execute("PRAGMA synchronous = OFF")
        yield database


def about(hour):
    return pytest.approx(hour, abs=0.75)


@pytest.mark.parametrize("hours", [ALL_DAY, BY_MORNING], ids=["all day", "by morning"])
@pytest.mark.parametrize(("shared", "meter"), [(False, False), (False, True), (True, False)])
def test_33_daily_loggers_raise_nothing_in_six_days(database, hours, shared, meter):
    loggers = Loggers(database, hours, shared=shared, meter=meter)
    loggers.run(4.5)
    loggers.restart()
    loggers.run(1.5)
    assert loggers.alerts() == []


def test_a_missed_upload_is_told_within_four_hours_and_is_no_new_habit(database):
    loggers = Loggers(database, FEW, meter=True)
    loggers.run(5)
    for _ in range(2):
        loggers.run(1, without=["L1"])
        loggers.run(2)
    assert loggers.alerts() == [("L1", about(24 * day + 12.7), about(24 * day + 33)) for day in (5, 8)]


def test_habits_outlast_a_restart(database):
    loggers = Loggers(database, {}, meter=True)
    loggers.run(0.25)
    loggers.restart()
    loggers.run(0.25, without=["meter"])
    assert loggers.alerts() == [("quiet_network", about(8.2), None)]


def test_a_network_never_heard_is_given_26_hours_unless_the_setting_says_otherwise(database):
    loggers = Loggers(database, {})
    loggers.run(2)
    assert loggers.alerts() == [("quiet_network", about(26.2), None)]


def test_the_setting_holds_whatever_the_habit(database):
    loggers = Loggers(database, {"L0": 2}, meter=True, quiet_after="5h")
    loggers.run(1)
    assert loggers.alerts() == [("L0", about(7.2), None)]


def test_a_dead_meter_among_daily_loggers_does_not_make_the_network_quiet_after_each_upload(database):
    loggers = Loggers(database, FEW, meter=True)
    loggers.run(4.5)
    loggers.run(3, without=["meter"])
    assert loggers.alerts() == [("quiet_network", about(110.2), about(113)), ("meter", about(115.2), None)]


def test_a_returned_logger_is_not_blamed_while_detection_waits_a_day_for_the_others(database):
    loggers = Loggers(database, FEW, meter=True)
    loggers.run(4)
    loggers.run(1, without=["L1"])
    for fault in (
        health("L1", opened_s=T + 4 * DAY),
        health("L1", opened_s=T + 4 * DAY, ended_s=T + 5 * DAY),
    ):
        with database.transaction() as sql:
            Outages(sql, loggers.district, loggers.now_s).follow(fault)
        loggers.run(1.25)
    assert [subject for subject, *_ in loggers.alerts()] == ["L1"]


def test_an_idle_network_is_not_checked_every_second(database):
    loggers = Loggers(database, FEW, meter=True)
    loggers.run(0.1)
    assert not loggers.pulse.is_due(loggers.now_s + 30)
    loggers.pulse.wake()
    assert loggers.pulse.is_due(loggers.now_s + 6)
