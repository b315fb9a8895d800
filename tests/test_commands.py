"""What holds for every command that reads a user's files."""

import json
from pathlib import Path

import pytest

from mainswatch_services.cli.main import main

# Two syllables in cp949 are also two Chinese characters, so no guess can be sure.
FILES = {
    "town.inp": "[JUNCTIONS]\n서울 10 1\nB 10 1\n[RESERVOIRS]\nR 60\n"
    "[PIPES]\n강남 R 서울 100 150 100\nP2 서울 B 100 150 100\n"
    "[COORDINATES]\nR 0 0\n서울 100 0\nB 200 0\n[OPTIONS]\nUNITS LPS\n",
    "sensors.csv": "id,kind,element,unit\n부산,pressure,서울,m\n",
    "readings.csv": "time,부산\n2024-01-01 00:00,50\n2024-01-01 00:05,50\n",
    "sites.csv": "site,status,cost (KRW)\n서울,allowed,900\nB,allowed,2000\n",
    "customers.csv": "name,node\n병원,b\n",
    "leaks.csv": "pipe\n강남\np2\n",
    "fault.geojson": '{"type": "LineString", "coordinates": [[50, -50], [50, 50]]}',
}
SRPN = "srpn town.inp --crs metres --faults fault.geojson --customers customers.csv --pipe-utility leaks.csv"


@pytest.fixture(autouse=True)
def korean_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_bytes(text.encode("cp949"))


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("check town.inp --sensors sensors.csv --readings readings.csv", '"서울": 49.9'),
        (
            "place town.inp --radius 500 --goal detect --sites sites.csv",
            '["서울"], "installed": [], "cost": 900',
        ),
        ("redeploy town.inp --radius 60 --sensors sensors.csv --failed 부산", '"failed": ["서울"]'),
        ("analyze town.inp --sensors sensors.csv --readings readings.csv", '"incidents": []'),
        ("simulate town.inp --output made --duration 1h --leak pipe=강남,at=0,flow=1", '"pipe": "강남"'),
        ("load-history --network town.inp --sensors sensors.csv --readings readings.csv", '"readings": 2'),
        (SRPN, '"id": "병원", "node": "B"'),
    ],
    ids=lambda text: text.split()[0],
)
def test_a_named_encoding_serves_every_file_and_the_json_has_a_version(capsys, command, shown):
    assert main([*command.split(), "--encoding", "cp949", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["version"] == 1
    assert shown in json.dumps(json.loads(out), ensure_ascii=False)
    assert "UTF-8" not in out + err


def test_check_lists_each_file_whose_encoding_was_guessed(capsys):
    assert (
        main(["check", "town.inp", "--sensors", "sensors.csv", "--readings", "readings.csv", "--json"]) == 0
    )
    warnings = json.loads(capsys.readouterr().out)["warnings"]
    guessed = {warning.partition(":")[0] for warning in warnings if "--encoding" in warning}
    assert guessed == {"town.inp", "sensors.csv", "readings.csv"}


def test_a_table_s_warning_is_printed_like_the_others(capsys):
    assert main(SRPN.split()) == 0
    assert "warning: customers.csv: not UTF-8" in capsys.readouterr().err


def test_history_far_from_the_model_is_warned_of(capsys):
    Path("sensors.csv").write_text("id,kind,element,unit\nP1,pressure,B,bar\n")
    Path("readings.csv").write_text("time,P1\n2024-01-01 00:00,50\n")
    command = "load-history --network town.inp --sensors sensors.csv --readings readings.csv --json"
    assert main(command.split()) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["version"], document["readings"]) == (1, 1)
    assert "P1 is far from the model: it reads about 509.9 m" in document["warnings"][-1]


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("check town.inp --encoding korea", 2, '"korea" is not an encoding'),
        ("check town.inp --encoding utf-8", 2, "town.inp, line 2: the text is not utf-8"),
        ("check \x1b[2J.inp", 2, "check:  [2J.inp: no such file"),
        ("place town.inp --output sites.csv", 2, "sites.csv: a file has that name, where a folder is needed"),
        ("place town.inp --crs EPSG:4326", 2, "town: its coordinates do not fit EPSG:4326"),
        ("place town.inp --crs metres --radius 60", 0, ""),
        ("simulate town.inp --output made --step often", 2, '--step: "often" is not a length of time'),
        (f"{SRPN} --trunk-diameter 24", 0, "no main is 24 m wide"),
        (f"{SRPN} --fault-distance -1", 2, "The fault distance is -1 m"),
    ],
)
def test_a_slip_is_named(capsys, command, status, message):
    assert main(command.split()) == status
    assert message in capsys.readouterr().err
