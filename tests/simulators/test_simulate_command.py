import csv
import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

from mainswatch.network import load
from mainswatch.tables import read_readings, read_sensors
from mainswatch_services.cli.event_options import obey
from mainswatch_services.cli.main import main
from mainswatch_services.cli.wiring import running
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_simulators import MONDAY_S, Simulator
from tests.servers import wait_for
from tests.simulators.towns import DAY_S

NET1 = load("Net1")
SENSORS = "id,kind,element,unit\nA,pressure,22,psi\n=B,pressure,32,bara\nF,flow,9,gpm\nL,level,2,ft\n"


@pytest.fixture(autouse=True)
def sensors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MAINSWATCH_BROKER", raising=False)
    (tmp_path / "sensors.csv").write_text(SENSORS)
    return read_sensors("sensors.csv", NET1)


@pytest.fixture
def ingest(tmp_path):
    flags = {"network": "Net1", "sensors": "sensors.csv", "port": 0, "broker_port": 0, "data_dir": "services"}
    with running(read_settings(flags, environment={}), ["ingest"]) as system:
        system.runtime.wait_until_ready()
        yield system.runtime


def simulate(capsys, *arguments):
    assert main(["simulate", "Net1", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as stream:
        return list(csv.reader(stream))


def assert_same(readings, expected):
    np.testing.assert_array_equal(readings.time_s, expected.time_s)
    np.testing.assert_array_equal(readings.sensor, expected.sensor)
    np.testing.assert_allclose(readings.value, expected.value, atol=1e-6)


def test_files_hold_the_readings_in_the_sensors_own_units(capsys, tmp_path, sensors):
    simulate(capsys, "--sensors", "sensors.csv", "--output", "out", "--duration", "2d", "--seed", "4")
    written, _ = read_readings("out/readings.csv.gz", read_sensors("out/sensors.csv", NET1))
    assert_same(written, Simulator(NET1, sensors, seed=4).advance(MONDAY_S + 2 * DAY_S))

    simulate(capsys, "--sensors", "sensors.csv", "--output", "exact", "--duration", "0", "--exact")
    header, (time, psi, _, gpm, feet) = rows(tmp_path / "exact/readings.csv.gz")
    assert (header, time) == (["time", "A", "'=B", "F", "L"], "2024-01-01 00:00:00")
    # EPANET's own report of Net1 at time 0.
    assert [float(psi), float(gpm), float(feet)] == pytest.approx([118.76, 1866.18, 120], rel=1e-3)


def test_the_truth_is_written_beside_them(capsys, tmp_path):
    summary = simulate(
        capsys,
        *("--output", "out", "--duration", "1d", "--loggers", "9", "--start", "2024-06-03T02:00+02:00"),
        *("--leak", "pipe=121,at=2h,flow=20,for=3h"),
        *("--leak", "pipe=31,at=1h,flow=5,grow=1w"),
        *("--fault", "sensor=P-22,kind=stuck,at=30min"),
    )

    assert rows(tmp_path / "out/true-leaks.csv") == [
        ["pipe", "start", "end", "kind", "flow_m3h"],
        ["31", "2024-06-03 01:00:00", "2024-06-04 00:00:00", "growing", "5.0"],
        ["121", "2024-06-03 02:00:00", "2024-06-03 05:00:00", "abrupt", "20.0"],
    ]
    assert rows(tmp_path / "out/true-sensor-faults.csv")[1] == [
        "P-22",
        "stuck",
        "2024-06-03 00:30:00",
        "2024-06-04 00:00:00",
    ]
    header, *hours = rows(tmp_path / "out/true-leak-flows.csv.gz")
    assert header == ["time", "31", "121"]
    assert [float(hour[2]) for hour in hours[:7]] == pytest.approx([0, 0, 20, 20, 20, 0, 0], rel=0.03)
    assert [leak["end"] for leak in summary["true_leaks"]] == ["2024-06-03T05:00:00Z", None]


def test_published_readings_reach_the_store_and_nothing_stays_with_the_gateways(
    capsys, tmp_path, ingest, sensors
):
    summary = simulate(capsys, "--sensors", "sensors.csv", "--duration", "1d", "--broker", ingest.broker.url)

    expected = Simulator(NET1, sensors).advance(MONDAY_S + DAY_S)
    assert_same(stored(ingest, sensors, len(expected)), expected)
    assert summary["readings"] == len(expected)
    assert len(list(tmp_path.glob("mainswatch-data/*.sqlite3"))) == bool(summary["unconfirmed"])


def stored(runtime, sensors, count):
    wait_for(lambda: len(runtime.store.read("Net1", sensors, 0, 2 * MONDAY_S)) >= count)
    return runtime.store.read("Net1", sensors, 0, 2 * MONDAY_S)


def test_a_replay_stores_what_the_files_hold(capsys, ingest, sensors):
    simulate(capsys, "--sensors", "sensors.csv", "--output", "out", "--duration", "1d", "--step", "2min")
    simulate(
        capsys, "--sensors", "sensors.csv", "--replay", "out/readings.csv.gz", "--broker", ingest.broker.url
    )

    expected, _ = read_readings("out/readings.csv.gz", sensors)
    assert_same(stored(ingest, sensors, len(expected)), expected)


def test_a_running_simulation_takes_a_burst_and_stops_cleanly_on_sigterm(ingest, sensors):
    arguments = [
        "--sensors",
        "sensors.csv",
        "--broker",
        ingest.broker.url,
        "--speed",
        "3000",
        "--interactive",
    ]
    command = [sys.executable, "-m", "mainswatch_services", "simulate", "Net1", *arguments, "--json"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            print("burst 121 20", file=process.stdin, flush=True)
            assert "burst 121 20: done\n" in process.stderr
            stored(ingest, sensors, len(stored(ingest, sensors, 1)) + 20)
        finally:
            process.terminate()
        summary = json.loads(process.stdout.read())
        assert process.wait() == 0
    assert [leak["pipe"] for leak in summary["true_leaks"]] == ["121"]


def test_a_mistyped_command_is_explained_and_the_next_is_obeyed(capsys, sensors):
    simulator = Simulator(NET1, sensors)
    typed = [
        "dance",
        "burst 121 lots",
        "repair 121",
        'mend "A',
        "",
        "break A silent",
        "mend A",
        "burst 121 5",
    ]
    obey(typed, simulator)

    answers = [line.partition(": ")[2] for line in capsys.readouterr().err.splitlines()]
    assert [answer == "done" for answer in answers] == [False] * 4 + [True] * 3
    assert [leak.pipe for leak in simulator.leaks] == ["121"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give --output DIR or --broker"),
        ("--output x --leak pipe=121,at=1d", "--leak pipe=121,at=1d: flow= is missing"),
        ("--output x --leak pipe=121,at=1d,flow=5,size=2", "cannot use 'size=2'"),
        ("--output x --leak pipe=zz,at=1d,flow=5", "no pipe 'zz'"),
        ("--output x --leak pipe=121,at=40d,flow=5", "Give --duration 41d"),
        ("--output x --fault sensor=L-2,kind=wet,at=1d", "no kind of fault"),
        ("--output x --start tomorrow", "--start tomorrow: not a time"),
        ("--output x --step 7min", "divide an hour"),
        ("--output x --speed 10", "need --broker"),
        ("--output x --replay r.csv", "--output does not apply"),
        ("--broker http://127.0.0.1", "not a broker's address"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(capsys, tmp_path, arguments, message):
    assert main(["simulate", "Net1", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["sensors.csv"]
