from dataclasses import replace

import numpy as np
import pytest

from mainswatch.detection import Detector
from mainswatch.detection.snapshot.keys import DOCUMENTS
from mainswatch.network import Readings
from mainswatch.tables import make_sensor
from mainswatch_simulators import Closure, Fault, Leak, Logger, SettingChange
from tests.detection.scenes import LOGGERS, METERS, SETTINGS, Scene, day


@pytest.fixture(scope="module")
def quiet_report(network):
    return Scene.play(network, 8).report()


def test_good_coverage_gives_a_figure_for_each_pipe_and_no_warning(network, quiet_report):
    assert list(quiet_report.detectable_by_pipe_m3h) == list(network.pipe_ids)
    assert 0 < quiet_report.detectable_m3h.median <= quiet_report.detectable_m3h.nine_in_ten
    assert set(quiet_report.sensor_noise_m) == {sensor.id for sensor in LOGGERS}
    assert quiet_report.coverage_warning == ""


@pytest.mark.parametrize("pipe", ["s1-1", "e4-5"])
def test_a_burst_of_twice_the_detectable_flow_alarms_in_a_day_and_one_of_half_does_not(
    network, quiet_report, pipe
):
    m3h = quiet_report.detectable_by_pipe_m3h[pipe]
    large, small = (Scene.play(network, 9, Leak(pipe, day(8), share * m3h)).report() for share in (2, 0.5))
    assert (len(large.incidents), len(small.incidents)) == (1, 0)


def test_poor_coverage_is_said_with_its_reason(network, quiet_report):
    coarse = {sensor.id: Logger(3600, 1.02) for sensor in LOGGERS}
    report = Scene.play(network, 8, sensors=LOGGERS, loggers=coarse).report()
    assert "Coverage is poor" in report.coverage_warning and "steps of 1.0 m" in report.coverage_warning
    assert (report.detectable_m3h.median or np.inf) > 3 * quiet_report.detectable_m3h.median


def test_coverage_follows_the_sensors_that_fall_silent(network, quiet_report):
    silences = [Fault(sensor.id, "silent", day(7.5)) for sensor in [*LOGGERS[2:], *METERS]]
    report = Scene.play(network, 10, *silences).report()
    assert "fewer than three pressure sensors" in report.coverage_warning
    assert report.detectable_m3h.median > 2 * quiet_report.detectable_m3h.median
    assert set(report.sensor_noise_m) == {sensor.id for sensor in LOGGERS[:2]}


def test_a_model_that_has_no_solution_is_said_until_it_has_one_again(network, monkeypatch):
    scene = Scene.play(network, 11)
    detector = Detector("town", network, scene.sensors, SETTINGS)
    detector.advance(scene.readings, day(7.5))
    with monkeypatch.context() as patch:
        patch.setattr("mainswatch.detection.monitoring.fit_frame", lambda *arguments: None)
        detector.advance(scene.readings, day(8.5))
    assert "no solution" in detector.coverage().warning and detector.coverage().detectable_m3h.median is None
    detector.advance(scene.readings, day(11))
    assert detector.coverage().warning == "" and detector.coverage().detectable_m3h.median > 0


def test_a_sound_model_has_no_disagreements(quiet_report):
    assert (quiet_report.calibration.disagreements, quiet_report.calibration.probably_shut) == ([], [])


def test_calibration_names_a_wrong_zero_a_wrong_setting_and_a_shut_main(network):
    wrong = Fault("P-n2-5", "shifted", day(0), size=3.0), SettingChange("valve", day(0), -4.0)
    sensors = [*LOGGERS, make_sensor("P-low0", "pressure", "low0", "m"), *METERS]
    scene = Scene.play(network, 8, *wrong, Closure("s0-2", day(0)), sensors=sensors)
    calibration = scene.report().calibration
    differences = {each.name: each.observed - each.modelled for each in calibration.disagreements}
    assert differences == pytest.approx({"P-n2-5": 3.0, "valve": -4.0}, abs=1.0)
    (shut,) = calibration.probably_shut
    assert scene.metres(shut.pipe, "s0-2") <= 300
    assert calibration.error_after_m < 0.1 * calibration.error_before_m


def test_a_gauges_own_elevation_is_used(network):
    scene = Scene.play(network, 8)
    elevation_m = network.elevation_m[network.node_index[LOGGERS[0].element]] + 5
    readings = scene.readings
    scene.readings = Readings(readings.time_s, readings.sensor, readings.value - 5 * (readings.sensor == 0))
    assert [each.name for each in scene.report().calibration.disagreements] == [LOGGERS[0].id]
    scene.sensors[0] = replace(LOGGERS[0], elevation_m=elevation_m)
    assert scene.report().calibration.disagreements == []


@pytest.mark.parametrize("kind", DOCUMENTS, ids=lambda kind: kind.__name__)
def test_a_snapshot_stores_every_field(kind):
    assert set(DOCUMENTS[kind].values()) == set(
        getattr(kind, "model_fields", None) or kind.__dataclass_fields__
    )
