import numpy as np
import pytest

from mainswatch.network import Readings
from mainswatch.tables import make_sensor
from mainswatch_simulators import Leak, Logger
from tests.detection.scenes import LOGGERS, METERS, Scene, day, days, keep, variant

PSI_M = 0.703
KINDS = {
    "whole psi": Logger(900, PSI_M),
    "hourly": Logger(3600, 0.1),
    "stored on change": Logger(900, 0.1, on_change=True),
    "tenths of a bar on change": Logger(900, 1.02, on_change=True),
    "drift and barometer": Logger(900, 0.1, drift_per_day=0.002, barometer_m=0.08),
}


@pytest.mark.parametrize("logger", KINDS.values(), ids=KINDS)
def test_coarse_loggers_hide_no_burst_and_are_not_blamed(network, logger):
    loggers = {sensor.id: logger for sensor in LOGGERS}
    report = Scene.play(network, 11, Leak("e4-5", day(9.1), 15.0), loggers=loggers).report()
    (incident,) = report.incidents
    assert 9.1 < days(incident.opened_at) <= 9.1 + 4 / 24
    assert report.sensor_faults == []


def test_a_meter_on_a_shut_link_is_not_stuck(network, tmp_path):
    model = variant(network, tmp_path, "[PIPES]\n", "[PIPES]\ncross n0-1 n5-5 300 100 120 0 CLOSED\n")
    sensors = [*LOGGERS, *METERS, make_sensor("F-cross", "flow", "cross", "m3/h")]
    scene = Scene.play(model, 9, sensors=sensors)
    readings = scene.readings
    value = np.where(readings.sensor == len(sensors) - 1, 0.0, readings.value)
    scene.readings = Readings(readings.time_s, readings.sensor, value)
    assert scene.report().sensor_faults == []


def test_loggers_that_come_back_from_a_break_with_new_zeros_raise_no_alarm(network):
    scene = Scene.play(network, 18)
    readings = keep(scene.readings, (scene.readings.time_s < day(9)) | (scene.readings.time_s > day(14)))
    zeros = np.append(np.random.default_rng(1).normal(0, 0.15, len(LOGGERS)), np.zeros(len(METERS)))
    value = readings.value + zeros[readings.sensor] * (readings.time_s > day(14))
    scene.readings = Readings(readings.time_s, readings.sensor, value)
    assert scene.report().incidents == []
