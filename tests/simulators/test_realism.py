from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.network import Sensor, load
from mainswatch_simulators import MONDAY_S, Fault, Leak, Realism, Simulator, spread_loggers, station_meters
from tests.simulators.towns import DAY_S, HOUR_S, INFLOW, everything, one_main

NET1 = load("Net1")
LOGGER = Sensor("P", "pressure", "22")


def only(**errors):
    return replace(Realism.none(), **errors)


def run(network, sensors, days, realism, **options):
    return Simulator(network, sensors, realism=realism, **options).sample(MONDAY_S + days * DAY_S - 1).values


def test_the_seed_decides_the_readings_however_the_calls_are_cut():
    def readings(seed, cuts_s):
        simulator = Simulator(NET1, everything(NET1), seed=seed, realism=Realism(outages_per_day=2))
        simulator.schedule(Leak("121", MONDAY_S + 9000, 20), Fault("P-22", "stuck", MONDAY_S + 600))
        return np.vstack([simulator.sample(MONDAY_S + cut_s).values for cut_s in [*cuts_s, 2 * DAY_S]])

    whole = readings(1, [])
    np.testing.assert_array_equal(readings(1, [0, 1, 899, 9000, DAY_S + 7]), whole)
    assert np.nanmax(np.abs(readings(2, []) - whole)) > 0.1


@pytest.mark.parametrize("error", ["roughness_error", "diameter_error", "base_demand_error"])
def test_the_true_network_differs_from_the_model(error):
    stray = run(NET1, [LOGGER], 1, only(**{error: 0.1})) - run(NET1, [LOGGER], 1, only())
    assert 0.01 < np.median(np.abs(stray)) < 3


def test_a_junctions_demand_has_the_stated_noise(tmp_path):
    network = one_main(tmp_path)
    factor = run(network, [INFLOW], 10, only(junction_noise=0.25)) / run(network, [INFLOW], 10, only())
    assert (factor.mean(), factor.std()) == pytest.approx((1, 0.25), abs=0.015)


def test_a_district_swings_as_much_as_real_ones_do(tmp_path):
    """The ranges are those of five districts in the Battle of Water Demand Forecasting."""
    network, weeks = one_main(tmp_path), 52
    realism = Realism(junction_noise=0, junction_day_swing=0, lost_share=0, outages_per_day=0)
    real, modelled = (run(network, [INFLOW], 7 * weeks, r, step_s=HOUR_S) for r in (realism, only()))
    swing = np.log(real / modelled).reshape(weeks, 7, 24)
    unusual = (swing - swing.mean(axis=0)).reshape(-1, 24)
    daily = unusual.mean(axis=1)
    season = np.convolve(daily, np.ones(29) / 29, "valid")

    assert 0.032 < season.std() < 0.096
    assert 0.013 < (daily[14:-14] - season).std() < 0.042
    assert 0.033 < (unusual - daily[:, None]).std() < 0.080
    assert -0.34 < swing[:, 5:, 7].mean() - swing[:, :5, 7].mean() < -0.19


def test_loggers_have_bias_noise_gaps_and_lone_zeros():
    loggers = [Sensor(f"P{k}", "pressure", "22") for k in range(200)]
    realism = only(pressure_bias_m=0.3, head_noise_m=0.02, lost_share=0.01, zero_share=0.002)
    values = run(NET1, loggers, 2, realism)
    error = np.where(values == 0, np.nan, values) - run(NET1, [LOGGER], 2, only())

    assert np.nanmean(error, axis=0).std() == pytest.approx(0.3, rel=0.15)
    assert np.nanstd(error, axis=0).mean() == pytest.approx(0.02, rel=0.05)
    assert (np.isnan(values).mean(), (values == 0).mean()) == pytest.approx((0.01, 0.002), rel=0.2)


def test_an_outage_loses_hours_of_readings_in_a_row():
    missing = np.isnan(run(NET1, [LOGGER], 10, only(outages_per_day=1))[:, 0])
    outages = np.count_nonzero(np.diff(missing.astype(int)) == 1)
    assert 3 <= outages <= 20
    assert missing.sum() / outages > 12


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("stuck", lambda true: true[0] + 0 * true),
        ("shifted", lambda true: true - 0.48),
        ("drifting", lambda true: true - 0.02 * np.arange(len(true))),
        ("out_of_range", lambda true: 999.9 + 0 * true),
        ("silent", lambda true: np.nan * true),
    ],
)
def test_a_broken_sensor_misreads_until_it_is_mended(kind, expected):
    twin = replace(LOGGER, id="twin")
    simulator = Simulator(NET1, [LOGGER, twin], step_s=HOUR_S, realism=only())
    simulator.sample(MONDAY_S + HOUR_S)
    simulator.break_sensor("P", kind, size=-0.48)
    broken, true = simulator.sample(MONDAY_S + 9 * HOUR_S).values.T
    simulator.mend_sensor("P")
    mended, true_later = simulator.sample(MONDAY_S + DAY_S).values.T

    np.testing.assert_allclose(broken, expected(true))
    np.testing.assert_array_equal(mended, true_later)


def test_moving_one_sensor_changes_no_other_and_leaves_its_fault_behind():
    mover = Sensor("mover", "pressure", "11")
    still, moving = (Simulator(NET1, [mover, LOGGER], realism=Realism(lost_share=0)) for _ in range(2))
    for simulator in (still, moving):
        simulator.break_sensor("mover", "silent")
        simulator.sample(MONDAY_S + HOUR_S)
    moving.change_sensors([LOGGER, replace(mover, element="22")])
    stayed, moved = moving.sample(MONDAY_S + 3 * HOUR_S).values.T

    np.testing.assert_array_equal(stayed, still.sample(MONDAY_S + 3 * HOUR_S).values[:, 1])
    assert moved == pytest.approx(stayed, abs=1.5)


def test_bursts_from_another_thread_replay_exactly_from_their_record():
    live = Simulator(NET1, [LOGGER])
    with ThreadPoolExecutor(4) as pool:
        running = pool.submit(lambda: [live.sample(MONDAY_S + k * 600).values for k in range(300)])
        list(pool.map(lambda pipe: live.burst(pipe, 5.0), NET1.pipe_ids))
    replay = Simulator(NET1, [LOGGER])
    replay.schedule(*live.leaks)

    assert len(live.leaks) == len(NET1.pipes)
    np.testing.assert_array_equal(replay.sample(MONDAY_S + 299 * 600).values, np.vstack(running.result()))


def test_the_usual_fleet_meters_the_stations_and_spreads_its_loggers():
    assert [sensor.id for sensor in station_meters(NET1)] == ["F-110", "F-9", "L-2"]
    junctions = {sensor.element for sensor in spread_loggers(NET1, 3)}
    assert len(junctions) == 3
    assert "10" in junctions  # at the end of the two-mile main
    assert len(spread_loggers(NET1, 99)) == len(NET1.junctions)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: s.burst("nowhere", 5), "no pipe 'nowhere'"),
        (lambda s: s.burst("9", 5), "no pipe '9'"),
        (lambda s: s.burst("10", float("nan")), "above 0"),
        (lambda s: s.burst("10", 5, position=1), "position"),
        (lambda s: s.schedule(Leak("10", MONDAY_S - DAY_S, 5)), "too early"),
        (lambda s: s.schedule(Leak("10", MONDAY_S + 9, 5, end_s=MONDAY_S)), "before it"),
        (lambda s: s.break_sensor("Q", "stuck"), "no sensor 'Q'"),
        (lambda s: s.break_sensor("P", "melted"), "no kind of fault"),
        (lambda s: s.change_sensors([Sensor("Q", "flow", "x")]), "has no 'x'"),
        (lambda s: Simulator(NET1, [], step_s=420), "divide an hour"),
        (lambda s: Simulator(NET1, [], timezone="Mars/Olympus"), "no time zone"),
    ],
)
def test_a_mistake_is_named_and_harms_nothing(mistake, message):
    simulator = Simulator(NET1, [LOGGER], realism=only())
    with pytest.raises(InputError, match=message):
        mistake(simulator)
    assert len(simulator.advance(MONDAY_S + HOUR_S)) == 13
    assert not simulator.leaks + simulator.faults
