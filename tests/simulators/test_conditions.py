"""The conditions of real networks, and loggers, held to the sizes that the manual gives."""

import csv
import gzip
import json

import numpy as np
import pytest

from mainswatch.network import Sensor
from mainswatch_services.cli.main import main
from mainswatch_simulators import HeadChange, Logger, Realism, SettingChange, field_simulator
from tests.simulators.towns import DAY_S, HOUR_S, everything, exact, hour_s, one_main, two_feeds
from tests.towns import town

OUTLET, INLET = Sensor("outlet", "pressure", "B"), Sensor("inlet", "pressure", "A")


def under(condition, network, sensors, days=91):
    return field_simulator(network, sensors, condition, days * DAY_S, step_s=HOUR_S, realism=Realism.none())


def test_outlets_and_sources_wander_while_the_setting_stays(tmp_path):
    simulator = under("wander", two_feeds(tmp_path), [OUTLET, INLET, Sensor("setting", "setting", "PRV")])
    outlet_m, inlet_m, setting_m = simulator.true_values(hour_s(60 * 24)).T
    assert (outlet_m.std(), inlet_m.std()) == pytest.approx((0.2, 0.5), rel=0.2)
    assert outlet_m.mean() == pytest.approx(30 - 0.4, abs=0.05)
    np.testing.assert_allclose(setting_m, 30)


def test_valves_drop_4_m_at_night_and_are_reset_after_three_weeks(tmp_path):
    simulator = under("setpoints", two_feeds(tmp_path), [OUTLET])
    np.testing.assert_allclose(
        simulator.true_values(hour_s(23))[:, 0], [26] * 5 + [30] * 18 + [26], atol=0.01
    )
    assert [(event.kind, event.start_s >= hour_s(21 * 24)) for event in simulator.events] == [
        ("setpoint", True)
    ] * 3


def test_background_leakage_adds_15_percent_to_the_inflow(tmp_path):
    simulator = exact(two_feeds(tmp_path), [Sensor("in", "flow", "main")], leakage_share=0.15)
    assert simulator.true_values(hour_s(0))[0, 0] == pytest.approx(0.0115, rel=0.01)


def test_gardens_are_watered_at_dawn_and_dusk_on_some_days(tmp_path):
    simulator = exact(two_feeds(tmp_path), [Sensor("in", "flow", "main")], garden_watering=0.8)
    watering = simulator.true_values(hour_s(40 * 24 - 1)).reshape(40, 24) > 0.0179
    assert np.flatnonzero(watering.any(axis=0)).tolist() == [4, 5, 6, 18, 19, 20, 21, 22]
    assert 8 <= watering.any(axis=1).sum() <= 24


@pytest.mark.parametrize(
    ("condition", "counts"),
    [
        ("shut", {"shut": 1}),
        ("works", {"shut": 8, "hydrant": 30}),
        ("customers", {"customer": 3}),
        ("mains", {"shut": 2}),
    ],
)
def test_a_season_s_events_leave_everyone_with_water(tmp_path, condition, counts):
    simulator = under(condition, town(tmp_path), [])
    kinds = [event.kind for event in simulator.events]
    assert {kind: kinds.count(kind) for kind in kinds} == counts
    simulator.advance(hour_s(91 * 24))
    assert simulator.warnings == ()


def test_under_all_conditions_the_readings_do_not_depend_on_how_the_run_is_cut(tmp_path):
    network = town(tmp_path)
    whole, cut = (field_simulator(network, everything(network), "all", DAY_S, seed=2) for _ in range(2))
    parts = [cut.sample(hour_s(hour)).values for hour in (0, 0.2, 7.1, 24)]
    np.testing.assert_array_equal(np.vstack(parts), whole.sample(hour_s(24)).values)


def test_a_logger_stores_spot_readings_in_its_own_steps_and_only_changes(tmp_path):
    logger = Logger(interval_s=HOUR_S, resolution=4, on_change=True)
    simulator = exact(two_feeds(tmp_path), [OUTLET], 300, {"outlet": logger})
    simulator.schedule(SettingChange("PRV", hour_s(0), -1), SettingChange("PRV", hour_s(2.5), 4))
    readings = simulator.advance(hour_s(6))
    assert list(zip(readings.time_s, readings.value, strict=True)) == [(hour_s(0), 28), (hour_s(3), 32)]


def test_a_logger_drifts_and_its_clock_runs_ahead(tmp_path):
    gauges = [Sensor(name, "pressure", "R", elevation_m=50.0) for name in ("drifting", "early")]
    loggers = {"drifting": Logger(drift_per_day=2.4), "early": Logger(clock_ahead_s=HOUR_S)}
    simulator = exact(one_main(tmp_path), gauges, loggers=loggers)
    simulator.schedule(HeadChange("R", hour_s(2), 5))
    drifting_m, early_m = simulator.sample(hour_s(3)).values.T
    np.testing.assert_allclose([drifting_m, early_m], [[10, 10.1, 15.2, 15.3], [10, 10, 10, 15]])


def test_loggers_feel_the_same_weather(tmp_path):
    loggers = dict.fromkeys(["outlet", "inlet"], Logger(barometer_m=0.1))
    simulator = exact(two_feeds(tmp_path), [OUTLET, INLET], loggers=loggers)
    outlet_m, inlet_m = simulator.sample(hour_s(100 * 24)).values.T
    assert outlet_m.std() == pytest.approx(0.1, rel=0.35)
    assert np.ptp(inlet_m - outlet_m) < 1e-3


def test_the_command_takes_events_loggers_and_conditions(tmp_path, capsys):
    two_feeds(tmp_path)
    (tmp_path / "sensors.csv").write_text("id,kind,element,unit\nP,pressure,B,psi\nS,status,north,\n")
    files = [tmp_path / "two-feeds.inp", "--sensors", tmp_path / "sensors.csv", "--output", tmp_path / "out"]
    flags = "--exact --duration 5h --step 1h --condition setpoints --logger resolution=1psi --json"
    event = "--event kind=shut,element=north,at=1h,for=2h"
    assert main(["simulate", *map(str, files), *flags.split(), *event.split()]) == 0
    assert [one["kind"] for one in json.loads(capsys.readouterr().out)["true_events"]] == ["shut", "setpoint"]
    with gzip.open(tmp_path / "out/readings.csv.gz", "rt") as stream:
        rows = [(float(row["P"]), float(row["S"])) for row in csv.DictReader(stream)]
    assert rows[:3] == [(37, 1), (37, 0), (37, 0)]  # 26 m is 36.98 psi
    events = (tmp_path / "out/true-events.csv").read_text().splitlines()
    assert events[:2] == ["kind,element,start,end", "shut,north,2024-01-01 01:00:00,2024-01-01 03:00:00"]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--condition storm", 2, "'storm' is no condition"),
        ("--event kind=hydrant,element=22,at=1h", 2, "flow= is missing"),
        ("--logger resolution=1gpm", 2, "--logger resolution=1gpm: "),
        ("--event kind=hydrant,element=32,at=1h,flow=900", 0, "warning: Net1: the simulation is not sound"),
    ],
)
def test_the_command_says_what_is_wrong(tmp_path, capsys, flags, status, message):
    assert main(["simulate", "Net1", "--output", str(tmp_path), "--duration", "2h", *flags.split()]) == status
    assert message in capsys.readouterr().err
