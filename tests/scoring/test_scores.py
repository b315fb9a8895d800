import numpy as np
import pytest

from mainswatch.events.report import Report, SensorFault
from mainswatch.scoring import KnownFault, KnownLeak, Losses, ScoredReport, Truth, score
from tests.scoring.street import at, at_s, incident, street

LEAK_IN_B = KnownLeak("b", at_s(10), at_s(110))


@pytest.fixture
def scored(tmp_path):
    network = street(tmp_path)
    return lambda truth, *incidents: score(network, ScoredReport(incidents=incidents), truth)


@pytest.mark.parametrize(
    ("hour", "pipe", "outcome", "metres"),
    [
        (14, "b", "hit", 0),
        (110, "c", "hit", 200),
        (14, "d", "miss", None),
        (9, "b", "miss", None),
        (111, "b", "miss", None),
    ],
)
def test_a_hit_is_within_300_m_of_a_leak_that_is_running(scored, hour, pipe, outcome, metres):
    result = scored(Truth([LEAK_IN_B]), incident(hour, hour, pipe))
    assert [(crew.outcome, crew.metres) for crew in result.dispatches] == [(outcome, metres)]
    assert (result.hits, result.misses) == (outcome == "hit", outcome == "miss")


def test_a_crew_takes_the_nearest_leak_not_yet_found_and_else_is_a_repeat(scored):
    truth = Truth([KnownLeak("c", at_s(0)), LEAK_IN_B])
    result = scored(truth, incident(11, 40, "b"), incident(12, 20, "b"), incident(13, 30, "b"))
    assert [(crew.outcome, crew.leak) for crew in result.dispatches] == [
        ("hit", 1),
        ("hit", 0),
        ("repeat", 1),
    ]
    assert (result.median_metres, result.median_hours_to_locate) == (100, 20)
    assert (result.alarmed, result.median_hours_to_alarm) == (None, None)


def test_a_pipe_that_bursts_twice_can_be_found_twice(scored):
    truth = Truth([KnownLeak("b", at_s(200), at_s(300)), LEAK_IN_B])
    result = scored(truth, incident(12, 14, "b"), incident(150), incident(204, 206, "a"))
    assert (result.hits, result.repeats, result.alarms_with_no_leak) == (2, 0, 1)
    assert (result.alarmed, result.median_hours_to_alarm) == (2, 3)


def test_the_true_pipe_counts_only_in_lists_opened_while_it_leaked(scored):
    listed = [{"pipe": pipe} for pipe in "abc"]
    result = scored(Truth([LEAK_IN_B]), incident(5, candidates=listed[1:]), incident(12, candidates=listed))
    assert (result.true_pipe_among_candidates, result.median_candidates) == (1, 3)


def test_claims_of_90_percent_are_held_to_the_last_estimate(scored):
    def claim(opened_h, pipe, probability):
        return incident(opened_h, best_pipe=pipe, probability_within_reach=probability, updated_at=at(130))

    claims = claim(12, "c", 0.9), claim(12, "e", 0.99), claim(120, "b", 1), claim(12, "b", 0.89)
    result = scored(Truth([LEAK_IN_B]), *claims)
    assert (result.confident_estimates, result.confident_estimates_right) == (3, 1)


def test_euros_are_water_saved_less_distance_and_wasted_crews(scored):
    losses = Losses(np.array([at_s(hour) for hour in range(10, 110)]), {"b": np.full(100, 25.0)})
    result = scored(Truth([LEAK_IN_B], losses=losses), incident(12, 30, "c"), incident(40, 50, "f"))
    # 80 h of 25 m³ at 0.80 are 1,600; less 333 for 200 m and 500 for the miss; of 2,000.
    assert result.share_of_perfect_euros == 0.383


def test_a_fault_is_named_by_a_report_on_its_sensor_while_it_lasts(tmp_path):
    blamed = [SensorFault(sensor=name, kind="stuck", opened_at=at(5)) for name in "PQR"]
    report = Report(incidents=[], sensor_faults=blamed)
    faults = [KnownFault("P", at_s(1), at_s(9)), KnownFault("Q", at_s(6), at_s(9))]
    result = score(street(tmp_path), report, Truth([], faults))
    assert (result.sensor_faults, result.sensor_faults_named, result.sensor_fault_reports) == (2, 1, 3)
    assert score(street(tmp_path), report, Truth([])).sensor_faults_named is None
