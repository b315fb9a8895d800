"""Jobs, run in this process as the worker would run them."""

import zlib

import numpy as np
import pytest

from mainswatch.events.planning import JobResult, PlacementSpec, RedeploymentSpec, SeismicSpec
from mainswatch.network import load
from mainswatch.placement import sensors_at
from mainswatch_services.planning.orders import Order
from mainswatch_services.planning.siting import run_redeployment
from mainswatch_services.planning.worker import carry_out
from tests.planning.test_jobs import EXAMPLE
from tests.towns import town


@pytest.fixture(scope="module")
def order(tmp_path_factory):
    folder = tmp_path_factory.mktemp("siting")
    town(folder, side=4, tank=False)
    return Order(
        job="job",
        spec=RedeploymentSpec(max_moves=3),
        model=str(folder / "town4.inp"),
        sensors=sensors_at(["n0-0", "n0-1", "n1-0", "n1-1", "n3-3"]),
        faulty=["P-n0-0"],
        taken_ids=[],
        layers={},
        uploaded=[],
    )


def test_only_moves_that_are_worth_a_visit_are_proposed(order):
    def proposed(min_gain):
        outcome = run_redeployment(
            order.model_copy(update={"min_gain": min_gain}), order.spec, lambda step: None
        )
        assert outcome.moves[0].action == "remove"
        return outcome, np.diff([move.located for move in outcome.moves])

    every, gains = proposed(0)
    assert gains.min() < 0.01 < gains.max()
    some, kept = proposed(0.01)
    assert "With 2 moves" in some.summary and some.summary.endswith("must add 1 percentage point.")
    assert 0 < len(kept) < len(gains) and kept.min() >= 0.01

    none, kept = proposed(0.5)
    assert len(kept) == 0 and none.located_after == none.located_before
    assert none.summary == (
        f"No move is worth a visit. Without moves, an estimated {every.located_before:.1%} of leaks would be "
        f"placed within 300 m. The best plan found, of 3 moves, would reach {every.located_after:.1%}, but "
        "each move must add 50 percentage points."
    )


def figures_of(order, **changes):
    """Return the steps that have a figure, and the job's answer."""
    steps = []
    outcome = carry_out(order.model_copy(update=changes), steps.append)
    assert all(bool(step.unit) == bool(step.minimised) == (step.best is not None) for step in steps)
    details = JobResult.model_validate_json(zlib.decompress(outcome.result)).details
    return [step for step in steps if step.unit], details


def test_a_placements_progress_is_in_the_unit_of_its_answer(order):
    steps, answer = figures_of(order, spec=PlacementSpec(goal="detect"))
    assert {step.unit for step in steps} == {"loggers"} and steps[-1].best == len(answer["sensors"])

    steps, answer = figures_of(order, spec=PlacementSpec(goal="detect", budget=1))
    assert (steps[-1].unit, steps[-1].minimised) == ("share", "share of detectable failures missed")

    steps, answer = figures_of(order, spec=PlacementSpec(budget=3))
    assert {step.unit for step in steps} == {"nats"}
    assert (steps[-2].stage, steps[-2].best) == ("improving", pytest.approx(answer["value"], rel=1e-4))
    assert steps[-2].located == pytest.approx(answer["scores"]["located"], rel=1e-4)


@pytest.mark.parametrize(("cost_per_m", "unit"), [(None, "m"), (3, "cost")])
def test_a_seismic_designs_progress_is_in_metres_unless_there_are_costs(order, tmp_path, cost_per_m, unit):
    (costs := tmp_path / "costs.csv").write_text(
        f"diameter_mm,cost_per_m\n1,{cost_per_m}\n2000,{cost_per_m}\n"
    )
    steps, answer = figures_of(
        order,
        spec=SeismicSpec(crs="metres"),
        model=str(EXAMPLE / "town.inp"),
        layers={"faults": EXAMPLE / "faults.geojson", "customers": EXAMPLE / "customers.csv"},
        costs=cost_per_m and costs,
    )
    network = load(EXAMPLE / "town.inp")
    length_m = sum(network.length_m[network.link_index[pipe]] for pipe in answer["pipes"])
    assert {step.unit for step in steps} == {unit}
    assert steps[-1].best == pytest.approx(length_m * (cost_per_m or 1)) and length_m > 0
