import pytest

from mainswatch_simulators import Fault, Leak
from tests.detection.scenes import Scene, day, days

FAULTS = [
    Fault("P-n2-2", "stuck", day(8), day(10)),
    Fault("P-n4-4", "shifted", day(11), day(13), -0.8),
    Fault("P-n6-6", "drifting", day(14), day(18), -0.25),
    Fault("P-n0-3", "silent", day(19), day(20)),
    Fault("P-n2-5", "out_of_range", day(20.5), day(21.5)),
    Fault("F-main", "shifted", day(22), day(24), 0.3),
    Fault("L-T", "stuck", day(25), day(26)),
]


@pytest.fixture(scope="module")
def report(network):
    return Scene.play(network, 28, *FAULTS).report()


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: f"{fault.sensor}-{fault.kind}")
def test_a_faulty_sensor_is_named_once_and_taken_back(report, fault):
    (named,) = [each for each in report.sensor_faults if each.sensor == fault.sensor]
    assert named.kind == fault.kind
    assert fault.start_s < named.opened_at.timestamp() < fault.end_s
    assert fault.end_s <= named.ended_at.timestamp() < fault.end_s + 24 * 3600


def test_faulty_sensors_raise_no_incident_and_no_sound_one_is_blamed(report):
    assert report.incidents == []
    assert len(report.sensor_faults) == len(FAULTS)


def test_two_loggers_that_shift_together_are_no_leak(network):
    both = [Fault(name, "shifted", day(8), size=-0.6) for name in ("P-n6-6", "P-n2-2")]
    report = Scene.play(network, 10, *both).report()
    assert report.incidents == []
    assert {fault.sensor for fault in report.sensor_faults} == {"P-n6-6", "P-n2-2"}


def test_a_logger_that_stays_shifted_is_zeroed_anew_and_helps_again(network):
    scene = Scene.play(
        network, 19, Fault("P-n6-6", "shifted", day(8), size=1.0), Leak("e4-5", day(17.3), 12.0)
    )
    report = scene.report()
    (fault,), (incident,) = report.sensor_faults, report.incidents
    assert 15 <= days(fault.ended_at) < 16
    assert "P-n6-6" in incident.signature
