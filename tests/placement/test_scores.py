import numpy as np
import pytest
from hypothesis import given

from mainswatch.placement import Scores, assess, score, score_curves
from tests.placement.brute_force import SLIDES, examples, matrix_of, names, pairs_of, random_table, seeds


def test_the_scores_of_s2_and_s4_are_those_counted_from_the_slides():
    # Their sets are {1}, {2, 3, 6, 8} and {4, 5, 7, 9, 10}, and here pipe k is 10k metres long.
    scores = score(matrix_of(SLIDES, length_m=np.arange(10, 101, 10)), ["S2", "S4"])
    assert scores == Scores(1.0, pytest.approx((45 - 6 - 10) / 45), 3, 5, 350.0, 4, 190.0)


@examples(60)
@given(seeds)
def test_weighted_shares_match_a_count_over_every_pair(seed):
    random = np.random.default_rng(seed)
    table = np.vstack([random_table(random, most_sites=4)] * 2)
    matrix, weight = matrix_of(table), random.uniform(0.001, 5, len(table))
    chosen = np.flatnonzero(random.random(table.shape[1]) < 0.6)
    scores = score(matrix, names(chosen), dict(zip(matrix.pipe_ids, weight, strict=True)))
    pair_weight = np.outer(weight, weight)[np.triu_indices(len(weight), 1)]
    assert scores.detected == pytest.approx(np.average(table[:, chosen].any(axis=1), weights=weight))
    apart = pairs_of(table)[:, chosen].any(axis=1)
    assert scores.pairs_told_apart == pytest.approx(np.average(apart, weights=pair_weight), abs=1e-12)
    assert scores.signatures == len({tuple(row) for row in table[:, chosen]})


def test_a_placement_of_ones_own_is_scored_with_its_unseen_pipes():
    own = assess(matrix_of(SLIDES), ["S1"], "detect")
    assert (own.value, own.optimal, own.unseen_pipes) == (0.5, False, ("l6", "l7", "l8", "l9", "l10"))


def test_the_curves_follow_each_greedy_order():
    curves = score_curves(matrix_of(SLIDES))
    assert [scores.signatures for scores in curves.test_cover.values()] == [1, 2, 4, 7, 10]
    assert [scores.detected for scores in curves.set_cover.values()] == [0.0, 0.9, 1.0]
