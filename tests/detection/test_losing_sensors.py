from dataclasses import replace

import numpy as np
import pytest

from mainswatch.detection import Detector
from mainswatch.events import Anomaly
from mainswatch.network import Readings
from mainswatch.tables import make_sensor
from mainswatch_simulators import Closure, Fault, Leak
from tests.detection.scenes import LOGGERS, METERS, SETTINGS, Scene, day, days

FLEET = [*LOGGERS, *METERS]
SITES = ["n0-4", "n0-5", "n4-0", "n5-0", "n1-2", "n1-5", "n4-3", "n5-3", "n6-3", "n5-6", "n2-6", "low1"]
OTHERS = [make_sensor(f"Q-{site}", "pressure", site, "m") for site in SITES]


def of(scene, sensors):
    """Return the readings of some sensors, numbered in that order."""
    place = np.array([sensors.index(each) if each in sensors else -1 for each in scene.sensors])
    readings = scene.readings
    rows = place[readings.sensor] >= 0
    return Readings(readings.time_s[rows], place[readings.sensor[rows]], readings.value[rows])


def test_a_lone_meter_that_misreads_for_a_day_still_shows_a_later_burst(network):
    events = Fault("F-main", "shifted", day(8.3), day(9.3), 3.0), Leak("e4-5", day(15.3), 80.0)
    report = Scene.play(network, 18, *events, sensors=METERS[:1]).report()
    assert any(15.3 < days(incident.opened_at) < 17.3 for incident in report.incidents)


def test_with_every_sensor_out_of_range_coverage_says_at_once_that_nothing_is_seen(network):
    report = Scene.play(network, 7.7, *(Fault(each.id, "out_of_range", day(7.5)) for each in FLEET)).report()
    assert report.detectable_m3h.median is None and "No leak can be seen" in report.coverage_warning


def test_a_wholly_new_fleet_does_not_pass_a_running_leak_off_as_repaired(network):
    scene = Scene.play(network, 12, Leak("e4-5", day(7.3), 12.0), sensors=FLEET + OTHERS)
    detector = Detector("town", network, FLEET, SETTINGS)
    detector.advance(of(scene, FLEET), day(8))
    detector.change_sensors(OTHERS)
    detector.advance(of(scene, OTHERS), day(8.1))
    assert "No leak can be seen" in detector.coverage().warning
    (last,) = [each for each in detector.advance(of(scene, OTHERS), np.inf) if isinstance(each, Anomaly)]
    assert last.ended_at and "may still be running" in last.note


def test_a_closure_ends_though_the_loggers_have_moved_and_kept_their_ids(network):
    scene = Scene.play(network, 18, Closure("s0-2", day(7.4), day(16.4)), sensors=FLEET + OTHERS)
    detector = Detector("town", network, FLEET, SETTINGS)
    detector.advance(of(scene, FLEET), day(10))
    (began,) = {change.change for change in detector.network_changes() if change.kind == "closure"}
    moved = [replace(new, id=old.id) for new, old in zip(OTHERS, LOGGERS[::-1], strict=True)]
    detector.change_sensors(moved + METERS)
    detector.advance(of(scene, OTHERS + METERS), day(18))
    ended = [change for change in detector.network_changes() if change.change == began][-1]
    assert days(ended.ended_at) == pytest.approx(16.4, abs=0.1)
