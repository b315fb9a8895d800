import subprocess
import sys

import pint
import pytest

from mainswatch import InputError
from mainswatch.network import load
from mainswatch.tables import make_sensor, parse_duration, read_sensors, write_sensors

PINT = pint.get_application_registry()
HEADER = "id,kind,element,unit\n"


@pytest.fixture
def sensors(tmp_path):
    def sensors(text):
        (tmp_path / "sensors.csv").write_text(text, encoding="utf-8")
        return read_sensors(tmp_path / "sensors.csv", load("Net1"))

    return sensors


@pytest.mark.parametrize(
    ("unit", "meaning"),
    [
        *[
            ("m", "mH2O"),
            ("mWS", "mH2O"),
            ("m H₂O", "mH2O"),
            ("ft", "ftH2O"),
            ("PSI", "psi"),
            ("psig", "psi"),
        ],
        *[("Bar", "bar"), ("bar(g)", "bar"), ("mbar", "mbar"), ("kpa", "kPa"), ("MPa", "MPa"), ("Pa", "Pa")],
        *[("kg/cm²", "kgf/cm**2"), ("atm", "atm"), ("mmHg", "mmHg"), ("kN/m2", "kPa")],
    ],
)
def test_pressure_units_agree_with_pint(unit, meaning):
    sensor = make_sensor("S", "pressure", "J", unit)
    assert (sensor.scale, sensor.offset) == (pytest.approx(PINT(meaning).m_as("mH2O"), rel=1e-12), 0)


@pytest.mark.parametrize(
    ("unit", "meaning"),
    [
        *[("m³/h", "m**3/hour"), ("m^3/s", "m**3/s"), ("CMD", "m**3/day"), ("l/s", "L/s"), ("LPM", "L/min")],
        *[("Ml/d", "ML/day"), ("gpm", "gallon/min"), ("MGD", "megagallon/day"), ("cfs", "ft**3/s")],
        *[("IMGD", "1e6 imperial_gallon/day"), ("AFD", "43560 ft**3/day"), ("liters / hour", "L/hour")],
    ],
)
def test_flow_units_agree_with_pint(unit, meaning):
    assert make_sensor("S", "flow", "P", unit).scale == pytest.approx(PINT(meaning).m_as("m**3/s"), rel=1e-12)


@pytest.mark.parametrize(("unit", "air"), [("bara", 1.01325), ("psia", 14.696), ("kPa (abs)", 101.325)])
def test_an_absolute_sensor_in_open_air_reads_no_head(unit, air):
    sensor = make_sensor("S", "pressure", "J", unit)
    assert air * sensor.scale + sensor.offset == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("unit", ["L/s", "%", "mA", "degC", "9**9**9", "", "m/", "furlongs per", "dB", "nan"])
def test_what_is_no_unit_of_pressure_is_refused(unit):
    with pytest.raises(InputError, match="not a unit of pressure"):
        make_sensor("S", "pressure", "J", unit)


def test_the_usual_units_need_neither_pint_nor_pandas():
    script = (
        "import sys, mainswatch.tables as t; t.make_sensor('S', 'pressure', 'J', 'bara');"
        "assert not {'pint', 'pandas', 'pyarrow', 'wntr'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_sensors_are_read_back_as_written(tmp_path):
    rows = [("=P", "pressure", "22", "psia"), ("Q, in", "flow", "9", "m³/h"), ("007", "level", "2", "ft")]
    written = [make_sensor(*row) for row in rows]
    write_sensors(tmp_path / "sensors.csv", written)
    assert read_sensors(tmp_path / "sensors.csv", load("Net1")) == written


def test_a_spreadsheets_changes_are_undone(sensors):
    (sensor,) = sensors("Units;Element;Type;Tag\nBar;22.0;PRESSURE;P1\nBar;22;pressure;P1\n")
    assert (sensor.id, sensor.kind, sensor.element) == ("P1", "pressure", "22")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no sensors"),
        ("P,pressure,222,m", 'row 2: The model has no junction "222".*Did you mean "22"'),
        ("P,pressure,2,m", 'row 2: "2" is a tank'),
        ("P,level,22,m", 'row 2: "22" is a junction'),
        ("P,noise,22,m", 'row 2: "noise" is not a kind'),
        ("P,flow,10,bar", 'row 2: "bar" is not a unit of flow'),
        ('"P\nQ",pressure,22,m', "row 2: .*line break"),
        ("P,pressure,22,", "row 2: unit is empty"),
        ("P,pressure,22,m\nP,pressure,23,m", 'row 3: an earlier row describes "P"'),
    ],
)
def test_a_bad_sensor_is_refused_by_its_row(sensors, rows, message):
    with pytest.raises(InputError, match=message):
        sensors(HEADER + rows)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("14d", 1_209_600), ("1h30m", 5400), ("2 Weeks", 1_209_600), ("1.5 h", 5400), ("0", 0)],
)
def test_lengths_of_time(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["14", "", "-1d", "1 month", "d", "infd"])
def test_what_is_no_length_of_time_is_refused(text):
    with pytest.raises(InputError, match="as in 14d"):
        parse_duration(text)
