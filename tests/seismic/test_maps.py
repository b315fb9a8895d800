import json
import zipfile

import pytest
import shapely

from mainswatch import InputError
from mainswatch.seismic import PlanSettings
from mainswatch.seismic.gis import StudyFiles, StudySettings, plan_study, read_study
from tests.seismic.maps import HOSPITAL, MARSH, STREETS, UTM, UTM_SCALE, line, moved, write_layer, write_town


@pytest.fixture
def town(tmp_path):
    return write_town(tmp_path)


def study(files, **settings):
    return read_study(StudyFiles(**files), StudySettings(**{"grid_cell_m": 0} | settings))


def planned(files, **settings):
    return plan_study(study(files, **settings)).to_dict()


def threatened(files, **settings):
    instance = study(files, **settings).instance
    return {name for name, cost in zip(instance.pipe_ids, instance.cost, strict=True) if cost}


@pytest.mark.parametrize(
    ("suffix", "crs"),
    [
        (".geojson", "EPSG:4326"),
        (".geojson", "EPSG:3857"),
        (".shp", "EPSG:2229"),
        (".gpkg", UTM),
        (".gpkg", "EPSG:4326"),
    ],
)
def test_every_format_and_projection_gives_the_same_plan_in_true_metres(tmp_path, suffix, crs):
    result = planned(write_town(tmp_path, suffix, crs, declare=crs != "EPSG:4326"))
    assert (result["pipes"], result["threatened_pipes"], result["optimal"]) == (["last"], 2, True)
    assert result["cost"] == pytest.approx(400 / UTM_SCALE, abs=0.02)
    assert result["warnings"] == []


def test_layers_in_different_systems_are_laid_over_each_other(town, tmp_path):
    town["liquefaction"] = write_layer(tmp_path / "marsh.shp", [MARSH], "EPSG:2229")
    assert threatened(town) == {"direct", "last"}


def test_a_zipped_shapefile_and_one_layer_of_many_are_read(town, tmp_path):
    write_layer(tmp_path / "marsh.shp", [MARSH], UTM)
    with zipfile.ZipFile(tmp_path / "marsh.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"marsh.{suffix}", f"export/marsh.{suffix}")
    city = write_layer(tmp_path / "city.gpkg", [HOSPITAL], UTM, layer="clinics")
    write_layer(city, [MARSH], UTM, layer="soil")
    assert planned(town | {"liquefaction": tmp_path / "marsh.zip", "customers": f"{city}#clinics"})[
        "pipes"
    ] == ["last"]
    with pytest.raises(InputError, match="its layers are clinics, soil"):
        study(town | {"customers": city})


def test_an_unknown_coordinate_system_is_asked_for(tmp_path):
    files = write_town(tmp_path, crs="EPSG:2229")
    with pytest.raises(InputError, match=r"pipes.geojson: its coordinate system is unknown.*--crs"):
        study(files)
    assert planned(files, crs="EPSG:2229")["pipes"] == ["last"]
    with pytest.raises(InputError, match="not a known coordinate system"):
        study(files, crs="EPSG:0")
    with pytest.raises(InputError, match="do not fit"):
        study(files, crs="EPSG:4326")


def test_a_shapefile_without_its_prj_is_asked_about(town, tmp_path):
    town["liquefaction"] = write_layer(tmp_path / "marsh.shp", [MARSH], UTM)
    (tmp_path / "marsh.prj").unlink()
    with pytest.raises(InputError, match=r"marsh.shp: .*--layer-crs"):
        study(town)


def test_layers_that_do_not_overlap_are_asked_about(town, tmp_path):
    town["network"] = write_layer(tmp_path / "feet.geojson", STREETS.values(), "EPSG:2229")
    with pytest.raises(InputError, match=r"marsh.geojson does not overlap.*--crs"):
        study(town, crs="EPSG:2230")


def test_a_local_grid_in_feet_is_measured_in_metres(tmp_path):
    assert planned(write_town(tmp_path, crs="local"), crs="feet")["cost"] == 121.92


@pytest.mark.parametrize(("distance_m", "expected"), [(152, {"north"}), (153, set())])
def test_a_fault_threatens_pipes_within_500_feet(town, tmp_path, distance_m, expected):
    fault = write_layer(tmp_path / "fault.geojson", [line((500, 1000 + distance_m), (500, 3000))])
    assert threatened(town | {"liquefaction": (), "faults": fault}) == expected


def test_what_counts_as_a_trunk_main_is_a_setting(town, tmp_path):
    assert threatened(town, trunk_diameter_m=0.3) == {"direct"}
    with pytest.raises(InputError, match="no source of water"):
        study(town, trunk_diameter_m=1)
    town["sources"] = write_layer(tmp_path / "well.geojson", [shapely.Point(5, 5)])
    assert planned(town, trunk_diameter_m=1)["pipes"] == ["direct"]


@pytest.mark.parametrize(("sizes", "unit"), [([24, 6, 8, 8, 8], "in"), ([610, 150, 200, 200, 200], "mm")])
def test_diameters_without_a_unit_are_read_by_their_size_and_it_is_said(town, tmp_path, sizes, unit):
    town["network"] = write_layer(
        tmp_path / "mains.geojson", STREETS.values(), ID=list(STREETS), Diameter=sizes
    )
    assert threatened(town) == {"direct", "last"}
    assert f"was read in {unit}" in study(town).warnings[0]


def test_a_cost_table_prices_each_pipe_by_the_next_size_up(town, tmp_path):
    town["costs"] = tmp_path / "costs.csv"
    town["costs"].write_text("diameter_mm,cost_per_m\n200,100\n300,400\n")
    result = planned(town)
    assert (result["pipes"], result["cost"]) == (["direct"], pytest.approx(100_000 / UTM_SCALE, rel=1e-4))
    town["costs"].write_text("diameter_in,cost_per_ft\n8,30\n")
    with pytest.raises(InputError, match='no price for pipe "last"'):
        study(town)


def test_near_ends_are_snapped_but_a_short_pipe_stays_a_pipe(town, tmp_path):
    lines = [
        line((0, 0), (0, 500)),
        line((0.2, 500), (500, 500)),
        line((500, 500), (500.3, 500)),
        line((500.3, 500), (1000, 0)),
    ]
    town["network"] = write_layer(tmp_path / "gaps.geojson", lines, id=list("abcd"), diam_in=[24, 8, 8, 8])
    town["liquefaction"] = write_layer(tmp_path / "spot.geojson", [shapely.box(500.1, 499.9, 500.2, 500.1)])
    assert planned(town)["pipes"] == ["c"]
    assert planned(town, snap_m=0.1)["unserved"][0]["reason"] == "no pipes lead to it from any source"


def test_parts_of_a_line_are_numbered_and_unsplit_tees_reported(town, tmp_path):
    lines = [shapely.MultiLineString([STREETS["trunk"], STREETS["direct"]]), line((500, 0), (500, 300))]
    town["network"] = write_layer(tmp_path / "parts.geojson", lines, id=["main", "tee"], diam_in=[24, 8])
    assert study(town).instance.pipe_ids == ("main#1", "main#2", "tee")
    assert "1 dead end touching the side" in study(town).warnings[0]


def test_customers_come_from_tables_and_distant_ones_are_listed(town, tmp_path):
    near, far = (moved(shapely.Point(1000, y), "EPSG:4326") for y in (-490, -510))
    table = tmp_path / "sites.csv"
    table.write_text(f"Name,Lat,Lon,weight\nSchool,{near.y},{near.x},2.5\nFarm,{far.y},{far.x},\n")
    town["customers"] = [table]
    result = planned(town)
    assert study(town).instance.customer_utility.tolist() == [2.5]
    assert [(entry["id"], entry["status"]) for entry in result["customers"]] == [("School", "planned")]
    assert result["unserved"] == [
        {"kind": "customer", "id": "Farm", "reason": "it is 510 m from the nearest pipe, more than 500 m"}
    ]
    table.write_text(f"name,lat,lon\nSchool,{near.x},{near.y}\n")
    with pytest.raises(InputError, match="swapped"):
        study(town)


def test_distance_is_to_the_nearest_pipe_not_node(town, tmp_path):
    town["customers"] = write_layer(tmp_path / "mid.geojson", [shapely.Point(600, -20)])
    result = planned(town, customer_distance_m=50)
    assert (result["pipes"], result["unserved"]) == (["last"], [])


def test_the_grid_takes_three_hops_from_each_central_node(town, tmp_path):
    lines = [line((100 * index, 0), (100 * index + 100, 0)) for index in range(20)]
    files = write_town(tmp_path, crs="local")
    files["network"] = write_layer(tmp_path / "road.geojson", lines, "local", diam_in=[24] + [8] * 19)
    areas = study(files, crs="metres", grid_cell_m=1000).instance.areas
    assert [area.tolist() for area in areas.values()] == [[2, 3, 4, 5, 6, 7], [12, 13, 14, 15, 16, 17]]
    result = planned(files | {"customers": ()}, crs="metres", grid_cell_m=1000, coverage_m=1000)
    assert result["cost"] == 1100
    assert [result["farthest_node"][when]["distance_m"] for when in ("before", "after")] == [1900, 0]
    assert (result["statistics"]["threatened_nodes"], result["statistics"]["threatened_nodes_after"]) == (
        9,
        0,
    )


def test_housing_polygons_need_a_pipe_that_touches_them(town, tmp_path):
    polygons = [shapely.box(400, -20, 600, 20), shapely.box(400, 400, 600, 600)]
    town["areas"] = write_layer(tmp_path / "homes.geojson", polygons, name=["Marshside", "Park"])
    result = planned(town)
    assert result["pipes"] == ["direct"]
    assert result["unserved"] == [{"kind": "area", "id": "Park", "reason": "it holds no pipe"}]


def test_the_statistics_are_those_of_the_papers_table(town):
    statistics = planned(town)["statistics"]
    expected = {"pipes": 5, "safe_pipes": 3, "threatened_pipes": 2, "nodes": 5, "threatened_nodes": 0}
    expected |= {
        "critical_customers": 1,
        "threatened_customers": 1,
        "contracted_nodes": 2,
        "contracted_edges": 1,
    }
    assert {name: statistics[name] for name in expected} == expected


def test_the_plan_comes_back_in_longitude_and_latitude(tmp_path):
    assessment = plan_study(study(write_town(tmp_path, ".gpkg", "EPSG:2229")), PlanSettings(budgets=(300,)))
    (feature,) = json.loads(json.dumps(assessment.geojson(), allow_nan=False))["pipes"]["features"]
    assert (feature["properties"]["id"], feature["properties"]["installment"]) == ("last", 2)
    assert shapely.geometry.shape(feature["geometry"]).equals_exact(moved(STREETS["last"], "EPSG:4326"), 1e-7)


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("a.geojson", '{"type": "FeatureCollection", "features": [', "line 1, column 44"),
        ("a.geojson", "[]", "not GeoJSON"),
        (
            "a.geojson",
            '{"type": "FeatureCollection", "features": [{"type": "Feature"}]}',
            "feature 1: .*geometry",
        ),
        ("a.geojson", '{"type": "Polygon", "coordinates": [[[0, 0]]]}', "feature 1: not valid"),
        (
            "a.geojson",
            '{"type": "LineString", "coordinates": [[0, 0], [NaN, 1]]}',
            "1: a coordinate fits no map",
        ),
        ("a.geojson", '{"type": "Point", "coordinates": [0, 0]}', "a Point, where the polygons"),
        ("a.shp", "name,x,y", "neither a Shapefile"),
        ("a.gpkg", "SQLite format 3\0 and no more", "Export it again"),
        ("a.dwg", "", "not a known GIS format"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning:pyogrio")
def test_a_broken_layer_is_named_with_the_cause(town, tmp_path, name, content, complaint):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{complaint}"):
        study(town | {"liquefaction": tmp_path / name})


def test_a_shapefile_that_names_no_code_page_takes_the_given_one(tmp_path, town):
    path = write_layer(tmp_path / "clinics.shp", [HOSPITAL], name=["XXXX"])
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"XXXX", "병원".encode("cp949")))
    path.with_suffix(".cpg").unlink()
    files = town | {"customers": path}
    assert study(files, encoding="cp949").instance.customer_ids == ("병원",)
    with pytest.warns(UserWarning, match="clinics.shp: no .cpg file.*--encoding"):
        study(files)


def test_every_layer_of_a_plan_has_a_version(town):
    assert {layer["version"] for layer in plan_study(study(town)).geojson().values()} == {1}


def test_a_zipped_shapefile_that_unpacks_too_far_is_refused(tmp_path, town):
    path = write_layer(tmp_path / "clinics.shp", [HOSPITAL], name=["Clinic"])
    with zipfile.ZipFile(tmp_path / "clinics.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, path.name)
        archive.writestr("clinics.dbf", bytes(20 << 20))
    with pytest.raises(InputError, match=r"clinics\.zip: unpacks to more than 16 MB"):
        study(town | {"customers": tmp_path / "clinics.zip"})
