import json
from pathlib import Path

import pytest

from mainswatch.network import load
from mainswatch.placement import Sites, read_sites, read_weights
from mainswatch.tables import read_sensors
from mainswatch_services.cli.main import main

FLEET = "id,kind,element,unit\nwest,pressure,10,psi\neast,pressure,11,m\nbad,pressure,12,m\ntank,level,2,ft\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fleet.csv").write_text(FLEET)


@pytest.fixture
def run(capfd):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    return run


def test_the_default_is_the_proven_fewest_by_the_hydraulic_model(run):
    answer = run("place Net3")
    assert (answer["influence"], answer["optimal"]) == ("hydraulic", True)
    assert answer["lower_bound"] == len(answer["sensors"]) > 0
    assert set(answer["sensors"]) <= set(load("Net3").junction_ids)


def test_the_output_holds_a_sensors_file_geojson_a_map_and_curves(run):
    answer = run("place Net1 --budget 4 --sensors fleet.csv --meters --output out")
    sensors = read_sensors("out/sensors.csv", load("Net1"))
    new = answer["sensors"][3]
    assert [(s.id, s.element, s.unit) for s in sensors] == [
        ("west", "10", "psi"),
        ("east", "11", "m"),
        ("bad", "12", "m"),
        (f"P-{new}", new, "m"),
        ("tank", "2", "ft"),
        ("F-9", "9", "m3/h"),
    ]
    features = json.loads(Path("out/placement.geojson").read_text())["features"]
    assert features[0]["geometry"] == {"type": "Point", "coordinates": [20.0, 70.0]}
    assert [f["properties"].get("status") for f in features] == ["installed"] * 3 + ["new"] + [None] * 12
    assert json.loads(Path("out/placement.json").read_text())["curves"]["set_cover"][0]["detected"] == 0
    for picture in ("map", "scores"):
        assert Path(f"out/placement-{picture}.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_without_coordinates_gets_everything_but_a_map(run):
    Path("bare.inp").write_text("[JUNCTIONS]\nj 0 1\n[RESERVOIRS]\nr 50\n[PIPES]\np r j 900 100 100\n")
    answer = run("place bare.inp --radius 500 --output out")
    assert answer["sensors"] == ["j"]
    assert "no map was drawn" in answer["warnings"][-1]
    assert json.loads(Path("out/placement.geojson").read_text())["features"][0]["geometry"] is None


def test_a_coordinate_system_turns_the_geojson_into_degrees(run):
    run("place Net1 --radius 1000 --sensors fleet.csv --crs EPSG:3857 --output out")
    point = json.loads(Path("out/placement.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert point == pytest.approx([20 / 111_319.5, 70 / 111_319.5], abs=1e-7)


def test_a_sensors_file_is_scored_as_it_is(run):
    answer = run("place Net1 --influence distance --score fleet.csv")
    # Within 1,000 m of junctions 10, 11 and 12 lie the midpoints of these five pipes only.
    assert set(load("Net1").pipe_ids) - set(answer["unseen_pipes"]) == {"11", "12", "110", "111", "112"}
    assert (answer["sensors"], answer["scores"]["detected"]) == (["10", "11", "12"], pytest.approx(5 / 12))


def test_sites_and_weights_come_from_files(run):
    Path("sites.csv").write_text("site,status,cost\n22,forbidden,\n10,installed,\n31,,50\n")
    Path("weights.csv").write_text("pipe,weight\n31,100\n")
    options = "--sites sites.csv --site-cost 400 --weights weights.csv --budget 399"
    answer = run(f"place Net1 --radius 1000 --goal detect {options}")
    assert (answer["sensors"], answer["cost"]) == (["10", "31"], 50)
    assert answer["scores"]["detected"] == pytest.approx(101 / 111)


def test_redeploying_writes_the_fleet_as_it_will_stand(run):
    plan = run(
        "redeploy Net1 --radius 1000 --sensors fleet.csv --failed bad --spares 1 --max-moves 2 --output out"
    )
    sensors = {sensor.id: sensor.element for sensor in read_sensors("out/sensors.csv", load("Net1"))}
    spare, moved = sorted(plan["moves"], key=lambda move: move["from_site"] or "")
    assert moved["from_site"] == "10"  # it sees nothing there
    assert sensors == {
        "west": moved["to_site"],
        "east": "11",
        "tank": "2",
        f"P-{spare['to_site']}": spare["to_site"],
    }
    assert plan["scores"]["pairs_told_apart"] > plan["scores_before"]["pairs_told_apart"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (
            "place Net1 --radius 1000 --goal detect",
            ["4 sensors", "proven optimal", "no allowed site sees (1): 10"],
        ),
        ("redeploy Net1 --sensors fleet.csv --failed 12 --spares 1", ["a spare ->", "placed within 300 m"]),
    ],
)
def test_the_summary_is_readable(command, words, capfd):
    assert main(command.split()) == 0
    printed = capfd.readouterr().out
    assert all(phrase in printed for phrase in words), printed


def test_tables_are_read_as_a_spreadsheet_saves_them():
    Path("sites.csv").write_text("Junction;Status;Cost\n10;Installed;\n11; allowed ;1,5\n12.0;;2\n", "utf-16")
    Path("weights.csv").write_text("\ufeffPipe;Weight\r\n10;0,25\r\n", "utf-8")
    network = load("Net1")
    assert read_sites("sites.csv", network) == Sites(["11", "12"], [], ["10"], {"11": 1.5, "12": 2.0})
    assert read_weights("weights.csv", network) == {"10": 0.25}


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        (
            "--sites t.csv",
            "site,status\n110,allowed",
            't.csv, row 2: The model has no junction "110". Did you mean',
        ),
        ("--sites t.csv", "site,status\n2,allowed", '"2" is a tank'),
        ("--sites t.csv", "site,status\n10,maybe", '"maybe" is not a status'),
        ("--sites t.csv", "site\n10", '"10" has no status'),
        ("--sites t.csv", "site,status\n10,allowed\n10,forbidden", "row 3: an earlier row"),
        ("--sites t.csv", "site,cost\n10,500", "--site-cost"),
        ("--sites t.csv", "site,cost\n10,-5", "0 or more"),
        ("--sites t.csv", "site,status", "no rows"),
        ("--weights t.csv", "pipe,weight\n9,1", 'no pipe "9"'),
        ("--weights t.csv", "pipe,weight\n10,1\n10,2", "another weight"),
        ("--sensors fleet.csv --budget 2", "", "budget of 2 is below the 3 installed sensors"),
        ("--score fleet.csv --budget 9", "", "takes no --budget"),
        ("--influence hydraulic --radius 500", "", "--radius means nothing"),
        ("--bands 2 --band-edges 1", "", "Give one of them"),
        ("--time-limit -1", "", "--time-limit must be"),
        ("--crs nowhere", "", "not a known coordinate system"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(options, table, message, capfd):
    Path("t.csv").write_text(table)
    assert main(["place", "Net1", *options.split()]) == 2
    assert message in capfd.readouterr().err


@pytest.mark.parametrize("command", ["place Net1 --budget 4", "redeploy Net1 --spares 1"])
def test_sensors_that_are_not_loggers_change_no_plan_and_are_kept(run, command):
    # 9 is a pump and a reservoir, and 10 is a pipe and a junction.
    others = "run,status,10,,\nspeed,setting,9,%,\nworks,demand,10,L/s,\nsource,pressure,9,bar,230\n"
    Path("all.csv").write_text(FLEET.replace("unit\n", f"unit,elevation_m\n{others}"))
    assert run(f"{command} --sensors all.csv --output out") == run(f"{command} --sensors fleet.csv")
    given, written = (read_sensors(name, load("Net1")) for name in ("all.csv", "out/sensors.csv"))
    assert set(given[:4]) < set(written)


def test_the_users_own_sensors_file_is_never_overwritten(capfd):
    Path("sensors.csv").write_text(FLEET)
    assert main(["redeploy", "Net1", "--sensors", "sensors.csv", "--output", "."]) == 2
    assert "would replace it" in capfd.readouterr().err
    assert Path("sensors.csv").read_text() == FLEET


def test_a_failed_sensor_that_the_fleet_lacks_is_refused(capfd):
    assert main(["redeploy", "Net1", "--sensors", "fleet.csv", "--failed", "north"]) == 2
    assert 'fleet.csv has no sensor "north"' in capfd.readouterr().err
