"""What one inlet meter shows. Expected values are those of the leaks that are laid over made-up demand."""

import numpy as np
import pytest

from mainswatch.detection import DetectionSettings
from mainswatch.tables import make_sensor
from tests.districts.flows import made_up
from tests.districts.scenes import (
    DAY,
    HOUR,
    INLET,
    day,
    during,
    every_five_minutes,
    hours_after,
    report_of,
    usual,
)

CLOCKS_GO_FORWARD, CLOCKS_GO_BACK = 83, 300
"""The days of 28 March and 31 October 2021."""


@pytest.mark.parametrize("began", [40.1, 40.3, 40.55, 40.8, 41.4, CLOCKS_GO_FORWARD])
def test_a_burst_is_alarmed_within_hours_and_sized_and_ended(began):
    time_s, flow = usual(1, int(began) + 8)
    (leak,) = report_of(time_s, flow + 6.0 * during(time_s, began, began + 3)).incidents
    assert 0 < hours_after(leak.opened_at, began) <= 12
    assert 0 < hours_after(leak.ended_at, began + 3) <= 8
    assert leak.flow_m3h == pytest.approx(21.6, rel=0.2)
    assert leak.water_lost_m3 == pytest.approx(21.6 * 72, rel=0.2)
    assert not (leak.growing or leak.locatable or leak.pipe or leak.candidates)
    assert "no model" in leak.note


def test_weekends_holidays_clock_changes_hot_spells_and_gaps_raise_little():
    time_s, flow = made_up(2, CLOCKS_GO_BACK + 65, 30.0, "gardens")
    flow[during(time_s, 120, 131)] = np.nan
    report = report_of(time_s, flow)
    assert len(report.incidents) <= 3
    assert {one.opened_at.month for one in report.incidents} <= {5, 6, 7, 8, 9}  # an evening's watering
    days = [night.day for night in report.night_flow]
    assert len(days) == len(set(days)) > 340


def test_a_district_whose_clock_is_half_an_hour_off_utc_is_watched():
    time_s, flow = usual(1, 45)
    settings = DetectionSettings(timezone="Asia/Kolkata")
    (leak,) = report_of(time_s + 1800, flow + 6.0 * during(time_s, 40.1), settings=settings).incidents
    assert 0 < hours_after(leak.opened_at, 40.1) <= 8


def test_a_burst_that_begins_in_a_gap_is_found_after_it():
    time_s, flow = usual(1, 50)
    flow = np.where(during(time_s, 40, 45), np.nan, flow + 6.0 * during(time_s, 42))
    (leak,) = report_of(time_s, flow).incidents
    assert 0 < hours_after(leak.opened_at, 45) <= 12


def test_a_burst_that_runs_for_months_stays_one_incident_and_hides_no_other():
    time_s, flow = usual(1, 200)
    flow += 6.0 * during(time_s, 30.2, 190.2) + 10.0 * during(time_s, 100.6, 104.6)
    long, short = report_of(time_s, flow).incidents
    assert 0 < hours_after(long.ended_at, 190.2) <= 24
    assert 0 < hours_after(short.opened_at, 100.6) <= 8
    assert 0 < hours_after(short.ended_at, 104.6) <= 8
    assert short.flow_m3h == pytest.approx(36, rel=0.2)


def test_a_slow_rise_is_found_in_the_night_flow_and_ends_with_its_repair():
    time_s, flow = usual(1, 130)
    growth = np.clip((time_s - day(50)) / (42 * DAY), 0, 1) * during(time_s, 50, 110)
    report = report_of(time_s, flow + 7.0 * growth)
    (leak,) = report.incidents
    assert leak.growing
    assert 0 < hours_after(leak.opened_at, 50) <= 45 * 24
    assert 0 < hours_after(leak.ended_at, 110) <= 5 * 24
    assert leak.flow_m3h == pytest.approx(25.2, rel=0.3)
    assert any(night.minimum_m3h > night.usual_high_m3h for night in report.night_flow[60:85])


def test_a_customer_whose_draws_last_for_hours_seldom_sets_off_an_alarm_but_a_burst_does():
    time_s, flow = usual(1, 160, "large user")
    incidents = report_of(time_s, flow + 6.0 * during(time_s, 150.2)).incidents
    assert len(incidents) <= 4  # of about 190 draws
    assert any(0 < hours_after(one.opened_at, 150.2) <= 30 for one in incidents)


def test_a_sharp_edge_shows_a_small_burst_but_a_flush_and_daily_sprinklers_do_not_count():
    time_s, flow = every_five_minutes(*usual(1, 36))
    clock_h, growth = (time_s - day(0)) % DAY / HOUR, np.clip((time_s - day(20)) / DAY, 0, 8)
    flow += 0.5 * growth * ((clock_h > 18) & (clock_h <= 22.5)) + 15.0 * during(time_s, 30.4, 30.44)
    (leak,) = report_of(time_s, flow + 2.5 * during(time_s, 33.42)).incidents
    assert 0 < hours_after(leak.opened_at, 33.42) <= 4
    assert leak.flow_m3h == pytest.approx(9, rel=0.25)


def test_the_smallest_burst_that_it_claims_to_see_is_about_right():
    time_s, flow = usual(1, 64)
    claimed_ls = report_of(time_s[: 60 * 24], flow[: 60 * 24]).detectable_m3h.median / 3.6
    found = [
        sum(
            hours_after(one.opened_at, began) <= 30
            for began in (60.1, 60.4, 60.7, 61.2, 61.6)
            for one in report_of(time_s, flow + share * claimed_ls * during(time_s, began)).incidents
        )
        for share in (0.4, 1.5)
    ]
    assert found[0] <= 1
    assert found[1] >= 4


@pytest.mark.parametrize(
    ("fault", "value"), [("stuck", 31.5), ("out_of_range", 0.02), ("out_of_range", -30.0), ("silent", np.nan)]
)
def test_a_failed_meter_is_named_and_the_district_is_said_to_be_unwatched(fault, value):
    time_s, flow = usual(1, 40)
    sensors = (INLET, make_sensor("gauge", "pressure", "", "m"))
    report = report_of(time_s, np.where(during(time_s, 37), value, flow), 60 - flow / 5, sensors=sensors)
    assert [(one.sensor, one.kind) for one in report.sensor_faults] == [("in", fault)]
    assert report.coverage_warning.startswith("No leak can be seen.")
    assert f"in is {fault.replace('_', ' ')}" in report.coverage_warning
    assert report.detectable_m3h.median is None
    assert not report.incidents


def test_a_burst_that_grows_and_is_then_partly_repaired_is_one_incident():
    time_s, flow = usual(1, 55)
    leak_ls = 6.0 * during(time_s, 30.1) + 9.0 * during(time_s, 31.6, 40.5)
    (leak,) = report_of(time_s, flow + leak_ls).incidents
    assert leak.ended_at is None
    assert leak.flow_m3h == pytest.approx(21.6, rel=0.3)
    assert leak.water_lost_m3 == pytest.approx(3.6 * leak_ls.sum(), rel=0.2)


def test_the_hours_without_supply_are_not_taken_for_a_repair():
    time_s, flow = usual(1, 40)
    supplied = ((time_s - day(0)) % DAY > 6 * HOUR) & ((time_s - day(0)) % DAY <= 16 * HOUR)
    (leak,) = report_of(time_s, (flow + 12.0 * during(time_s, 30.3)) * supplied).incidents
    assert leak.ended_at is None
