from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import Bounds, LinearConstraint, milp

from mainswatch import InputError
from mainswatch.influence import distance_influence
from mainswatch.network import load
from mainswatch.placement import Sites, place
from tests.placement.brute_force import SLIDES, Case, columns, examples, matrix_of, pairs_of, seeds


@pytest.fixture(scope="module")
def ky4():
    return distance_influence(load("ky4"))


@pytest.fixture(scope="module")
def hard():
    """A random table has no structure to exploit, and no solver proves its optimum in seconds."""
    return (np.random.default_rng(1).random((300, 300)) < 0.06).astype(int)


@examples(200)
@given(seeds)
def test_every_variant_costs_what_brute_force_finds(seed):
    case = Case(seed)
    answer = place(case.matrix, case.goal, **case.options)
    loss, chosen = case.loss_function(from_silence=True), columns(answer.sensors)
    least = min(case.cost[sites].sum() for sites in case.placements() if not loss(sites))
    assert loss(chosen) == 0
    assert set(case.installed) <= set(chosen) <= {*case.installed, *case.open}
    assert answer.optimal
    assert answer.lower_bound == answer.cost == pytest.approx(least)


@examples(12)
@given(seeds)
def test_lazy_pairs_give_what_a_programme_with_every_pair_gives(seed):
    random = np.random.default_rng(seed)
    pipes, sites = random.random((45, 1, 2)), random.random((1, 35, 2))
    table = (np.linalg.norm(pipes - sites, axis=2) < 0.35).astype(int)
    cost, survive = random.integers(2, 5, 35), int(random.integers(2))
    rows = np.vstack([pairs_of(table), table > 0])
    need = LinearConstraint(rows, lb=np.minimum(rows.sum(axis=1), survive + 1))
    expected = milp(cost, constraints=need, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    matrix = matrix_of(table)
    answer = place(matrix, sites=Sites(cost=dict(zip(matrix.site_ids, cost, strict=True))), survive=survive)
    assert (answer.cost, answer.optimal) == (round(expected.fun), True)


@pytest.mark.parametrize("survive", [1, 2])
def test_every_failure_is_still_identified_after_any_sensors_fail(survive):
    table = (np.random.default_rng(3).random((12, 24)) < 0.5).astype(int)
    chosen = columns(place(matrix_of(table), survive=survive).sensors)
    for left in combinations(chosen, len(chosen) - survive):
        assert len({tuple(row) for row in table[:, left]} - {(0,) * len(left)}) == len(table)


@pytest.mark.parametrize(
    ("goal", "survive", "fewest"), [("identify", 0, 328), ("detect", 0, 64), ("identify", 1, 535)]
)
def test_the_fewest_sensors_on_ky4_are_proven(ky4, goal, survive, fewest):
    answer = place(ky4, goal, survive=survive, time_limit_s=250)
    assert (len(answer.sensors), answer.lower_bound, answer.optimal) == (fewest, fewest, True)


def test_bands_need_fewer_sensors_than_yes_or_no():
    graded = np.array([[1, 0, 1], [2, 1, 0], [3, 1, 1]])
    assert place(matrix_of(graded)).sensors == ("S1",)
    assert len(place(matrix_of(graded > 0)).sensors) == 2


def test_with_no_time_the_answer_is_whole_and_no_worse_than_greedy(ky4):
    answer = place(ky4, time_limit_s=0)
    assert answer.lower_bound <= 328 <= len(answer.sensors) <= 359
    assert not answer.optimal
    assert answer.unseen_pipes == ()


def test_a_solver_that_runs_out_of_time_claims_no_proof(hard):
    answer = place(matrix_of(hard), "detect", time_limit_s=1)
    assert hard[:, columns(answer.sensors)].any(axis=1).all()
    assert not answer.optimal
    assert (
        0
        < answer.lower_bound
        < len(answer.sensors)
        <= len(place(matrix_of(hard), "detect", "greedy").sensors)
    )


@pytest.mark.parametrize("interruption", [TimeoutError, KeyboardInterrupt])
def test_an_exception_while_the_solver_runs_cancels_it(hard, interruption):
    reports = []

    def cancel(progress):
        reports.append(progress)
        if len(reports) > 3:
            raise interruption

    with pytest.raises(interruption):
        place(matrix_of(hard), "detect", time_limit_s=1e6, on_progress=cancel)
    assert reports[-1].lower_bound < reports[-1].best


def test_pipes_that_no_allowed_site_sees_are_listed():
    answer = place(matrix_of(SLIDES), "detect", sites=Sites(allowed=["S1", "S2"]))
    assert answer.invisible_pipes == ("l7", "l9", "l10")


def test_a_matrix_in_which_nothing_is_seen_gives_no_sensors_and_a_warning():
    answer = place(matrix_of(np.zeros((3, 2))))
    assert answer.sensors == ()
    assert "No allowed site sees any pipe" in answer.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": Sites(installed=["S11"])}, 'no junction "S11". Did you mean "S1"'),
        ({"sites": Sites(forbidden=["nowhere"])}, 'no junction "nowhere"'),
        ({"sites": Sites(installed=["S1"], forbidden=["S1"])}, "both installed and forbidden"),
        ({"sites": Sites(allowed=[])}, "No junction is left"),
        ({"sites": Sites(cost={"S1": -1})}, "cost of S1 is -1"),
        ({"sites": Sites(installed=["S1", "S2"]), "budget": 1}, "below the 2 installed sensors"),
        (
            {"sites": Sites(installed=["S1"], cost={"S1": 900}), "budget": 500},
            "the 1 installed sensor, costing 900",
        ),
        ({"weights": {"l1": float("nan")}}, "weight of l1 is nan"),
        ({"weights": {"S1": 1}}, 'no pipe "S1"'),
        ({"weights": {f"l{k}": 0 for k in range(1, 11)}}, "Every pipe has weight 0"),
        ({"budget": -1}, "budget must be"),
        ({"budget": float("nan")}, "budget must be"),
        ({"survive": -1}, "whole number"),
        ({"time_limit_s": -1}, "time limit"),
        ({"goal": "find"}, "identify or detect"),
        ({"method": "best"}, "exact or greedy"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(options, message):
    with pytest.raises(InputError, match=message):
        place(matrix_of(SLIDES), **options)
