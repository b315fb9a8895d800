import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mainswatch import InputError
from mainswatch.bus import Message
from mainswatch.tables import make_sensor
from mainswatch_services.ingest.intake import Intake
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings, Settings
from tests.services.fakes import DAY, T

TOPIC, US, NOW = "mainswatch/town/readings/gw", T * 10**6, T + DAY
GOOD = {"sensor": "P1", "time": "2024-01-01T00:00:00Z", "value": 28.91}
SENSORS = [
    make_sensor("P1", "pressure", "10", "m"),
    make_sensor("F1", "flow", "10", "m3/h"),
    make_sensor("run", "status", "9", ""),
    make_sensor("speed", "setting", "9", "%"),
    make_sensor("setpoint", "setting", "V", "bar"),
]


def intake(*uplinks):
    entry = NetworkSettings(
        name="town", network="Net1", sensors="s.csv", timezone="Europe/Rome", uplinks=uplinks
    )
    return Intake({"town": District(entry, None, SENSORS)}, Settings(networks=[entry], max_message_mb=1))


def read(document, *uplinks, topic=TOPIC):
    payload = document if isinstance(document, bytes) else json.dumps(document).encode()
    (parcel,) = intake(*uplinks).open(Message(topic, payload), NOW)
    return parcel.verdict


@pytest.mark.parametrize(
    "time",
    [
        "2024-01-01T00:00:00Z",
        "2024-01-01t00:00:00.000000000z",
        "2023-12-31 19:00:00-05:00",
        "2024-01-01T01:00:00",  # in the network's zone
        "20240101T000000Z",
        *(T, float(T), str(T), T * 10**3, T * 10**6, T * 10**9),
    ],
)
def test_every_spelling_of_a_time_gives_the_same_point(time):
    assert read({"readings": [GOOD | {"time": time}]}).points == [("P1", US, 28.91)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"sensor": "P2"}, "sensor 'P2' is not in the sensors file"),
        ({"sensor": ["P1"]}, "not in the sensors file"),
        ({"time": None}, "no time"),
        ({"time": "yesterday"}, "not a time"),
        ({"time": math.nan}, "not a time"),
        ({"time": "1970-01-01T00:00:00Z"}, "before 1990"),
        ({"time": "0001-01-01T00:00:00+14:00"}, "before 1990"),
        ({"time": "2099-01-01T00:00:00Z"}, "too far in the future"),
        ({"time": "2023-10-29T02:30:00"}, "change of the clocks"),
        ({"value": None}, "no value"),
        *(
            ({"value": bad}, "not a measurement")
            for bad in (math.nan, math.inf, True, "Bad", 3.4e38, 10**400, [1])
        ),
        ({"value": -9999.0}, "a code for no data"),
        ({"unit": "kg"}, "not a unit of pressure"),
    ],
)
def test_a_bad_reading_is_rejected_with_its_reason_and_the_good_ones_are_kept(change, reason):
    verdict = read({"readings": [GOOD, GOOD | change, GOOD | {"sensor": "F1", "value": "3"}]})
    assert verdict.points == [("P1", US, 28.91), ("F1", US, 3.0)]
    assert verdict.rejected == 1
    assert verdict.reasons[0].startswith("reading 2: ") and reason in verdict.reasons[0]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe", "not JSON"),
        (b"[" * 100_000, "recursion limit"),
        (b" " * (2**20 + 1), "more than 1 MB"),
        (b'{"readings": {}}', "expected"),
        (b"[1]", "list of objects"),
        (b'[{"n": "P1", "v": 1, "scale_": 2}]', "must be understood"),
    ],
    ids=range(7),
)
def test_a_bad_message_is_rejected_with_its_reason(payload, reason):
    verdict = read(payload)
    assert not verdict.points and reason in verdict.reasons[0]


def test_a_reject_stays_small_however_much_is_wrong():
    verdict = read({"readings": [GOOD | {"sensor": "x" * 500}] * 1000})
    assert verdict.rejected == 1000 and len("".join(verdict.reasons)) < 3000


def test_a_message_for_another_network_is_not_ours():
    assert intake().open(Message("mainswatch/city/readings/gw", b"{}"), NOW) == []


def test_senml_base_fields_units_and_relative_times_are_resolved():
    pack = [
        {"bn": "P", "bt": T, "bu": "Pa", "bv": 98000, "n": "1", "v": 66.5},
        {"n": "1", "t": 60, "v": 98133},
        {"bn": "", "bt": 0, "bv": 0, "n": "F1", "u": "l/s", "t": -5, "v": 10},
    ]
    assert read(pack).points == [
        ("P1", US, pytest.approx(10)),
        ("P1", US + 60 * 10**6, pytest.approx(20)),
        ("F1", (NOW - 5) * 10**6, pytest.approx(36)),
    ]


def test_an_uplink_of_the_things_stack_gives_a_reading_for_each_mapping():
    mapping = {"format": "tts", "topic": "v3/water@ttn/devices/+/up"}
    uplink = {
        "end_device_ids": {"device_id": "chamber-7"},
        "received_at": "2024-01-01T00:00:00.200000000Z",
        "uplink_message": {
            "received_at": "2024-01-01T00:00:00.000000123Z",
            "decoded_payload": {"bar": 2, "q": 0},
        },
    }
    pressure = mapping | {"field": "bar", "unit": "bar", "sensors": {"chamber-7": "P1"}}
    flow = mapping | {"field": "q", "sensors": {"chamber-7": "F1"}}
    verdict = read(uplink, pressure, flow, topic="v3/water@ttn/devices/chamber-7/up")
    assert verdict.points == [("P1", US, pytest.approx(20.3943, abs=1e-4)), ("F1", US, 0.0)]


def test_a_chirpstack_uplink_is_read_and_an_unlisted_device_rejected():
    mapping = {"format": "chirpstack", "topic": "application/#", "field": "head", "sensors": {"00AA": "P1"}}
    uplink = {"time": "2024-01-01T00:00:00+00:00", "deviceInfo": {"devEui": "00aa"}, "object": {"head": 30}}
    assert read(uplink, mapping, topic="application/1/device/00aa/event/up").points == [("P1", US, 30.0)]
    other = uplink | {"deviceInfo": {"devEui": "00bb"}}
    assert "no mapping" in read(other, mapping, topic="application/1/device/00bb/event/up").reasons[0]


def test_any_json_is_read_by_its_paths():
    mapping = {"topic": "scada/+", "records": "log.rows", "device": "$topic.1", "time": "0", "field": "1.v"}
    document = {"log": {"rows": [[T * 1000, {"v": 1}], [T * 1000 + 500, {"v": 2}]]}}
    assert read(document, mapping, topic="scada/P1").points == [("P1", US, 1.0), ("P1", US + 500_000, 2.0)]


@pytest.mark.parametrize("fault", [{"sensors": {"d": "P9"}}, {"sensors": {"d": "P1"}, "unit": "L/s"}])
def test_a_mapping_that_could_never_work_is_refused_at_the_start(fault):
    with pytest.raises(InputError, match="network town, uplink up"):
        intake({"format": "tts", "topic": "up", "field": "p"} | fault)


KEYS = st.sampled_from(["readings", "sensor", "time", "value", "id", "n", "v", "t", "bn", "bt", "bv", "0"])
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=9)
    | st.sampled_from([*GOOD.values(), T, "1e999"])
)
DOCUMENTS = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=8
)
ITEMS = st.lists(
    st.dictionaries(KEYS, LEAVES, max_size=2).map(lambda change: GOOD | {"n": "P1", "v": 1} | change)
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.binary() | DOCUMENTS | ITEMS | ITEMS.map(lambda items: {"readings": items}), st.booleans())
def test_whatever_is_sent_only_sound_points_come_out(document, by_mapping):
    mappings = [{"topic": TOPIC, "device": "sensor", "time": "time", "field": "value"}] * by_mapping
    for sensor, time_us, value in read(document, *mappings).points:
        assert sensor in ("P1", "F1") and math.isfinite(value) and 6e14 < time_us < 2e15


@pytest.mark.parametrize(
    ("sensor", "sent", "stored"),
    [
        *[("run", {"value": on}, 1) for on in (1, 1.0, "1", True, "ON", "open", "True", "running")],
        *[("run", {"value": off}, 0) for off in (0, False, "off", "Closed", "false", "stopped")],
        ("speed", {"value": 85}, 85),
        ("speed", {"value": 0.85, "unit": "ratio"}, 85),
        ("setpoint", {"value": 300, "unit": "kPa"}, 3),
    ],
)
def test_statuses_and_settings_are_stored_as_numbers_in_their_own_units(sensor, sent, stored):
    points = read({"readings": [GOOD | {"sensor": sensor} | sent]}).points
    assert points == [(sensor, US, pytest.approx(stored))] and type(points[0][2]) is float


@pytest.mark.parametrize(
    ("sensor", "sent", "reason"),
    [
        ("run", {"value": 2.0}, "outside the range of 'run' (0 to 1)"),
        ("run", {"value": "tripped"}, "not a measurement"),
        ("P1", {"value": "off"}, "not a measurement"),
        ("speed", {"value": 1450.0}, "outside the range of 'speed' (0 to 300)"),
        ("setpoint", {"value": 3.0, "unit": "L/s"}, "not a unit of pressure"),
    ],
)
def test_what_a_sensor_cannot_report_is_rejected_also_after_a_good_reading(sensor, sent, reason):
    verdict = read({"readings": [GOOD, GOOD | {"sensor": sensor} | sent]})
    assert len(verdict.points) == 1 and reason in verdict.reasons[0]


def test_a_status_comes_as_senmls_boolean_or_string_or_in_an_uplinks_field():
    pack = [{"bt": T, "bu": "Pa", "n": "run", "vb": False}, {"n": "run", "t": 1, "vs": "on"}]
    assert read(pack).points == [("run", US, 0), ("run", US + 10**6, 1)]
    uplink = {"topic": "scada/+", "device": "$topic.1", "time": "ts", "field": "running"}
    assert read({"ts": T, "running": False}, uplink, topic="scada/run").points == [("run", US, 0)]
