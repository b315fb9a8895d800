"""A new model, a new date to learn from or a corrected unit, with the real detector."""

import re
from dataclasses import replace
from datetime import date

import pytest

from mainswatch.detection import DetectionSettings, Detector
from mainswatch.events import Anomaly, SensorHealth
from mainswatch.events.base import instant
from mainswatch.events.operations import Verdict
from mainswatch.network import Network, load
from mainswatch.tables import make_sensor
from mainswatch_services.cli.main import main
from mainswatch_simulators import Leak
from tests.detection.scenes import DAY, Scene, day
from tests.districts import scenes as districts
from tests.districts.test_commands import files
from tests.services.two_speeds import Live
from tests.towns import town

BEGAN, CHANGED, REPAIRED, LAST = 7.3, 8.0, 8.4, 8.9


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    network = town(tmp_path_factory.mktemp("town"))
    return Scene.play(network, LAST, Leak("e4-5", day(BEGAN), 20.0, day(REPAIRED)), step_s=1800)


def watched(scene, folder):
    readings = scene.readings
    live = Live(
        folder, scene.network, scene.sensors, readings, readings.time_s + 2, day(CHANGED - 0.05), learn="4d"
    )
    live.run_until(day(CHANGED))
    live.watch.save()
    return live


def renamed(scene, folder):
    (folder / "new.inp").write_bytes(re.sub(rb"(?m)^([es]\d-\d) ", rb"new-\1 ", scene.network.inp))
    return load(folder / "new.inp")


def test_an_open_leak_stays_one_incident_on_a_model_with_other_pipe_ids(scene, tmp_path):
    live = watched(scene, tmp_path)
    with live.closing():
        (before,) = live.incidents.values()
        live.restart(renamed(scene, tmp_path))
        assert day(BEGAN - 7) <= live.watch.detector.done_s <= day(BEGAN - 5)
        live.run_until(day(CHANGED + 0.1))
        (after,) = live.incidents.values()
        assert (after.id, after.opened_at, after.located_at) == (
            before.id,
            before.opened_at,
            before.located_at,
        )
        assert scene.metres(after.pipe.removeprefix("new-"), "e4-5") <= 300
        assert after.pipe.startswith("new-")
        live.watch.save()
        live.restart()
        live.run_until(day(LAST))
    (last,) = live.incidents.values()
    assert day(REPAIRED) < last.ended_at.timestamp() < day(REPAIRED + 0.5)
    assert last.water_lost_m3 == pytest.approx(20 * 24 * (REPAIRED - BEGAN), rel=0.15)


def test_a_false_alarm_stays_closed_when_a_date_to_learn_from_is_given(tmp_path):
    (time_s, flow), sensors = districts.usual(1, 34), [districts.INLET]
    readings = districts.readings_of(sensors, time_s, flow + 8.0 * districts.during(time_s, 29.1))
    live = Live(tmp_path, Network.empty("north"), sensors, readings, readings.time_s + 2, districts.day(29))
    with live.closing():
        live.run_until(districts.day(30))
        (before,) = live.incidents.values()
        live.watch.close_incident(
            Verdict(network="north", at=before.updated_at, incident=before.id, false_alarm=True)
        )
        live.restart(learn_from=date(2021, 1, 12))
        assert instant(live.watch.detector.done_s).isoformat() == "2021-01-12T00:00:00+00:00"
        live.run_until(districts.day(34))
        assert live.watch.status().learned == 1
    assert list(live.incidents.values()) == [before]


def test_a_logger_whose_unit_is_corrected_is_not_blamed(scene):
    right, settings = scene.sensors[0], DetectionSettings(learn_s=4 * DAY)
    wrong = replace(right, unit="ft", scale=0.3048)
    misread = replace(
        scene.readings, value=scene.readings.value * (1 - 0.6952 * (scene.readings.sensor == 0))
    )
    before = Detector("town", scene.network, [wrong, *scene.sensors[1:]], settings)
    before.advance(misread, day(4.5))
    after = Detector("town", scene.network, scene.sensors, settings)
    after.restore(before.snapshot())
    assert not [
        one for one in after.advance(scene.readings, day(7)) if isinstance(one, SensorHealth | Anomaly)
    ]
    assert after.status().sensors[0].state == "healthy"


def test_a_meter_whose_unit_is_corrected_raises_no_leak():
    (time_s, flow), wrong = districts.usual(1, 30), make_sensor("in", "flow", "inlet", "m3/h")
    before = Detector("north", None, [wrong], districts.SETTINGS)
    before.advance(districts.readings_of([wrong], time_s, flow), districts.day(25))
    after, readings = (
        Detector("north", None, [districts.INLET], districts.SETTINGS),
        districts.readings_of([districts.INLET], time_s, flow),
    )
    after.restore(before.snapshot())
    after.advance_meters(readings, after.done_s)
    assert after.status().learned == 1
    assert not [one for one in after.advance(readings, districts.day(30)) if isinstance(one, Anomaly)]


def test_loading_older_history_says_how_to_use_it(tmp_path, capsys):
    time_s, flow = districts.usual(1, 4)
    for rows, is_told in ((slice(48, None), False), (slice(48), True)):
        assert (
            main(["load-history", *files(tmp_path, flow[rows], time_s[rows]), "--data-dir", str(tmp_path)])
            == 0
        )
        assert ("set learn_from" in capsys.readouterr().err) == is_told
