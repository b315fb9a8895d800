import json
import re

import numpy as np
import pytest

from mainswatch.network import Readings, check_model, compare_with_model
from mainswatch.tables import make_sensor
from mainswatch_services.cli.main import main
from tests.network.models import LOOP, TOWN, adding, epanet_heads_m

ONE_PIPE = "[JUNCTIONS]\nJ {} {}\n[RESERVOIRS]\nR {}\n[PIPES]\nP R J {} {} 100\n[OPTIONS]\nUNITS {}\n"


@pytest.mark.parametrize(
    "text",
    [
        ONE_PIPE.format(10, 20, 60, 1000, 152.4, "LPS"),
        ONE_PIPE.format(10, 72, 60, 1000, 152.4, "CMH\nPRESSURE KPA"),
        ONE_PIPE.format(32.8084, 317.006, 196.8504, 3280.84, 6, "GPM"),
    ],
    ids=["m", "kPa", "psi"],
)
def test_pressure_is_hazen_williams_in_metres_whatever_the_units(read, text):
    loss_m = 10.667 * 1000 * 0.02**1.852 / (100**1.852 * 0.1524**4.871)
    assert check_model(read(text)).pressure_m == {"J": pytest.approx(50 - loss_m, abs=0.005)}


def test_a_sound_model_has_no_warnings(read):
    check = check_model(read(adding(LOOP, "[TIMES]\nDURATION 24")))
    assert (check.warnings, check.solved_until_s) == ((), 86_400)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (LOOP.replace("B 24", "B 94"), "Negative pressure at junction B, down to -2"),
        (adding(LOOP, "[STATUS]\nAB CLOSED\nCB CLOSED"), "cut off junction B .* first at 0:00:00"),
        (
            adding(LOOP, "[TIMES]\nDURATION 9\n[STATUS]\nAB CLOSED\n[CONTROLS]\nLINK CB CLOSED AT TIME 5"),
            "cut off junction B .* first at 5:00:00",
        ),
        (LOOP.replace("C 20 1\n", ""), "No coordinates for node C"),
        (LOOP[: LOOP.index("[COORD")], "No coordinates for any node"),
        (LOOP.replace("Lake 75", "Lake 750"), "above 400 m at 3 junctions"),
        (re.sub(r"(?m)^([ABC] \d\d) [46.52]+$", r"\1", LOOP, count=3), "No junction has a demand"),
        (
            adding(LOOP, '[VALVES]\n"Flow valve" A B 100 FCV 90'),
            "link Flow valve open but cannot deliver flow",
        ),
        (
            adding(LOOP, "[TIMES]\nDURATION 9\n[OPTIONS]\nTRIALS 1"),
            "gives up at 0:00:00 of 9:00:00: the model does not converge .* 1 trial",
        ),
        (adding(LOOP, "[OPTIONS]\nTRIALS 1\nUNBALANCED CONTINUE"), "At 0:00:00 the model does not converge"),
    ],
    ids=lambda value: value[:20],
)
def test_each_fault_gives_its_one_warning(read, text, warning):
    (found,) = check_model(read(text)).warnings
    assert re.search(warning, found)


def test_a_late_failure_is_dated_as_epanet_dates_it(read):
    lines = "[TIMES]\nDURATION 9\n[OPTIONS]\nTRIALS 4\n[CONTROLS]\nLINK Bypass OPEN AT TIME 3"
    text = adding(LOOP, "[PIPES]\nBypass A B 100 300 100 0 CLOSED\n" + lines)
    check = check_model(read(text))
    assert check.solved_until_s == max(epanet_heads_m(text)) == 3 * 3600
    assert "gives up at 3:00:00 of 9:00:00" in check.warnings[0]


def test_the_time_limit_ends_a_long_run_and_says_so(read):
    check = check_model(read(adding(LOOP, "[TIMES]\nDURATION 9000 DAYS")), time_limit_s=0)
    assert check.warnings == ("Only 0:00:00 of 216000:00:00 was run. Raise --time-limit.",)


# In LOOP, B has about 49.6 m and the main carries all 13 L/s of demand.
@pytest.mark.parametrize(
    ("kind", "element", "unit", "reported", "hint"),
    [
        ("pressure", "B", "m", 47.0, None),
        ("pressure", "B", "bara", 5.9, None),
        ("flow", "Main", "L/s", 16.0, None),
        ("pressure", "B", "m", 4.87, "if its unit were bar"),
        ("pressure", "B", "bar", 70.5, "if its unit were psi"),
        ("pressure", "B", "bar", 5.88, "absolute"),
        ("pressure", "B", "bara", 4.87, "gauge"),
        ("pressure", "B", "m", 22.0, "its junction"),
        ("flow", "Main", "L/s", 46.8, "if its unit were m3/h"),
        ("flow", "Main", "m3/h", 13.0, "if its unit were L/s"),
        ("flow", "Main", "L/s", -13.0, "runs against"),
    ],
)
def test_a_sensor_far_from_the_model_is_named_with_the_likely_cause(
    read, kind, element, unit, reported, hint
):
    sensor = make_sensor("S1", kind, element, unit)
    values = np.array([reported] * 30 + [0.0]) * sensor.scale + sensor.offset
    warnings = compare_with_model(read(LOOP), [sensor], Readings(np.arange(31.0), np.zeros(31, int), values))
    assert [hint in warning and "S1" in warning for warning in warnings] == [True] * bool(hint)


def test_a_link_that_is_seldom_used_is_not_far_from_the_model(read):
    readings = Readings(np.arange(100.0), np.zeros(100, int), np.array([0.013] + [0.0] * 99))
    assert compare_with_model(read(LOOP), [make_sensor("S1", "flow", "Main", "L/s")], readings) == []


def test_the_command_reports_model_sensors_and_readings_as_json(tmp_path, capfd):
    (tmp_path / "town.inp").write_text(TOWN)
    (tmp_path / "sensors.csv").write_text("id,kind,element,unit\nL,level,Tower,m\n")
    (tmp_path / "readings.csv").write_text("time,L\n03/04/2024 10:00,410\n03/04/2024 11:00,Bad\n")
    command = ["check", f"{tmp_path}/town.inp", "--sensors", f"{tmp_path}/sensors.csv"]
    command += ["--readings", f"{tmp_path}/readings.csv"]
    assert main(command) == 2
    assert "Pass --day-first or --month-first" in capfd.readouterr().err
    assert main([*command, "--day-first", "--timezone", "Europe/Rome", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert [result[key] for key in ("junctions", "pipes", "duration_s", "start_clock_s")] == [
        10,
        8,
        28_800,
        32_400,
    ]
    assert result["pressure_m"]["D"] == pytest.approx(30)  # the setting of the valve that feeds it
    assert result["readings"]["first"] == "2024-04-03T08:00:00Z"
    assert result["readings"]["skipped_values"] == {"not being a number": 1}
    assert "if its unit were cm" in result["warnings"][-1]


def test_the_command_prints_a_summary(capsys):
    assert main(["check", "Net1"]) == 0
    assert "Net1: 9 junctions, 12 pipes, 1 pump" in capsys.readouterr().out
