import networkx as nx
import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.influence import FaultMatrix, distance_influence
from mainswatch.network import load

LINE = """[JUNCTIONS]
a 0 1
b 0 1
c 0 1
d 0 1
[RESERVOIRS]
r 50
[PIPES]
feed r a 400 200 100
long a b 2000 200 100
short a b 700 200 100
far c d 600 200 100
[VALVES]
v b c 200 TCV 1
[OPTIONS]
UNITS LPS
"""


@pytest.fixture
def line(tmp_path):
    (tmp_path / "line.inp").write_text(LINE)
    return load(tmp_path / "line.inp")


def test_a_midpoint_exactly_at_the_radius_is_seen_and_a_valve_has_no_length(line):
    assert distance_influence(line, 1000).bands.toarray()[:, 0].tolist() == [1, 1, 1, 1]
    assert distance_influence(line, 999.99).bands.toarray()[:, 0].tolist() == [1, 0, 1, 0]


def test_nearer_failures_fall_in_higher_bands(line):
    # From junction a the midpoints lie at 200, 1000, 350 and 1000 m.
    assert distance_influence(line, bands=4).bands.toarray()[:, 0].tolist() == [4, 1, 3, 1]
    assert distance_influence(line, bands=[200]).bands.toarray()[:, 0].tolist() == [2, 1, 1, 1]


def test_the_matrix_of_net3_matches_networkx():
    network, graph = load("Net3"), nx.MultiGraph()
    graph.add_weighted_edges_from(zip(*network.link_ends.T, network.length_m, strict=True))
    apart_m = dict(nx.all_pairs_dijkstra_path_length(graph))
    expected = [
        [
            min(apart_m[site][end] for end in network.link_ends[pipe]) + network.length_m[pipe] / 2 <= 1000
            for site in network.junctions
        ]
        for pipe in network.pipes
    ]
    assert np.array_equal(distance_influence(network).bands.toarray(), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius_m": 0}, "radius must be"),
        ({"radius_m": float("nan")}, "radius must be"),
        ({"bands": 0}, "from 1 to 16 bands"),
        ({"bands": [1500]}, "between 0 and the radius"),
    ],
)
def test_a_senseless_reach_is_refused(line, options, message):
    with pytest.raises(InputError, match=message):
        distance_influence(line, **options)


@pytest.mark.parametrize(("table", "message"), [([[1, 0]], "shape"), ([[0.5]], "whole numbers")])
def test_a_table_that_is_no_fault_matrix_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        FaultMatrix.from_table(table, ["p"], ["s"])
