"""A planner's file, damaged at random, is read or else refused by name. Nothing else may be raised."""

import json
import random
import re
from collections import Counter
from pathlib import Path

import pytest
import shapely

from mainswatch import InputError
from mainswatch.network import load
from mainswatch.placement import read_sites, read_weights
from mainswatch.seismic import plan, read_instance
from mainswatch.seismic.gis import StudyFiles, StudySettings, plan_study, read_study
from mainswatch.tables import read_sensors

EXAMPLE = Path(__file__).parents[1] / "docs" / "examples" / "seismic"
TOWN = load(EXAMPLE / "town.inp")
NUMBERS = ["0", "-1", "1e-300", "1e30", "1e308", "1e999", "NaN", "9" * 400]
ODD_WORDS = [*NUMBERS, "", "null", "true", "[]", "{}", "[[]]", '""', '"', '"x"', "1,5", ";", "\n", "\0", "é"]
INSTANCE = {
    "pipes": [{"id": n, "start": n[0], "end": n[1], "cost": 7, "utility": 1} for n in ("ab", "bc", "ac")],
    "sources": ["a"],
    "customers": [{"id": "Clinic", "node": "b", "weight": 2}],
    "areas": {"r": ["bc"]},
}


def layer(*shapes, **properties):
    features = [
        {"type": "Feature", "properties": properties, "geometry": s.__geo_interface__} for s in shapes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def planned_with(role):
    def read(path):
        files = {"network": EXAMPLE / "town.inp", "faults": EXAMPLE / "faults.geojson", role: path}
        settings = StudySettings(crs="metres", check_pressure=False)
        assessment = plan_study(read_study(StudyFiles(**files), settings))
        json.dumps([assessment.to_dict(), assessment.geojson()], allow_nan=False)

    return read


LINES = shapely.LineString([(0, 0), (400, 400)]), shapely.MultiLineString([[(400, 400), (1200, 900)]])
FILES = {
    "sensors.csv": (
        "id,kind,element,unit\nP,pressure,A1,bar\nQ,flow,Trunk,L/s",
        lambda p: read_sensors(p, TOWN),
    ),
    "sites.csv": ("site,status,cost\nA1,allowed,10\nA2,installed,2.5", lambda p: read_sites(p, TOWN)),
    "weights.csv": ("pipe,weight\nTrunk,2\nA1-A2,0.5", lambda p: read_weights(p, TOWN)),
    "customers.csv": ("name,x,y,node,weight\nClinic,2450,420,,3\nSchool,,,A6,1", planned_with("customers")),
    "costs.csv": ("diameter_mm,cost_per_m\n150,300\n700,900.5", planned_with("costs")),
    "leaks.csv": ("pipe,utility\nB2-B3,2\nA1-A2,0.5", planned_with("pipe_utility")),
    "customers.geojson": (
        layer(shapely.Point(2450, 420), name="Clinic", weight=2),
        planned_with("customers"),
    ),
    "faults.geojson": (layer(*LINES), planned_with("faults")),
    "marsh.geojson": (layer(shapely.box(1500, 0, 2600, 900)), planned_with("liquefaction")),
    "areas.geojson": (layer(shapely.box(1500, 0, 2600, 900), name="East"), planned_with("areas")),
    "pipes.geojson": (layer(*LINES, id="p", diameter=30), planned_with("network")),
    "instance.json": (json.dumps(INSTANCE), lambda p: plan(read_instance(p))),
}


def damaged(text, seed):
    rng = random.Random(seed)
    words = re.findall(r'"[^"]*"|[\w./-]+|\W', text)
    values = [place for place, word in enumerate(words) if word.strip(" ,:{}[]\n")]
    for _ in range(rng.choice([1, 1, 2])):
        place = rng.choice(values) if rng.random() < 0.9 else rng.randrange(len(words))
        words[place] = rng.choice(rng.choice([NUMBERS, ODD_WORDS, words]))
    return "".join(words)


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name, seeds=range(60)):
    (text, read), path, outcomes = FILES[name], tmp_path / name, Counter()
    for seed in seeds:
        path.write_text(damaged(text, seed), encoding="utf-8")
        try:
            read(path)
            outcomes["read"] += 1
        except InputError as error:
            assert name in str(error)
            outcomes["refused"] += 1
    assert outcomes["read"] and outcomes["refused"]
