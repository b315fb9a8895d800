"""Nobody is woken for planned work or for old history, yet what outlasts either is told."""

import time

import pytest

from mainswatch.events import DetectionStatus
from mainswatch.events.base import instant
from mainswatch.events.operations import Alert, LiftSilence, Silence, SilencesChanged
from mainswatch_services.alerting import progress
from mainswatch_services.alerting.silences import covering
from tests.alerting.rig import health, location, running
from tests.servers import wait_for
from tests.services.fakes import DAY, HOUR, T

# On Net1's map junction 11 is at (30, 70), and pipes 10, 11 and 111 meet there.
AROUND_11 = [(25, 65), (35, 65), (35, 75), (25, 75)]


@pytest.fixture(scope="module")
def rig(tmp_path_factory, hook):
    with running(tmp_path_factory.mktemp("silences"), webhook=hook.url) as rig:
        yield rig


def silence(starts_s=None, ends_s=None, **where):
    now_s = time.time()
    times = {"starts_at": instant(starts_s or now_s - 1), "ends_at": instant(ends_s or now_s + HOUR)}
    return Silence(network="town", at=instant(now_s), by="ana", reason="Flushing", **times, **where)


def lift(rig, planned):
    return rig.ask(LiftSilence(network="town", at=instant(time.time()), by="bo", silence=planned.key))


def is_held(rig, name):
    return bool(rig.alert(name, lambda alert: alert.silenced_by or alert.deliveries).silenced_by)


def test_a_silence_holds_back_its_area_and_only_what_outlasts_it_is_told(rig, hook):
    rig.find(location("earlier", pipe="111"))
    wait_for(lambda: hook.steps("earlier"))
    planned = silence(area=AROUND_11)
    assert rig.ask(planned) is None
    wait_for(lambda: rig.events(SilencesChanged)[-1].silences == [planned])
    rig.find(
        location("inside", pipe="111"),
        location("brief", pipe="10"),
        location("mostly", pipe="12", candidates={"12": 0.35, "11": 0.3, "10": 0.25}),
        location("outside", pipe="12", candidates={"12": 0.6, "11": 0.3}),
        health("P11", "stuck"),
        health("P13", "stuck"),
    )
    assert [is_held(rig, name) for name in ("inside", "brief", "mostly", "outside")] == [True] * 3 + [False]
    wait_for(lambda: sum(alert.kind == "sensor_fault" for alert in rig.alerts().values()) == 2)
    faults = {alert.sensors[0]: is_held(rig, name) for name, alert in rig.alerts().items() if alert.sensors}
    assert faults == {"P11": True, "P13": False}

    rig.find(location("brief", 1, ended=True), location("earlier", 1, pipe="111", ended=True))
    wait_for(lambda: hook.steps("earlier") == ["opened", "ended"])
    assert lift(rig, planned) is None
    wait_for(lambda: hook.steps("inside") == hook.steps("mostly") == ["opened"])
    assert (hook.steps("brief"), rig.events(SilencesChanged)[-1].silences) == ([], [])
    entry = rig.alert("inside").history[1]
    assert (entry.kind, entry.by, entry.text) == ("silenced", "ana", "Flushing")


def test_a_silence_holds_only_during_its_time(rig, hook):
    assert rig.ask(silence(time.time() + HOUR, time.time() + 2 * HOUR)) is None
    assert rig.ask(silence(T + DAY, T + 2 * DAY, pipes=["31"])) is None
    rig.find(location("replayed", pipe="31", start_s=T + DAY), location("far", pipe="12", start_s=T + DAY))
    assert (is_held(rig, "replayed"), is_held(rig, "far")) == (True, False)
    rig.find(location("next-day", pipe="31", start_s=T + 2 * DAY + HOUR))  # begun as the silence ends
    wait_for(lambda: hook.steps("replayed") == hook.steps("next-day") == ["opened"])


def test_a_gateway_is_covered_by_its_name_or_by_all_its_sensors_and_a_network_only_as_a_whole(rig):
    def covers(kind, gateway, **where):
        about = {"id": "q", "severity": "warning", "summary": "", "opened_at": instant(T)}
        alert = Alert(kind=kind, gateway=gateway, sensors=["P11", "P12"] if gateway else everyone, **about)
        return bool(covering([silence(**where)], alert, district, [time.time()]))

    district = rig.runtime.districts["town"]
    everyone = [sensor.id for sensor in district.sensors]
    assert covers("quiet_gateway", "west", gateways=["west"])
    assert covers("quiet_gateway", "west", area=AROUND_11, sensors=["P12"])
    assert not covers("quiet_gateway", "west", area=AROUND_11, gateways=["east"])
    assert not covers("quiet_network", None, gateways=["west"])
    assert covers("quiet_network", None)


def test_a_silence_that_would_cover_nothing_is_refused(rig):
    assert rig.ask(silence(pipes=["10", "nowhere"])) == "town has no pipe 'nowhere'."
    assert "touches no pipe" in rig.ask(silence(area=[(-9, -9), (-8, -9), (-8, -8)]))
    assert "has no silence" in lift(rig, silence())


def test_of_old_history_only_what_is_recent_or_still_open_is_told(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(progress, "LULL_S", 0.1)
    with running(tmp_path, webhook=hook.url) as rig:
        days = [*range(61), 500]  # the last is a stray date
        rig.runtime.store.write({"town": [("P10", (T + day * DAY) * 10**6, 1.0) for day in days]})
        rig.find(location("lasting"), health("P10", "stuck", ended_s=T + DAY))
        for day in range(0, 50, 5):
            rig.find(location(f"old-{day}", sure=True, start_s=T + day * DAY))
            rig.find(location(f"old-{day}", 9, ended=True, start_s=T + day * DAY))
        rig.runtime.publish(
            [DetectionStatus(network="town", at=instant(T + 60 * DAY), learned=1, sensors=[])]
        )
        wait_for(lambda: hook.steps("lasting"))
        rig.find(location("recent", 9, sure=True, ended=True, start_s=T + 55 * DAY))
        wait_for(lambda: hook.steps("recent") == ["opened", "located", "ended"])
        rig.alert("recent", lambda alert: alert.deliveries)
        assert len(rig.alerts()) == 13
        assert {name for name, alert in rig.alerts().items() if alert.deliveries} == {"lasting", "recent"}
