from random import Random

import pytest

from mainswatch import InputError
from mainswatch.seismic import Instance, PlanSettings, plan
from tests.seismic import brute_force as brute


def ordered(document, *budgets, **settings):
    return plan(Instance.from_dict(document), PlanSettings(budgets=budgets, **settings))


def with_utilities(document, random):
    """Return the document with weighted customers and leaky pipes, and the utility of any part of a plan."""
    weights = [(node, random.uniform(0, 3)) for node in document["customers"]]
    leaks = {pipe["id"]: random.choice([0, 0, random.uniform(0, 2)]) for pipe in document["pipes"]}
    safe = brute.wet(document, [])[0]

    def utility(replaced):
        nodes, pipes = brute.wet(document, replaced)
        return sum(w for node, w in weights if node in nodes - safe) + sum(
            leaks[p] for p in pipes & set(replaced)
        )

    return document | {
        "customers": [{"node": node, "weight": weight} for node, weight in weights],
        "pipes": [pipe | {"utility": leaks[pipe["id"]]} for pipe in document["pipes"]],
    }, utility


def with_loops(document, random):
    """Areas of one pipe each force loops into the plan."""
    forced = random.sample(document["pipes"], min(len(document["pipes"]), 7))
    return document | {"areas": document["areas"] | {pipe["id"]: [pipe["id"]] for pipe in forced}}


def best_mean(document, pipes, totals, utility):
    options = {frozenset(subset): utility(subset) for subset in brute.subsets(pipes)}
    best = {frozenset(): 0.0}
    for total in totals:
        best = {
            now: value + max(so_far for before, so_far in best.items() if before <= now)
            for now, value in options.items()
            if brute.cost_of(document, now) <= total
        }
    return max(best.values()) / len(totals)


@pytest.mark.parametrize("loops", [False, True])
def test_seqplan_is_optimal_for_two_installments(loops):
    for seed in range(120):
        random = Random(seed)
        document = brute.random_instance(random)
        document = with_loops(document, random) if loops else document
        weighted, utility = with_utilities(document, random)
        if (cost := plan(Instance.from_dict(document)).cost) > 1:
            first = random.randint(1, int(cost) - 1)
            result = ordered(weighted, first, cost - first, improve_order=False)
            best = best_mean(document, result.pipes, [first, cost], utility)
            assert result.to_dict()["mean_utility"] == pytest.approx(best), seed
            assert result.seqplan_utility == pytest.approx(best), seed


def test_installments_keep_to_their_budgets_and_count_truly():
    for seed in range(80):
        random = Random(seed)
        document = brute.random_instance(random)
        document = with_loops(document, random) if seed % 2 else document
        result = ordered(document, 5)
        safe_customers, safe_areas = brute.served(document, [])
        built = []
        for number, installment in enumerate(result.installments, start=1):
            built += installment.pipes
            assert brute.cost_of(document, built) <= 5 * number, seed
            assert set(built) <= brute.wet(document, built)[1], seed
            counts = installment.customers_served + safe_customers, installment.areas_served + safe_areas
            assert counts == brute.served(document, built), seed
        assert sorted(built) == sorted(result.pipes), seed
        assert len(result.installments) == -(-result.cost // 5), seed


def test_the_order_is_no_worse_than_seqplan_and_the_bound_is_true():
    for seed in range(60):
        random = Random(seed)
        document = brute.random_instance(random)
        weighted, utility = with_utilities(document, random)
        result = ordered(weighted, 4)
        if result.installments:
            totals = [4 * number for number in range(1, len(result.installments) + 1)]
            best = best_mean(document, result.pipes, totals, utility)
            mean = result.to_dict()["mean_utility"]
            assert result.seqplan_utility - 1e-9 <= mean <= best + 1e-9 <= result.utility_bound + 2e-9, seed


def test_a_quick_win_is_passed_over_for_a_larger_one():
    document = brute.instance({"sa": 2, "sb": 4}, customers="abbbb")
    served = [
        [step.customers_served for step in ordered(document, 2, improve_order=on).installments]
        for on in (False, True)
    ]
    assert served == [[1, 1, 5], [0, 4, 5]]


def test_efficiency_counts_only_threatened_customers_and_can_be_taken_over_a_longer_plan():
    result = ordered(brute.instance({"sa": 0, "ab": 3, "bc": 3}, customers="abc"), 2)
    assert [step.customers_served for step in result.installments] == [0, 1, 2]
    assert (result.efficiency(), result.efficiency(over=6)) == (1, 1.5)


def test_the_last_listed_budget_repeats():
    result = ordered(brute.instance({"sa": 5, "ab": 1, "bc": 1, "cd": 1}, customers="abcd"), 0, 5, 1)
    assert [step.pipes for step in result.installments] == [(), ("sa",), ("ab",), ("bc",), ("cd",)]


def test_pipes_for_areas_are_spread_over_the_installments():
    document = brute.instance({"sa": 1, "sb": 1, "bc": 1, "cd": 1}, customers="a", r=["cd"])
    assert [step.cost for step in ordered(document, 1).installments] == [1, 1, 1, 1]


def test_leaky_pipes_go_first_when_customers_count_for_nothing():
    document = brute.instance({"sa": 1, "sb": 1}, customers="aaab")
    document["pipes"][1]["utility"] = 1
    assert ordered(document, 1).installments[0].pipes == ("sa",)
    assert ordered(document, 1, customer_value=0).installments[0].pipes == ("sb",)


def test_rounding_adds_no_installment():
    assert len(ordered(brute.instance({"sa": 0.1, "ab": 0.2}, customers="b"), 0.3).installments) == 1


def test_nothing_to_replace_needs_no_installment():
    document = ordered(brute.instance({"sa": 0}, customers="a"), 1).to_dict()
    assert (document["installments"], document["efficiency"], document["optimal"]) == ([], 0, True)


@pytest.mark.parametrize("method", ["exact", "myopic"])
def test_a_budget_in_the_wrong_unit_is_refused(method):
    with pytest.raises(InputError, match="unit of the costs"):
        ordered(brute.instance({"sa": 5000}, customers="a"), 1.9, method=method)


def test_too_many_choices_are_thinned_and_no_bound_is_claimed():
    random = Random(0)
    costs = [random.uniform(1, 2) for _ in range(20)]
    result = ordered(
        {
            "pipes": [{"id": i, "start": "s", "end": i, "cost": cost} for i, cost in enumerate(costs)],
            "sources": ["s"],
            "customers": [{"node": i, "weight": cost} for i, cost in enumerate(costs)],
        },
        16,
    )
    assert 15.8 < result.installments[0].utility <= 16
    assert result.utility_bound is None


def test_a_plan_that_is_all_loops_is_still_ordered():
    document = brute.grid_instance(Random(0), 6, 5)
    document["areas"] = {pipe["id"]: [pipe["id"]] for pipe in document["pipes"]}
    result = ordered(document, 100, improve_order=False)
    assert result.installments[0].customers_served == 5
    assert result.utility_bound is None
