"""Scheduled events, held to mass balance and to the settings that were asked for."""

import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.network import Sensor, load
from mainswatch.tables import make_sensor
from mainswatch_simulators import (
    Closure,
    Customer,
    Draw,
    HeadChange,
    Leak,
    Opening,
    SettingChange,
    Simulator,
)
from tests.simulators.towns import DAY_S, HOUR_S, exact, hour_s, one_main, two_feeds

IN_THE_PERIOD = np.array([0, 0, 1, 1, 0, 0])
PERIOD = {"start_s": hour_s(2), "end_s": hour_s(4)}


def hourly(network, sensors, *events, hours=6):
    simulator = exact(network, sensors)
    simulator.schedule(*events)
    return simulator.sample(hour_s(hours - 1)).values.T


@pytest.mark.parametrize(
    ("event", "link", "is_open"),
    [(Closure, "north", 1 - IN_THE_PERIOD), (Opening, "spare", IN_THE_PERIOD)],
)
def test_a_pipe_is_shut_or_opened_for_a_time_and_the_inflow_stays(tmp_path, event, link, is_open):
    sensors = [Sensor("status", "status", link), Sensor("flow", "flow", link), Sensor("in", "flow", "main")]
    status, flow_m3s, inflow_m3s = hourly(two_feeds(tmp_path), sensors, event(link, **PERIOD))
    np.testing.assert_array_equal(status, is_open)
    np.testing.assert_array_equal(flow_m3s > 1e-4, is_open)
    np.testing.assert_allclose(inflow_m3s, 0.010, rtol=1e-3)


def test_a_stopped_pump_ignores_its_controls_and_then_obeys_them():
    # Net1 runs pump 9 until the tank is full, after 12 hours, and again below 110 ft.
    sensors = [Sensor("status", "status", "9"), Sensor("level", "level", "2")]
    status, level_m = hourly(load("Net1"), sensors, Closure("9", hour_s(0), hour_s(3)))
    assert level_m[3] < 110 * 0.3048
    assert status.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(("units", "setpoint_m"), [("LPS", 30), ("GPM", 30 * 0.7034)])
def test_a_setpoint_moves_by_metres_in_any_units(tmp_path, units, setpoint_m):
    sensors = [Sensor("outlet", "pressure", "B"), Sensor("setting", "setting", "PRV")]
    readings_m = hourly(two_feeds(tmp_path, units), sensors, SettingChange("PRV", change=-3, **PERIOD))
    np.testing.assert_allclose(readings_m, [setpoint_m - 3 * IN_THE_PERIOD] * 2, atol=0.01)


def test_a_gauge_with_its_own_elevation_reads_a_raised_reservoir(tmp_path):
    gauge = Sensor("source", "pressure", "R", elevation_m=192.0)
    (pressure_m,) = hourly(two_feeds(tmp_path), [gauge], HeadChange("R", change_m=2, **PERIOD))
    np.testing.assert_allclose(pressure_m, 8 + 2 * IN_THE_PERIOD)


def test_a_draw_passes_the_customer_s_meter_and_a_leak_does_not(tmp_path):
    sensors = [Sensor("customer", "demand", "C"), Sensor("in", "flow", "main")]
    events = Draw("C", flow_m3h=18, **PERIOD), Leak("south", hour_s(5), 3.6)
    demand_m3s, inflow_m3s = hourly(two_feeds(tmp_path), sensors, *events)
    np.testing.assert_allclose(demand_m3s, 0.010 + 0.005 * IN_THE_PERIOD, rtol=1e-3)
    np.testing.assert_allclose(inflow_m3s - demand_m3s, [0, 0, 0, 0, 0, 0.001], atol=2e-5)


def test_a_customer_draws_every_day_and_past_midnight(tmp_path):
    customer = Customer("K", hour_s(12), flow_m3h=36, draw_s=2 * HOUR_S, hour=23)
    (flow_m3s,) = hourly(one_main(tmp_path), [Sensor("spur", "flow", "spur")], customer, hours=60)
    assert np.flatnonzero(flow_m3s > 0.009).tolist() == [23, 24, 47, 48]


def test_a_customer_without_an_hour_draws_at_odd_ones(tmp_path):
    customer = Customer("K", hour_s(0), flow_m3h=36, draw_s=HOUR_S)
    (flow_m3s,) = hourly(one_main(tmp_path), [Sensor("spur", "flow", "spur")], customer, hours=480)
    hours = np.flatnonzero(flow_m3s > 0.009)
    assert len(hours) == pytest.approx(20, abs=1)
    assert len(set(hours % 24)) > 8


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (SettingChange("north", hour_s(1), 2), "no pump or valve with a setting named 'north'"),
        (Draw("R", hour_s(1), 2), "no junction named 'R'"),
        (HeadChange("C", hour_s(1), 2), "no reservoir named 'C'"),
        (Closure("north", hour_s(-1)), "too early"),
    ],
)
def test_an_event_that_cannot_happen_is_refused(tmp_path, event, message):
    with pytest.raises(InputError, match=message):
        exact(two_feeds(tmp_path), []).schedule(event)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Closure("main", hour_s(2)), "disconnected junction J from every source in 4 steps"),
        (Draw("J", hour_s(2), 2000), "negative at junction J in 4 steps"),
    ],
)
def test_failed_hydraulics_are_warned_of(tmp_path, event, message):
    simulator = exact(one_main(tmp_path), [])
    simulator.schedule(event)
    simulator.advance(hour_s(1))
    assert simulator.warnings == ()
    simulator.advance(hour_s(5))
    assert f"{message}, first at 2024-01-01T02:00:00Z" in simulator.warnings[0]


def test_a_full_tank_overflows_where_an_inflow_is_forced_into_it():
    network = load("Net2")
    gauges = [Sensor(junction, "pressure", junction) for junction in network.junction_ids]
    simulator = Simulator(network, gauges, step_s=HOUR_S)  # its customers take less than the model's
    assert simulator.true_values(hour_s(0) + 28 * DAY_S).max() < 100
    assert simulator.warnings == ()


def test_a_totaliser_is_refused_rather_than_given_rates():
    with pytest.raises(InputError, match="Q is a totaliser"):
        Simulator(load("Net1"), [make_sensor("Q", "flow", "10", "m3")])
