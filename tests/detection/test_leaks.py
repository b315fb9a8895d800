import numpy as np
import pytest

from mainswatch.detection import DetectionSettings
from mainswatch_simulators import Fault, Leak, Realism
from tests.detection.scenes import DAY, METERS, Scene, day, days, keep

HOUR = 1 / 24


def test_overlapping_bursts_are_each_reported_once_soon_and_near(eventful, eventful_report):
    truth = [("e4-5", 8.3, 12.0), ("s1-1", 10.6, 15.0)]
    for incident, (pipe, start, flow_m3h) in zip(eventful_report.incidents, truth, strict=True):
        assert start < days(incident.opened_at) <= start + 2.5 * HOUR
        assert days(incident.began_at) == pytest.approx(start, abs=HOUR)
        assert eventful.metres(incident.pipe, pipe) <= 300
        assert pipe in [candidate.pipe for candidate in incident.candidates]
        assert incident.flow_m3h == pytest.approx(flow_m3h, rel=0.2)
        assert not incident.growing


def test_a_repair_ends_its_own_incident_with_the_water_that_it_lost(eventful_report):
    repaired, running = eventful_report.incidents
    assert 12.2 < days(repaired.ended_at) <= 12.2 + 4 * HOUR
    assert repaired.water_lost_m3 == pytest.approx(12.0 * 24 * 3.9, rel=0.2)
    assert running.ended_at is None


def test_an_incident_names_the_sensors_that_fell(eventful_report):
    changes = {change.sensor: change for change in eventful_report.incidents[0].changes}
    assert changes["P-n6-6"].change < -changes["P-n6-6"].threshold
    assert "P-low2" not in changes  # a reducing valve holds it
    assert eventful_report.incidents[0].signature == list(changes)


def test_candidates_are_the_shortest_list_with_nine_tenths(eventful_report):
    for incident in eventful_report.incidents:
        shares = [candidate.probability for candidate in incident.candidates]
        assert sum(shares[:-1]) < 0.9 <= sum(shares) + 1e-5


def test_pumping_and_strong_seasons_raise_no_alarm(network):
    report = Scene.play(
        network, 45, realism=Realism(season_swing=0.25, day_swing=0.08, outages_per_day=0.0)
    ).report()
    assert (report.incidents, report.sensor_faults) == ([], [])


def test_a_leak_that_grows_for_weeks_is_followed_and_not_learned_away(network):
    scene = Scene.play(network, 40, Leak("e2-4", day(8), 14.0, growth_s=28 * DAY))
    (incident,) = scene.report().incidents
    assert days(incident.opened_at) < 32  # by when it loses 10 m³/h, a tenth of the demand
    assert incident.growing and incident.ended_at is None
    assert incident.flow_m3h == pytest.approx(14.0, rel=0.25)
    assert scene.metres(incident.pipe, "e2-4") <= 300


def test_a_burst_where_a_leak_from_before_learning_was_mended_is_a_new_leak(network):
    old, new = Leak("e4-5", day(0), 12.0, day(8.3)), Leak("e4-5", day(12.3), 12.0)
    (incident,) = Scene.play(network, 14, old, new).report().incidents
    assert 12.3 < days(incident.opened_at) < 12.8


def test_a_hydrant_flushed_for_twenty_minutes_is_no_leak(network):
    flushes = [Leak("e4-5", day(8 + n) + 600 * n, 30.0, day(8 + n) + 600 * n + 1200) for n in (0, 3)]
    assert Scene.play(network, 12, *flushes).report().incidents == []


def test_meters_alone_raise_the_alarm_and_say_that_they_cannot_locate(network):
    (incident,) = Scene.play(network, 13, Leak("e4-5", day(10.3), 35.0), sensors=METERS).report().incidents
    assert 10.3 < days(incident.opened_at) < 12.3
    assert (incident.pipe, incident.located_at) == (None, None)
    assert "too few" in incident.note


def test_losing_a_quarter_of_the_sensors_stops_nothing(network):
    lost = [Fault(name, "silent", day(7.5)) for name in ("P-n6-6", "P-n2-2", "P-n0-3", "F-pump")]
    scene = Scene.play(network, 12, Leak("e4-5", day(10.3), 12.0), *lost)
    report = scene.report()
    assert {fault.sensor for fault in report.sensor_faults} == {fault.sensor for fault in lost}
    (incident,) = report.incidents
    assert scene.metres(incident.best_pipe, "e4-5") <= 300


@pytest.mark.parametrize(("start", "end"), [(-1, 9), (4, 8), (-1, 16)])
def test_a_leak_in_the_learning_period_hides_no_later_one_and_its_repair_is_none(network, start, end):
    old = Leak("s1-1", day(max(start, 0.01)), 12.0, day(end))
    scene = Scene.play(network, 21, old, Leak("e4-5", day(19.3), 12.0))
    (incident,) = scene.report(settings=DetectionSettings()).incidents
    assert 19.3 < days(incident.opened_at) < 19.5
    assert scene.metres(incident.pipe, "e4-5") <= 300


def test_a_leak_that_begins_in_the_learning_period_is_reported_after_it(network):
    scene = Scene.play(network, 19, Leak("e4-5", day(9.3), 12.0))
    (incident,) = scene.report(settings=DetectionSettings()).incidents
    assert 14 < days(incident.opened_at) < 18
    assert scene.metres(incident.best_pipe, "e4-5") <= 300


def test_a_gap_lengthens_the_learning_period(network):
    scene = Scene.play(network, 14, Leak("e4-5", day(12.3), 12.0))
    scene.readings = keep(scene.readings, np.abs(scene.readings.time_s - day(4)) > 2 * DAY)
    (incident,) = scene.report().incidents
    assert scene.metres(incident.pipe, "e4-5") <= 300


@pytest.mark.parametrize("step_s", [60, 900, 3600])
def test_other_intervals_than_five_minutes_work(network, step_s):
    scene = Scene.play(network, 11, Leak("e4-5", day(8.3), 12.0), step_s=step_s)
    (incident,) = scene.report().incidents
    assert 8.3 < days(incident.opened_at) < 8.6
    assert scene.metres(incident.best_pipe, "e4-5") <= 300


def test_readings_without_any_noise_work(network):
    report = Scene.play(network, 11, Leak("e4-5", day(9.3), 12.0), realism=Realism.none()).report()
    (incident,) = report.incidents
    assert incident.candidates[0].pipe == "e4-5"
    assert report.sensor_faults == []
