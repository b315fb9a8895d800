"""Wrote the files beside it, with the code of commit 570d150. They are never to be written again.

    git worktree add OLD 570d150
    PYTHONPATH=OLD:OLD/shared:OLD/services:OLD/simulators python write_fixtures.py OLD

The town learns for seven days. Pipe e4-5 bursts on day 7.5 and is repaired on day 10. On day 8.25 operators
work on the alert and take a logger out, and alerting stops. Another logger sticks on day 8.4. Detection goes
on to day 9.25, where the data folder and the backup are taken. The readings go on to day 12.
"""

import io
import json
import lzma
import shutil
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mainswatch
import mainswatch_services
import mainswatch_simulators as simulators
from mainswatch.bus import Publisher, Subscriber, topics
from mainswatch.detection import Detector
from mainswatch.events import Event, operations, planning
from mainswatch.events.base import instant
from mainswatch.store import influx
from mainswatch.tables import read_readings, write_sensors
from mainswatch_services.cli import wiring
from mainswatch_services.runtime.configuration import read_settings
from tests.alerting.receivers import Hook
from tests.console.town import call
from tests.detection.scenes import LOGGERS, METERS, SETTINGS, day
from tests.servers import wait_for
from tests.services.fakes import in_messages, payload
from tests.towns import town

HERE = Path(__file__).parent
SENSORS = [*LOGGERS, *METERS]
STUCK, REMOVED = "P-n5-2", "P-n0-6"
LEARNING_S, HANDLED_S, STOPPED_S, LAST_S = day(2), day(8.25), day(9.25), day(12)


def write_json(name, document):
    (HERE / name).write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", "utf-8")


def write_archive(name, files):
    with tarfile.open(HERE / name, "w:xz") as archive:
        for path in sorted(files):
            member = tarfile.TarInfo(path.name)
            member.size = path.stat().st_size
            archive.addfile(member, io.BytesIO(path.read_bytes()))


def command(*words, **options):
    line = [sys.executable, "-m", "mainswatch_services", *map(str, words)]
    return subprocess.run(line, check=True, capture_output=True, text=True, **options).stdout


def write_inputs(work):
    network = town(work)
    shutil.copy(work / "town7.inp", HERE / "town.inp")
    write_sensors(HERE / "sensors.csv", SENSORS)
    realism = simulators.Realism(outages_per_day=0.0)
    simulator = simulators.Simulator(network, SENSORS, seed=1, step_s=900, realism=realism)
    simulator.schedule(
        simulators.Leak("e4-5", day(7.5), 20.0, day(10)), simulators.Fault(STUCK, "stuck", day(8.4))
    )
    simulators.write_scenario(work, simulator, LAST_S + 1)
    shutil.copy(work / "readings.csv.gz", HERE)
    return network


def write_snapshots(network):
    readings, _ = read_readings(HERE / "readings.csv.gz", SENSORS)
    detector, found = Detector("town", network, SENSORS, SETTINGS), []
    for name, until_s in (("learning", LEARNING_S), ("watching", STOPPED_S)):
        found += detector.advance(readings, until_s)
        (HERE / f"{name}.npz.xz").write_bytes(lzma.compress(detector.snapshot()))
    (incident,) = {one.incident for one in found if one.topic == "anomaly"}
    (fault,) = [one for one in found if one.topic == "sensor-health"]
    return {"incident": incident, "fault": fault.model_dump(mode="json")}


@contextmanager
def running(data, services, heard, **flags):
    flags |= {"name": "town", "network": str(HERE / "town.inp"), "sensors": HERE / "sensors.csv"}
    flags |= {"learn": "7d", "large_leak": 5, "data_dir": data, "port": 0, "broker_port": 0}
    with wiring.running(read_settings(flags, {}), services) as system:
        system.runtime.wait_until_ready()
        with Subscriber(system.runtime.broker, [topics.events("town", "+")]) as listener:
            listener.wait_until_ready()
            yield system
            while messages := listener.take(0.5):
                listener.acknowledge(messages)
                heard |= {one.topic.rpartition("/")[2]: one.payload.decode() for one in messages}


def play(system, readings, after_s, until_s):
    with Publisher(system.runtime.broker) as publisher:
        for message in in_messages(readings.between(after_s, until_s), 1500):
            publisher.publish(topics.readings("town", "gateway"), payload(message, SENSORS))
        publisher.flush()
    wait_for(lambda: system.services["detection"].watches["town"].detector.done_s == until_s, 200)


def write_data_folder(work, readings):
    data, heard, requests = work / "data", {}, []

    def post(system, key, route, status=200, **body):
        body["by"] = "Ana"
        address = f"{system.runtime.url}/api/v1/networks/town/{route}?wait_s={60 * (status == 200)}"
        answer = call(address, body, Idempotency_Key=key)
        assert answer[0] == status, answer
        requests.append({"key": key, "route": route, "body": body, "state": answer[1]["state"]})

    with Hook() as hook, running(data, (), heard, webhook=hook.url) as system:
        api = f"{system.runtime.url}/api/v1/networks/town"
        play(system, readings, 0, HANDLED_S)
        wait_for(
            lambda: (
                not system.runtime.metrics.get_sample_value(
                    "mainswatch_detection_unrecorded_findings", {"network": "town"}
                )
            )
        )
        leak = wait_for(lambda: [one for one in hook.taken() if one["step"] == "located"])[0]["alert"]["id"]
        wait_for(lambda: call(f"{api}/alerts/{leak}")[0] == 200)
        post(system, "seen", f"alerts/{leak}/actions", kind="acknowledge")
        post(system, "note", f"alerts/{leak}/actions", kind="note", text="Wet road by the café")
        span = {"starts_at": "2024-01-01T00:00:00Z", "ends_at": "2100-01-01T00:00:00Z"}
        post(system, "works", "silences", **span, sensors=["P-low2"], reason="Chamber rebuilt")
        post(system, "mistake", "silences", **span, pipes=["low-a"])
        post(system, "lift", "silences/mistake/lift")
        spec = {"kind": "redeployment", "failed": [REMOVED], "max_moves": 1, "time_limit_s": 5}
        post(system, "moves", "jobs", spec=spec)
        wait_for(lambda: call(f"{api}/jobs/moves")[1]["state"] == "done", 200)
        result = call(f"{api}/jobs/moves/result")[1]
        post(system, "approve", "proposals/moves/decision", approve=True)
        post(system, "confirm", "proposals/moves/moves/1/confirm")
        wait_for(lambda: call(api)[1]["fleet"] == 2)
        shown = {part: call(f"{api}/{part}")[1] for part in ("report", "alerts", "silences", "proposals")}
        shown["jobs/moves/result"] = {key: result[key] for key in ("job", "summary", "curve")}
    with running(data, ("ingest", "detection", "console"), heard) as system:
        play(system, readings, HANDLED_S, STOPPED_S)
        post(system, "assign", f"alerts/{leak}/actions", 202, kind="assign", assignee="Crew 2")
    with closing(sqlite3.connect(data / "detection.sqlite3")) as sql:
        pending = {topic for (topic,) in sql.execute("SELECT topic FROM outbox")}
    assert pending == {"anomaly", "sensor-health", "water-balance"}, pending
    assert not list(data.glob("*-wal"))
    write_archive("data.tar.xz", data.glob("*.sqlite3"))
    command("backup", HERE / "backup.zip", "--data-dir", data)
    write_json("notification.json", hook.taken()[-1])
    return {"incident": leak, "requests": requests, "shown": shown}, heard


def write_events(heard):
    about = {"network": "town", "at": instant(STOPPED_S)}
    asked = about | {"by": "Ana", "request": "one"}
    unheard = [
        operations.Verdict(**about, incident="leak", false_alarm=False, pipe="e4-5"),
        operations.VerdictTaken(**about, incident="leak"),
        operations.Recap(**about),
        planning.CancelJob(**asked, job="moves"),
        planning.ChangesPostponed(**about, since={2: about["at"]}),
    ]
    heard = {event.topic: event.model_dump_json() for event in unheard} | heard

    def kinds(parent):
        return {kind for child in parent.__subclasses__() for kind in (child, *kinds(child))}

    assert set(heard) == {kind.topic for kind in kinds(Event) if hasattr(kind, "topic")}, sorted(heard)
    lines = [f'{{"topic":"{topic}","event":{heard[topic]}}}\n' for topic in sorted(heard)]
    (HERE / "events.jsonl").write_text("".join(lines), "utf-8")


def write_users():
    users = HERE / "users"
    users.unlink(missing_ok=True)
    command("user", "Ana", "--role", "operator", "--users-file", users, input="a made-up password\n")
    token = json.loads(command("user", "scada", "--token", "--json", "--users-file", users))["token"]
    users.chmod(0o644)
    return {"password": "a made-up password", "token": token}


def write_points(readings):
    hour = readings.between(day(8), day(8) + 3600)
    times_us = np.round(hour.time_s * 1e6).astype(int).tolist()
    points = [(SENSORS[s].id, t, v) for s, t, v in zip(hour.sensor, times_us, hour.value, strict=True)]
    points.append(("odd\\ name,=é", times_us[0], 1.5))
    (HERE / "points.lp").write_text("\n".join(influx._lines("town", points)) + "\n", "utf-8")


def write_plans(work, old):
    shutil.copytree(old / "docs" / "examples" / "seismic", work / "seismic")
    layers = "--liquefaction liquefaction.geojson --faults faults.geojson --customers customers.csv"
    words = f"srpn town.inp --crs metres {layers} --installment-budget 1000 --output ../plans"
    command(*words.split(), cwd=work / "seismic")
    shutil.copy(HERE / "town.inp", work)
    command("place", "town.inp", "--budget", 6, "--time-limit", 5, "--output", "plans", cwd=work)
    names = "plan.json", "plan-instance.json", "placement.json", "sensors.csv"
    write_archive("plans.tar.xz", [work / "plans" / name for name in names])


def main(old):
    for package in (mainswatch, mainswatch_services, simulators):
        assert Path(package.__file__).is_relative_to(old), package.__file__
    with TemporaryDirectory() as folder:
        work = Path(folder)
        snapshots = write_snapshots(write_inputs(work))
        readings = read_readings(HERE / "readings.csv.gz", SENSORS, si=False)[0]
        data, heard = write_data_folder(work, readings)
        write_events(heard)
        write_points(readings)
        write_plans(work, old)
        write_json("expected.json", {"snapshots": snapshots, "data": data, "users": write_users()})


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
