"""Alerting for a district that has no model, and for leaks that only the meters have seen."""

import json
import time
from datetime import date

import pytest

from mainswatch.events import DetectionStatus, NightFlow
from mainswatch.events.base import instant
from mainswatch.events.operations import Silence
from mainswatch.events.report import updated
from mainswatch.network import load
from mainswatch_services.alerting import silences
from mainswatch_services.alerting.assessment import leak_alert
from mainswatch_services.alerting.notification import text
from mainswatch_services.alerting.progress import Progress
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings
from tests.alerting.rig import action, from_the_meters, running
from tests.servers import get, wait_for
from tests.services.fakes import HOUR, T


def alert_of(**more):
    return leak_alert(None, updated(None, from_the_meters("a", **more)), 20)


def silence(**scope):
    now_s = time.time()
    times = {"at": instant(now_s), "starts_at": instant(now_s - 60), "ends_at": instant(now_s + HOUR)}
    return Silence(network="town", by="ana", **times, **scope)


@pytest.mark.parametrize(
    ("flow", "awaited", "never"),
    [(2, "info", "warning"), (25, "warning", "critical"), (60, "critical", "critical")],
)
def test_a_leak_that_cannot_be_located_is_as_urgent_as_a_located_one(flow, awaited, never):
    assert (alert_of(flow=flow).severity, alert_of(flow=flow, locatable=False).severity) == (awaited, never)


def test_the_advice_says_where_to_start_or_what_is_awaited():
    never, awaited = alert_of(locatable=False, nearest_gauge="P3"), alert_of(zone="East")
    assert never.summary == "Leak of 10 m³/h near gauge P3"
    assert text(never, "UTC").startswith("Survey or step test the district, starting near gauge P3.")
    assert awaited.summary == "Leak of 10 m³/h in zone East, not yet located"
    assert text(awaited, "UTC").startswith("So far only the meters show it.")
    assert "None" not in text(never, "UTC") + text(awaited, "UTC")


def test_a_silence_on_pipes_does_not_cover_a_leak_with_no_place():
    district = District(NetworkSettings(name="town", sensors=""), network := load("Net1"), [])
    for planned, covers in ((silence(pipes=list(network.pipe_ids)), False), (silence(), True)):
        assert bool(silences.covering([planned], alert_of(), district, [time.time()])) == covers


def test_progress_is_that_of_the_meters_when_the_loggers_are_a_day_behind():
    progress, times = Progress(None), {"at": instant(T), "meters_at": instant(T + 24 * HOUR)}
    progress.note_statuses([DetectionStatus(network="town", learned=1, sensors=[], **times)])
    assert progress.judged_s("town") == T + 24 * HOUR


def test_nights_leaks_silences_and_verdicts_reach_the_report(tmp_path, hook):
    (tmp_path / "meters.csv").write_text("id,kind,element,unit\nin,flow,inlet,m3/h\nP3,pressure,,m\n")
    settings = {"network": None, "sensors": "meters.csv", "connection_count": 1000, "water_cost": 2}
    nights = [
        NightFlow(network="town", at=instant(T + day * 24 * HOUR), day=date(2024, 1, day), minimum_m3h=11.7)
        for day in (2, 1, 2)
    ]
    with running(tmp_path, webhook=hook.url, **settings) as rig:
        for scope in ({"pipes": ["10"]}, {"area": [(0, 0), (1, 0), (1, 1)]}):
            assert "has no model" in rig.ask(silence(**scope))
        assert rig.ask(silence(sensors=["P3"])) is None
        rig.find(*nights, *(from_the_meters(name, locatable=False) for name in ("real", "false")))
        wait_for(lambda: hook.steps("real") == ["opened"])
        assert "has no model" in rig.ask(action("real", "repaired", pipe="10"))
        assert rig.ask(action("real", "repaired")) is rig.ask(action("false", "false_alarm")) is None
        report = json.loads(get(f"{rig.runtime.url}/api/v1/networks/town/report")[1])
    assert [night["day"] for night in report["night_flow"]] == ["2024-01-01", "2024-01-02"]
    leakage = report["leakage"]
    assert (leakage["current"]["m3_per_day"], leakage["lost_cost"]) == (240, 960)
    assert (leakage["incidents_lost_m3"], leakage["saved_m3"]) == (10, 10 * 24 * 30)
