"""Inlets, outlets, tanks, customers, totalisers and gauges, with no model or with its zones."""

from dataclasses import replace

import numpy as np
import pytest

from mainswatch.detection import DetectionSettings, analyze
from mainswatch.districts.metering.model_zones import zoning_of
from mainswatch.districts.metering.totalisers import Totalisers
from mainswatch.tables import make_sensor
from mainswatch_simulators import Leak
from tests.detection import scenes as town_scenes
from tests.districts.scenes import (
    DAY,
    HOUR,
    INLET,
    day,
    during,
    every_five_minutes,
    hours_after,
    readings_of,
    report_of,
    usual,
)
from tests.towns import town

TOTALISER = make_sensor("in", "flow", "inlet", "m3")


def test_what_leaves_by_an_outlet_or_to_a_metered_customer_is_no_leak():
    time_s, use = usual(3, 50)
    outlet = 5 + 12.0 * during(time_s, 30.3, 36) + np.sin(time_s)
    customer, share = 9.0 * during(time_s, 38.1, 41), np.where(during(time_s, 33), 0.8, 0.4)
    inflow = use + outlet + customer + 6.0 * during(time_s, 45.2)
    sensors = [INLET, replace(INLET, id="in2"), replace(INLET, id="out", element="outlet")]
    sensors.append(make_sensor("works", "demand", "", "L/s"))
    customer += 0.01 * np.cos(time_s) + 0.01
    report = report_of(time_s, share * inflow, (1 - share) * inflow, outlet, customer, sensors=sensors)
    (leak,) = report.incidents
    assert 0 < hours_after(leak.opened_at, 45.2) <= 12
    consumed_m3 = 3.6 * (inflow - outlet)[during(time_s, 39, 40)].sum()
    assert report.water_balance[39].consumed_m3 == pytest.approx(consumed_m3, rel=1e-3)


@pytest.mark.parametrize("area_m2", [200.0, None])
def test_a_tank_that_fills_at_odd_hours_is_no_leak(area_m2):
    time_s, use = usual(4, 45)
    use += 6.0 * during(time_s, 40.2)
    level_m, inflow, pumping = [3.0], [], False
    for taken in use:
        pumping = level_m[-1] < 2 or (pumping and level_m[-1] < 6)
        inflow.append(70.0 + np.sin(len(inflow)) if pumping else 5.0 + np.cos(len(inflow)))
        level_m.append(level_m[-1] + 3.6 * (inflow[-1] - taken) / 200)
    sensors = INLET, replace(make_sensor("tank", "level", "", "m"), area_m2=area_m2)
    (leak,) = report_of(time_s, np.array(inflow), np.round(level_m[1:], 3), sensors=sensors).incidents
    assert 0 < hours_after(leak.opened_at, 40.2) <= 10
    assert leak.flow_m3h == pytest.approx(21.6, rel=0.25)


def test_a_totaliser_that_rolls_over_gives_what_its_rates_give():
    time_s, flow = usual(5, 45)
    flow += 6.0 * during(time_s, 40.2)
    total_m3 = (930_000 + np.cumsum(3.6 * flow)) % 1_000_000
    by_total, by_rate = report_of(time_s, total_m3, sensors=[TOTALISER]), report_of(time_s, flow)
    assert (np.diff(total_m3) < 0).sum() == 1
    assert [one.opened_at for one in by_total.incidents] == [by_rate.incidents[0].opened_at]
    assert by_total.water_balance[35].inflow_m3 == pytest.approx(by_rate.water_balance[35].inflow_m3)


def test_a_totaliser_gives_no_flow_across_a_reset_or_a_long_gap():
    time_s = HOUR * np.array([0.0, 1, 2, 3, 4, 30, 31])
    readings = readings_of([TOTALISER], time_s, np.array([9000.0, 9036, 9108, 18, 54, 1000, 1036]))
    rates = Totalisers([TOTALISER]).to_rates(readings)
    assert (rates.time_s / HOUR).tolist() == [1, 2, 4, 31]
    assert rates.value == pytest.approx([0.01, 0.02, 0.01, 0.01])


def test_minimum_night_flow_is_the_lowest_rolling_hour():
    time_s, flow = every_five_minutes(*usual(6, 4))
    night = flow[(time_s > day(2)) & (time_s <= day(2) + 6 * HOUR)]
    lowest_ls = min(night[first : first + 12].mean() for first in range(len(night) - 11))
    assert report_of(time_s, flow).night_flow[2].minimum_m3h == pytest.approx(3.6 * lowest_ls, abs=0.01)


@pytest.mark.parametrize(("pipe", "nearest"), [("s6-5", "P-n6-6"), ("low-b", "P-low2")])
def test_the_gauge_nearest_to_a_burst_is_named_without_the_model(tmp_path, pipe, nearest):
    network, burst = town(tmp_path, tank=False), Leak(pipe, town_scenes.day(15.3), 25.0)
    placed = [make_sensor(f"P-{site}", "pressure", site, "m") for site in ("n1-1", "n6-0", "n6-6", "low2")]
    placed.append(make_sensor("F", "flow", "main", "m3/h"))
    readings = town_scenes.Scene.play(network, 16.2, burst, sensors=placed, step_s=900).readings
    sensors = [replace(one, element="inlet" * (one.kind == "flow")) for one in placed]
    report, _ = analyze(None, sensors, readings, DetectionSettings(learn_s=14 * DAY))
    assert [one.nearest_gauge for one in report.incidents] == [nearest]


def test_meters_cut_a_model_into_zones(tmp_path):
    network = town(tmp_path)
    meters = [make_sensor(link, "flow", link, "m3/h") for link in ("main", "pump", "valve")]
    zoning = zoning_of(network, [*meters, make_sensor("T", "level", "T", "m")])
    assert {zone.name: (zone.meters, list(zone.tanks)) for zone in zoning.zones} == {
        "main": ({"main": 1, "pump": -1, "valve": -1}, []),
        "valve": ({"valve": 1}, []),
        "pump": ({"pump": 1}, ["T"]),
    }
    assert zoning.whole.meters == {"main": 1}
    without_level = zoning_of(network, meters)
    assert [zone.name for zone in without_level.zones] == ["main", "valve"]
    assert without_level.whole is None


@pytest.mark.parametrize("is_shut", [True, False])
def test_an_inlet_at_zero_has_failed_unless_the_other_makes_up_for_it(is_shut):
    time_s, use = usual(3, 40)
    use, off = use + 8.0 * during(time_s, 36.1), during(time_s, 30)
    sensors = INLET, replace(INLET, id="in2")
    report = report_of(
        time_s, np.where(off & is_shut, use, use / 2), np.where(off, 0, use / 2), sensors=sensors
    )
    assert len(report.incidents) == is_shut
    assert [(one.sensor, one.kind) for one in report.sensor_faults] == [("in2", "out_of_range")] * (
        not is_shut
    )
    assert report.coverage_warning.startswith("No leak can be seen") != is_shut


@pytest.mark.parametrize(
    ("sensor", "is_read", "warning"),
    [
        (
            make_sensor("x", "demand", "", "L/s"),
            lambda time_s: time_s % DAY == 0,
            "Too few readings come from x",
        ),
        (make_sensor("x", "flow", "outlet", "L/s"), lambda time_s: time_s < day(25), ""),
        (replace(make_sensor("x", "level", "", "m"), area_m2=50.0), lambda time_s: time_s % 7200 == 0, ""),
    ],
)
def test_a_minor_sensor_that_is_seldom_read_or_dies_hides_no_burst(sensor, is_read, warning):
    time_s, use = usual(3, 40)
    minor = np.where(is_read(time_s), 1 + 0.1 * np.sin(time_s), np.nan)
    report = report_of(time_s, use + 8.0 * during(time_s, 36.1), minor, sensors=(INLET, sensor))
    (leak,) = report.incidents
    assert 0 < hours_after(leak.opened_at, 36.1) <= 14
    assert report.coverage_warning[:28] == warning


def test_a_total_that_is_reset_each_day_gives_the_true_night_flow():
    time_s, flow = usual(5, 10)
    by_total = report_of(time_s, np.cumsum(3.6 * flow.reshape(-1, 24), axis=1).ravel(), sensors=[TOTALISER])
    assert by_total.night_flow[8].minimum_m3h == pytest.approx(3.6 * flow[8 * 24 + 1 :][:5].min(), abs=0.01)
