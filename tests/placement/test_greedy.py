import numpy as np
import pytest
from hypothesis import given

from mainswatch.influence import distance_influence
from mainswatch.network import load
from mainswatch.placement import Sites, place, score
from tests.placement.brute_force import (
    SLIDES,
    Case,
    columns,
    examples,
    literal_greedy,
    matrix_of,
    names,
    pairs_of,
    random_table,
    seeds,
)


def test_s2_and_s4_detect_all_of_the_slides_example_with_three_signatures():
    scores = score(matrix_of(SLIDES), ["S2", "S4"])
    assert (scores.detected, scores.signatures) == (1.0, 3)


def test_s1_s2_s3_and_s5_identify_all_of_the_slides_example():
    scores = score(matrix_of(SLIDES), ["S1", "S2", "S3", "S5"])
    assert (scores.detected, scores.pairs_told_apart, scores.signatures) == (1.0, 1.0, 10)


def test_greedy_picks_the_slides_sensors_as_the_literal_pairwise_greedy_does():
    sensors = place(matrix_of(SLIDES), method="greedy").sensors
    assert list(sensors) == names(literal_greedy(pairs_of(SLIDES))) == ["S1", "S2", "S3", "S5"]


@examples(200)
@given(seeds)
def test_augmented_greedy_picks_as_the_literal_pairwise_greedy_does(seed):
    table = random_table(np.random.default_rng(seed), most_pipes=40, most_sites=25)
    assert columns(place(matrix_of(table), method="greedy").sensors) == literal_greedy(pairs_of(table))


@examples(100)
@given(seeds)
def test_lazy_greedy_detects_as_the_literal_greedy_does(seed):
    table = random_table(np.random.default_rng(seed), most_pipes=40, most_sites=25)
    assert columns(place(matrix_of(table), "detect", "greedy").sensors) == literal_greedy(table > 0)


@examples(60)
@given(seeds)
def test_greedy_with_costs_takes_the_most_pairs_for_the_money(seed):
    random = np.random.default_rng(seed)
    table = random_table(random, most_pipes=30, most_sites=15)
    cost = 2.0 ** random.integers(4, size=table.shape[1])
    sites = Sites(cost=dict(zip(names(range(len(cost))), cost, strict=True)))
    sensors = place(matrix_of(table), method="greedy", sites=sites).sensors
    assert columns(sensors) == literal_greedy(pairs_of(table), cost)


@examples(150)
@given(seeds)
def test_greedy_meets_every_variant_with_a_true_bound_and_no_false_claim(seed):
    case = Case(seed)
    answer = place(case.matrix, case.goal, "greedy", **case.options)
    loss, full_loss = case.loss_function(from_silence=False), case.loss_function(from_silence=True)
    least = min(case.cost[sites].sum() for sites in case.placements() if not loss(sites))
    assert loss(columns(answer.sensors)) == 0
    assert answer.lower_bound <= least + 1e-9
    if answer.optimal:
        assert answer.cost == pytest.approx(least)
        assert full_loss(columns(answer.sensors)) == 0


def test_greedy_reports_the_pipe_that_it_leaves_unseen_and_exact_sees_it():
    matrix = matrix_of([[1, 0], [0, 1]])
    greedy, exact = place(matrix, method="greedy"), place(matrix)
    assert (greedy.sensors, greedy.unseen_pipes, greedy.invisible_pipes) == (("S1",), ("l2",), ())
    assert not greedy.optimal
    assert (exact.sensors, exact.unseen_pipes, exact.optimal) == (("S1", "S2"), (), True)


def test_greedy_needs_the_published_359_sensors_on_ky4():
    assert len(place(distance_influence(load("ky4"), radius_m=1000), method="greedy").sensors) == 359
