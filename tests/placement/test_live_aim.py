"""Placing loggers for a budget by the hydraulic model, which aims at what the live system can locate."""

from itertools import combinations

import numpy as np
import pytest

from mainswatch.hydraulics import Linearisation, Probes, Solver, at_pipes, typical_states
from mainswatch.influence import hydraulic_influence
from mainswatch.network import load
from mainswatch.network.paths import PipeDistances
from mainswatch.placement import Sites, assess, place, redeploy, usual_meters
from mainswatch.placement.budget import objective_for
from mainswatch.placement.problem import Problem


@pytest.fixture(scope="module")
def net2():
    network = load("Net2")
    return network, hydraulic_influence(network, meters=usual_meters(network))


def mean_miss_m(network, sensors):
    """Locate noisy leaks of unknown size by the best-fitting direction, and measure how far off that is."""
    solver, random = Solver(network), np.random.default_rng(0)
    probes = Probes.of_pressures(network, np.array([network.node_index[sensor] for sensor in sensors]))
    responses = [Linearisation(solver, state).response(probes).to_outflow for state in typical_states(solver)]
    per_m3s = at_pipes(network, np.mean(responses, axis=0))
    truth = np.repeat(np.arange(len(network.pipes)), 30)
    measured = per_m3s[:, truth] * 10 / 3600 + random.normal(0, 0.004, (len(sensors), len(truth)))
    named = (measured.T @ (per_m3s / np.maximum(np.linalg.norm(per_m3s, axis=0), 1e-12))).argmax(axis=1)
    distances = PipeDistances(network)
    return np.array([distances.from_pipe(pipe) for pipe in range(len(network.pipes))])[truth, named].mean()


def test_placed_loggers_locate_noisy_leaks_more_closely_than_random_ones(net2):
    network, matrix = net2
    random = np.random.default_rng(0)
    by_chance = [mean_miss_m(network, random.choice(matrix.site_ids, 6, replace=False)) for _ in range(10)]
    assert mean_miss_m(network, place(matrix, budget=6).sensors) < min(by_chance)


def test_three_loggers_on_net1_are_the_best_three_and_no_proof_is_claimed():
    matrix = hydraulic_influence(load("Net1"))
    objective = objective_for(Problem.of(matrix, "identify", Sites(), {}, 0), [])
    answer = place(matrix, budget=3)
    assert answer.value == pytest.approx(min(map(objective.loss, combinations(range(9), 3))), rel=1e-5)
    assert not answer.optimal


def test_loggers_are_placed_although_the_first_alone_gives_no_direction():
    assert len(place(hydraulic_influence(load("Net2")), method="greedy", budget=5).sensors) == 5


def test_estimated_gains_rank_sites_as_the_true_ones_do(net2):
    objective, sites = objective_for(Problem.of(net2[1], "identify", Sites(), {}, 0), []), [0, 17, 30]
    others = [site for site in range(35) if site not in sites]
    falls = [objective.loss(sites) - objective.loss([*sites, site]) for site in others]
    assert np.corrcoef(falls, objective.gains(sites)[others])[0, 1] > 0.95


def test_sites_and_costs_are_kept_to_and_search_improves_on_greedy(net2):
    matrix = net2[1]
    free = place(matrix, method="greedy", budget=4).sensors
    sites = Sites(forbidden=free, installed=["5"], cost={"5": 2, "31": 9}, default_cost=2)
    greedy, best = (place(matrix, method=method, budget=9, sites=sites) for method in ("greedy", "exact"))
    assert (len(best.sensors), best.sensors[0], best.cost) == (4, "5", 8)
    assert not set(free) & set(best.sensors)
    assert best.value <= greedy.value
    assert assess(matrix, best.sensors).value == pytest.approx(best.value, rel=1e-5)


def test_a_bunched_fleet_is_spread_out(net2):
    network, matrix = net2
    fleet = ["2", "3", "4", "5", "6"]
    plan = redeploy(matrix, fleet, max_moves=3)
    assert len(plan.moves) == 3
    assert plan.scores.located > plan.scores_before.located
    assert mean_miss_m(network, plan.sensors) < mean_miss_m(network, fleet) / 2
