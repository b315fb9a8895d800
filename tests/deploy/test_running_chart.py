"""The rendered chart's own commands, settings and secrets as local processes, with the real detector.

InfluxDB 1.6 stands in for the chart's 2.7, with the chart's certificate. It does not check the token.
"""

import io
import re
import sqlite3
import subprocess
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import numpy as np
import paho.mqtt.publish
import pytest
from prometheus_client.parser import text_string_to_metric_families

from mainswatch_services.cli.run import SERVICES
from tests.alerting.receivers import Hook
from tests.deploy.pods import Broker, Service, decoded, pods
from tests.deploy.tools import DEPLOY, rendered
from tests.production.calls import basic, call
from tests.servers import Influx, program, start_together, wait_for
from tests.services.burst import LEARN, Burst
from tests.services.fakes import in_messages, payload

NETWORKS, DOUBLED = ("town", "north"), ("ingest", "detection", "identification")


@pytest.fixture(scope="module")
def burst(tmp_path_factory):
    return Burst(tmp_path_factory.mktemp("burst"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, burst):
    folder = tmp_path_factory.mktemp("cluster")
    subprocess.run(
        [program("mosquitto_passwd", "mosquitto"), "-c", "-b", folder / "gw", "gw-1", "gw pw"], check=True
    )
    with ExitStack() as stack:
        hook = stack.enter_context(Hook())
        networks = [{"name": name, "network": "town.inp", "sensors": "town.csv"} for name in NETWORKS]
        values = {
            "settings": {"networks": networks, "learn": LEARN, "patience": "6s", "webhook": hook.url},
            "files": {"town.inp": burst.model.read_text(), "town.csv": burst.sensors_file.read_text()},
            "services": {name: {"replicas": 2} for name in DOUBLED},
            "mosquitto": {"gateways": (folder / "gw").read_text().split()},
            "extraEnv": [{"name": "MAINSWATCH_LOG_LEVEL", "value": "debug"}],
        }
        objects = rendered(values)
        secrets = {k: v.decode() for k, v in decoded(objects["Secret", "water-mainswatch"]["data"]).items()}
        for name in ("tls.crt", "tls.key", "ca.crt"):
            (folder / name).write_text(secrets[name])
        ((command, _, volumes),) = pods(objects, "water-mainswatch-mosquitto")
        broker = stack.enter_context(Broker(folder, command, volumes))
        influx = stack.enter_context(Influx(folder, tls=(folder / "tls.crt", folder / "tls.key")))
        addresses = {
            "water-mainswatch-mosquitto:8884": broker.port,
            "water-mainswatch-influxdb:8086": influx.port,
        }
        services = {
            name: [Service(folder, *pod, addresses) for pod in pods(objects, f"water-mainswatch-{name}")]
            for name in SERVICES
        }
        everyone = [pod for replicas in services.values() for pod in replicas]
        start_together(stack, everyone)
        messages = [payload(one, burst.sensors) for one in in_messages(burst.readings, 100)]
        paho.mqtt.publish.multiple(
            [(f"mainswatch/{name}/readings/gw-1", text, 1) for name in NETWORKS for text in messages],
            "127.0.0.1",
            broker.gateway_port,
            auth={"username": "gw-1", "password": "gw pw"},
            tls={"ca_certs": str(folder / "ca.crt")},
        )
        wait_for(lambda: {p["network"] for p in hook.taken() if p["step"] == "located"} == {*NETWORKS}, 200)
        admin, viewer = basic("admin", secrets["admin-token"]), f"Bearer {secrets['prometheus-token']}"
        yield SimpleNamespace(**services, all=everyone, secrets=secrets, admin=admin, viewer=viewer)


def samples(cluster, pod):
    text = call(f"{pod.url}/metrics", authorization=cluster.viewer).body.decode()
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def test_two_replicas_locate_the_leak_as_one_process_does(cluster, burst):
    def incidents(name):
        url = f"{cluster.console[0].url}/api/v1/networks/{name}/alerts?kind=leak"
        return [
            item["incident"] | {"id": None} for item in call(url, authorization=cluster.admin).json()["items"]
        ]

    expected = [incident | {"id": None} for incident in burst.report["incidents"]]
    with suppress(AssertionError):  # the comparison below shows what differs
        wait_for(lambda: all(incidents(name) == expected for name in NETWORKS))
    assert [incidents(name) for name in NETWORKS] == [expected, expected]


@pytest.mark.parametrize(
    ("service", "metric", "networks_each"),
    [
        ("ingest", "readings_total", 2),
        ("detection", "done_timestamp_seconds", 1),
        ("identification", "locations_total", 1),
    ],
)
def test_each_replica_does_a_share(cluster, service, metric, networks_each):
    for pod in getattr(cluster, service):
        worked = [s for s in samples(cluster, pod) if s.name == f"mainswatch_{service}_{metric}" and s.value]
        assert len({sample.labels["network"] for sample in worked}) == networks_each


def test_every_metric_and_label_that_a_rule_or_a_panel_names_exists(cluster):
    found = [sample for pod in cluster.all for sample in samples(cluster, pod)]
    text = "".join(
        (DEPLOY / name).read_text() for name in ("prometheus/rules.yml", "grafana/dashboards/mainswatch.json")
    )
    metrics = set(re.findall(r"\b(?:mainswatch|process)_\w+", text))
    assert len(metrics) > 10 and not metrics - {sample.name for sample in found}
    labels = set(re.findall(r"(?:\$labels\.|\{\{|by \()(\w+)", text))
    assert labels - {label for sample in found for label in sample.labels} == {"instance"}


def test_every_route_of_every_service_wants_a_login_and_only_an_operator_changes_anything(cluster):
    for pod in cluster.all:
        routes = call(f"{pod.url}/openapi.json", authorization=cluster.viewer).json()["paths"] | {
            "/": ["get"]
        }
        for route in routes.keys() - {"/healthz", "/readyz"}:
            url = pod.url + re.sub(r"\{.*?\}", NETWORKS[0], route)
            for method in map(str.upper, routes[route]):
                assert call(url, method).status == 401, route
                assert method == "GET" or call(url, method, authorization=cluster.viewer).status == 403, route


def test_all_state_is_in_versioned_files_and_none_of_it_is_pickled(cluster):
    snapshots = []
    for path in (path for pod in cluster.all for path in pod.path("/data").iterdir()):
        assert re.search(r"\.sqlite3(-wal|-shm)?$", path.name)
        if path.suffix == ".sqlite3":
            with closing(sqlite3.connect(path)) as sql:
                assert sql.execute("PRAGMA user_version").fetchone()[0] >= 1
                snapshots += sql.execute("SELECT snapshot FROM detector") if path.stem == "detection" else []
    assert len(snapshots) == len(NETWORKS)
    for (snapshot,) in snapshots:
        assert dict(np.load(io.BytesIO(snapshot), allow_pickle=False))["version"] >= 1


def test_no_secret_is_in_a_log_even_at_debug_level(cluster):
    logs = "".join(pod.log.read_text() for pod in cluster.all)
    given = [value for key, value in cluster.secrets.items() if key.endswith(("token", "password"))]
    assert "Started." in logs and not [secret for secret in [*given, cluster.admin] if secret in logs]
