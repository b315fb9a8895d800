"""What can be said of the chart without running it."""

import tomllib

import pytest
import yaml

from mainswatch import __version__
from mainswatch_services.cli.run import SERVICES
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.districts import load_districts
from tests.deploy.pods import Service, decoded, pods
from tests.deploy.tools import CHART, DEPLOY, helm_template, rendered, run

EXTERNAL = {
    "broker": {"url": "mqtts://broker.example.org", "secret": "own-broker", "privateCa": True},
    "store": {"url": "influxdbs://db.example.org/water", "username": "water", "secret": "own-store"},
    "ingress": {"enabled": True, "host": "water.example.org", "className": "nginx", "tlsSecret": "own-tls"},
    "networkPolicy": {"consoleFrom": [{"namespaceSelector": {"matchLabels": {"role": "ingress"}}}]},
    "siteClaim": "models",
    "siteSecret": "mail",
    "storageClass": "fast",
    "extraEnv": [{"name": "MAINSWATCH_LOG_LEVEL", "value": "debug"}],
}


@pytest.fixture(scope="module")
def default():
    return rendered({})


def settings_of(objects, folder, service="ingest"):
    pod = Service(folder, *next(pods(objects, f"water-mainswatch-{service}")), {})
    return read_settings({}, pod.environment)


def test_the_chart_passes_strict_lint_and_is_of_this_version():
    run("helm", "lint", "--strict", CHART)
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == __version__


@pytest.mark.parametrize("values", [{}, EXTERNAL], ids=["bundled", "external"])
def test_every_object_fits_the_schemas_of_kubernetes(tmp_path, values):
    (tmp_path / "all.yaml").write_text(text := helm_template(values).stdout)
    said = run("kubernetes-validate", "--strict", tmp_path / "all.yaml").stdout
    assert said.count(" passed for resource ") == text.count("\nkind: ") > 10


def test_every_workload_is_probed_bounded_confined_and_behind_a_policy(default):
    workloads = {
        name: one["spec"]["template"] for (kind, name), one in default.items() if kind == "StatefulSet"
    }
    assert set(workloads) == {f"water-mainswatch-{part}" for part in (*SERVICES, "mosquitto", "influxdb")}
    policies = [
        one["spec"]["podSelector"]["matchLabels"] for key, one in default.items() if "NetworkPolicy" in key
    ]
    for name, template in workloads.items():
        labels, pod = template["metadata"]["labels"].items(), template["spec"]
        (container,) = pod["containers"]
        assert {"startupProbe", "livenessProbe", "readinessProbe"} <= set(container)
        assert (
            container["resources"]["limits"]["memory"]
            and container["securityContext"]["readOnlyRootFilesystem"]
        )
        assert pod["securityContext"]["runAsUser"] > 0 and not pod["enableServiceLinks"]
        assert default["Service", name]["spec"]["selector"].items() <= labels
        assert any(selector.items() <= labels for selector in policies)


def test_no_two_installations_share_a_secret(default):
    one, other = (
        decoded(objects["Secret", "water-mainswatch"]["data"]) for objects in (default, rendered({}))
    )
    assert [key for key in one if one[key] == other[key]] == ["gateways"]


@pytest.mark.parametrize("service", SERVICES)
def test_the_default_values_are_settings_that_load_and_name_the_store(default, tmp_path, service):
    settings = settings_of(default, tmp_path, service)
    assert load_districts(settings)["example"].sensors
    assert settings.store == "influxdbs://water-mainswatch-influxdb:8086/mainswatch"
    token = decoded(default["Secret", "water-mainswatch"]["data"])["store-token"].decode()
    assert settings.store_token.get_secret_value() == token and settings.store_ca_file.exists()


def test_an_external_broker_and_store_replace_the_bundled_ones(tmp_path):
    objects = rendered(EXTERNAL)
    assert not [name for _, name in objects if name.endswith(("mosquitto", "influxdb", "gateways"))]
    objects["Secret", "own-broker"] = {"data": {"password": "b25l", "ca.crt": ""}}
    objects["Secret", "own-store"] = {"data": {"password": "dHdv"}}
    objects["Secret", "mail"] = {"data": {}}
    settings = settings_of(objects, tmp_path)
    assert (settings.broker, settings.store) == (EXTERNAL["broker"]["url"], EXTERNAL["store"]["url"])
    assert [s.get_secret_value() for s in (settings.broker_password, settings.store_password)] == [
        "one",
        "two",
    ]
    assert settings.broker_ca_file.exists() and not settings.store_ca_file
    assert "water.example.org" in settings.allowed_hosts.split(",")


def test_nested_settings_reach_the_file_unchanged():
    uplink = {"topic": "v3/+", "format": "tts", "field": "p", "sensors": {'it\'s "7"': "P-1"}}
    given = {"learn": "3d", "networks": [{"name": "Zürich", "spares": 2, "uplinks": [uplink]}, {"name": "b"}]}
    files = decoded(rendered({"settings": given})["ConfigMap", "water-mainswatch-settings"]["binaryData"])
    assert tomllib.loads(files["mainswatch.toml"].decode()) == given


def test_the_monitor_finds_every_service_and_brings_the_shipped_rules():
    objects = rendered({"serviceMonitor": {"enabled": True, "labels": {"release": "prometheus"}}})
    monitor = objects["ServiceMonitor", "water-mainswatch-monitoring"]
    wanted = monitor["spec"]["selector"]["matchLabels"].items()
    found = [one["metadata"]["labels"] for key, one in objects.items() if key[0] == "Service"]
    assert sum(wanted <= labels.items() for labels in found) == len(SERVICES)
    assert monitor["metadata"]["labels"]["release"] == "prometheus"
    token = monitor["spec"]["endpoints"][0]["authorization"]["credentials"]
    assert token["key"] in objects["Secret", token["name"]]["data"]
    rules = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())
    assert objects["PrometheusRule", "water-mainswatch-monitoring"]["spec"] == rules


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"services": {"ingest": {"replicas": 0}}}, "replicas"),
        ({"services": {"console": {"replicas": 2}}}, "console"),
        ({"servcies": {}}, "servcies"),
        ({"settings": {"smtp_password": "in a ConfigMap"}}, "smtp_password"),
        ({"users": ["ann:operator:plain"]}, "users"),
        ({"broker": {"url": "mqtts://broker.example.org"}}, "broker.secret"),
        ({"ingress": {"enabled": True, "host": "water.example.org"}}, "consoleFrom"),
    ],
)
def test_bad_values_are_refused_by_name(values, named):
    result = helm_template(values, check=False)
    assert result.returncode and named in result.stderr
