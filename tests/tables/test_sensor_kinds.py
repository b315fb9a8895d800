"""Statuses, settings, demands and gauges with their own elevation, in files and against the model."""

import re

import numpy as np
import openpyxl
import pytest

from mainswatch import InputError
from mainswatch.network import Readings, compare_with_model, load
from mainswatch.network.sensor_kinds import is_movable, quantity_of
from mainswatch.tables import read_readings, read_sensors, write_sensors

HEADER = "id,kind,element,unit,elevation_m\n"
VALVES = {
    "prv": "PRV 30",
    "psv": "PSV 10",
    "fcv": "FCV 200",
    "tcv": "TCV 50",
    "pcv": "PCV 60",
    "gpv": "GPV loss",
}
PSI_M, GPM_M3S, FOOT_M = 0.70307, 6.30902e-5, 0.3048
T = "2024-05-01 00:0"


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """In feet, psi and gpm. Each valve feeds a junction that draws 50 gpm, and so does the pump."""
    sections = {
        "JUNCTIONS": [
            "hub 0 0",
            *(f"{v}-in 0 0" for v in VALVES),
            *(f"{v}-out 0 50" for v in [*VALVES, "pump"]),
        ],
        "RESERVOIRS": ["R 200"],
        "PIPES": ["main R hub 100 12 120", *(f"to-{v} hub {v}-in 100 6 120" for v in VALVES)],
        "VALVES": [f"{v} {v}-in {v}-out 6 {setting}" for v, setting in VALVES.items()],
        "PUMPS": ["pump hub pump-out HEAD lift SPEED 0.9"],
        "CURVES": ["lift 50 60", "loss 0 0", "loss 100 5"],
        "OPTIONS": ["UNITS GPM"],
    }
    path = tmp_path_factory.mktemp("model") / "valves.inp"
    path.write_text("".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items()))
    return load(path)


@pytest.fixture
def sensors(tmp_path, network):
    def sensors(*rows):
        (tmp_path / "sensors.csv").write_text(HEADER + "\n".join(rows), encoding="utf-8")
        return read_sensors(tmp_path / "sensors.csv", network)

    return sensors


@pytest.fixture
def values(tmp_path, sensors):
    """Read a file of readings into each sensor's values in SI, and the warnings."""
    fleet = sensors("run,status,pump,", "speed,setting,pump,ratio", "P,pressure,hub,m")

    def values(text, name="readings.csv"):
        if text:
            (tmp_path / name).write_text(text)
        readings, summary = read_readings(tmp_path / name, fleet)
        found = {one.id: readings.value[readings.sensor == k].tolist() for k, one in enumerate(fleet)}
        return {id: read for id, read in found.items() if read}, "\n".join(summary.warnings)

    return values


@pytest.mark.parametrize(
    ("row", "quantity", "scale"),
    [
        ("setting,pump,%", "speed", 0.01),
        ("setting,pump,", "speed", 1),
        ("setting,prv,psi", "pressure", PSI_M),
        ("setting,psv,kN/m2", "pressure", 0.101972),
        ("setting,fcv,gpm", "flow", GPM_M3S),
        ("setting,pcv,%", "opening", 1),
        ("setting,pcv,ratio", "opening", 100),
        ("setting,tcv,K", "loss coefficient", 1),
        ("Status,main,", "status", 1),
        ("status,gpv,Open/Closed", "status", 1),
        ("demand,hub,L/s", "flow", 0.001),
    ],
)
def test_a_unit_is_read_for_the_element_that_the_sensor_is_on(sensors, row, quantity, scale):
    (sensor,) = sensors(f"S,{row}")
    assert (quantity_of(sensor).name, sensor.scale) == (quantity, pytest.approx(scale, rel=1e-5))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("setting,pump,Hz", '"Hz" is not a unit of speed'),
        ("setting,prv,%", '"%" is not a unit of pressure'),
        ("setting,fcv,bar", '"bar" is not a unit of flow'),
        ("setting,main,m", '"main" is a pipe'),
        ("setting,gpv,m", '"gpv" is a general purpose valve'),
        ("status,pump,m", '"m" is not a unit of status'),
        ("status,hub,", 'no link "hub"'),
        ("demand,R,L/s", '"R" is a reservoir, and a demand sensor belongs at a junction'),
        ("pressure,R,m", "reservoir.*elevation_m"),
        ("flow,main,L/s,12", "a flow sensor has no elevation_m"),
        ("pressure,hub,m,high", 'elevation_m is "high"'),
    ],
)
def test_a_sensor_that_does_not_fit_its_element_is_refused_by_its_row(sensors, row, message):
    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        sensors(f"S,{row}")


def test_every_kind_is_read_back_as_written(sensors, network, tmp_path):
    rows = (
        "a,pressure,R,bar,-2.5",
        "b,pressure,hub,m,0",
        "c,pressure,hub,m",
        "d,status,pump,",
        "e,setting,pcv,%",
    )
    written = sensors(*rows)
    assert [sensor.elevation_m for sensor in written] == [-2.5, 0, None, None, None]
    write_sensors(tmp_path / "again.csv", written)
    assert read_sensors(tmp_path / "again.csv", network) == written
    write_sensors(tmp_path / "again.csv", written[2:])
    assert (tmp_path / "again.csv").read_text().startswith("id,kind,element,unit\n")


def test_an_elevation_may_be_in_feet_but_not_in_both_units(network, tmp_path):
    path, header = tmp_path / "surveyed.csv", "id,kind,element,unit,Elevation (m),Elevation (ft)\n"
    path.write_text(f"{header}a,pressure,R,psi,,150\nb,pressure,hub,m,0,\n")
    assert [one.elevation_m for one in read_sensors(path, network)] == pytest.approx([45.72, 0])
    path.write_text(f"{header}a,pressure,R,psi,45.72,150\n")
    with pytest.raises(InputError, match="row 2: both elevation_m and elevation_ft"):
        read_sensors(path, network)


def test_only_a_logger_that_gauges_no_source_or_valve_is_movable(sensors, network):
    sites = "R", "prv-out", "psv-in", "prv-in", "pump-out", "hub"
    fleet = sensors(*(f"{site},pressure,{site},m,0" for site in sites), "customer,demand,hub,L/s")
    assert [sensor.id for sensor in fleet if is_movable(network, sensor)] == ["prv-in", "pump-out", "hub"]


@pytest.mark.parametrize(
    ("on", "off"), [("1", "0"), ("ON", "off"), ("Open", "Closed"), ("TRUE", "False"), ("running", " Stopped")]
)
@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("wide.csv", "time,run", "{time},{value}"),
        ("named.csv", "time,run status", "{time},{value}"),
        ("flagged.csv", "time,run,run status", "{time},{value},Good"),
        ("long.csv", "time,tag,value", "{time},run,{value}"),
        ("states.csv", "time,tag,status", "{time},run,{value}"),
        ("run.csv", "time,state", "{time},{value}"),
    ],
)
def test_a_status_may_be_a_word_in_every_layout(values, on, off, name, header, row):
    rows = [row.format(time=f"{T}{minute}", value=value) for minute, value in enumerate([on, off, on])]
    found, warnings = values("\n".join([header, *rows]), name)
    assert found == {"run": [1, 0, 1]} and "skipped" not in warnings


def test_a_workbooks_true_and_false_are_a_status(values, tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "run"], [f"{T}0", True], [f"{T}1", False]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert values("", "book.xlsx")[0] == {"run": [1, 0]}


def test_words_and_values_that_a_sensor_cannot_report_are_skipped_with_a_warning(values):
    rows = "P,off", "P,31", "run,2", "run,tripped", "run,0.25", "speed,85", "speed,0.85"
    found, warnings = values("time,sensor,value\n" + "".join(f"{T}{k},{row}\n" for k, row in enumerate(rows)))
    assert found == {"P": [31], "run": [0.25], "speed": [0.85]}
    assert "row 2: skipped 2 values for not being a number" in warnings
    assert "row 4: skipped 1 value for being outside the range of run (0 to 1)" in warnings
    assert "row 7: skipped 1 value for being outside the range of speed (0 to 3)" in warnings


@pytest.mark.parametrize(
    "text", [f"time,speed (%)\n{T}0,85", f"time,speed\n,%\n{T}0,85", f"time,tag,value,unit\n{T}0,speed,85,%"]
)
def test_a_files_own_unit_for_a_speed_is_converted(values, text):
    assert values(text)[0] == {"speed": [pytest.approx(0.85)]}


@pytest.mark.parametrize(
    ("row", "right", "wrong", "advice"),
    [
        ("pressure,R,m,40", 200 * FOOT_M - 40, 200 * FOOT_M, "elevation were taken off.*elevation_m"),
        ("pressure,hub,m,20", 200 * FOOT_M - 20, 200 * FOOT_M, "its elevation_m"),
        ("setting,prv,m", 30 * PSI_M, 30, "has 21.1 m. It would fit if its unit were psi"),
        ("setting,fcv,L/s", 12.6, 200, "set to 12.62 L/s. It would fit if its unit were gpm"),
        ("setting,pump,%", 75, 0.9, "set to 90 %. It would fit if its unit were ratio"),
        ("setting,pcv,%", 45, 0.6, "unit were ratio"),
        ("status,prv,", 1, 0, "always reads 0, and pressure-reducing valve prv is always open"),
        ("demand,prv-out,L/s", 8, 50, "together draw up to 79.49 m³/h. It would fit if its unit were gpm"),
        ("demand,hub,L/s", 3, -3, "Change its sign"),
    ],
)
def test_only_a_sensor_that_is_far_from_the_model_is_warned_of(sensors, network, row, right, wrong, advice):
    (sensor,) = sensors(f"S,{row}")

    def warnings(value):
        readings = Readings(np.arange(3.0), np.zeros(3, np.intp), np.full(3, value * sensor.scale))
        return compare_with_model(network, [sensor], readings)

    assert not warnings(right)
    assert re.search(advice, warnings(wrong)[0])
