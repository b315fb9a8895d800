"""Seeded damage to good messages and requests, against services that the test starts on loopback."""

import json
import logging
import math
import random
import re
from collections import Counter
from urllib.parse import quote, urlencode

from mainswatch.bus import Message, topics
from mainswatch_services.ingest.intake import Intake
from mainswatch_services.ingest.service import announcement
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.districts import District
from tests.production.calls import call
from tests.servers import wait_for
from tests.services import fakes
from tests.services.fakes import DAY, T, make_readings
from tests.services.test_pipeline import fake_detection, reaches, running, send  # noqa: F401

TIME = "2024-01-02T00:00:00Z"
ODD = [
    *(None, True, 0, -1, 2**63, 10**400, 1e308, -1e308, 5e-324, math.nan, math.inf, [], {}, [[]], [None]),
    *(
        "",
        " ",
        "\0",
        "\ud800",
        "😀",
        "²",
        "٣",
        "a" * 3000,
        "9" * 60,
        "1e999",
        "nan",
        "../..",
        "'\"\\,= \n",
        "%s{0}",
    ),
    *(
        "0001-01-01T00:00:00+23:59",
        "9999-12-31T23:59:59-23:59",
        "0001-01-01T00:00:00",
        "9999-12-31T23:59:59Z",
    ),
    *("m**9**9**9", "1/0", "kPa", "degC", [[0, 0]] * 3, [[1e308, -1e308], [0, 1], [-1e308, 1e308]]),
]
UPLINKS = """
uplinks = [
    { topic = "tts", format = "tts", field = "p", unit = "bar" },
    { topic = "scada", records = "rows", device = "tag", time = "at.0", field = "v" },
]"""
MESSAGES = [
    (
        topics.readings("town", "gw"),
        {"id": "m", "readings": [{"sensor": "P10", "time": TIME, "value": 1, "unit": "bar"}]},
    ),
    (topics.readings("town", "gw"), [{"bn": "P", "bt": T, "bv": 1, "bu": "Pa", "n": "10", "t": 1, "v": 2}]),
    (
        "tts",
        {
            "end_device_ids": {"device_id": "P10"},
            "received_at": TIME,
            "uplink_message": {"decoded_payload": {"p": 1}},
        },
    ),
    ("scada", {"tag": "P10", "rows": [{"at": [T], "v": "2.5"}]}),
]
SILENCE = {
    "starts_at": TIME,
    "ends_at": "2024-01-03T00:00:00Z",
    "pipes": ["10"],
    "sensors": ["P10"],
    "reason": "r",
}
TRIANGLE = [[0, 0], [90, 0], [0, 90]]
BODIES = {
    "actions": [{"kind": "assign", "assignee": "bo", "pipe": "10", "text": "t"}],
    "silences": [SILENCE | {"area": TRIANGLE}, SILENCE | {"outline": TRIANGLE, "gateways": ["gw"]}],
    "jobs": [
        {"spec": {"kind": "placement", "budget": 2, "time_limit_s": 1}},
        {"spec": {"kind": "redeployment", "failed": ["P10"], "spares": 1}},
        {
            "spec": {"kind": "seismic", "crs": "metres", "installment_budgets": [1]},
            "layers": {"faults": "{}"},
        },
    ],
    "decision": [{"approve": True}],
    "confirm": [{"sensor": "P9", "unit": "bar"}],
}
GOOD = {
    "name": "town",
    "id": "leak-1",
    "format": "csv",
    "number": 1,
    "pipe": "10",
    "sensor": "P10",
    "wait_s": 0,
}


def with_one_odd_part(node, rng):
    if not isinstance(node, dict | list) or not node or rng.random() < 0.1:
        return rng.choice(ODD)
    copy = node.copy()
    place = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
    copy[place] = with_one_odd_part(node[place], rng)
    return copy


def damaged(document, rng):
    if rng.random() < 0.85:
        return json.dumps(with_one_odd_part(document, rng)).replace("Infinity", "1e999").encode()
    data = json.dumps(document).encode()
    start = rng.randrange(len(data))
    return data[:start] + rng.choice([rng.randbytes(2), b"[" * 5000, b""]) + data[start + rng.randrange(9) :]


def test_a_damaged_message_gives_sound_points_or_a_reason(tmp_path):
    config = fakes.write_settings(tmp_path, timezone="Pacific/Apia")
    config.write_text(config.read_text() + UPLINKS)
    settings, rng = read_settings({"config": config}, {}), random.Random(1)
    intake, stored = (
        Intake({"town": District(settings.networks[0], None, fakes.SENSORS)}, settings),
        Counter(),
    )
    for number in range(12_000):
        topic, document = MESSAGES[number % len(MESSAGES)]
        (parcel,) = intake.open(Message(topic, damaged(document, rng)), T + DAY)
        json.dumps([parcel.id, parcel.verdict.reasons], ensure_ascii=False).encode()
        if points := parcel.verdict.points:
            assert all(s == "P10" and 6e14 < time_us < 2e15 and math.isfinite(v) for s, time_us, v in points)
            announcement("town", points).model_dump_json()
            stored[number % len(MESSAGES)] += 1
    assert len(stored) == len(MESSAGES)


def requests_for(route, method, operation, rng):
    """Yield addresses and bodies that are each wrong in one place."""
    names = [one["name"] for one in operation.get("parameters", ()) if one["in"] != "header"]
    bodies = [body | {"by": "ann"} for body in BODIES.get(route.rpartition("/")[2], [{}])]

    def address(**changes):
        given = {n: str(v).encode(errors="surrogatepass") for n, v in (GOOD | changes).items() if n in names}
        path = re.sub(r"\{(\w+)\}", lambda found: quote(given.pop(found[1], b"key"), safe=""), route)
        return f"{path}?{urlencode(given)}"

    for name in set(names) - {"name", "wait_s"}:
        for odd in (
            ODD if name in ("until", "hours", "number") else random.Random(route + name).sample(ODD, 8)
        ):
            yield address(**{name: odd}), json.dumps(bodies[0]) if method != "get" else None
    for body in bodies if method != "get" else ():
        for _ in range(15 * len(body)):
            yield address(), damaged(body, rng)


def test_no_damaged_request_fails_a_route_or_a_service(tmp_path, caplog):
    readings, rng, statuses = make_readings(2, step_s=900), random.Random(1), Counter()
    failed = []
    with running(fakes.write_settings(tmp_path)) as runtime:
        send(runtime.broker, readings, size=100)
        reaches(runtime, readings)
        wait_for(lambda: call(f"{runtime.url}/api/v1/networks/town/alerts/leak-1").status == 200)
        for route, operations in call(f"{runtime.url}/openapi.json").json()["paths"].items():
            for method, operation in operations.items() if not route.endswith("/events") else ():
                for address, body in requests_for(route, method, operation, rng):
                    answer = call(
                        runtime.url + address, method.upper(), body, content_type="application/json"
                    )
                    statuses[answer.status] += 1
                    if answer.status >= 500:
                        failed.append(f"{method} {address[:200]} {body and body[:300]}: {answer.status}")
        last = {"kind": "note", "text": "still here", "by": "ann"}
        assert (
            call(f"{runtime.url}/api/v1/networks/town/alerts/leak-1/actions?wait_s=50", "POST", last).status
            == 200
        )
        runtime.wait_until_ready()
    assert not failed, "\n".join(failed)
    assert statuses[200] + statuses[202] > 50 and statuses[422] > 200
    assert not [record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR]
