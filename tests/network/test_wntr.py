import warnings
from importlib.metadata import distribution

import numpy as np
import pytest
import wntr

from mainswatch.network import load, to_wntr
from tests.network.models import LOOP, TOWN, adding, epanet_heads_m


def read_by_wntr(name):
    return wntr.network.WaterNetworkModel(
        str(distribution("wntr").locate_file(f"wntr/library/networks/{name}.inp"))
    )


def converted(network):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return to_wntr(network), " ".join(str(warning.message) for warning in caught)


def assert_wntr_solves_it_alike(model, network, folder):
    """WNTR's simulator writes the model again and runs its own EPANET 2.2."""
    theirs = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["head"]
    ours = epanet_heads_m(network.inp)
    assert theirs.index[-1] == network.duration_s
    expected = [ours[time_s] for time_s in theirs.index]
    np.testing.assert_allclose(theirs[list(network.node_ids)], expected, rtol=0, atol=0.01)


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3"])
def test_shipped_models_convert_to_what_wntr_itself_reads(name):
    ours, theirs = to_wntr(load(name)).to_dict(), read_by_wntr(name).to_dict()
    for part in ("nodes", "links", "patterns", "curves", "controls", "sources"):
        assert ours[part] == theirs[part]
    assert ours["options"]["hydraulic"] == theirs["options"]["hydraulic"]


@pytest.mark.parametrize("name", ["Net1", "Net3", "ky4"])
def test_a_wntr_model_loads_and_solves_as_in_wntr(name, tmp_path):
    model = read_by_wntr(name)
    model.options.time.duration = 12 * 3600
    model.get_link(model.pipe_name_list[5]).diameter *= 0.5
    network = load(model)
    assert (network.name, network.pipe_ids) == (name, tuple(model.pipe_name_list))
    assert_wntr_solves_it_alike(model, network, tmp_path)


def test_wntrs_own_leaks_are_not_dropped_in_silence():
    model = read_by_wntr("Net1")
    model.get_node("22").add_leak(model, area=0.01, start_time=0)
    assert any("add_leak() put at node 22" in warning for warning in load(model).warnings)


@pytest.mark.parametrize(
    ("lines", "loss"),
    [
        ("", ""),
        ("[OPTIONS]\nPRESSURE KPA", ""),
        ("[OPTIONS]\nPRESSURE FEET\nDEMAND MODEL PDA\nREQUIRED PRESSURE 200", ""),
        ("[OPTIONS]\nPATTERN Missing\nQUALITY Salt ppm", ""),
        ("[TIMES]\nDURATION 1 DAYS\nHYDRAULIC TIMESTEP 15 MIN\nSTART CLOCKTIME 12:30", ""),
        ("[CONTROLS]\nLINK AB 0 AT TIME 90 MIN\nLINK AB 1 AT CLOCKTIME 13.5", ""),
        ("[PIPES]\nBare A H\n[TANKS]\nSpring 70\n[PIPES]\nFeed Spring A 900 50 100", ""),
        ("[CONTROLS]\nLINK AB CLOSED AT TIME 0 DISABLED", "disabled controls"),
        (
            "[CURVES]\nK 20 5\nK 70 50\n[VALVES]\nV A H 100 PCV 40 30 K\n[CONTROLS]\nLINK V 9 AT TIME 3",
            "throttle",
        ),
    ],
)
def test_a_converted_model_solves_in_wntr_as_in_epanet_23(read, tmp_path, lines, loss):
    network = read(adding(TOWN, lines))
    model, losses = converted(network)
    assert loss in losses
    assert model.options.time.start_clocktime == network.start_clock_s
    assert_wntr_solves_it_alike(model, network, tmp_path)


def test_cubic_metres_a_second_are_carried_over(read, tmp_path):
    text = LOOP.replace("LPS", "CMS\nDEMAND MULTIPLIER 0.001") + "[CURVES]\nK 0.01 9\n[PUMPS]\nP A B HEAD K\n"
    network = read(text + "[EMITTERS]\nB 0.0002\n[VALVES]\nV A C 100 FCV 0.0005\n")
    assert_wntr_solves_it_alike(to_wntr(network), network, tmp_path)


def test_what_wntr_cannot_express_is_warned_of(read):
    text = adding(LOOP, "[LEAKAGE]\nAB 3 0\n[OPTIONS]\nBACKFLOW ALLOWED NO").replace("Lake", '"Old Lake"')
    model, losses = converted(read(text.replace("Main", "水管").replace("B 20 9\n", "")))
    assert (model.get_link("水管").start_node_name, model.get_node("A").coordinates) == ("Old_Lake", (10, 5))
    for loss in ("[LEAKAGE]", "BACKFLOW", '"Old Lake" to "Old_Lake"', "node B will be drawn at (0, 0)"):
        assert loss in losses
