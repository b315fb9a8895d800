import json

import pytest

from mainswatch_services.cli.main import main
from tests.towns import town


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyze")
    town(folder)
    model, leak = str(folder / "town7.inp"), "pipe=e4-5,at=8d,flow=15"
    assert (
        main(
            [
                "simulate",
                model,
                "--output",
                str(folder),
                "--duration",
                "10d",
                "--loggers",
                "12",
                "--leak",
                leak,
            ]
        )
        == 0
    )
    return [
        "analyze",
        model,
        "--sensors",
        str(folder / "sensors.csv"),
        "--readings",
        str(folder / "readings.csv.gz"),
    ]


def test_json_is_the_report_alone_with_progress_on_standard_error(arguments, capsys):
    assert main([*arguments, "--learn", "7d", "--json"]) == 0
    out, err = capsys.readouterr()
    (incident,) = json.loads(out)["incidents"]
    assert incident["opened_at"].startswith("2024-01-09T0") and incident["opened_at"].endswith("Z")
    assert "e4-5" in [candidate["pipe"] for candidate in incident["candidates"]]
    assert "100%" in err


def test_the_summary_says_where_and_how_much(arguments, capsys):
    assert main([*arguments, "--learn", "7d"]) == 0
    out = capsys.readouterr().out
    assert all(words in out for words in ("Incidents: 1", "Located at pipe", "Water lost", "night flow"))
    assert all(words in out for words in ("Network changes: 0", "In half of the pipes", "Calibration: "))


def test_readings_that_end_while_learning_are_not_passed_off_as_free_of_leaks(arguments, capsys):
    assert main([*arguments, "--json"]) == 0
    assert "no leak was looked for" in json.loads(capsys.readouterr().out)["warnings"][-1]


def test_a_shut_pipe_and_poor_coverage_are_printed(tmp_path, capsys):
    town(tmp_path)
    model, event = str(tmp_path / "town7.inp"), "kind=shut,element=s0-2,at=3.4d"
    files = ["--sensors", str(tmp_path / "sensors.csv"), "--readings", str(tmp_path / "readings.csv.gz")]
    simulate = ["simulate", model, "--output", str(tmp_path), "--duration", "5d", "--event", event]
    assert main([*simulate, "--loggers", "12"]) == main(["analyze", model, *files, "--learn", "3d"]) == 0
    assert "Closure of pipe " in capsys.readouterr().out
    assert main([*simulate, "--loggers", "1"]) == main(["analyze", model, *files, "--learn", "3d"]) == 0
    assert "pressure sensors" in capsys.readouterr().err


def test_a_bad_learning_period_names_its_flag(arguments, capsys):
    assert main([*arguments, "--learn", "soon"]) == 2
    assert "--learn" in capsys.readouterr().err
