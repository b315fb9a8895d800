from dataclasses import replace

import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.hydraulics import Solver, typical_states
from mainswatch.influence import hydraulic, hydraulic_influence
from mainswatch.network import load
from mainswatch.placement import Sites, place


def simulated_changes_m(network, pipes, leak_m3h):
    """Have EPANET solve each leak in full: a row a pipe, a column a junction."""
    solver = Solver(network)
    states, changes_m = typical_states(solver), []
    for pipe in pipes:
        leaks_m3s = np.zeros(len(network.node_ids))
        leaks_m3s[network.link_ends[network.pipes[pipe]]] = leak_m3h / 3600 / 2
        leaks_m3s[len(network.junctions) :] = 0
        leaking = [solver.solve(replace(state.conditions, leaks_m3s=leaks_m3s)) for state in states]
        changes_m.append(np.mean([a.head_m - b.head_m for a, b in zip(leaking, states, strict=True)], axis=0))
    return np.abs(changes_m)[:, network.junctions]


@pytest.mark.parametrize(("name", "step"), [("Net3", 3), ("ky4", 40), ("ky10", 40)])
def test_the_matrix_agrees_with_leaks_that_epanet_solves(name, step):
    network = load(name)
    matrix, pipes = hydraulic_influence(network), np.arange(0, len(network.pipes), step)
    simulated = simulated_changes_m(network, pipes, matrix.hydraulics.leak_m3h) >= 0.05
    seen = matrix.bands[pipes].toarray() > 0
    assert 0.05 < simulated.mean() < 0.8
    assert (seen == simulated).mean() > 0.98


def test_each_band_starts_at_twice_the_change_of_the_last():
    network = load("Net3")
    layers = [hydraulic_influence(network, 100, threshold).bands.toarray() for threshold in (0.05, 0.1, 0.2)]
    assert layers[2].any()
    for bands in (3, [0.1, 0.2]):
        assert np.array_equal(hydraulic_influence(network, 100, 0.05, bands).bands.toarray(), sum(layers))


def test_a_model_of_trunk_mains_gets_a_leak_large_enough_to_be_seen():
    network = load("Net3")
    matrix = hydraulic_influence(network)
    assert matrix.hydraulics.leak_m3h > 10
    assert matrix.bands.toarray().any(axis=1).mean() >= 0.75


def test_a_matrix_too_large_to_hold_keeps_the_preferred_sites_and_proves_nothing(monkeypatch):
    network = load("Net3")
    whole = hydraulic_influence(network).bands.toarray()
    monkeypatch.setattr(hydraulic, "_MOST_ENTRIES", int(whole.sum()) // 3)
    matrix = hydraulic_influence(network, prefer=["15", "20"])
    kept = ~np.isin(matrix.site_ids, list(matrix.left_out))
    assert 25 < kept.sum() < 35
    assert np.array_equal(matrix.bands.toarray(), whole * kept)
    answer = place(matrix, sites=Sites(installed=["15", "20"]))
    assert (answer.optimal, answer.lower_bound) == (False, 0)
    assert "To save memory" in answer.warnings[0]
    with pytest.raises(InputError, match="left out"):
        place(matrix, sites=Sites(installed=[min(matrix.left_out)]))


@pytest.mark.parametrize("options", [{"leak_m3h": 0}, {"threshold_m": -1}, {"bands": [0.01]}, {"bands": 17}])
def test_a_senseless_leak_or_threshold_is_refused(options):
    with pytest.raises(InputError):
        hydraulic_influence(load("Net1"), **options)
