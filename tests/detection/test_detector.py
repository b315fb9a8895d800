import io
from dataclasses import replace

import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.detection import DetectionSettings, Detector
from mainswatch.events import Anomaly
from mainswatch.network import Readings, load
from mainswatch.tables import make_sensor
from mainswatch_simulators import Leak, Realism
from tests.detection.scenes import LOGGERS, METERS, SETTINGS, Scene, day, keep


def detector_of(scene, sensors=None):
    return Detector("town", scene.network, sensors or scene.sensors, SETTINGS)


@pytest.fixture(scope="module")
def findings(eventful):
    return detector_of(eventful).advance(eventful.readings, day(14))


def test_restarts_at_any_moment_change_no_finding(eventful, findings):
    found, saved = [], None
    for cut in [0.001, 3.2, 7.0, 7.35, 8.31, 8.34, 8.5, 10.63, 12.22, 14]:
        detector = detector_of(eventful)
        if saved:
            detector.restore(saved)
        found += detector.advance(eventful.readings.between(detector.done_s or 0, day(cut)), day(cut))
        saved = detector.snapshot()
    assert found == findings


@pytest.mark.parametrize("cut", [8.4, 11.1])
def test_cutting_the_readings_short_changes_nothing_reported_before(eventful, eventful_report, cut):
    short = eventful.report(cut).incidents
    whole = [each for each in eventful_report.incidents if each.opened_at.timestamp() <= day(cut)]
    assert [(each.id, each.opened_at) for each in short] == [(each.id, each.opened_at) for each in whole]
    for early, late in zip(short, whole, strict=True):
        if late.located_at.timestamp() <= day(cut):
            assert (early.located_at, early.pipe, early.candidates) == (
                late.located_at,
                late.pipe,
                late.candidates,
            )
        else:
            assert early.located_at is None


def test_a_snapshot_of_another_model_or_version_or_a_damaged_one_is_refused(eventful):
    saved = detector_of(eventful).snapshot()
    with pytest.raises(InputError, match="another version of Net1"):
        Detector("other", load("Net1"), [make_sensor("P", "pressure", "11", "m")]).restore(saved)
    with pytest.raises(InputError, match="damaged"):
        detector_of(eventful).restore(saved[:-40])
    later = io.BytesIO()
    np.savez(later, version=99)
    with pytest.raises(InputError, match="version 99"):
        detector_of(eventful).restore(later.getvalue())


def test_status_shows_learning_and_then_the_gap_that_a_leak_leaves(eventful):
    detector = detector_of(eventful)
    assert detector.status() is None
    detector.advance(eventful.readings, day(3.5))
    assert detector.status().learned == pytest.approx(0.5, abs=0.01)
    assert {sensor.state for sensor in detector.status().sensors} == {"learning"}
    detector.advance(eventful.readings, day(7.8))
    assert [sensor.sensor for sensor in detector.status().sensors if sensor.state != "healthy"] == ["P-n5-2"]
    detector.advance(eventful.readings, day(9.4))
    (near,) = [sensor for sensor in detector.status().sensors if sensor.sensor == "P-n6-6"]
    assert near.measured < near.expected - near.threshold


@pytest.mark.parametrize("false_alarm", [True, False])
def test_a_closed_incident_comes_back_only_if_it_was_called_repaired_and_still_leaks(network, false_alarm):
    scene = Scene.play(network, 13, Leak("e4-5", day(8.3), 12.0))
    detector = detector_of(scene)
    (first,) = {
        each.incident for each in detector.advance(scene.readings, day(9)) if isinstance(each, Anomaly)
    }
    detector.close_incident(first, false_alarm, "e4-5")
    later = {each.incident for each in detector.advance(scene.readings, day(13)) if isinstance(each, Anomaly)}
    assert first not in later
    assert len(later) == (0 if false_alarm else 1)


def test_a_moved_logger_learns_anew_while_the_others_go_on(network):
    moved = make_sensor("moved", "pressure", "n5-5", "m")
    scene = Scene.play(network, 13, Leak("e4-5", day(11.3), 12.0), sensors=[*LOGGERS, *METERS, moved])
    last = len(scene.sensors) - 1
    detector = detector_of(scene, scene.sensors[:-1])
    detector.advance(keep(scene.readings, scene.readings.sensor < last), day(8))
    detector.change_sensors([*scene.sensors[1:-1], replace(moved, id=LOGGERS[0].id)])
    rest = keep(scene.readings, scene.readings.sensor > 0)
    rest = Readings(rest.time_s, rest.sensor - 1, rest.value)
    detector.advance(rest, day(9))
    assert [sensor.state for sensor in detector.status().sensors] == ["healthy"] * (last - 1) + ["learning"]
    anomaly = [each for each in detector.advance(rest, day(13)) if isinstance(each, Anomaly)][-1]
    (change,) = [change for change in anomaly.changes if change.sensor == LOGGERS[0].id]
    assert change.change < -change.threshold
    assert scene.metres(anomaly.fits[0].pipe, "e4-5") <= 300


def test_the_water_balance_is_the_models_demand_and_the_night_flow_its_lowest_hours(network):
    scene = Scene.play(network, 4.1, realism=Realism.none())
    base_m3h = sum(
        float(line.split()[2]) for line in network.inp.decode().splitlines() if line.endswith(" day")
    )
    balance = scene.report().water_balance
    assert [each.day.day for each in balance] == [1, 2, 3, 4]
    for each in balance[1:]:
        assert each.consumed_m3 == pytest.approx(24 * base_m3h, rel=0.01)
        assert each.inflow_m3 == pytest.approx(each.consumed_m3 + each.stored_m3, abs=0.2)
        assert each.minimum_night_flow_m3h == pytest.approx(0.3 * base_m3h, rel=0.05)


@pytest.mark.parametrize("wrong", [{"learn_s": 3600}, {"timezone": "Mars/Olympus"}, {"week_start": 7}])
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(InputError):
        DetectionSettings(**wrong)
