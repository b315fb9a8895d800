"""Pumps and tanks that no meter speaks for."""

import pytest

from mainswatch.network import load
from mainswatch_simulators import Leak
from tests.detection.scenes import LOGGERS, Scene, day, days
from tests.towns import town


def altered(folder, *changes):
    town(folder)
    text = (folder / "town7.inp").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "altered.inp").write_text(text)
    return load(folder / "altered.inp")


def assert_only_the_burst_is_reported(network, on_day=11):
    scene = Scene.play(network, on_day + 2, Leak("e4-5", day(on_day + 0.3), 12.0), sensors=LOGGERS)
    report = scene.report()
    (incident,) = report.incidents
    assert on_day + 0.3 < days(incident.opened_at) < on_day + 0.5
    assert scene.metres(incident.pipe, "e4-5") <= 300
    assert incident.flow_m3h == pytest.approx(12.0, rel=0.3)  # no meter shows it
    assert report.sensor_faults == []
    assert report.water_balance == []


def test_pressures_alone_find_a_burst_although_the_pump_is_unmetered(network):
    assert_only_the_burst_is_reported(network, on_day=10)


def test_two_pumps_in_series_that_start_together_are_no_leak(tmp_path):
    controls = "LINK second OPEN IF NODE T BELOW 1.5\nLINK second CLOSED IF NODE T ABOVE 3.5\n"
    network = altered(
        tmp_path,
        ("hill 45 8 day\n", "hill 45 8 day\nbetween 20 0\n"),
        ("pump n6-0 T HEAD lift", "pump n6-0 between HEAD lift\nsecond between T HEAD lift"),
        ("lift 25 30", "lift 25 15"),
        ("[CONTROLS]\n", f"[CONTROLS]\n{controls}"),
    )
    assert_only_the_burst_is_reported(network)


def test_a_pipe_at_a_tank_that_the_model_keeps_shut_stays_shut(tmp_path):
    network = altered(
        tmp_path, ("[PIPES]\n", "[PIPES]\nspare T n6-6 300 100 120 0 CLOSED\n"), ("T 80 2 0", "T 80 3.4 0")
    )
    assert_only_the_burst_is_reported(network)
