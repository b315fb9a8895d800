import numpy as np
import pytest
from hypothesis import given

from mainswatch.placement import Sites, place
from mainswatch.placement.budget import objective_for
from mainswatch.placement.problem import Problem
from mainswatch.placement.search import Search
from tests.placement.brute_force import SLIDES, Case, columns, examples, matrix_of, seeds


def budget_for(case):
    return case.cost[case.installed].sum() + case.random.random() * case.cost[case.open].sum() * 0.6


@examples(120)
@given(seeds)
def test_every_variant_loses_as_little_as_brute_force_finds(seed):
    case = Case(seed)
    budget, loss = budget_for(case), case.loss_function(from_silence=False)
    answer = place(case.matrix, case.goal, budget=budget, **case.options)
    least = min(loss(sites) for sites in case.placements() if case.cost[sites].sum() <= budget)
    assert answer.cost <= budget
    assert set(case.installed) <= set(columns(answer.sensors)) <= {*case.installed, *case.open}
    assert (loss(columns(answer.sensors)), answer.optimal) == (least, True)


@examples(80)
@given(seeds)
def test_the_solver_alone_finds_the_best_when_local_search_does_not(seed):
    case = Case(seed)
    budget, loss = budget_for(case), case.loss_function(from_silence=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Search, "improved", lambda _, start: start[: len(case.installed)])
        answer = place(case.matrix, case.goal, budget=budget, **case.options)
    least = min(loss(sites) for sites in case.placements() if case.cost[sites].sum() <= budget)
    assert (loss(columns(answer.sensors)), answer.optimal) == (least, True)


@examples(80)
@given(seeds)
def test_with_no_time_the_bound_is_true_and_the_budget_kept(seed):
    case = Case(seed)
    budget = budget_for(case)
    hurried, greedy, best = (
        place(case.matrix, case.goal, method, budget=budget, time_limit_s=limit_s, **case.options)
        for method, limit_s in (("exact", 0), ("greedy", 0), ("exact", 60))
    )
    assert max(hurried.cost, greedy.cost) <= budget
    assert hurried.lower_bound - 1e-9 <= best.value <= hurried.value + 1e-9 <= greedy.value + 2e-9
    assert not hurried.optimal or hurried.value == pytest.approx(best.value)


@examples(60)
@given(seeds)
def test_a_sites_gain_is_the_fall_in_loss(seed):
    case = Case(seed)
    problem = Problem.of(case.matrix, case.goal, Sites(), case.options["weights"], survive=0)
    objective, sites = objective_for(problem, []), case.installed + case.forbidden
    falls = [objective.loss(sites) - objective.loss([*sites, site]) for site in case.open]
    assert objective.gains(sites)[case.open] == pytest.approx(falls, abs=1e-12)


def test_a_budget_is_spent_better_than_greedy_spends_it():
    trap = matrix_of([[1, 1, 0], [1, 1, 0], [0, 1, 0], [1, 0, 1], [1, 0, 1], [0, 0, 1]])
    assert place(trap, "detect", "greedy", budget=2).scores.detected == pytest.approx(5 / 6)
    assert place(trap, "detect", budget=2).scores.detected == 1


def test_a_budget_larger_than_needed_buys_only_the_fewest_that_do():
    table = [[1, 1, 0], [1, 1, 0], [0, 1, 0], [1, 0, 1], [1, 0, 1], [0, 0, 1]]
    answer = place(matrix_of(table), "detect", budget=100)
    assert (answer.sensors, answer.optimal) == (("S2", "S3"), True)


def test_the_sensor_goes_to_the_heavy_pipe():
    matrix = matrix_of([[1, 0], [1, 0], [0, 1]])
    assert place(matrix, "detect", budget=1).sensors == ("S1",)
    assert place(matrix, "detect", budget=1, weights={"l3": 3}).sensors == ("S2",)


def test_costs_that_just_add_up_to_the_budget_fit_despite_rounding():
    sites = Sites(cost={"S1": 0.1, "S2": 0.2})
    assert len(place(matrix_of(np.eye(2)), "detect", budget=0.3, sites=sites).sensors) == 2


def test_an_installed_sensor_with_no_cost_is_paid_for():
    answer = place(matrix_of(SLIDES), budget=1000, sites=Sites(installed=["S8"], default_cost=500))
    assert (len(answer.sensors), answer.sensors[0], answer.cost) == (3, "S8", 1000)
