"""What gateways say, and what they are told."""

import hashlib
import json
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from mainswatch.network import Readings, Sensor

MOST_READINGS = 5000


class Outgoing(NamedTuple):
    id: str
    gateway: str
    payload: bytes


def pack(readings: Readings, sensors: Sequence[Sensor], gateways: Sequence[str]) -> Iterator[Outgoing]:
    """Yield each gateway's messages. A sensor stays with its gateway whatever happens to the others."""
    gateway_of = np.array([zlib.crc32(sensor.id.encode()) % len(gateways) for sensor in sensors])
    times = {time_s: iso(time_s) for time_s in np.unique(readings.time_s).tolist()}
    for number, gateway in enumerate(gateways):
        own = np.flatnonzero(gateway_of[readings.sensor] == number)
        for first in range(0, len(own), MOST_READINGS):
            rows = own[first : first + MOST_READINGS]
            columns = (column[rows].tolist() for column in (readings.sensor, readings.time_s, readings.value))
            listed = [
                {"sensor": sensors[sensor].id, "time": times[time_s], "value": value}
                for sensor, time_s, value in zip(*columns, strict=True)
            ]
            body = json.dumps(listed, separators=(",", ":")).encode()
            id = hashlib.sha256(body).hexdigest()[:16]
            yield Outgoing(id, gateway, b'{"id":"%s","readings":%s}' % (id.encode(), body))


def confirmed_ids(payload: bytes) -> list[str]:
    """Return the ids in a confirmation. Anything else on its topic confirms nothing."""
    try:
        return [id for id in json.loads(payload)["ids"] if isinstance(id, str)]
    except (ValueError, LookupError, TypeError, RecursionError):
        return []


def iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
