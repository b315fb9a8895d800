import math
import urllib.request

import pytest

from mainswatch import InputError
from mainswatch.network import Sensor
from mainswatch.store import InfluxStore, PointsRefused, StoreError
from tests.servers import Influx, certificate

T = 1_704_067_200
POINTS = [("a", (T + 60 * minute) * 10**6, float(minute)) for minute in range(1000)]


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A server with small limits, as InfluxDB 3 has large ones."""
    with Influx(tmp_path_factory.mktemp("influx"), HTTP_MAX_BODY_SIZE=5000, HTTP_MAX_ROW_LIMIT=100) as server:
        yield server


def test_the_schema_is_the_documented_one(strict):
    InfluxStore(strict.url("schema")).write({"town": [("P 1", T * 10**6, 28)]})
    (series,) = strict.query("SELECT * FROM reading GROUP BY *", "schema")
    assert series["tags"] == {"network": "town", "sensor": "P 1"}
    assert series["values"] == [["2024-01-01T00:00:00Z", 28]]
    assert strict.query("SHOW FIELD KEYS", "schema")[0]["values"] == [["value", "float"]]


def test_requests_are_halved_until_they_fit_the_servers_limits(strict):
    store = InfluxStore(strict.url())
    store.write({"town": POINTS})
    assert list(store.read("town", [Sensor("a", "pressure", "1")], T - 1, T + 86400).value) == list(
        range(1000)
    )


def test_points_that_can_never_be_stored_are_told_from_an_outage(strict):
    strict.query("CREATE DATABASE brief WITH DURATION 1d")
    with pytest.raises(PointsRefused, match="retention"):
        InfluxStore(strict.url("brief")).write({"town": POINTS[:1]})
    strict.query("CREATE DATABASE clash")
    line = f"reading,network=town,sensor=a value=1i {T}000000000".encode()
    urllib.request.urlopen(f"http://127.0.0.1:{strict.port}/write?db=clash", line).close()
    with pytest.raises(PointsRefused, match="conflict"):
        InfluxStore(strict.url("clash")).write({"town": POINTS[:1]})


def test_tls_and_a_password_let_in_only_who_has_both_and_an_outage_is_an_error(tmp_path):
    tls = certificate(tmp_path)
    with Influx(tmp_path, tls=tls, HTTP_AUTH_ENABLED="true") as server:
        server.query("CREATE USER service WITH PASSWORD 'hush' WITH ALL PRIVILEGES")
        url = server.url()
        store = InfluxStore(url, username="service", password="hush", ca_file=tls[0])
        store.write({"town": POINTS})
        assert store.first_after("town", -math.inf) == T
        with pytest.raises(StoreError, match="401"):
            InfluxStore(url, username="service", password="wrong", ca_file=tls[0]).check()
        with pytest.raises(StoreError, match="CERTIFICATE"):
            InfluxStore(url, username="service", password="hush").check()
    with pytest.raises(StoreError, match="cannot be reached"):
        store.write({"town": POINTS})


@pytest.mark.parametrize(
    "url", ["http://h/db", "influxdb://h:8086", "influxdb://h:x/db", "influxdb://u:hush@h/db"]
)
def test_a_bad_address_is_refused_without_showing_a_password(url):
    with pytest.raises(InputError, match="store's address") as refusal:
        InfluxStore(url)
    assert "hush" not in str(refusal.value)
