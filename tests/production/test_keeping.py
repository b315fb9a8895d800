"""Retention, backup and restore, and changing the number of ingest replicas."""

import json
import zipfile
from contextlib import closing

import pytest

from mainswatch import InputError
from mainswatch.bus import Message, topics
from mainswatch.network import load
from mainswatch.store import EmbeddedStore, InfluxStore
from mainswatch.tables import read_sensors
from mainswatch_services.cli.main import main
from mainswatch_services.ingest.intake import Intake
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.districts import District
from tests.servers import Mosquitto, wait_for
from tests.services import fakes
from tests.services.fakes import DAY, T, make_readings
from tests.services.test_pipeline import fake_detection, influx, metric, reaches, report, running, send  # noqa: F401

READINGS = make_readings(4, step_s=900)
CORE = ("ingest", "detection", "identification", "alerting")


@pytest.fixture(params=["embedded", "influxdb"])
def store_url(request):
    return request.getfixturevalue("influx").url() if request.param == "influxdb" else ""


def test_a_store_forgets_only_one_networks_older_points_and_exports_the_rest(tmp_path, store_url):
    points = [
        (sensor, (T + days * DAY) * 10**6, days + 0.1) for sensor in ("a\\,b", "%5C") for days in (0, 3, 900)
    ]
    with closing(InfluxStore(store_url) if store_url else EmbeddedStore(tmp_path / "r")) as store:
        store.write({"town": points, "it's": points})
        store.forget("it's", T + 3 * DAY)
        kept = {name: sorted(p for day in store.export(name) for p in day) for name in store.networks()}
    assert kept == {"town": sorted(points), "it's": sorted(point for point in points if point[2] > 1)}


def test_retention_counts_back_from_detection_and_not_from_today(tmp_path, monkeypatch):
    monkeypatch.setattr("mainswatch_services.ingest.retention.SWEEP_INTERVAL_S", 0)
    with running(fakes.write_settings(tmp_path, learn="1d", retention="2d"), *CORE) as runtime:
        send(runtime.broker, READINGS, size=100)
        reaches(runtime, READINGS)
        wait_for(lambda: runtime.store.first_after("town", 0) == T + 2 * DAY)
    with pytest.raises(InputError, match="shorter than its learning period"):
        read_settings({"config": fakes.write_settings(tmp_path, retention="2d")}, {})


def test_a_backup_taken_while_running_goes_on_elsewhere_as_if_never_stopped(tmp_path, influx, capsys):  # noqa: F811
    config, backup = fakes.write_settings(tmp_path), str(tmp_path / "backup.zip")
    early, late = READINGS.between(T, T + 1.5 * DAY), READINGS.between(T + 1.5 * DAY, T + 4 * DAY)
    with running(config, *CORE) as runtime:
        send(runtime.broker, early, size=100)
        reaches(runtime, early)
        before = report(runtime)
        assert main(["backup", backup, "--data-dir", str(tmp_path / "data"), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["readings"] == len(early)
    assert main(["restore", backup, "--config", str(config)]) == 2
    assert "never replaces" in capsys.readouterr().err

    elsewhere = {"data_dir": tmp_path / "new", "store": influx.url()}
    assert (
        main(["restore", backup, "--data-dir", str(elsewhere["data_dir"]), "--store", elsewhere["store"]])
        == 0
    )
    with running(config, *CORE, **elsewhere) as runtime:
        assert report(runtime) == before
        send(runtime.broker, late, size=100)
        reaches(runtime, READINGS)
        assert len(runtime.store.read("town", fakes.SENSORS, T, T + 4 * DAY)) == len(READINGS)


def test_every_kind_of_sensor_is_loaded_backed_up_and_restored_into_influxdb(tmp_path, influx):  # noqa: F811
    rows = "run,status,9,,\nspeed,setting,9,%,\nsource,pressure,9,bar,230\nworks,demand,11,L/s,\n"
    sensors, history, backup = (tmp_path / name for name in ("sensors.csv", "may.csv", "backup.zip"))
    sensors.write_text(f"id,kind,element,unit,elevation_m\n{rows}")
    history.write_text(f"time,run,speed,source,works\n{T},on,85,1,10\n{T + 60},off,0,1.5,0\n")
    old, url = f"--data-dir={tmp_path / 'old'}", influx.url()
    files = ["--network=Net1", f"--sensors={sensors}", f"--readings={history}"]
    assert main(["load-history", "--name=town", *files, old]) == 0
    assert main(["backup", str(backup), old]) == 0
    assert main(["restore", str(backup), f"--data-dir={tmp_path / 'new'}", f"--store={url}"]) == 0
    with closing(InfluxStore(url)) as store:
        readings = store.read("town", read_sensors(sensors, load("Net1")), 0, T + DAY)
    assert readings.value == pytest.approx([1, 0.85, 10.1972, 0.01, 0, 0, 15.2957, 0], rel=1e-5)


@pytest.mark.parametrize(
    ("manifest", "cut", "fault"),
    [
        ({"state": ["a.sqlite3"]}, 40, "not a whole backup"),
        ({"state": ["a.sqlite3"], "parts": 1}, 0, "not a whole backup"),
        ({"state": ["../a.sqlite3"]}, 0, "not a backup's"),
        ({"version": 2}, 0, "a later Mainswatch"),
    ],
)
def test_a_bad_backup_restores_no_state(tmp_path, capsys, manifest, cut, fault):
    path = tmp_path / "backup.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        archive.writestr("state/a.sqlite3", "state")
    path.write_bytes(path.read_bytes()[: -cut or None])
    assert main(["restore", str(path), "--data-dir", str(tmp_path / "data")]) == 2
    assert fault in capsys.readouterr().err
    assert not list(tmp_path.rglob("a.sqlite3"))


def test_a_backup_that_fails_leaves_the_last_one_and_overwrites_nothing_else(tmp_path):
    EmbeddedStore(tmp_path / "readings.sqlite3").close()
    backup, data = tmp_path / "backup.zip", ["--data-dir", str(tmp_path)]
    assert main(["backup", str(backup), *data]) == 0
    assert main(["backup", str(tmp_path / "readings.sqlite3"), *data]) == 2
    good = backup.read_bytes()
    (tmp_path / "alerting.sqlite3").write_text("not a database" * 100)
    assert main(["backup", str(backup), *data]) == 2
    assert backup.read_bytes() == good


def test_a_replica_that_is_taken_away_takes_no_readings_with_it(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        config = fakes.write_settings(tmp_path, broker=mosquitto.url)
        for replica in range(3):
            with running(config, "ingest", replicas=3, replica=replica):
                pass
        with (
            running(config, "ingest", replicas=2, replica=0) as one,
            running(config, "ingest", replicas=2, replica=1) as other,
        ):
            send(mosquitto.broker, READINGS, size=64)
            wait_for(lambda: len(one.store.read("town", fakes.SENSORS, T, T + 4 * DAY)) == len(READINGS))
    counts = [metric(r, "ingest_readings_total", network="town", outcome="stored") for r in (one, other)]
    assert counts == [len(READINGS) / 2] * 2


@pytest.mark.parametrize(
    ("gateway", "values", "stored"),
    [
        ("north", [1, 2], ["P10"]),
        ("scada", [1, 2], ["P10", "P11"]),
        ("south", [1, 2], []),
        ("scada", [-999, "-9999.0"], []),
        ("scada", [-32768, -998], ["P11"]),
    ],
)
def test_only_a_gateways_own_sensors_and_no_code_for_no_data_are_stored(tmp_path, gateway, values, stored):
    config = fakes.write_settings(tmp_path)
    config.write_text(config.read_text() + '\nallowed_gateways = { north = ["P10"], scada = ["*"] }')
    settings = read_settings({"config": config}, {})
    intake = Intake({"town": District(settings.networks[0], None, fakes.SENSORS)}, settings)
    readings = [{"sensor": f"P1{n}", "time": T, "value": value} for n, value in enumerate(values)]
    message = Message(topics.readings("town", gateway), json.dumps({"readings": readings}).encode())
    (parcel,) = intake.open(message, T)
    assert [sensor for sensor, _, _ in parcel.verdict.points] == stored
    assert bool(parcel.verdict.reasons) == (len(stored) < 2)
