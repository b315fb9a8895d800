import time
from itertools import combinations, count, product
from random import Random

import pytest

from mainswatch import InputError
from mainswatch.seismic import Instance, PlanSettings, plan, planning, solution
from mainswatch.seismic.contraction import contract
from mainswatch.seismic.exact import branch
from mainswatch.seismic.exact.arborescence import Arborescence
from mainswatch.seismic.exact.graph import group_graph
from mainswatch.seismic.exact.relaxation import Relaxation
from mainswatch.seismic.exact.splitting import CostSplitting
from tests.seismic import brute_force as brute

COSTS = {
    "whole": lambda random: random.randint(1, 9),
    "tied": lambda random: 1,
    "cents": lambda random: random.randint(1, 999) / 100,
    "real": lambda random: random.uniform(0.1, 10),
    "tiny": lambda random: random.uniform(1e-13, 1e-12),
    "huge and close": lambda random: 10**12 + random.randint(0, 3),
}
GRID_COSTS = COSTS | {"wide": lambda random: round(10 ** random.uniform(0, 7))}


def solve(document, **settings):
    return plan(Instance.from_dict(document), PlanSettings(**settings))


def covering_instance(random, sets, areas):
    """A set cover, whose LP is fractional, so that the search must branch."""
    pipes = [{"id": f"p{i}", "start": "s", "end": f"n{i}", "cost": random.randint(4, 6)} for i in range(sets)]
    ids = [pipe["id"] for pipe in pipes]
    return {
        "pipes": pipes,
        "sources": ["s"],
        "customers": [],
        "areas": {f"r{i}": random.sample(ids, 3) for i in range(areas)},
    }


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize(("method", "cases"), [("exact", 100), ("flow", 15)])
def test_the_cost_is_that_of_brute_force(method, cases, cost):
    for seed in range(cases):
        document = brute.random_instance(Random(f"{cost}{seed}"), COSTS[cost])
        result = solve(document, method=method)
        best = brute.optimum(document)
        assert brute.is_valid(document, result.pipes), seed
        assert result.cost == brute.cost_of(document, result.pipes), seed
        assert result.lower_bound <= best * (1 + 1e-15), seed
        if (method, cost) != ("flow", "huge and close") or result.optimal:
            assert result.optimal, seed
            assert result.cost == pytest.approx(best, rel=1e-15, abs=0), seed


@pytest.mark.parametrize("cost", ["whole", "tied", "real", "wide"])
def test_grids_cost_what_dynamic_programming_says(cost):
    for seed in range(4):
        document = brute.grid_instance(Random(seed), 16, 8, GRID_COSTS[cost])
        result = solve(document)
        assert result.optimal
        assert result.cost == pytest.approx(brute.dreyfus_wagner(document), rel=1e-12)


def test_the_bounds_for_large_graphs_agree_with_brute_force_on_small_ones(monkeypatch):
    monkeypatch.setattr(branch, "_SMALL_EDGES", 0)
    for seed in range(6):
        document = covering_instance(Random(seed), 8, 14)
        for pipe in document["pipes"]:
            pipe["start"], pipe["end"] = Random(f"{seed}{pipe['id']}").sample("sabc", 2)
        result = solve(document | {"customers": [document["pipes"][0]["end"]]})
        assert result.optimal
        assert result.cost == brute.optimum(document | {"customers": [document["pipes"][0]["end"]]})


@pytest.mark.parametrize("cost", ["whole", "wide"])
def test_admm_nears_the_optimum_from_below_and_keeps_every_optimal_arc(cost):
    document = brute.grid_instance(Random(5), 10, 7, GRID_COSTS[cost])
    instance, best = Instance.from_dict(document), brute.dreyfus_wagner(document)
    contracted = contract(instance)
    problem = Arborescence.of(group_graph(contracted, contracted.cost), 0)
    splitting, deadline = CostSplitting(problem, 2 * best), solution.Deadline(1e6)
    chosen = [instance.pipe_ids.index(pipe) for pipe in solve(document).pipes]
    for steps in (0, 3, 20, 200, 200):
        splitting.iterate(steps, deadline)
        bound, surcharge = splitting.bound(deadline)
        assert bound <= best
        assert set(chosen) <= set(contracted.pipes[problem.edges(bound + surcharge <= best)])
    assert bound > 0.99 * best


def test_branching_closes_what_the_lp_leaves_open():
    for seed in range(8):
        document = covering_instance(Random(seed), 10, 25)
        result = solve(document)
        assert (result.cost, result.optimal) == (brute.optimum(document), True)


def test_pipes_between_the_same_safe_pieces_are_chosen_like_brute_force():
    for seed in range(8):
        document = covering_instance(Random(seed), 9, 16)
        for index, pipe in enumerate(document["pipes"]):
            pipe["start"], pipe["end"] = [("s", "a"), ("a", "b"), ("b", "s")][index % 3]
        document["pipes"].append({"id": "beyond", "start": "b", "end": "c", "cost": 1})
        document["customers"] = ["c"]
        result = solve(document)
        assert (result.cost, result.optimal) == (brute.optimum(document), True)


@pytest.mark.parametrize("method", ["exact", "flow", "myopic"])
def test_the_dearer_of_parallel_pipes_is_taken_if_it_also_serves_an_area(method):
    document = brute.instance({"sa": 2, "sa'": 3}, customers="a", r=["sa'"])
    assert solve(document, method=method, budgets=(3,)).pipes == ("sa'",)


@pytest.mark.parametrize("method", ["exact", "flow", "myopic"])
def test_an_area_needs_its_pipe_even_if_both_ends_have_water(method):
    document = brute.instance({"sa": 1, "sb": 0, "ab": 5, "bb": 7}, customers="a", r=["ab"], loop=["bb"])
    assert solve(document, method=method, budgets=(12,)).pipes == ("ab", "bb")


def test_each_myopic_installment_serves_the_most_that_its_money_can():
    for seed in range(40):
        document = brute.random_instance(Random(seed), most_pipes=9)
        result = solve(document, method="myopic", budgets=(7,))
        built = set()
        for number, installment in enumerate(result.installments, start=1):
            options = [built | subset for subset in brute.subsets(brute.threatened(document))]
            most = max(
                sum(brute.served(document, o)) for o in options if brute.cost_of(document, o) <= 7 * number
            )
            built |= set(installment.pipes)
            assert brute.cost_of(document, built) <= 7 * number, seed
            assert sum(brute.served(document, built)) == most, seed
        assert brute.is_valid(document, built), seed
        assert result.lower_bound <= brute.optimum(document) <= result.cost, seed
        assert not result.optimal or result.cost == brute.optimum(document), seed


def test_myopic_counts_customers_at_dead_ends():
    # Nearest first would spend 2 of the 4 on a, and serve only one.
    document = brute.instance({"sa": 2, "sx": 3, "xb": 0.5, "xc": 0.5}, customers="abc")
    assert solve(document, method="myopic", budgets=(4,)).installments[0].pipes == ("sx", "xb", "xc")


def test_myopic_without_a_budget_says_what_it_assumed():
    result = solve(brute.instance({"sa": 4, "ab": 6}, customers="ab"), method="myopic")
    assert (result.cost, result.installments) == (10, None)
    assert "each step had 2" in result.warnings[0]


def test_a_prohibitive_cost_does_not_blunt_the_proof():
    result = solve(brute.instance({"sa": 1e30, "sb": 1, "ba": 2, "sc": 2, "ca": 2}, customers="a"))
    assert (result.pipes, result.optimal) == (("sb", "ba"), True)


@pytest.mark.parametrize("method", ["exact", "flow"])
def test_costs_too_far_apart_to_add_are_not_called_optimal(method):
    result = solve(
        brute.instance({"sx": 1e20, "xa": 3, "xb": 3, "xm": 2, "ma": 1, "mb": 1}, customers="ab"),
        method=method,
    )
    assert not result.optimal


def test_what_no_source_reaches_is_listed_and_the_rest_planned():
    result = solve(brute.instance({"sa": 1, "xy": 1}, customers="ax", island=["xy"], empty=[]))
    assert (result.pipes, result.optimal) == (("sa",), True)
    assert [(entry.kind, entry.id) for entry in result.unserved] == [
        ("customer", "x"),
        ("area", "island"),
        ("area", "empty"),
    ]


@pytest.mark.parametrize("method", ["exact", "flow", "myopic"])
def test_no_time_at_all_still_gives_a_valid_plan_and_a_true_bound(method):
    document = brute.grid_instance(Random(1), 12, 7)
    result = solve(document, method=method, time_limit_s=0, budgets=(30,))
    assert brute.is_valid(document, result.pipes)
    assert result.lower_bound <= brute.dreyfus_wagner(document) <= result.cost
    assert not result.optimal


@pytest.mark.parametrize("kind", ["grid", "cover"])
def test_the_bound_is_true_whenever_the_time_runs_out(kind, monkeypatch):
    document = (
        brute.grid_instance(Random(3), 15, 8, COSTS["tied"])
        if kind == "grid"
        else covering_instance(Random(0), 10, 25)
    )
    best = brute.dreyfus_wagner(document) if kind == "grid" else brute.optimum(document)
    ticks = count()
    monkeypatch.setattr(solution, "monotonic", lambda: next(ticks))
    proven = []
    for limit in (round(1.5**power) for power in range(8, 30)):
        result = solve(document, time_limit_s=limit)
        assert brute.is_valid(document, result.pipes)
        assert result.lower_bound <= best <= result.cost
        assert result.optimal == (result.lower_bound == result.cost)
        proven.append(result.optimal)
        if result.optimal:
            break
    assert proven[-1] and not proven[0]


def test_highs_is_given_only_the_time_that_is_left(monkeypatch):
    # The edges of a six-dimensional cube, with every other corner a customer: far too hard to finish.
    corners = ["".join(bits) for bits in product("01", repeat=6)]
    steps = [(a, b) for a, b in combinations(corners, 2) if sum(map(str.__ne__, a, b)) == 1]
    source, *customers = [corner for corner in corners if corner.count("1") % 2]
    pipes = [{"id": a + b, "start": a, "end": b, "cost": 1} for a, b in steps]
    statuses, real_solve = [], Relaxation.solve

    def solve_as_time_runs_out(self, deadline):
        monkeypatch.setattr(solution, "monotonic", lambda: time.monotonic() + 1e6)
        dual, solved = real_solve(self, deadline)
        statuses.append(solved)
        return dual, solved

    monkeypatch.setattr(Relaxation, "solve", solve_as_time_runs_out)
    result = solve({"pipes": pipes, "sources": [source], "customers": customers}, time_limit_s=1000)
    assert statuses == [False]
    assert 31 <= result.lower_bound < result.cost


def test_a_plan_that_misses_a_customer_is_never_returned(monkeypatch):
    monkeypatch.setattr(planning, "solve_exactly", lambda *_: solution.Solution((1,), 1.0, optimal=True))
    with pytest.raises(RuntimeError, match="leaves b without water"):
        solve(brute.instance({"sa": 1, "ab": 1}, customers="b"))


def test_progress_narrows_in_on_the_optimum():
    reports = []
    result = plan(Instance.from_dict(covering_instance(Random(0), 10, 25)), on_progress=reports.append)
    figures = [(report.lower_bound, report.cost) for report in reports if report.cost is not None]
    assert all(bound <= result.cost <= cost for bound, cost in figures)
    assert figures[0][0] < figures[-1][0] == result.cost


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "best"},
        {"time_limit_s": -1},
        {"time_limit_s": float("nan")},
        {"budgets": (0,)},
        {"budgets": (-1, 5)},
    ],
)
def test_senseless_settings_are_refused(settings):
    with pytest.raises(InputError):
        PlanSettings(**settings)
