"""Placement and redeployment jobs, run in this process as the worker would run them."""

import numpy as np
import pytest

from mainswatch.events.planning import RedeploymentSpec
from mainswatch.placement import sensors_at
from mainswatch_services.planning.orders import Order
from mainswatch_services.planning.siting import run_redeployment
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
            order.model_copy(update={"min_gain": min_gain}), order.spec, lambda *_: None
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
