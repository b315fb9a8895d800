import numpy as np
import pytest
from hypothesis import given

from mainswatch import InputError
from mainswatch.network import Sensor
from mainswatch.placement import Sites, redeploy, score, sensors_after
from tests.placement.brute_force import SLIDES, Case, columns, examples, matrix_of, names, seeds


@examples(120)
@given(seeds)
def test_the_moves_reach_the_best_that_brute_force_finds(seed):
    case = Case(seed)
    movable = [site for site in case.open if case.random.random() < 0.5]
    failed = [site for site in movable if case.random.random() < 0.3]
    spares, cap = case.random.integers(3), case.random.integers(4)
    working = {*case.installed, *movable} - set(failed)
    fleet = names(case.installed + movable)
    plan = redeploy(
        case.matrix, fleet, case.goal, failed=names(failed), spares=spares, max_moves=cap, **case.options
    )

    loss = case.loss_function(from_silence=False)
    reachable = [
        s for s in case.placements() if len(s) <= len(working) + spares and len({*s} - working) <= cap
    ]
    assert (loss(columns(plan.sensors)), plan.optimal) == (min(map(loss, reachable)), True)
    assert len(plan.moves) <= cap
    assert sum(move.from_site is None for move in plan.moves) <= spares
    standing = set(names(working))
    for move in plan.moves:
        assert move.from_site in {None, *standing} - {*names(case.installed)}
        standing = standing - {move.from_site} | {move.to_site}
        assert move.scores.signatures == score(case.matrix, standing, case.options["weights"]).signatures
    assert standing == set(plan.sensors)
    assert sum(move.benefit for move in plan.moves) == pytest.approx(plan.value_before - plan.value)


def test_moves_come_in_order_of_benefit_with_the_scores_before_and_after():
    seen_by = [0, 1, 1, 1, 2, 2, 2, 2, 2, 2]
    table = np.eye(5)[seen_by]
    plan = redeploy(matrix_of(table), ["S1", "S4", "S5"], "detect")
    assert [(move.to_site, move.benefit) for move in plan.moves] == [
        ("S3", pytest.approx(0.6)),
        ("S2", pytest.approx(0.3)),
    ]
    assert {move.from_site for move in plan.moves} == {"S4", "S5"}
    assert (plan.scores_before.detected, plan.scores.detected) == (0.1, 1.0)


def seeing(*pipes):
    """Each site sees so many pipes of its own."""
    return matrix_of(np.repeat(np.eye(len(pipes)), pipes, axis=0))


@pytest.mark.parametrize(
    ("min_gain", "sites", "detected"),
    [(0, ["S4", "S5"], 1.0), (0.01, ["S4", "S5"], 1.0), (0.02, ["S4"], 0.99), (0.3, [], 0.7)],
)
def test_each_move_must_gain_enough_by_itself(min_gain, sites, detected):
    plan = redeploy(seeing(70, 0, 0, 29, 1), ["S1", "S2", "S3"], "detect", min_gain=min_gain)
    assert ([move.to_site for move in plan.moves], plan.scores.detected) == (sites, detected)
    assert [move.to_site for move in plan.passed_over] == ([] if detected == 1 else ["S4", "S5"])
    assert plan.optimal == (detected == 1)


def test_one_good_move_is_found_where_the_best_two_are_each_too_small():
    # S3 and S4 see five pipes each. S5 sees four of each five, so it is the best alone and in no best pair.
    table = [[0, 0, pipe < 5, pipe >= 5, pipe not in (0, 9)] for pipe in range(10)]
    plan = redeploy(matrix_of(table), ["S1", "S2"], "detect", min_gain=0.6)
    assert {move.to_site for move in plan.passed_over} == {"S3", "S4"}
    assert ([move.to_site for move in plan.moves], plan.scores.detected) == (["S5"], 0.8)


@pytest.mark.parametrize(
    ("spares", "forbidden", "moves"), [(1, [], [(None, "S2")]), (1, ["S2"], []), (0, [], [])]
)
def test_a_spare_goes_where_a_sensor_failed_for_any_gain(spares, forbidden, moves):
    options = {"failed": ["S2"], "spares": spares, "sites": Sites(forbidden=forbidden), "min_gain": 0.05}
    plan = redeploy(seeing(97, 1, 2), ["S1", "S2"], "detect", **options)
    assert [(move.from_site, move.to_site) for move in plan.moves] == moves


def test_the_gain_is_that_of_the_scores_and_not_of_the_priorities():
    matrix = seeing(98, 0, 2)
    priorities = dict.fromkeys(matrix.pipe_ids[-2:], 10.0)
    plan = redeploy(matrix, ["S1", "S2"], "detect", priorities=priorities, min_gain=0.05)
    assert plan.moves == () and plan.passed_over[0].benefit == pytest.approx(20 / 118)


def test_a_fleet_that_meets_its_goal_is_left_alone():
    assert redeploy(matrix_of(SLIDES), ["S1", "S2", "S3", "S5", "S7"], spares=2).moves == ()


def test_a_spare_replaces_the_sensor_that_failed():
    plan = redeploy(matrix_of(np.eye(2)), ["S1", "S2"], failed=["S2"], spares=1)
    assert [(move.from_site, move.to_site) for move in plan.moves] == [(None, "S2")]


def test_a_sensor_may_stay_at_a_forbidden_site_but_none_goes_to_one():
    plan = redeploy(matrix_of(np.eye(3)), ["S1"], "detect", spares=2, sites=Sites(forbidden=["S1", "S2"]))
    assert plan.sensors == ("S1", "S3")


def test_a_moved_logger_keeps_its_id_and_unit():
    plan = redeploy(matrix_of([[0, 1, 0], [0, 1, 0], [0, 0, 1]]), ["S1"], "detect", spares=1)
    after = sensors_after(plan.moves, [Sensor("tag 7", "pressure", "S1", "psi", 0.7)])
    assert {sensor.element for sensor in after} == {"S2", "S3"}
    assert [(sensor.id, sensor.unit) for sensor in after] == [
        ("tag 7", "psi"),
        (f"P-{after[1].element}", "m"),
    ]


def test_a_moved_logger_leaves_behind_its_elevation_and_a_meter_at_its_junction():
    plan = redeploy(matrix_of([[0, 1]]), ["S1"], "detect")
    meter, logger = Sensor("works", "demand", "S1"), Sensor("tag", "pressure", "S1", elevation_m=12.0)
    assert sensors_after(plan.moves, [meter, logger]) == [meter, Sensor("tag", "pressure", "S2")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"failed": ["S3"]}, '"S3" is given as failed'),
        ({"sites": Sites(installed=["S3"])}, '"S3" is given as installed'),
        ({"spares": -1}, "number of spares"),
        ({"min_gain": 2}, "share from 0 to 1"),
        ({"max_moves": 1.5}, "cap on moves"),
    ],
)
def test_a_redeployment_that_makes_no_sense_says_why(options, message):
    with pytest.raises(InputError, match=message):
        redeploy(matrix_of(SLIDES), ["S1", "S2"], **options)
