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
from tests.detection.scenes import LOGGERS, METERS, SETTINGS, Scene, day, days, keep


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


@pytest.fixture(scope="module")
def closed_at_day_9(network):
    """Return what is found after a verdict on a burst of 12 m³/h, which may change on day 9."""
    first = Leak("e4-5", day(8.3), 12.0, day(9))
    detector = detector_of(scene := Scene.play(network, 9, first))
    (incident,) = {
        one.incident for one in detector.advance(scene.readings, day(9)) if isinstance(one, Anomaly)
    }
    saved = detector.snapshot()

    def play(false_alarm, *later_leaks):
        scene = Scene.play(network, 10.5, first, *later_leaks)
        detector.restore(saved)
        detector.close_incident(incident, false_alarm, "e4-5")
        found = [one for one in detector.advance(scene.readings, day(10.5)) if isinstance(one, Anomaly)]
        assert {one.incident for one in found} <= {incident}
        return found

    return play


def test_a_repair_that_has_not_stopped_the_leak_reopens_its_incident_within_hours(closed_at_day_9):
    assert closed_at_day_9(False) == []
    first, *_, last = closed_at_day_9(False, Leak("e4-5", day(9), 12.0))
    assert (first.reopenings, first.ended_at, first.note) == (1, None, "The repair has not stopped it.")
    assert days(first.at) <= 9.25
    assert last.water_lost_m3 == pytest.approx(12 * 24 * (days(last.at) - 8.3), rel=0.15)


def test_a_failed_repair_that_is_first_taken_for_a_new_burst_keeps_its_incident(network, monkeypatch):
    monkeypatch.setattr("mainswatch.detection.tracking.review.Reviewer.check_repairs", lambda *_: None)
    scene = Scene.play(network, 10, Leak("e4-5", day(7.3), 40.0), step_s=900)
    detector = detector_of(scene)
    (first,) = {one.incident for one in detector.advance(scene.readings, day(8)) if isinstance(one, Anomaly)}
    detector.close_incident(first, False)
    later = [one for one in detector.advance(scene.readings, day(10)) if isinstance(one, Anomaly)]
    assert {(one.incident, one.reopenings) for one in later} == {(first, 1)}


def test_a_false_alarm_is_raised_again_only_if_it_grows(closed_at_day_9):
    assert closed_at_day_9(True, Leak("e4-5", day(9), 12.0)) == []
    first, *_ = closed_at_day_9(True, Leak("e4-5", day(9), 12.0, day(9.6)), Leak("e4-5", day(9.6), 30.0))
    assert (first.reopenings, first.note) == (1, "It has grown since it was closed as a false alarm.")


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
