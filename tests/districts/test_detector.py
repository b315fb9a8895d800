"""A district without a model as the live service drives it: in pieces, with stops, and at two speeds."""

from dataclasses import replace

import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.detection import Detector
from mainswatch.events import Anomaly
from mainswatch.tables import make_sensor
from tests.districts.scenes import HOUR, INLET, SETTINGS, day, during, every_five_minutes, readings_of, usual
from tests.services.fakes import chosen

SENSORS = INLET, make_sensor("near", "pressure", "", "m"), make_sensor("far", "pressure", "", "m")
BEGAN, ENDED, LAST = 20.3, 22.6, 25


@pytest.fixture(scope="module")
def readings():
    time_s, flow = every_five_minutes(*usual(7, LAST))
    leak, noise = 6.0 * during(time_s, BEGAN, ENDED), np.random.default_rng(0).normal(0, 0.02, (2, len(flow)))
    loss_m = (flow + leak) / 10
    return readings_of(
        SENSORS, time_s, flow + leak, 50 - loss_m - leak / 6 + noise[0], 40 - loss_m + noise[1]
    )


def new(sensors=SENSORS):
    return Detector("north", None, sensors, SETTINGS)


def leaks(findings):
    return [one for one in findings if isinstance(one, Anomaly)]


def test_how_the_readings_are_cut_and_a_restart_change_nothing(readings):
    whole, found, detector = new().advance(readings, day(LAST)), [], new()
    for until in [*np.sort(np.random.default_rng(1).uniform(12, LAST, 40)), LAST]:
        found += detector.advance(readings, day(until))
        saved, detector = detector.snapshot(), new()
        detector.restore(saved)
    assert leaks(whole)[-1].ended_at
    assert leaks(found) == leaks(whole)
    assert sorted(one.id for one in found) == sorted(one.id for one in whole)


def test_the_meters_open_the_incident_and_the_gauges_add_the_place_a_day_later(readings):
    detector, found = new(), []
    detector.advance(readings, day(18))
    for hour in range(18 * 24, LAST * 24):
        found += leaks(detector.advance_meters(readings, day(hour / 24)))
        if hour % 24 == 2:
            found += leaks(detector.advance(readings, day(hour / 24)))
    expected = leaks(new().advance(readings, day(LAST)))
    assert {one.incident for one in found} == {one.incident for one in expected} == {found[0].incident}
    assert found[0].at.timestamp() < day(BEGAN) + 4 * HOUR
    assert (found[0].nearest_gauge, found[-1].nearest_gauge) == (None, "near")
    assert found[-1].ended_at == expected[-1].ended_at
    assert [one.at for one in found] == sorted({one.at for one in found})


@pytest.mark.parametrize("sensors", [SENSORS, SENSORS[:1]])
@pytest.mark.parametrize("false_alarm", [True, False])
def test_a_leak_that_runs_on_is_reopened_after_a_repair_but_not_after_a_false_alarm(
    readings, sensors, false_alarm
):
    detector, readings = new(sensors), chosen(readings, readings.sensor < len(sensors))
    first = leaks(detector.advance(readings, day(BEGAN + 0.5)))[0].incident
    detector.close_incident(first, false_alarm)
    later = leaks(detector.advance(readings, day(LAST)))
    assert {(one.incident, one.reopenings) for one in later} == (set() if false_alarm else {(first, 1)})
    if not false_alarm:
        assert later[0].note.startswith("The repair has not stopped it.")
        assert later[-1].ended_at
        assert later[-1].water_lost_m3 == pytest.approx(21.6 * 24 * (ENDED - BEGAN), rel=0.15)


@pytest.mark.parametrize("reopened", [BEGAN + 1, ENDED + 1])
def test_a_false_alarm_that_an_operator_reopens_ends_when_its_leak_has_stopped(readings, reopened):
    detector = new()
    first = leaks(detector.advance(readings, day(BEGAN + 0.5)))[0].incident
    detector.close_incident(first, false_alarm=True)
    detector.advance(readings, day(reopened))
    detector.reopen_incident(first, 1)
    later = leaks(detector.advance(readings, day(LAST)))
    assert {(one.incident, one.reopenings) for one in later} == {(first, 1)}
    assert max(day(ENDED), day(reopened)) <= later[-1].ended_at.timestamp() <= day(max(ENDED, reopened) + 1)


def test_a_gauge_that_is_added_costs_no_learning_but_another_meter_does(readings):
    detector = new(SENSORS[:2])
    rows = readings.sensor < 2
    detector.advance(
        type(readings)(readings.time_s[rows], readings.sensor[rows], readings.value[rows]), day(19)
    )
    detector.change_sensors(SENSORS)
    assert leaks(detector.advance(readings, day(BEGAN + 0.5)))
    detector.change_sensors([replace(INLET, id="new"), *SENSORS[1:]])
    (ended,) = leaks(detector.advance(readings, day(BEGAN + 1)))
    assert ended.ended_at
    assert "may still be running" in ended.note
    assert detector.status().learned < 0.2


def test_two_districts_that_burst_in_the_same_hour_have_two_incidents(readings):
    found = [Detector(name, None, SENSORS, SETTINGS).advance(readings, day(21)) for name in ("a", "b")]
    assert leaks(found[0])[0].incident != leaks(found[1])[0].incident


def test_a_district_without_a_model_needs_an_inlet():
    with pytest.raises(InputError, match="needs a flow meter whose element is inlet"):
        new(SENSORS[1:])


def test_dismissing_a_slow_rise_does_not_silence_the_next():
    time_s, flow = usual(1, 150)
    days, detector = (time_s - day(0)) / (24 * HOUR), new([INLET])
    rises = readings_of([INLET], time_s, flow + np.interp(days, [30, 60, 90, 140], [0, 6, 6, 16]))
    (first,) = {one.incident for one in leaks(detector.advance(rises, day(80)))}
    detector.close_incident(first, false_alarm=True)
    assert not leaks(detector.advance(rises, day(95)))
    assert leaks(detector.advance(rises, day(150)))[0].growing
