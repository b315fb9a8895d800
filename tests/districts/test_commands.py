"""`check` and `analyze` without a model."""

import json

import numpy as np
import pytest

from mainswatch.events.base import instant
from mainswatch_services.cli.main import main
from tests.districts.flows import ZONE
from tests.districts.scenes import during, usual


def files(folder, values, time_s, sensors="in,flow,inlet,L/s"):
    (folder / "sensors.csv").write_text(f"id,kind,element,unit\n{sensors}\n")
    rows = [f"{instant(at).isoformat()},{value:.3f}\n" for at, value in zip(time_s, values, strict=True)]
    (folder / "readings.csv").write_text("time,in\n" + "".join(rows))
    return ["--sensors", str(folder / "sensors.csv"), "--readings", str(folder / "readings.csv")]


@pytest.fixture(scope="module")
def burst():
    time_s, flow = usual(1, 30)
    return flow + 6.0 * during(time_s, 25.1), time_s


def test_analyze_reports_the_leak_and_the_leakage(tmp_path, capsys, burst):
    given = ["analyze", *files(tmp_path, *burst), "--timezone", ZONE]
    assert main(given) == 0
    text = capsys.readouterr().out
    assert "Incidents: 1." in text
    assert "no pipe can be named" in text
    assert main([*given, "--json", "--connection-count", "2000"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [(one["pipe"], one["locatable"]) for one in report["incidents"]] == [(None, False)]
    assert report["leakage"]["night_use_m3h"] == pytest.approx(2000 * 1.7 / 1000)


@pytest.mark.parametrize(
    ("change", "sensors", "warning"),
    [
        (np.cumsum, "in,flow,inlet,L/s", "only ever rises, as a totaliser does"),
        (np.positive, "in,flow,inlet,m3", "may not be a running total"),
        (np.negative, "in,flow,inlet,L/s", "more leaves the district than enters it"),
        (np.positive, "in,flow,inlet,L/s\nout,flow,outlet,L/s", "out has no readings"),
    ],
)
def test_check_warns_of_meters_that_would_mislead(tmp_path, capsys, burst, change, sensors, warning):
    assert main(["check", *files(tmp_path, change(burst[0]), burst[1], sensors), "--json"]) == 0
    assert warning in " ".join(json.loads(capsys.readouterr().out)["warnings"])


def test_a_sensors_file_that_is_for_a_model_is_refused_without_one(tmp_path, capsys, burst):
    assert main(["analyze", *files(tmp_path, *burst, "in,flow,p227,L/s")]) == 2
    assert "inlet" in capsys.readouterr().err
