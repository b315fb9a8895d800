import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist

from mainswatch import InputError
from mainswatch.network import load
from mainswatch_services.console.atlas import Atlas
from mainswatch_services.console.directions import directions_to, why_no_directions
from mainswatch_services.runtime.configuration import read_settings
from tests.console.town import SOUTH, WEST, write_town


@pytest.fixture
def town(tmp_path):
    return load(write_town(tmp_path))


@pytest.mark.parametrize("missing", [np.nan, 0.0])
def test_a_grid_without_coordinates_is_laid_out_as_a_grid(town, missing):
    atlas = Atlas(replace(town, xy=np.full_like(town.xy, missing)), None)
    assert atlas.schematic
    assert procrustes(town.xy, atlas.places)[2] < 0.02


@pytest.mark.parametrize("links", [1, 7, 30])
def test_a_network_in_pieces_has_no_two_nodes_on_one_spot(town, links):
    pieces = replace(
        town, xy=town.xy * np.nan, link_ends=town.link_ends[:links], length_m=town.length_m[:links]
    )
    assert pdist(Atlas(pieces, None).places).min() > 20


def test_a_node_without_coordinates_goes_amid_its_neighbours(town):
    xy = town.xy.copy()
    xy[town.node_index["J33"]] = np.nan
    assert Atlas(replace(town, xy=xy), None).places == pytest.approx(town.xy, abs=30)


def test_longitude_and_latitude_are_drawn_in_true_proportion(town):
    degrees = (town.xy - (WEST, SOUTH)) / (55_600, 111_200) + (10, 60)  # a degree's metres at 60° N
    drawn = json.loads(Atlas(replace(town, xy=degrees), None).document)
    extent = np.ptp([node["point"] for node in drawn["nodes"]], axis=0)
    assert extent * drawn["metres_per_unit"] == pytest.approx([900, 750], rel=0.01)


@pytest.mark.parametrize(("crs", "width_m"), [("EPSG:32611", 900), ("metres", 900), ("feet", 900 * 0.3048)])
def test_the_scale_follows_crs_whatever_the_pipes_lengths_say(town, crs, width_m):
    winding = replace(town, length_m=town.length_m * np.linspace(1, 9, len(town.length_m)))
    assert Atlas(winding, None).metres_per_unit is None
    atlas = Atlas(winding, crs)
    assert np.ptp(atlas.places[:, 0]) * atlas.metres_per_unit == pytest.approx(width_m, rel=0.005)


@pytest.mark.parametrize(
    ("crs", "unplaced", "why"),
    [
        (None, [], "Set crs"),
        ("metres", [], "Set crs"),
        ("EPSG:32611", [0], "for an end of this pipe"),
        ("EPSG:32611", slice(None), "has no coordinates."),
    ],
)
def test_a_pipe_with_no_latitude_and_longitude_has_a_reason_in_place_of_a_link(town, crs, unplaced, why):
    xy = town.xy.copy()
    xy[unplaced] = np.nan  # the first node is J00, where the main ends
    atlas = Atlas(replace(town, xy=xy), crs)
    assert why in why_no_directions(atlas, atlas.position(town.link_index["main"]))


def test_a_utility_may_link_to_its_own_map_but_not_to_a_script():
    def setting(link):
        flags = {"network": "town.inp", "sensors": "sensors.csv", "map_link": link}
        return read_settings(flags, environment={}).networks[0].map_link

    assert directions_to((151.2, -33.85), setting("geo:{lat},{lon}")).url == "geo:-33.850000,151.200000"
    for link in ("javascript:go({lat},{lon})", "https://gis.example/?at={lat}"):
        with pytest.raises(InputError, match="link that has"):
            setting(link)


@pytest.mark.parametrize(("crs", "message"), [("EPSG:1", "not a known"), ("EPSG:4326", "do not fit")])
def test_a_wrong_coordinate_system_is_refused(town, crs, message):
    with pytest.raises(InputError, match=message):
        Atlas(town, crs)
