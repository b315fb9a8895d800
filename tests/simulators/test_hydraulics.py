from datetime import UTC, datetime

import numpy as np
import pytest

from mainswatch.network import Sensor, load
from mainswatch_simulators import MONDAY_S, Leak, Realism, Simulator
from tests.simulators.towns import DAY_S, HOUR_S, INFLOW, everything, one_main


def exact(network, sensors, **options):
    return Simulator(network, sensors, realism=Realism.none(), **options)


def wntr_model(name, duration_s, step_s):
    import wntr

    model = wntr.network.WaterNetworkModel(name)
    model.options.time.duration = duration_s
    model.options.time.hydraulic_timestep = model.options.time.report_timestep = step_s
    return wntr, model


def test_without_errors_it_follows_epanet_through_pump_controls(tmp_path):
    wntr, model = wntr_model("Net3", 2 * DAY_S, 900)
    model.options.hydraulic.accuracy = 1e-4
    expected = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(tmp_path / "run"))
    network = load("Net3")
    junctions = len(network.junctions)

    values = exact(network, everything(network), step_s=900).sample(MONDAY_S + 2 * DAY_S).values

    pressures, flows = values[:, :junctions], values[:, junctions : junctions + len(network.link_ids)]
    assert pressures == pytest.approx(expected.node["pressure"][list(network.junction_ids)].values, abs=0.01)
    assert flows == pytest.approx(expected.link["flowrate"][list(network.link_ids)].values, abs=5e-4)


def test_a_leak_along_a_pipe_matches_wntrs_own_solver():
    start_s, end_s, flow_m3h = 5 * HOUR_S, 17 * HOUR_S, 150.0
    wntr, model = wntr_model("Net1", DAY_S, 900)
    model = wntr.morph.split_pipe(model, "121", "rest", "hole", split_at_point=0.3)
    before_m = wntr.sim.WNTRSimulator(model).run_sim().node["pressure"].loc[start_s - 900, "hole"]
    model.reset_initial_values()
    area_m2 = flow_m3h / 3600 / (0.75 * np.sqrt(2 * 9.81 * before_m))
    model.get_node("hole").add_leak(model, area=area_m2, start_time=start_s, end_time=end_s)
    expected = wntr.sim.WNTRSimulator(model).run_sim()
    network = load("Net1")
    nodes = [*network.junction_ids, "2"]
    simulator = exact(network, [Sensor(node, "pressure", node) for node in nodes], step_s=900)

    simulator.schedule(Leak("121", MONDAY_S + start_s, flow_m3h, MONDAY_S + end_s, position=0.3))
    pressures = simulator.sample(MONDAY_S + DAY_S).values

    expected_m = expected.node["pressure"][nodes].to_numpy(float)
    assert (expected_m[19] - expected_m[20]).max() > 3  # the leak is far larger than the tolerance
    assert pressures == pytest.approx(expected_m, abs=0.03)
    lost_m3 = expected.node["leak_demand"]["hole"].sum() * 900
    assert simulator.hourly_losses()[1].sum() == pytest.approx(lost_m3, rel=0.002)


@pytest.mark.parametrize("name", ["Net3", "ky4"])
def test_making_a_hole_disturbs_no_tank_or_pump(name):
    network = load(name)
    sensors = [sensor for sensor in everything(network) if sensor.kind == "level"]
    plain, drilled = exact(network, sensors, step_s=1800), exact(network, sensors, step_s=1800)
    pipes = np.random.default_rng(0).choice(network.pipe_ids, 11, replace=False).tolist()
    drilled.schedule(*(Leak(pipe, MONDAY_S + 2 * HOUR_S * k, 1e-4) for k, pipe in enumerate(pipes)))

    until_s = MONDAY_S + DAY_S
    assert drilled.sample(until_s).values == pytest.approx(plain.sample(until_s).values, abs=0.02)


@pytest.mark.parametrize(("action", "expected_m"), [("20", 20), ("OPEN", 50)])
def test_making_a_hole_keeps_what_a_control_did_to_a_valve(tmp_path, action, expected_m):
    valve = "[JUNCTIONS]\nV 10 1\n[VALVES]\nreducer K V 150 PRV 35"
    network = one_main(tmp_path, more=valve, controls=f"LINK reducer {action} AT TIME 1")
    simulator = exact(network, [Sensor("V", "pressure", "V")], step_s=HOUR_S)
    simulator.schedule(Leak("spur", MONDAY_S + 2 * HOUR_S, 1))
    pressures_m = simulator.sample(MONDAY_S + 3 * HOUR_S).values[:, 0]
    assert pressures_m == pytest.approx([35, *[expected_m] * 3], abs=0.1)


@pytest.mark.parametrize("options", ["", "PRESSURE KPA", "UNITS GPM", "UNITS GPM\nPRESSURE METERS"])
def test_a_leak_has_its_stated_flow_in_any_units(tmp_path, options):
    simulator = exact(one_main(tmp_path, options=options), [Sensor("spur", "flow", "spur")])
    simulator.burst("spur", 3.6)
    assert simulator.sample(MONDAY_S).values[0, 0] == pytest.approx(0.001, rel=0.005)


def test_a_growing_leak_reaches_its_size_and_a_repair_ends_it(tmp_path):
    simulator = exact(one_main(tmp_path), [Sensor("spur", "flow", "spur")], step_s=HOUR_S)
    simulator.schedule(Leak("spur", MONDAY_S, 3.6, growth_s=4 * HOUR_S))
    growing = simulator.sample(MONDAY_S + 5 * HOUR_S).values[:, 0]
    simulator.repair("spur")
    repaired = simulator.sample(MONDAY_S + 6 * HOUR_S).values[0, 0]

    assert growing * 1000 == pytest.approx([0, 1 / 16, 1 / 4, 9 / 16, 1, 1], abs=0.005)
    assert repaired == pytest.approx(0, abs=1e-6)
    assert simulator.hourly_losses()[1][:, 0] == pytest.approx([*growing * 3600, 0], abs=0.005)


def test_leaks_that_start_together_or_share_a_pipe_add_up(tmp_path):
    simulator = exact(one_main(tmp_path), [INFLOW], step_s=HOUR_S)
    for pipe, flow_m3h in [("spur", 1.0), ("main", 2.0), ("spur", 4.0)]:
        simulator.burst(pipe, flow_m3h)
    assert simulator.sample(MONDAY_S).values[0, 0] * 3600 == pytest.approx(3.6 + 7, rel=0.005)
    assert simulator.hourly_losses()[1][0] == pytest.approx([1, 2, 4], rel=0.005)


def test_patterns_count_from_mondays_start_clock_with_their_own_period(tmp_path):
    network = one_main(tmp_path, times="START CLOCKTIME 8:00\nPATTERN START 1:00")
    simulator = exact(network, [INFLOW], step_s=HOUR_S, start_s=MONDAY_S + 9 * DAY_S)
    inflow = simulator.sample(MONDAY_S + 12 * DAY_S).values[:, 0]
    model_hours = 9 * 24 - 8 + np.arange(len(inflow))
    assert inflow * 1000 == pytest.approx(1 + (model_hours + 1) % 5, rel=1e-3)


def test_demand_follows_the_local_clock_when_it_changes(tmp_path):
    start_s = datetime(2024, 3, 30, 23, tzinfo=UTC).timestamp()  # midnight in Rome, 90 days after Monday
    simulator = exact(one_main(tmp_path), [INFLOW], step_s=HOUR_S, start_s=start_s, timezone="Europe/Rome")
    inflow = simulator.sample(start_s + 3 * HOUR_S).values[:, 0]
    assert inflow * 1000 == pytest.approx([1, 2, 4, 5], rel=1e-3)  # there is no 2 o'clock


def test_timed_controls_repeat_once_the_models_duration_is_over(tmp_path):
    network = one_main(tmp_path, controls="LINK spur CLOSED AT TIME 3\nLINK spur OPEN AT TIME 5")
    simulator = exact(network, [Sensor("spur", "flow", "spur")], step_s=HOUR_S)
    simulator.burst("spur", 3.6)
    flow = simulator.sample(MONDAY_S + 3 * DAY_S - 1).values[:, 0]
    assert np.flatnonzero(flow < 1e-4).tolist() == [3, 4, 27, 28, 51, 52]


def test_a_constant_power_pump_runs_again_once_it_has_somewhere_to_pump(tmp_path):
    station = """[JUNCTIONS]
    S 10 0
    T 10 0
    [RESERVOIRS]
    HIGH 100
    [PUMPS]
    first K S POWER 2
    second S T POWER 2
    [PIPES]
    rising T HIGH 100 150 120"""
    controls = "LINK second CLOSED AT TIME 1\nLINK second OPEN AT TIME 3"
    simulator = exact(one_main(tmp_path, more=station, controls=controls), [Sensor("F", "flow", "rising")])
    hourly = simulator.sample(MONDAY_S + 4 * HOUR_S).values[::12, 0]
    assert hourly[0] > 0.005
    assert hourly == pytest.approx(hourly[0] * np.array([1, 0, 0, 1, 1]), rel=0.05, abs=1e-5)
