"""Redeployment by detection's coverage, against brute force on leaks that EPANET solves."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from mainswatch import InputError
from mainswatch.events.report import Report
from mainswatch.influence import hydraulic, hydraulic_influence, responses
from mainswatch.influence.noise import interpolated_noise_m
from mainswatch.network import Sensor, load
from mainswatch.placement import assess, blind_spot_priorities, noise_by_site, redeploy, score
from mainswatch_services.cli.main import main
from tests.influence.test_hydraulic import simulated_changes_m
from tests.placement.brute_force import Case, columns, examples, names, seeds
from tests.towns import town

FLEET = {"a": "n0-1", "b": "n1-1", "c": "n3-0"}
NOISE_M = {"a": 0.02, "b": 0.05, "c": 0.03}
SITE_NOISE_M = {FLEET[logger]: noise_m for logger, noise_m in NOISE_M.items()}


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{logger},pressure,{site},m\n" for logger, site in FLEET.items())
    Path("fleet.csv").write_text(f"id,kind,element,unit\n{rows}")
    return town(tmp_path, side=4, tank=False)


@pytest.fixture
def street(tmp_path):
    """A reservoir, then junctions a to d at 100 m, 200 m, 400 m and 1,100 m. e has a source of its own."""
    pipes = ["1 R a 100", "2 a b 100", "3 b c 200", "4 c d 700", "5 S e 100"]
    junctions = "".join(f"{name} 0 1\n" for name in "abcde")
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 50\nS 50\n[OPTIONS]\nUNITS CMH\n[PIPES]\n"
    (tmp_path / "street.inp").write_text(text + "".join(f"{pipe} 100 100\n" for pipe in pipes))
    return load(tmp_path / "street.inp")


def save_report(detectable_m3h, noise_m, encoding="utf-8"):
    report = Report(
        incidents=[], sensor_faults=[], detectable_by_pipe_m3h=detectable_m3h, sensor_noise_m=noise_m
    )
    Path("report.json").write_text(json.dumps(report.model_dump(mode="json") | {"warnings": []}), encoding)


@pytest.fixture
def plan(capfd):
    def plan(options):
        assert main(f"redeploy town4.inp --sensors fleet.csv --json {options}".split()) == 0
        return json.loads(capfd.readouterr().out)

    return plan


def test_a_pipe_counts_by_its_smallest_detectable_burst_within_limits(street):
    # Pipe 1 is under a tenth of the length, so pipe 2 sets the scale.
    detectable_m3h = {"1": 1.0, "2": 2.0, "3": 9.0, "4": 500.0, "5": None}
    assert blind_spot_priorities(street, detectable_m3h) == {"1": 1, "2": 1, "3": 4.5, "4": 10, "5": 10}
    assert blind_spot_priorities(street, {"1": 2.0, "2": 6.0, "gone": 1.0})["5"] == 2
    assert set(blind_spot_priorities(street, dict.fromkeys("12345")).values()) == {10}
    assert blind_spot_priorities(street, {}) == {}


def test_noise_is_interpolated_along_the_pipes(street):
    noise_m = dict(
        zip(street.junction_ids, interpolated_noise_m(street, {"a": 0.01, "c": 0.32}), strict=True)
    )
    # b is half as far from a as from c, which gives them weights of 4 and 1.
    assert [noise_m[site] for site in "abce"] == pytest.approx([0.01, 0.02, 0.32, (0.01 * 0.32) ** 0.5])
    assert interpolated_noise_m(street, {"a": 0.0}) == pytest.approx(0.001)
    for learned_m, message in (({"R": 0.01}, '"R"'), ({"a": -1.0}, "noise at a")):
        with pytest.raises(InputError, match=message):
            interpolated_noise_m(street, learned_m)


def test_only_working_loggers_give_a_site_its_noise(street):
    places = {"quiet": "a", "coarse": "a", "source": "R", "new": "b"}
    working = [Sensor(name, "pressure", site) for name, site in places.items()]
    learned_m = {"quiet": 0.01, "coarse": 0.2, "source": 0.5, "failed": 3.0}
    assert noise_by_site(street, working, learned_m) == {"a": 0.01}


def test_a_site_sees_what_moves_it_by_three_times_its_noise(network, monkeypatch):
    change_m = simulated_changes_m(network, range(len(network.pipes)), leak_m3h=2)
    threshold_m = 3 * interpolated_noise_m(network, {"n0-1": 0.002, "n3-3": 0.02})
    expected = (change_m >= threshold_m).astype(int) + (change_m >= 2 * threshold_m)
    options = {"leak_m3h": 2, "bands": 2, "noise_m": {"n0-1": 0.002, "n3-3": 0.02}}
    whole = hydraulic_influence(network, **options).bands.toarray()
    assert (
        (whole == expected).mean()
        > 0.95
        > (hydraulic_influence(network, 2, bands=2).bands == expected).mean()
    )

    monkeypatch.setattr(responses, "_BLOCK_CELLS", 100)
    monkeypatch.setattr(hydraulic, "_MOST_ENTRIES", np.count_nonzero(whole) // 2)
    part = hydraulic_influence(network, **options)
    kept = [site not in part.left_out for site in part.site_ids]
    assert part.left_out and np.array_equal(part.bands.toarray(), whole * kept)


@examples(40)
@given(seeds)
def test_priorities_steer_the_moves_as_brute_force_does_and_leave_the_scores_alone(seed):
    case = Case(seed)
    working, options = {*case.installed, *case.open[:2]}, case.options
    priority = case.random.choice([1, 3, 10], len(case.weight))
    priorities = dict(zip(case.matrix.pipe_ids, priority, strict=True))
    plan = redeploy(case.matrix, names(working), case.goal, max_moves=1, priorities=priorities, **options)

    case.weight = case.weight * priority
    loss = case.loss_function(from_silence=False)
    reachable = [s for s in case.placements() if len(s) <= len(working) and len({*s} - working) <= 1]
    assert loss(columns(plan.sensors)) == min(map(loss, reachable))
    assert plan.scores.detected == pytest.approx(
        score(case.matrix, plan.sensors, options["weights"]).detected
    )


def test_the_command_finds_the_best_move_for_the_reports_blind_spots_and_noise(network, plan):
    per_m3h = simulated_changes_m(network, range(len(network.pipes)), leak_m3h=1)
    sites = [network.node_index[site] for site in FLEET.values()]
    burst_m3h = 1 / np.maximum((per_m3h[:, sites] / (3 * np.array([*NOISE_M.values()]))).max(axis=1), 1e-3)
    detectable_m3h = dict(zip(network.pipe_ids, burst_m3h.tolist(), strict=True))
    save_report(detectable_m3h, NOISE_M, encoding="utf-16")  # as PowerShell redirects
    answer = plan("--report report.json --max-moves 1")

    matrix = hydraulic_influence(network, noise_m=SITE_NOISE_M)
    priorities = blind_spot_priorities(network, detectable_m3h)
    fleets = [
        [*kept, site]
        for kept in combinations(FLEET.values(), 2)
        for site in matrix.site_ids
        if site not in kept
    ]
    least = min(assess(matrix, fleet, weights=priorities).value for fleet in fleets)
    assert answer["value"] == pytest.approx(least, rel=1e-4)
    assert answer["scores"]["located"] == pytest.approx(
        assess(matrix, answer["sensors"]).scores.located, rel=1e-4
    )
    assert (answer["coverage"], answer["warnings"]) == (
        {"priorities": priorities, "noise_m": SITE_NOISE_M},
        [],
    )


@pytest.mark.parametrize("blind", [["low-a", "low-b", "low-c"], ["e2-3", "s3-2"]])
def test_a_spare_goes_to_the_blind_spot(network, plan, blind):
    save_report({pipe: None if pipe in blind else 3.0 for pipe in network.pipe_ids}, NOISE_M)
    answer = plan("--report report.json --goal detect --leak-flow 3 --spares 1 --max-moves 1")
    change_m = simulated_changes_m(network, [network.pipe_ids.index(pipe) for pipe in blind], leak_m3h=3)
    seen = change_m >= 3 * interpolated_noise_m(network, SITE_NOISE_M)
    before, after = (
        [network.node_index[site] for site in sites] for sites in (FLEET.values(), answer["sensors"])
    )
    assert not seen[:, before].any()
    assert seen[:, after].any(axis=1).sum() == seen.sum(axis=0).max() > 0


def test_noisier_loggers_are_expected_to_locate_fewer_leaks(network):
    quiet, noisy = (
        assess(hydraulic_influence(network, 10, noise_m={"n1-1": noise_m}), FLEET.values()).scores.located
        for noise_m in (0.004, 0.1)
    )
    assert (
        noisy
        < quiet
        == pytest.approx(assess(hydraulic_influence(network, 10), FLEET.values()).scores.located)
    )


def test_a_logger_at_a_valves_outlet_stays_once_there_is_coverage(network, plan):
    Path("fleet.csv").write_text("id,kind,element,unit\na,pressure,n1-1,m\noutlet,pressure,low0,m\n")
    Path("sites.csv").write_text("site,status\nlow0,forbidden\n")
    save_report(dict.fromkeys(network.pipe_ids, 3.0), {"a": 0.01, "outlet": 0.01})
    assert "low0" not in plan("--sites sites.csv")["sensors"]
    assert "low0" in plan("--sites sites.csv --report report.json")["sensors"]


def test_what_a_report_lacks_is_warned_of(network, plan):
    save_report({}, {})
    answer = plan("--report report.json")
    assert "report.json holds no coverage" in answer["warnings"].pop()
    assert answer == plan("")
    save_report(dict.fromkeys(network.pipe_ids[1:], 3.0), {"a": 0.01, "b": 0.01})
    assert plan("--report report.json")["warnings"] == [
        "report.json gives no detectable burst for pipe main.",
        "report.json gives no noise for logger c.",
    ]
    assert plan("--report report.json --radius 200")["coverage"]["noise_m"] == {}


@pytest.mark.parametrize(
    ("report", "options", "message"),
    [
        ("2 incidents", "", "report.json is not JSON"),
        ("[]", "", "report.json, the top level"),
        ('{"moves": []}', "", "report.json, incidents"),
        ({"sensor_noise_m": {"a": float("nan")}}, "", "report.json, sensor_noise_m.a"),
        ({"detectable_by_pipe_m3h": {"main": -1}}, "", "detectable_by_pipe_m3h.main: -1 is below 0"),
        ({"detectable_by_pipe_m3h": {"p1": 1}}, "", "names no pipe of town4"),
        ({}, "--threshold 0.1", "--threshold and --report"),
    ],
)
def test_a_report_that_cannot_be_used_says_why(network, capfd, report, options, message):
    empty = {"incidents": [], "sensor_faults": []}
    Path("report.json").write_text(report if isinstance(report, str) else json.dumps(empty | report))
    assert main(f"redeploy town4.inp --sensors fleet.csv --report report.json {options}".split()) == 2
    assert message in capfd.readouterr().err
