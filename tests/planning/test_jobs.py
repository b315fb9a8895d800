"""Jobs in real worker processes, asked for over a real broker."""

import json
import os
import random
import shutil
import signal
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from pydantic import ValidationError

from mainswatch.events import DetectionStatus, SensorHealth
from mainswatch.events.findings import SensorStatus
from mainswatch.events.planning import (
    MAX_UPLOAD_BYTES,
    CancelJob,
    Curve,
    JobResult,
    PlacementSpec,
    SeismicSpec,
    SendResult,
    StartJob,
    assembled,
    in_parts,
    packed,
)
from mainswatch.network import load
from mainswatch.placement import sensors_at
from mainswatch.tables import read_sensors, write_sensors
from mainswatch_services.cli.main import main
from mainswatch_services.cli.wiring import running
from mainswatch_services.planning import launching, runner
from mainswatch_services.planning.orders import Outcome
from mainswatch_services.runtime.configuration import read_settings
from tests.planning.desk import Desk
from tests.servers import Mainswatch, Mosquitto, wait_for

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "seismic"
ENDLESS = """
import os, sys
sys.stdin.readline()
print('{"stage": "%d", "best": 7, "unit": "loggers"}' % os.getpid(), flush=True)
sys.stdin.read()
"""
"""Stands for a long search, and gives its process id as its stage."""


@pytest.fixture
def town(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    junctions = load(tmp_path / "town.inp").junction_ids
    write_sensors(tmp_path / "sensors.csv", sensors_at(junctions[:3]))
    files = {"network": "town.inp", "sensors": "sensors.csv", "data_dir": "data"}
    with Mosquitto(tmp_path) as server, Desk(server.broker, "town") as desk:
        yield desk, {name: str(tmp_path / file) for name, file in files.items()} | {"broker": server.url}


@contextmanager
def planning(flags, **more):
    with running(read_settings(flags | {"port": 0} | more, {}), ["planning"]) as system:
        system.runtime.wait_until_ready()
        yield


def worker_of(desk, job, other_than=None):
    return int(wait_for(lambda: (stage := desk.job(job).stage) != str(other_than) and stage))


def is_gone(process_id):
    try:
        return Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def test_a_new_layer_or_model_brings_a_plan_and_an_old_one_does_not(town, tmp_path, capsys):
    desk, flags = town
    layers = {
        "liquefaction": "liquefaction.geojson",
        "faults": "faults.geojson",
        "customers": "customers.csv",
    }
    given = [f"--{role}={tmp_path / file}" for role, file in layers.items()]
    assert (
        main(["srpn", flags["network"], "--crs=metres", "--installment-budget=1000", *given, "--json"]) == 0
    )
    expected = json.loads(capsys.readouterr().out)
    flags |= {f"{role}_layer": tmp_path / file for role, file in layers.items()}
    flags |= {"crs": "metres", "installment_budget": 1000}
    with planning(flags):
        (first,) = wait_for(lambda: desk.latest().jobs)
        result = desk.result(first.id)
    assert result.details == expected and first.by is None and "faults layer" in first.reason
    drawn = [feature["properties"] for feature in result.geojson["features"]]
    assert [one["id"] for one in drawn if one["kind"] == "replace"] == expected["pipes"]
    assert result.curve.series[0].points[-1] == (pytest.approx(expected["cost"]), 3)

    (tmp_path / "faults.geojson").touch()
    with (tmp_path / "town.inp").open("a") as model:
        model.write("\n; surveyed again\n")
    with planning(flags):
        wait_for(lambda: len(desk.latest().jobs) > 1)
        seismic, placement, _ = desk.latest().jobs
        assert (seismic.spec.kind, seismic.reason) == ("seismic", "New: the model.")
        assert desk.ask(CancelJob, job=seismic.id) is None
        placed = desk.result(placement.id)
        desk.heard = {kind: heard[-1:] * (kind.topic != "result-part") for kind, heard in desk.heard.items()}
        assert desk.result(first.id) == result
    drawn = [feature["properties"] for feature in placed.geojson["features"]]
    assert [one["id"] for one in drawn if one["kind"] == "sensor"] == placed.details["sensors"]
    loggers, scores = len(placed.details["sensors"]), placed.details["scores"]
    assert 0 < loggers <= 3
    assert placed.curve.series[0].points[-1] == pytest.approx((loggers, 100 * scores["located"]), abs=0.1)


def test_an_upload_outlives_a_kill_which_also_ends_the_worker(town, tmp_path):
    desk, flags = town
    arguments = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    faults = (tmp_path / "faults.geojson").read_text()
    with Mainswatch(tmp_path, "planning", *arguments) as service:
        assert "No hazard" in desk.ask(StartJob, spec=SeismicSpec())
        job = desk.start(SeismicSpec(crs="metres"), layers={"faults": faults})
        threads = Path(f"/proc/{service.process.pid}/task")
        (worker,) = wait_for(lambda: "".join(one.read_text() for one in threads.glob("*/children")).split())
        service.kill()
        wait_for(lambda: is_gone(worker))
        service.start()
        assert desk.result(job).details["statistics"]["pipes_near_faults"] > 0

        crs = {"type": "name", "properties": {"name": f"+init={tmp_path}/sensors.csv:1"}}
        named_file = json.dumps(json.loads(faults) | {"crs": crs})
        failed = desk.ended(desk.start(SeismicSpec(crs="metres"), layers={"faults": named_file}))
        assert failed.state == "failed" and failed.summary.startswith("faults.geojson: its crs is not a code")
        wait_for(lambda: not (tmp_path / "data" / "planning-uploads").exists())


def test_jobs_show_progress_wait_their_turn_and_are_cancelled_or_resumed(town, monkeypatch):
    desk, flags = town
    monkeypatch.setattr(launching, "COMMAND", [sys.executable, "-c", ENDLESS])
    with planning(flags):
        jobs = [desk.start(PlacementSpec()) for _ in range(10)]
        assert "10 jobs are waiting" in desk.ask(StartJob, spec=PlacementSpec())
        assert desk.ask(StartJob, jobs[0], spec=PlacementSpec()) is None  # a second delivery
        first = worker_of(desk, jobs[0])
        assert [job.state for job in desk.latest().jobs] == ["queued"] * 9 + ["running"]
        assert (desk.job(jobs[0]).best, desk.job(jobs[0]).unit) == (7, "loggers")

        assert desk.ask(CancelJob, job=jobs[0]) is None
        second = worker_of(desk, jobs[1])
        assert is_gone(first) and desk.job(jobs[0]).state == "cancelled"
        assert "ended already" in desk.ask(CancelJob, job=jobs[0])

        os.kill(second, signal.SIGKILL)
        assert "without an answer" in desk.ended(jobs[1]).summary
        third = worker_of(desk, jobs[2])
    assert is_gone(third)
    with planning(flags):
        assert not is_gone(worker_of(desk, jobs[2], other_than=third))


@pytest.mark.parametrize(
    "fields",
    [
        {"spec": {"kind": "seismic", "faults": "/etc/faults.geojson"}},
        {"spec": {"kind": "seismic", "crs": "+init=/etc/grid:1"}},
        {"spec": {"kind": "seismic"}, "layers": {"../faults": "{}"}},
        {"spec": {"kind": "seismic"}, "layers": {"faults": " " * (MAX_UPLOAD_BYTES + 1)}},
        {"spec": {"kind": "placement"}, "request": "../job"},
        {"spec": {"kind": "placement", "time_limit_s": 3601}},
        {"spec": {"kind": "placement", "budget": 2001}},
    ],
)
def test_a_request_names_no_path_and_keeps_to_the_limits(fields):
    valid = {"network": "town", "at": datetime.now(UTC), "request": "job", "by": "Ada"}
    StartJob(**valid, spec={"kind": "seismic"})
    with pytest.raises(ValidationError):
        StartJob(**valid | fields)


def test_a_result_for_15000_pipes_travels_in_small_messages_in_any_order():
    chance = random.Random(1)
    lines = [[[chance.random(), chance.random()] for _ in range(3)] for _ in range(15_000)]
    curve = Curve(x_label="", y_label="", series=[])
    result = JobResult(
        job="job", summary="", warnings=[], curve=curve, geojson={"lines": lines}, in_degrees=True, details={}
    )
    parts = in_parts(SendResult(network="town", at=datetime.now(UTC), job="job"), packed(result))
    assert max(len(part.model_dump_json()) for part in parts) < 128_000
    assert assembled(parts[1:]) is None
    assert assembled([*parts[::-1], parts[0]]) == result


def test_a_fault_dated_after_the_last_status_still_brings_its_job(town, monkeypatch):
    desk, flags = town
    orders = []
    monkeypatch.setattr(
        runner, "run_in_worker", lambda order, *_: orders.append(order) or Outcome(summary="")
    )
    logger, now = read_sensors(flags["sensors"], load(flags["network"]))[0].id, datetime.now(UTC)
    unread = dict.fromkeys(["last_reading_at", "measured", "expected", "threshold"])
    faulty = SensorStatus(sensor=logger, state="faulty", unit="m", **unread)
    with planning(flags, min_move_gain=2.5):
        desk.publish(DetectionStatus(network="town", at=now, learned=1, sensors=[faulty]))
        assert desk.ask(CancelJob, job="none") and not desk.latest().jobs
        named = now - timedelta(hours=13)
        desk.publish(SensorHealth(network="town", at=named, sensor=logger, kind="stuck", opened_at=named))
        assert wait_for(lambda: desk.latest().jobs)[0].spec.failed == [logger]
        assert wait_for(lambda: orders)[0].min_gain == 0.025
