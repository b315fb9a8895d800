"""Readings in InfluxDB 1.x, 2.x or 3, by the routes that they share: `/write` and InfluxQL on `/query`."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
from pydantic_core import to_json
from urllib3.exceptions import HTTPError

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.store.base import LIMIT_S, Point, PointsRefused, Store, StoreError, microseconds

LINES_PER_REQUEST = 10_000  # about 1 MB; InfluxDB 3 takes 10
TIMEOUT_S = 20
NARROWEST_US = 1_000_000
SCHEMES = {"influxdb": "http", "influxdbs": "https"}


class _Answer(StoreError):
    """The server has answered with an error."""

    def __init__(self, url: str, status: int, text: str, retry_after_s: float = 0.0) -> None:
        super().__init__(f"{url} answered {status}: {text.strip()[:300]}", retry_after_s)
        self.status = status
        self.no_database = "database not found" in text.lower()
        # InfluxDB 3 Core caps the files that a query may scan, and 1.x may cap its points or rows.
        self.too_wide = bool(re.search(r"parquet files|max-select-point|max-row-limit", text, re.IGNORECASE))


class InfluxStore(Store):
    """`url` is `influxdb://HOST:PORT/DATABASE`, or `influxdbs://` for TLS."""

    def __init__(
        self,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        token: str | None = None,
        ca_file: Path | None = None,
    ) -> None:
        from influxdb_client import InfluxDBClient  # takes half a second, which the embedded store is spared

        self.url = url
        address, self._database = _parts(url)
        if ca_file and not address.startswith("https"):
            raise InputError(f"{url} has no TLS, yet a certificate is set. Write influxdbs://.")
        self._client = InfluxDBClient(
            address,
            token=f"{username}:{password or ''}" if username else token,
            auth_basic=bool(username),
            ssl_ca_cert=str(ca_file) if ca_file else None,
            timeout=TIMEOUT_S * 1000,
        )

    def write(self, points: Mapping[str, Sequence[Point]]) -> None:
        self.prepare(points)()

    def prepare(self, points: Mapping[str, Sequence[Point]]) -> Callable[[], None]:
        lines = []
        for network, rows in points.items():
            lines += _lines(network, rows) if rows else []
        return partial(self._write_in_parts, lines, LINES_PER_REQUEST)

    def networks(self) -> list[str]:
        return self._tag_values('WITH KEY = "network"')

    def forget(self, network: str, before_s: float) -> None:
        query = f'DELETE FROM "reading" WHERE {_of(network)} AND time < {microseconds(before_s) * 1000}'
        self._select(query, method="POST")

    def check(self) -> None:
        # The server answers a ping even when the password is wrong.
        self._select('SELECT "value" FROM "reading" WHERE time = 0')

    def close(self) -> None:
        self._client.close()

    def _write_in_parts(self, lines: list[str], size: int) -> None:
        refusal = None
        for start in range(0, len(lines), size):
            try:
                self._write(lines[start : start + size])
            except PointsRefused as error:
                refusal = error
        if refusal:
            raise refusal

    def _write(self, lines: list[str], *, may_create: bool = True) -> None:
        try:
            self._call("POST", "/write", {"db": self._database}, "\n".join(lines).encode())
        except _Answer as answer:
            if answer.status == 413 and len(lines) > 1:
                self._write_in_parts(lines, (len(lines) + 1) // 2)
            elif answer.no_database and may_create:
                self._call("POST", "/query", {"q": "CREATE DATABASE " + _quoted(self._database, '"')})
                self._write(lines, may_create=False)
            elif answer.status in (400, 422) and re.search("partial|pars|conflict|retention", str(answer)):
                raise PointsRefused(str(answer)) from None
            else:
                raise

    def _read(
        self, network: str, ids: list[str], after_us: int, until_us: int
    ) -> tuple[Indices, Indices, Floats]:
        place_of = {_tag(sensor): place for place, sensor in enumerate(ids)}
        time_us: list[int] = []
        place: list[int] = []
        value: list[float] = []
        for series in self._series(network, after_us, until_us):
            if (sensor := series["tags"]["sensor"]) in place_of:
                time_us += [row[0] // 1000 for row in series["values"]]
                value += [row[1] for row in series["values"]]
                place += [place_of[sensor]] * len(series["values"])
        return np.array(time_us, np.int64), np.array(place, np.intp), np.array(value, float)

    def _sensors(self, network: str) -> list[str]:
        return self._tag_values(f'WITH KEY = "sensor" WHERE {_of(network)}')

    def _tag_values(self, clause: str) -> list[str]:
        found = self._select(f'SHOW TAG VALUES FROM "reading" {clause}')
        return sorted(_name(tag) for series in found for _, tag in series["values"])

    def _series(self, network: str, after_us: int, until_us: int) -> list[Any]:
        try:
            return self._select(f'{_selection(network, after_us, until_us)} GROUP BY "sensor"')
        except _Answer as answer:
            middle_us = _middle(answer, after_us, until_us)
        return self._series(network, after_us, middle_us) + self._series(network, middle_us, until_us)

    def _first_after(self, network: str, after_us: int, until_us: int = microseconds(LIMIT_S)) -> int | None:
        try:
            series = self._select(f"{_selection(network, after_us, until_us)} ORDER BY time LIMIT 1")
            return int(series[0]["values"][0][0] // 1000) if series else None
        except _Answer as answer:
            middle_us = _middle(answer, after_us, until_us)
        first_us = self._first_after(network, after_us, middle_us)
        return self._first_after(network, middle_us, until_us) if first_us is None else first_us

    def _select(self, query: str, method: str = "GET") -> list[Any]:
        try:
            body = self._call(method, "/query", {"db": self._database, "q": query, "epoch": "ns"})
            result = _result(self.url, body)
        except _Answer as answer:
            if answer.no_database:  # it is made by the first write
                return []
            raise
        return list(result.get("series", []))

    def _call(self, method: str, route: str, parameters: dict[str, str], body: bytes = b"") -> bytes:
        from influxdb_client.rest import ApiException

        try:
            response = self._client.api_client.call_api(
                route,
                method,
                query_params=list(parameters.items()),
                header_params={"Content-Type": "text/plain; charset=utf-8", "Accept": "application/json"},
                body=body or b"\n",
                _preload_content=False,
                _return_http_data_only=True,
            )
            return bytes(response.data)
        except ApiException as error:
            text = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
            wait = str((error.headers or {}).get("Retry-After", ""))
            raise _Answer(
                self.url, error.status, text or error.reason, int(wait) if wait.isdigit() else 0
            ) from None
        except (HTTPError, OSError) as error:
            raise StoreError(f"{self.url} cannot be reached: {error.__cause__ or error}") from None


def _lines(network: str, points: Sequence[Point]) -> list[str]:
    """Each sensor and time is spelt once, and pydantic spells floats exactly at a fraction of repr's cost."""
    sensors, times_us, values = (list(map(itemgetter(column), points)) for column in range(3))
    start = f"reading,network={_escaped(network)},sensor="
    heads = {sensor: f"{start}{_escaped(sensor)} value=" for sensor in set(sensors)}
    tails = {time_us: f" {time_us}000" for time_us in set(times_us)}
    numbers = to_json(list(map(float, values)))[1:-1].decode().split(",")
    return [
        f"{heads[sensor]}{number}{tails[time_us]}"
        for sensor, number, time_us in zip(sensors, numbers, times_us, strict=True)
    ]


def _parts(url: str) -> tuple[str, str]:
    """Return the server's HTTP address and the database."""
    if "@" in url or "?" in url:
        raise InputError(
            "The store's address may hold no credentials or options. Set MAINSWATCH_STORE_TOKEN, "
            "or MAINSWATCH_STORE_USERNAME and MAINSWATCH_STORE_PASSWORD."
        )
    try:
        parts = urlsplit(url)
        if parts.hostname and (database := unquote(parts.path.strip("/"))):
            return f"{SCHEMES[parts.scheme]}://{parts.netloc}{'' if parts.port else ':8086'}", database
    except (KeyError, ValueError):
        pass
    raise InputError(
        f"{url!r} is not a store's address. Write influxdb://HOST:PORT/DATABASE, or influxdbs:// for TLS."
    )


def _result(url: str, body: bytes) -> dict[str, Any]:
    """Return the one statement's result. A failed or cut-off query still comes with status 200."""
    try:
        result: dict[str, Any] = (json.loads(body)["results"] or [{}])[0]
    except (ValueError, KeyError, TypeError):
        raise _Answer(url, 200, body[:300].decode(errors="replace")) from None
    if "error" in result:
        raise _Answer(url, 200, result["error"])
    if result.get("partial") or any(series.get("partial") for series in result.get("series", ())):
        raise _Answer(url, 200, "the result was cut off at max-row-limit")
    return result


def _middle(answer: _Answer, after_us: int, until_us: int) -> int:
    """Return where to halve a query that was too wide, or raise the answer if that cannot help."""
    if not answer.too_wide or until_us - after_us < NARROWEST_US:
        raise answer
    return (after_us + until_us) // 2


def _selection(network: str, after_us: int, until_us: int) -> str:
    span = f"time >= {(after_us + 1) * 1000} AND time < {(until_us + 1) * 1000}"
    return f'SELECT "value" FROM "reading" WHERE {_of(network)} AND {span}'


def _of(network: str) -> str:
    return '"network" = ' + _quoted(_tag(network), "'")


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def _tag(name: str) -> str:
    """Percent-encode what no escape carries through every version: backslashes and control characters."""
    return re.sub(r"[\\\x00-\x1f]|%(?=5C|25|[01][0-9A-F])", lambda found: f"%{ord(found[0]):02X}", name)


def _name(tag: str) -> str:
    return re.sub("%(5C|25|[01][0-9A-F])", lambda found: chr(int(found[1], 16)), tag)


@lru_cache(maxsize=1 << 17)
def _escaped(name: str) -> str:
    return re.sub(r"[,= ]", r"\\\g<0>", _tag(name))
