import json
import math
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from mainswatch.scoring import KnownLeak, read_truth
from mainswatch.tables import ReadingOptions
from mainswatch_services.cli.main import main
from tests.scoring.street import at_s, incident, street

COMMAND = ["score", "street.inp", "report.json", "--repairs", "repairs.csv"]
HEADER = "pipe,start,end\n"


@pytest.fixture(autouse=True)
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("report.json").write_text(json.dumps({"incidents": [incident(12, 14, "c"), incident(20, 21, "f")]}))
    Path("repairs.csv").write_text(HEADER + "b,2024-03-25 10:00,2024-03-26 10:00\n")
    return street(tmp_path)


def test_the_summary_names_each_leak_and_each_wasted_crew(capsys):
    assert main(COMMAND) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "Found within 300 m: 1 of 1, at a median of 4.0 h and 200 m away." in lines
    assert lines[-2:] == [
        "Leak in b from 2024-03-25 10:00 UTC: alarm after 2.0 h, found after 4.0 h, 200 m away",
        "Crew wasted at f on 2024-03-25 21:00 UTC",
    ]


def test_a_report_that_powershell_saved_is_read(capsys):
    Path("report.json").write_text(Path("report.json").read_text(), encoding="utf-16")
    assert main([*COMMAND, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["hits"], result["misses"], result["share_of_perfect_euros"]) == (1, 1, None)


def test_a_scenario_brings_its_faults_and_its_losses(capsys):
    simulate = "simulate street.inp --output made --start 2024-03-25 --duration 2d --exact"
    events = "--leak pipe=c,at=4h,flow=20,for=40h --fault sensor=P-J1,kind=stuck,at=1h"
    assert main([*simulate.split(), *events.split()]) == 0
    capsys.readouterr()
    assert main([*COMMAND[:-1], "made/true-leaks.csv", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["sensor_faults"], result["sensor_faults_named"]) == (1, 0)
    # 30 of the 40 hours are saved, at nearly 16 euros each, and one crew is wasted.
    assert result["share_of_perfect_euros"] == pytest.approx((30 * 16 - 500) / (40 * 16), abs=0.02)


@pytest.mark.parametrize(
    ("table", "zone", "start_h", "end_h"),
    [
        ("Pipe ID;Started;Repaired\nB;25.03.2024 11:00;26.03.2024 11:00\n", "Europe/Rome", 10, 34),
        (HEADER + "b,25/03/2024 10:00,01/04/2024 00:00\n", "UTC", 10, 168),
        (HEADER + "b,2024-03-25T10:00Z,\n", "Asia/Tokyo", 10, math.inf),
        (
            "pipe,start date,start time,end date,end time\nb,2024-03-25,10:00,2024-03-26,10:00\n",
            "UTC",
            10,
            34,
        ),
        (HEADER + "b,2024-03-31,2024-03-31\n", "Europe/Rome", 143, 166 - 1 / 3600),  # a day of 23 hours
    ],
)
def test_records_are_read_as_people_keep_them(network, table, zone, start_h, end_h):
    Path("repairs.csv").write_text(table)
    expected = KnownLeak("b", at_s(start_h), at_s(end_h) if end_h < math.inf else math.inf)
    assert read_truth("repairs.csv", network, ReadingOptions(timezone=zone)).leaks == [expected]


def test_a_workbook_s_dates_last_until_midnight(network):
    workbook = openpyxl.Workbook()
    workbook.active.append(["pipe", "start", "end"])
    workbook.active.append(["b", date(2024, 3, 25), date(2024, 3, 25)])
    workbook.save("repairs.xlsx")
    assert read_truth("repairs.xlsx", network).leaks == [KnownLeak("b", at_s(0), at_s(24) - 1)]


def test_a_row_given_twice_is_one_leak(network):
    Path("repairs.csv").write_text(HEADER + "b,2024-03-25,\n" * 2)
    with pytest.warns(UserWarning, match="row 3: repeats"):
        assert read_truth("repairs.csv", network).leaks == [KnownLeak("b", at_s(0))]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("repairs.csv", "pipe,start\nb,2024-03-25\n", "repairs.csv: no column named end"),
        ("repairs.csv", HEADER + "z,2024-03-25,\n", 'repairs.csv, row 2: The model has no pipe "z"'),
        ("repairs.csv", HEADER + "b,,2024-03-25\n", "repairs.csv, row 2: start is empty"),
        ("repairs.csv", HEADER + "a,2024-03-25,\nb,2024-03-25,soon\n", 'row 3: "soon" is not a date'),
        ("repairs.csv", HEADER + "b,03/04/2024,\n", 'row 2: "03/04/2024" could be 3 April or 4 March'),
        ("repairs.csv", HEADER + "b,2024-03-25,2024-03-24\n", 'row 2: the end, "2024-03-24", is before'),
        ("report.json", "2 incidents.", "report.json, line 1: not JSON"),
        ("report.json", "", "report.json, line 1: it is empty"),
        ("report.json", "[]", "report.json: not an object"),
        ("report.json", '{"incidents": [{}]}', "report.json, incidents[0].opened_at: Field required"),
        ("report.json", json.dumps({"incidents": [incident(1, 2)]}), "incidents[0]: it has a located_at"),
        ("report.json", json.dumps({"incidents": [incident(1, 2, "z")]}), 'report names the pipe "z"'),
    ],
)
def test_a_bad_input_is_named_with_its_place_and_cause(capsys, name, content, message):
    Path(name).write_text(content)
    assert main(COMMAND) == 2
    out, err = capsys.readouterr()
    assert (out, message in err) == ("", True), err
