"""The demo as a user runs it. How often it finds the burst on ky4 is for benchmarks/demo_seeds.py."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import pytest

from mainswatch.bus import Broker, Subscriber, topics
from mainswatch_services.cli.main import main
from tests.servers import get, wait_for

SIDE = 6


@pytest.fixture
def folders(tmp_path):
    for name in ("work", "temporary"):
        (tmp_path / name).mkdir()
    return tmp_path


def street_grid(folder):
    """A town of 6 × 6 crossings, 150 m apart, fed from one corner."""
    names = [[f"J{row}{column}" for column in range(SIDE)] for row in range(SIDE)]
    streets = [pair for line in [*names, *zip(*names, strict=True)] for pair in pairwise(line)]
    lines = [
        *("[JUNCTIONS]", *(f"{name} 10 0.2 day" for row in names for name in row)),
        *("[RESERVOIRS]", "R 60"),
        *("[PIPES]", "main R J00 100 200 120", *(f"{a}-{b} {a} {b} 150 80 120" for a, b in streets)),
        *("[PATTERNS]", "day 0.4 0.5 1.4 1.2 1.1 1.4", "[TIMES]", "PATTERN TIMESTEP 4:00"),
        *("[OPTIONS]", "UNITS LPS"),
    ]
    (folder / "grid.inp").write_text("\n".join(lines) + "\n")
    return folder / "grid.inp"


@contextmanager
def demo(folders, *arguments):
    # A broker named by the environment is somebody's real one, which the demo must leave alone.
    environment = os.environ | {"TMPDIR": str(folders / "temporary"), "MAINSWATCH_BROKER": "not an address"}
    command = [sys.executable, "-m", "mainswatch_services", "demo", *arguments, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folders / "work", env=environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()
    assert not [*(folders / "work").iterdir(), *(folders / "temporary").iterdir()]


def test_the_demo_finds_its_burst_and_says_how_far_off_it_is(folders):
    with demo(folders, street_grid(folders), "--seed", "1", "--until-located", "--json") as process:
        output, story = process.communicate()
    assert process.returncode == 0, story

    report = json.loads(output)
    (leak,), (incident,) = report["true_leaks"], report["incidents"]
    assert leak["start"] <= incident["opened_at"] <= incident["located_at"]
    assert incident["flow_m3h"] == pytest.approx(leak["flow_m3h"], rel=0.3)
    assert leak["distance_m"] == blocks_apart(leak["pipe"], incident["pipe"]) * 150 <= 300
    assert f"sent to {incident['pipe']}, {leak['distance_m']} m from the burst in {leak['pipe']}" in story


def blocks_apart(one, other):
    ends = [[(int(name[1]), int(name[2])) for name in pipe.split("-")] for pipe in (one, other)]
    return 0 if one == other else 1 + min(abs(a - c) + abs(b - d) for a, b in ends[0] for c, d in ends[1])


def test_it_says_plainly_when_it_cannot_locate(folders):
    """Customers only at the far end of a bundle of like mains, so no reading tells which one has burst."""
    mains = [f"main{number} A B 2000 100 120" for number in range(8)]
    lines = [
        "[JUNCTIONS]",
        "A 10 0",
        "B 10 5",
        "[RESERVOIRS]",
        "R 60",
        "[PIPES]",
        "feed R A 10 300 120",
        *mains,
    ]
    (folders / "bundle.inp").write_text("\n".join([*lines, "[OPTIONS]", "UNITS LPS", ""]))

    with demo(folders, folders / "bundle.inp", "--seed", "1", "--until-located") as process:
        story, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "Could not locate the burst in main" in story
    assert "crew was sent" not in story


def test_left_running_it_serves_its_report_and_publishes_over_mqtt_until_interrupted(folders):
    with demo(folders, street_grid(folders), "--seed", "1", "--speed", "18000") as process:
        story = ""
        for line in process.stdout:
            story += line
            if "bursts" in line:
                break
        url, broker = (re.search(pattern, story)[0] for pattern in (r"http://\S+/report", r"mqtt://\S+"))
        with Subscriber(Broker.from_url(broker), [topics.readings("grid", topics.ANY)]) as listener:
            assert json.loads(wait_for(lambda: listener.take(0.1))[0].payload)["readings"]
        assert wait_for(lambda: json.loads(get(url)[1])["incidents"], timeout_s=120)

        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        assert process.stderr.read() == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["nowhere.inp"], "nowhere.inp"), (["--seed", "-1"], "--seed -1"), (["--port", "99999"], "--port")],
)
def test_a_bad_request_is_refused(capsys, arguments, message):
    assert main(["demo", *arguments]) == 2
    assert message in capsys.readouterr().err
