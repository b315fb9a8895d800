"""The payloads that gateways send. Each format finds readings in a JSON document, and checks none of them."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from mainswatch_services.runtime.settings import Uplink

Claim: TypeAlias = tuple[Any, Any, Any, Any]
"""What a message gives as a reading's sensor, time, value and unit. No unit means the sensor's own."""

SENML_RELATIVE_S = 2**28
# The device's name, the times from best to worst, and the decoded payload.
LORAWAN = {
    "tts": (
        "end_device_ids.device_id",
        ("uplink_message.received_at", "received_at"),
        "uplink_message.decoded_payload.",
    ),
    "chirpstack": ("deviceInfo.devEui", ("time",), "object."),
}


class Unusable(ValueError):
    """A message or a reading cannot be used. The text goes back to the gateway."""


def native(document: Any) -> list[Claim]:
    readings = document.get("readings") if isinstance(document, dict) else None
    if not isinstance(readings, list):
        raise Unusable('expected {"readings": [{"sensor": ..., "time": ..., "value": ...}]} or a SenML pack')
    return [
        (item.get("sensor"), item.get("time"), item.get("value"), item.get("unit"))
        if isinstance(item, dict)
        else (None, None, None, None)
        for item in readings
    ]


def senml(pack: Any, now_s: float) -> Iterator[Claim]:
    """Resolve a pack as RFC 8428 says: a base field holds until a later record changes it."""
    if not isinstance(pack, list) or not all(isinstance(record, dict) for record in pack):
        raise Unusable("a SenML pack is a list of objects")
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0, "bu": None}
    for record in pack:
        if binding := [label for label in record if label.endswith("_")]:
            raise Unusable(f"the SenML field {binding[0][:40]!r} must be understood, and is not")
        base |= {label: record[label] for label in base if label in record}
        if record.keys() <= {*base, "bver", "bs"}:
            continue
        name = record.get("n", "")
        time_s = _sum(base["bt"], record.get("t", 0))
        value, unit = _sum(base["bv"], record.get("v")), record.get("u", base["bu"])
        if "v" not in record and (state := record.get("vb", record.get("vs"))) is not None:
            value, unit = state, record.get("u")  # The base unit is for the pack's numbers.
        yield (
            base["bn"] + name if isinstance(name, str) and isinstance(base["bn"], str) else None,
            now_s + time_s if time_s is not None and time_s < SENML_RELATIVE_S else time_s,
            value,
            unit,
        )


def mapped(uplink: Uplink, topic: str, document: Any, now_s: float) -> Iterator[Claim]:
    """Yield what a mapping finds, passing over unlisted devices and messages without its field."""
    found = senml(document, now_s) if uplink.format == "senml" else _by_paths(uplink, topic, document)
    listed = {device.casefold(): sensor for device, sensor in uplink.sensors.items()}
    for device, time, value, unit in found:
        if not listed or str(device).casefold() in listed:
            yield listed.get(str(device).casefold(), device), time, value, uplink.unit or unit


def _by_paths(uplink: Uplink, topic: str, document: Any) -> Iterator[Claim]:
    device, times, payload = LORAWAN.get(uplink.format, ("", (), ""))
    records = _at(document, payload + uplink.records) if uplink.records else document
    for record in records if isinstance(records, list) else [records]:
        scopes = record, document, {"$topic": topic.split("/")}
        value = _first(scopes, f"{payload}{uplink.field}", f"{uplink.field}")
        if value is not None:
            paths = (payload + uplink.time, uplink.time) if uplink.time else times
            yield _first(scopes, uplink.device or device), _first(scopes, *paths), value, None


def _first(scopes: tuple[Any, ...], *paths: str) -> Any:
    return next(
        (found for scope in scopes for path in paths if (found := _at(scope, path)) is not None), None
    )


def _at(node: Any, path: str) -> Any:
    if isinstance(node, dict) and path in node:  # a key may hold dots itself
        return node[path]
    step, dot, rest = path.partition(".")
    if isinstance(node, list) and step.isdecimal() and int(step) < len(node):
        child = node[int(step)]
    elif isinstance(node, dict) and step in node:
        child = node[step]
    else:
        return None
    return _at(child, rest) if dot else child


def _sum(base: Any, own: Any) -> float | None:
    numbers = all(type(term) in (int, float) and abs(term) < 1e300 for term in (base, own))
    return float(base + own) if numbers else None
