from dataclasses import replace

import numpy as np
import pytest
import wntr

from mainswatch.hydraulics import Linearisation, Probes, Solver, typical_states
from mainswatch.hydraulics.operation import operate
from mainswatch.network import Sensor, load
from tests.towns import town

M3H = 1 / 3600


def everything(network):
    meters = [Sensor(link, "flow", link) for link in network.link_ids]
    return Probes.of_pressures(network, network.junctions), Probes.of_sensors(network, meters)


def assert_matches_simulated_leaks(network, flow_m3s, tolerance, chord):
    solver = Solver(network)
    for state in typical_states(solver):
        for node in [
            *np.random.default_rng(0).choice(network.junctions[:-4], 4).tolist(),
            len(network.junctions) - 2,
        ]:
            leak = np.zeros(len(network.node_ids))
            leak[node] = flow_m3s
            leaking = solver.solve(replace(state.conditions, leaks_m3s=leak))
            linear = Linearisation(solver, state, leaking if chord else None)
            for probes in everything(network):
                simulated = probes.read(leaking) - probes.read(state)
                error = linear.response(probes).to_outflow @ leak - simulated
                assert np.linalg.norm(error) <= tolerance * np.linalg.norm(simulated)
            assert linear.flows_from(leak) == pytest.approx(
                leaking.flow_m3s - state.flow_m3s, abs=0.2 * flow_m3s
            )


@pytest.mark.parametrize("headloss", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("valve", ["PRV 32", "TCV 40", "PBV 5", "GPV loss"])
def test_a_large_leaks_signature_is_epanets_along_the_chord(tmp_path, headloss, valve):
    assert_matches_simulated_leaks(town(tmp_path, headloss=headloss, valve=valve), 15 * M3H, 0.06, chord=True)


@pytest.mark.parametrize("name", ["Net3", "ky4"])
def test_signatures_match_epanet_on_real_networks_with_pumps_and_tanks(name):
    assert_matches_simulated_leaks(load(name), 10 * M3H, 0.1, chord=True)


def test_a_small_leaks_signature_is_the_tangents(tmp_path):
    assert_matches_simulated_leaks(town(tmp_path), 0.5 * M3H, 0.08, chord=False)


def test_a_reducing_valve_hides_an_upstream_leak_from_its_zone(tmp_path):
    network = town(tmp_path)
    solver = Solver(network)
    probes = Probes.of_pressures(network, np.array([network.node_index["low1"]]))
    response = Linearisation(solver, typical_states(solver)[2]).response(probes).to_outflow[0]
    assert response[network.node_index["n3-3"]] == pytest.approx(0, abs=1e-3)
    assert response[network.node_index["low2"]] < -10


def test_responses_to_tank_level_and_to_resistance_are_epanets():
    network = load("Net1")
    solver, probes = Solver(network), Probes.of_pressures(network, network.junctions)
    state = typical_states(solver)[1]
    response = Linearisation(solver, state).response(probes)
    higher = solver.solve(replace(state.conditions, tank_level_m=state.conditions.tank_level_m + 0.1))
    assert probes.read(higher) - probes.read(state) == pytest.approx(0.1 * response.to_level[:, 0], rel=0.02)
    extra_loss_m = 0.02 * solver.losses.in_pipes_m(state.flow_m3s[network.pipes])
    solver.adjust(np.full(len(network.pipes), 1.02), solver.demand_factors)
    rougher = probes.read(solver.solve(state.conditions)) - probes.read(state)
    assert rougher == pytest.approx(response.to_loss[:, network.pipes] @ extra_loss_m, abs=0.003)


@pytest.mark.parametrize("warm", [False, True])
def test_snapshots_repeat_wntrs_own_day(tmp_path, warm):
    model = wntr.network.WaterNetworkModel("Net3")
    model.options.time.duration = 24 * 3600
    heads = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "net3")).node["head"]
    network = load("Net3")
    solver = Solver(network)
    for hour, conditions in enumerate(operate(solver, 24 * 3600, 3600)):
        expected = heads.loc[hour * 3600, list(network.node_ids)].to_numpy()
        assert solver.solve(conditions, warm).head_m == pytest.approx(expected, abs=0.02)


def test_a_fresh_solve_does_not_depend_on_the_one_before(tmp_path):
    network = town(tmp_path)
    solver = Solver(network)
    low, *_, high = typical_states(solver)
    solver.solve(
        replace(high.conditions, zone_factors=np.array([2.0]), leaks_m3s=np.full(len(network.node_ids), M3H))
    )
    assert np.array_equal(solver.solve(low.conditions).head_m, low.head_m)


def test_the_loss_that_slopes_miss_corrects_the_signature_of_a_leak_elsewhere(tmp_path):
    network = town(tmp_path)
    solver, probes = Solver(network), everything(network)[0]
    (dry,) = typical_states(solver, 1)
    leaks = 25 * M3H * np.eye(len(network.node_ids))[network.junctions[:-4:5]]
    leaking = [solver.solve(replace(dry.conditions, leaks_m3s=leak)) for leak in leaks]
    simulated = np.array([probes.read(state) - probes.read(dry) for state in leaking]).T
    linear = Linearisation(solver, dry, leaking[len(leaks) // 2])
    response = linear.response(probes)
    plain = response.to_outflow @ leaks.T
    corrected = plain + response.to_loss @ linear.missed_loss_m(dry, leaks).T
    assert np.linalg.norm(corrected - simulated) < np.linalg.norm(plain - simulated) / 2
