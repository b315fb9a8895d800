import networkx as nx
import pytest

from mainswatch import InputError
from mainswatch.network import load, to_wntr
from mainswatch_services.console.isolation import Segments, Valve, read_customers, read_valves
from tests.console.town import write_town


def test_segments_are_wntrs_and_the_dry_junctions_are_those_that_no_source_reaches():
    import wntr

    network = load("Net3")
    model = to_wntr(network)
    layer = wntr.network.generate_valve_layer(model, "random", 120, seed=1)
    _, segment_of, _ = wntr.metrics.valve_segments(model.to_graph(), layer)
    valves = [
        Valve(id=str(id), link=link, node=node) for id, (link, node) in layer[["link", "node"]].iterrows()
    ]
    segments = Segments(network, valves, None)
    consumers = {name for name, junction in model.junctions() if junction.base_demand > 0}

    for pipe in network.pipe_ids:
        isolation = segments.isolate(pipe)
        assert set(isolation.links) == set(segment_of.index[segment_of == segment_of[pipe]])

        joints = [
            (link, node) for link, it in model.links() for node in (it.start_node_name, it.end_node_name)
        ]
        shut = {(valve.link, valve.node) for valve in isolation.valves}
        graph = nx.Graph((f"link {link}", node) for link, node in joints if (link, node) not in shut)
        graph.add_nodes_from([*model.node_name_list, f"link {pipe}"])
        inside = nx.node_connected_component(graph, f"link {pipe}")
        assert {part.removeprefix("link ") for part in inside if " " in part} == set(isolation.links)
        sources = {*model.reservoir_name_list, *model.tank_name_list}
        fed = {part for source in sources - inside for part in nx.node_connected_component(graph, source)}
        assert {junction.node for junction in isolation.without_water} == consumers - fed
        assert set(isolation.sources_inside) == sources & inside


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_valves, "link,node\nnone,J00\n", 'row 2: The model has no link "none"'),
        (read_valves, "link,node\nmain,J55\n", "not an end of main. Give R or J00"),
        (read_valves, "link,node\n", "lists no valve"),
        (read_customers, "node,count\nJ00,1\nJ99,1\n", 'row 3: The model has no node "J99"'),
        (read_customers, "node,count\nJ00,-2\n", "count is -2"),
    ],
)
def test_a_bad_row_is_named(tmp_path, read, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "table.csv", load(write_town(tmp_path)))
