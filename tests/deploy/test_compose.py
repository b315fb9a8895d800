"""The image, the Compose file, the rules, and the broker's own files against a real Mosquitto."""

import json
import re
import shutil
import subprocess
import tomllib
from contextlib import ExitStack

import pytest
import yaml
from packaging.requirements import Requirement

from mainswatch import __version__
from mainswatch.bus import Broker as Address
from mainswatch.bus import BusError, Publisher, Subscriber
from mainswatch_services.cli.run import SERVICES
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.districts import load_districts
from mainswatch_services.runtime.users import hash_token, read_users
from tests.deploy.pods import Broker, Service
from tests.deploy.tools import CHART, DEPLOY, ROOT, run
from tests.servers import program, wait_for


@pytest.fixture(scope="module")
def deploy(tmp_path_factory):
    """A copy of deploy/ after setup.sh, with one gateway."""
    folder = tmp_path_factory.mktemp("compose") / "deploy"
    shutil.copytree(DEPLOY, folder, ignore=shutil.ignore_patterns("secrets", ".env"))
    program("openssl", "openssl")
    subprocess.run([folder / "setup.sh", "water.example.org"], check=True, capture_output=True)
    add = [program("mosquitto_passwd", "mosquitto"), "-b", folder / "secrets/mosquitto/gateways"]
    subprocess.run([*add, "gw-1", "its password"], check=True)
    return folder


@pytest.fixture(scope="module")
def containers(deploy):
    """As Compose itself reads them."""
    return yaml.safe_load(run("docker-compose", "config", cwd=deploy).stdout)["services"]


def volumes_of(container, deploy):
    volumes = {mount.partition(":")[0]: {} for mount in container["tmpfs"]}
    for source, target, *_ in (mount.split(":") for mount in container["volumes"]):
        volumes[target] = (
            {p.name: p.read_bytes() for p in (deploy / source).iterdir()} if "/" in source else {}
        )
    return volumes


@pytest.fixture(scope="module")
def broker(deploy, containers):
    with Broker(
        deploy.parent, containers["mosquitto"]["entrypoint"], volumes_of(containers["mosquitto"], deploy)
    ) as it:
        yield it


@pytest.fixture
def addresses(deploy, broker):
    """Those of a gateway and of the services."""
    trust, password = (
        deploy / "secrets/mainswatch/ca.crt",
        (deploy / "secrets/mainswatch/broker-password").read_text(),
    )
    return (
        Address("127.0.0.1", broker.gateway_port, True, "gw-1", "its password", trust),
        Address("127.0.0.1", broker.port, True, "mainswatch", password, trust),
    )


def test_the_image_passes_hadolint_is_not_root_and_pins_every_dependency():
    run("hadolint", DEPLOY / "Dockerfile")
    assert re.findall("^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE) == ["10001:10001"]
    pins = dict(line.split("==") for line in (DEPLOY / "constraints.txt").read_text().splitlines()[1:])
    for needed in map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    ):
        assert pins[needed.name.lower()] in needed.specifier


def test_compose_has_every_service_at_a_pinned_version_and_on_loopback(containers):
    assert set(containers) == {*SERVICES, "mosquitto", "influxdb", "prometheus", "grafana"}
    for container in containers.values():
        assert re.search(r":v?\d+\.\d+\.\d+$", container["image"])
        assert all(str(port).startswith("127.0.0.1:") for port in container.get("ports", ()))
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    assert all(containers[name]["image"] == values[name]["image"] for name in ("mosquitto", "influxdb"))
    assert {name: (containers[name]["image"], containers[name]["command"]) for name in SERVICES} == {
        name: (f"mainswatch:{__version__}", ["run", name]) for name in SERVICES
    }


@pytest.mark.parametrize("name", SERVICES)
def test_a_services_settings_load_name_the_store_and_let_prometheus_in(deploy, containers, tmp_path, name):
    pod = Service(tmp_path, [], containers[name]["environment"], volumes_of(containers[name], deploy), {})
    settings = read_settings({}, pod.environment)
    assert load_districts(settings)["example"].sensors
    users, secrets = read_users(settings.users_file), deploy / "secrets"
    assert users["admin"][1:] == ("operator", hash_token((secrets / "admin-token").read_text()))
    assert users["prometheus"][1:] == ("viewer", hash_token((secrets / "prometheus/token").read_text()))
    assert settings.store == "influxdbs://influxdb:8086/mainswatch" and settings.store_ca_file.exists()
    assert settings.store_token.get_secret_value() == (secrets / "influxdb/store-token").read_text()
    (job,) = yaml.safe_load((deploy / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert sorted(job["static_configs"][0]["targets"]) == sorted(f"{one}:8080" for one in SERVICES)
    assert set(settings.allowed_hosts.split(",")) == {*SERVICES, "water.example.org"}


def test_the_secrets_are_private_and_never_made_twice(deploy):
    token = (deploy / "secrets/admin-token").read_text()
    assert subprocess.run([deploy / "setup.sh"], capture_output=True).returncode == 2
    assert (deploy / "secrets/admin-token").read_text() == token and len(token) == 64
    assert (deploy / "secrets").stat().st_mode & 0o077 == 0


def test_a_gateway_may_publish_its_own_readings_and_nothing_else(addresses):
    gateway, services = addresses
    forbidden = ["readings/gw-2", "readings/gw-1/more", "events/anomaly", "events/gw-1", "confirmations/gw-1"]
    forbidden += ["events/network-change", "events/coverage", "events/calibration"]
    with Subscriber(services, ["$share/test/#"]) as ingest, Publisher(gateway) as publisher:
        ingest.wait_until_ready()
        for topic in forbidden:
            publisher.publish(f"mainswatch/town/{topic}", "{}")
            with pytest.raises(BusError, match="Not authorized"):
                publisher.flush()
        publisher.publish("mainswatch/town/readings/gw-1", "{}")
        assert [message.topic for message in ingest.take(60)] == ["mainswatch/town/readings/gw-1"]


def test_the_services_may_send_changes_and_leave_coverage_and_calibration_retained(addresses):
    topics = [f"mainswatch/retained/events/{kind}" for kind in ("network-change", "coverage", "calibration")]
    with Publisher(addresses[1]) as publisher:
        for topic in topics:
            publisher.publish(topic, "{}", retain=True)
        publisher.flush()
        with Subscriber(addresses[1], topics) as console:
            wait_for(lambda: len(console) == len(topics))
            assert {message.topic for message in console.take(0)} == set(topics)
        for topic in topics:
            publisher.publish(topic, "", retain=True)
        publisher.flush()


def test_a_gateway_hears_only_its_own_answers_and_cannot_take_a_services_session(addresses):
    gateway, services = addresses
    others, own = ["events/incident", "readings/gw-2", "confirmations/gw-2"], "confirmations/gw-1"
    with Subscriber(services, ["mainswatch/town/readings/+"], "ingest-0") as ingest:
        ingest.wait_until_ready()
    with ExitStack() as stack:
        listener = stack.enter_context(
            Subscriber(gateway, ["#"], "ingest-0", former=["mainswatch/town/readings/+"])
        )
        listener.wait_until_ready()
        publisher = stack.enter_context(Publisher(services))
        for topic in (*others, own):
            publisher.publish(f"mainswatch/town/{topic}", "{}")
        assert [message.topic for message in listener.take(60)] == [f"mainswatch/town/{own}"]
        ingest = stack.enter_context(Subscriber(services, ["nothing"], "ingest-0"))
        assert [message.topic for message in ingest.take(60)] == ["mainswatch/town/readings/gw-2"]


def test_the_broker_keeps_more_than_its_default_thousand_messages_for_a_service_that_is_down(addresses):
    (gateway, services), topic = addresses, "mainswatch/city/readings/gw-1"
    with Subscriber(services, [topic], "absent") as ingest:
        ingest.wait_until_ready()
    sent, heard = [str(number) for number in range(3000)], []
    with Publisher(gateway) as publisher:
        for text in sent:
            publisher.publish(topic, text)
        publisher.flush()
    with Subscriber(services, [topic], "absent") as ingest:
        while len(heard) < len(sent) and (batch := ingest.take(30)):
            heard += [message.payload.decode() for message in batch]
            ingest.acknowledge(batch)
    assert heard == sent


@pytest.mark.parametrize(("name", "password"), [(None, None), ("mainswatch", "mainswatch")])
def test_the_broker_refuses_strangers_on_both_ports(addresses, name, password):
    for known in addresses:
        with Publisher(Address(known.host, known.port, True, name, password, known.ca_file)) as stranger:
            wait_for(lambda: "refused" in stranger.problem)


def test_promtool_accepts_the_configuration_and_every_panels_query(tmp_path):
    run("promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus/prometheus.yml")
    panels = json.loads((DEPLOY / "grafana/dashboards/mainswatch.json").read_text())["panels"]
    queries = [
        target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]
    ]
    rules = [{"record": f"query{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "panels.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": rules}]}))
    run("promtool", "check", "rules", tmp_path / "panels.yml", DEPLOY / "prometheus/rules.yml")


def test_each_rule_fires_in_its_own_trouble_and_none_in_health(tmp_path):
    # Each series a minute apart: in health, in trouble, and the rule that must then fire.
    stored = 'mainswatch_ingest_%s_total{network="a",outcome="stored"}'
    series = {
        'up{job="mainswatch"}': ("1+0x800", "0+0x800", "Down"),
        "mainswatch_ready": ("1+0x797 0 0 0", "0+0x800", "NotReady"),
        'process_start_time_seconds{job="mainswatch"}': ("1+0x790 2+0x9", "1+1x800", "Restarting"),
        "mainswatch_failures_total": ("0+0x795 9+0x4", "0+1x800", "Failing"),
        "mainswatch_waiting_messages": ("0+0x795 9000+0x4", "9000+0x800", "Backlog"),
        "mainswatch_data_free_ratio": ("0.5+0x800", "0.05+0x800", "DiskFilling"),
        'mainswatch_detection_done_timestamp_seconds{network="a"}': (
            "0+60x800",
            "5+0x800",
            "DetectionStalled",
        ),
        "mainswatch_detection_unrecorded_findings": ("0+0x798 3 3", "3+0x800", "FindingsUnrecorded"),
        'mainswatch_ingest_messages_total{network="a",outcome="rejected"}': (
            "0+1x800",
            "0+9x800",
            "ReadingsRejected",
        ),
        "mainswatch_detection_late_readings_total": ("0+0x700 50+0x99", "0+1x800", "ReadingsLate"),
        "mainswatch_pending_notifications": ("0+0x798 1 1", "1+0x800", "NotificationsStuck"),
    }
    flowing = [{"series": stored % kind, "values": "0+40x800"} for kind in ("readings", "messages")]
    firing = [{"labels": f'{{alertname="Mainswatch{rule}"}}', "value": 1} for *_, rule in series.values()]
    query = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "800m"}
    tests = [
        {
            "interval": "1m",
            "input_series": flowing + [{"series": name, "values": row[case]} for name, row in series.items()],
            "promql_expr_test": [query | {"exp_samples": expected}],
        }
        for case, expected in enumerate([[], firing])
    ]
    rules = DEPLOY / "prometheus/rules.yml"
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(rules)], "tests": tests}))
    run("promtool", "test", "rules", tmp_path / "cases.yml")
    assert rules.read_text().count("- alert:") == len(series)
