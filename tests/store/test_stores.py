"""What holds for InfluxDB and for the embedded store alike."""

import math
from contextlib import closing

import numpy as np
import pytest

from mainswatch.network import Sensor
from mainswatch.store import EmbeddedStore, InfluxStore
from tests.servers import Influx

T = 1_704_067_200
A, B = Sensor("a", "pressure", "1"), Sensor("b", "pressure", "2", "bara", scale=10.0, offset=-10.0)


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(params=["embedded", "influx"])
def store(request, tmp_path):
    if request.param == "influx":
        store = InfluxStore(request.getfixturevalue("influx").url())
    else:
        store = EmbeddedStore(tmp_path / "readings.sqlite3")
    with closing(store):
        yield store


def at(seconds):
    return round((T + seconds) * 1e6)


def rows(store, sensors, after_s=-math.inf, until_s=math.inf, network="town"):
    readings = store.read(network, sensors, after_s, until_s)
    return list(zip(readings.time_s - T, readings.sensor, readings.value, strict=True))


def test_a_new_store_is_empty_and_usable(store):
    store.check()
    assert rows(store, [A]) == []
    assert store.first_after("town", -math.inf) is None


def test_readings_come_back_sorted_and_in_si(store):
    store.write({"town": [("b", at(60), 4.0), ("a", at(60), 42), ("a", at(0.25), 1.5), ("gone", at(0), 1.0)]})
    assert rows(store, [A, B]) == [(0.25, 0, 1.5), (60, 0, 42.0), (60, 1, 30.0)]


def test_a_span_leaves_out_its_start_and_takes_in_its_end(store):
    store.write({"town": [("a", at(second), 1.0) for second in (0, 300, 600, 900)]})
    assert [row[0] for row in rows(store, [A], T, T + 600)] == [300, 600]


def test_a_second_write_replaces_the_first(store):
    store.write({"town": [("a", at(0), 1.0), ("a", at(0), 2.0)]})
    store.write({"town": [("a", at(0), 3.0)]})
    assert rows(store, [A]) == [(0, 0, 3.0)]


def test_networks_are_kept_apart(store):
    store.write({"town": [("a", at(60), 1.0)], "city": [("a", at(0), 2.0)]})
    assert rows(store, [A], network="city") == [(0, 0, 2.0)]
    assert store.first_after("town", -math.inf) == T + 60


def test_the_next_reading_is_found_across_years_and_sensors(store):
    store.write({"town": [("a", at(0), 1.0), ("a", at(1e8 + 5), 1.0), ("b", at(1e8), 1.0)]})
    assert [store.first_after("town", T + after) for after in (-1, 0, 1e8 + 5)] == [T, T + 1e8, None]


def test_any_sensor_id_stays_text(store):
    ids = [
        "a b",
        "a,b=c",
        "a\\",
        "a%5C",
        "a\\,b",
        "it's",
        '"',
        "x value=1 0\nreading",
        "Süd 5%",
        "'; DROP x",
        "#",
    ]
    store.write({"town": [(name, at(0), place) for place, name in enumerate(ids)]})
    assert rows(store, [Sensor(name, "pressure", "1") for name in ids]) == [
        (0, n, n) for n in range(len(ids))
    ]


def test_many_values_come_back_bit_for_bit(store):
    rng = np.random.default_rng(0)
    values = rng.normal(size=25_000) * 10.0 ** rng.integers(-20, 14, 25_000)
    store.write({"town": [("a", at(second), value) for second, value in enumerate(values)]})
    assert np.array_equal(store.read("town", [A], T - 1, T + 25_000).value, values)
