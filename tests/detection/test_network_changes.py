import pytest

from mainswatch.tables import make_sensor
from mainswatch_simulators import Closure, Customer, Draw, HeadChange, Leak, Opening, SettingChange
from tests.detection.scenes import LOGGERS, METERS, Scene, day, days, variant

HOUR = 1 / 24


def of_kind(report, kind):
    return [change for change in report.network_changes if change.kind == kind]


@pytest.fixture(scope="module")
def works(network):
    """A main is shut for five days, and a pipe bursts meanwhile."""
    scene = Scene.play(network, 15, Closure("s0-2", day(8.4), day(13.4)), Leak("e4-5", day(10.5), 15.0))
    return scene, scene.report()


def test_a_shut_pipe_is_reported_once_with_its_place_start_and_end(works):
    scene, report = works
    (closure,) = of_kind(report, "closure")
    assert scene.metres(closure.element, "s0-2") <= 300
    assert days(closure.began_at) == pytest.approx(8.4, abs=HOUR)
    assert days(closure.ended_at) == pytest.approx(13.4, abs=2 * HOUR)
    assert report.sensor_faults == []


def test_a_burst_is_found_while_a_pipe_is_shut(works):
    scene, report = works
    (incident,) = report.incidents
    assert 10.5 < days(incident.opened_at) < 10.5 + 8 * HOUR
    assert scene.metres(incident.pipe, "e4-5") <= 300
    assert incident.flow_m3h == pytest.approx(15.0, rel=0.2)


def test_a_boundary_valve_that_is_opened_is_named(network, tmp_path):
    model = variant(network, tmp_path, "[PIPES]\n", "[PIPES]\ncross n0-1 n5-5 300 100 120 0 CLOSED\n")
    report = Scene.play(model, 10, Opening("cross", day(8.4))).report()
    assert [change.element for change in of_kind(report, "opening")] == ["cross"]
    assert (report.incidents, report.sensor_faults) == ([], [])


@pytest.mark.parametrize(
    ("event", "size"), [(SettingChange("valve", day(8.4), -3.0), -3.0), (HeadChange("R", day(8.4), 2.0), 2.0)]
)
def test_a_new_setpoint_is_reported_with_its_size_and_blames_nobody(network, event, size):
    outlet = make_sensor("P-low0", "pressure", "low0", "m")
    report = Scene.play(network, 11, event, sensors=[*LOGGERS, outlet, *METERS]).report()
    (change,) = of_kind(report, "setpoint")
    assert (change.element, change.unit) == (event.element, "m")
    assert change.size == pytest.approx(size, abs=0.3)
    assert days(change.began_at) == pytest.approx(8.4, abs=HOUR)
    assert (report.incidents, report.sensor_faults) == ([], [])


def test_an_hour_at_a_hydrant_is_a_draw_and_no_leak(network):
    report = Scene.play(network, 10, Draw("n5-5", day(8.5), 30.0, day(8.5 + HOUR))).report()
    (draw,) = of_kind(report, "draw")
    assert days(draw.began_at) == pytest.approx(8.5, abs=HOUR) and not draw.recurring
    assert draw.size == pytest.approx(30.0, rel=0.3)
    assert report.incidents == []


def test_a_customer_who_draws_each_day_is_reported_once_and_hides_no_burst(network):
    scene = Scene.play(
        network, 16, Customer("n5-5", day(0), 12.0, draw_s=3 * 3600), Leak("s1-1", day(14.3), 15)
    )
    report = scene.report()
    (customer,) = [draw for draw in of_kind(report, "draw") if draw.recurring]
    assert customer.element in [f"n{x}-{y}" for x in (4, 5, 6) for y in (4, 5, 6)]
    (incident,) = report.incidents
    assert days(incident.opened_at) > 14.3 and scene.metres(incident.best_pipe, "s1-1") <= 300


def test_a_customers_meter_keeps_its_draws_from_being_reported(network):
    meter = make_sensor("brewery", "demand", "n5-5", "m3/h")
    draw = Draw("n5-5", day(8.4), 20.0, day(9.4))
    report = Scene.play(network, 10, draw, sensors=[*LOGGERS, *METERS, meter]).report()
    assert (report.incidents, report.network_changes, report.sensor_faults) == ([], [], [])


def test_a_status_signal_explains_a_closure(network):
    signal = make_sensor("gate", "status", "s0-2", "")
    report = Scene.play(network, 10, Closure("s0-2", day(8.4)), sensors=[*LOGGERS, *METERS, signal]).report()
    assert (report.incidents, report.network_changes, report.sensor_faults) == ([], [], [])
