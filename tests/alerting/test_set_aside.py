"""Findings that cannot be recorded are kept, shown and counted, and hold up no other."""

import sqlite3
from contextlib import closing

import pytest

from mainswatch.events import Anomaly
from mainswatch.events.base import instant
from mainswatch.events.delivery import SetAside
from mainswatch.store.database import Database
from mainswatch_services.cli import wiring
from mainswatch_services.detection import courier
from mainswatch_services.detection.journal import SET_ASIDE_AFTER, VERSIONS, Journal
from mainswatch_services.runtime.configuration import read_settings
from tests.alerting.rig import health, running
from tests.servers import wait_for
from tests.services import fakes
from tests.services.fakes import HOUR, T


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(wiring, "make_detector", fakes.CountingDetector)
    for name in ("FIRST_WAIT_S", "LONGEST_WAIT_S", "TICK_S"):
        monkeypatch.setattr(courier, name, 0.05)
    monkeypatch.setattr(courier, "WINDOW", 5)


def anomaly(name, hours=0, note=""):
    times = {"at": instant(T + hours * HOUR), "opened_at": instant(T), "began_at": instant(T)}
    sizes = {"flow_m3h": 10, "water_lost_m3": hours, "changes": [], "fits": []}
    return Anomaly(network="town", incident=name, note=note, **times, **sizes)


def keep(folder, *findings):
    with closing(Database(folder / "data" / "detection.sqlite3", VERSIONS)) as database:
        Journal(database).save("town", T, b"[null, 0]", findings)


def change(folder, statement):
    with closing(sqlite3.connect(folder / "data" / "detection.sqlite3")) as sql, sql:
        return sql.execute(statement).fetchall()


def counts(runtime):
    names = (f"mainswatch_detection_{name}_findings" for name in ("unrecorded", "set_aside"))
    return [runtime.metrics.get_sample_value(name, {"network": "town"}) for name in names]


def test_later_alarms_pass_a_full_window_of_failures_which_are_recorded_once_mended(
    tmp_path, hook, monkeypatch
):
    def locate(anomaly):
        if anomaly.note:
            raise KeyError(anomaly.note)
        return fakes.locate(anomaly)

    def shown(rig, until):
        alerts = [one for one in rig.alerts().values() if one.kind == "unrecorded_findings"]
        return [one for one in alerts if until(one)]

    failing = [*(anomaly("lost", hours, "fails") for hours in range(4)), anomaly("mixed", 0, "fails")]
    keep(tmp_path, health("P10", "stuck"), *failing, anomaly("mixed", 1), anomaly("later"))
    change(tmp_path, "UPDATE outbox SET body = '{' WHERE topic = 'sensor-health'")
    monkeypatch.setattr(wiring, "make_locate", lambda network: locate)
    with running(tmp_path, "detection", "identification", webhook=hook.url) as rig:
        wait_for(lambda: hook.steps("later") and hook.steps("mixed") and counts(rig.runtime) == [0, 6])
        summary = "6 findings could not be recorded, 5 of them about leaks"
        (alert,) = wait_for(lambda: shown(rig, lambda one: one.summary == summary))
        assert alert.severity == "critical"
        wait_for(lambda: hook.steps(alert.id))
        assert {one.id for one in rig.report().incidents} == {"mixed", "later"}

    assert change(tmp_path, "DELETE FROM outbox WHERE body = '{' RETURNING set_aside") == [(1,)]
    monkeypatch.setattr(wiring, "make_locate", lambda network: fakes.locate)
    with running(tmp_path, "detection", "identification", webhook=hook.url) as rig:
        wait_for(lambda: hook.steps(alert.id)[-1] == "ended" and counts(rig.runtime) == [0, 0])
        lost_m3 = {one.id: one.water_lost_m3 for one in rig.report().incidents}
        assert lost_m3 == {"lost": 3, "mixed": 1, "later": 0}


def test_nothing_is_set_aside_while_alerting_is_down(tmp_path):
    keep(tmp_path, anomaly("waiting"))
    settings, rounds = read_settings({"config": fakes.write_settings(tmp_path), "port": 0}, {}), []

    def listen(runtime):
        runtime.listen("test", [SetAside], rounds.extend, durable=False)

    with wiring.running(settings, ["detection"], extend=listen) as system:
        wait_for(lambda: len(rounds) > SET_ASIDE_AFTER + 1)
        assert counts(system.runtime) == [1, 0]
