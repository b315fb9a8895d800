"""A connection to a broker that mends itself, in MQTT 5 where the broker speaks it."""

import logging
import socket
import ssl
import sys
import threading
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from mainswatch.bus.client import BulkClient
from mainswatch.errors import InputError

log = logging.getLogger(__name__)

KEEP_ALIVE_S = 60
SESSION_EXPIRY_S = 30 * 86400
# The protocol's largest. Brokers drop what they have queued past a small limit, but not what is in flight.
RECEIVE_MAXIMUM = 65535
PORTS = {"mqtt": 1883, "mqtts": 8883}


class BusError(ConnectionError):
    """The broker cannot be reached or has refused. Trying again later may work."""


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and how to be let in."""

    host: str
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    """The authority that signed the broker's certificate, if the system does not trust it."""
    cert_file: Path | None = None
    key_file: Path | None = None

    @classmethod
    def from_url(cls, url: str, **access: Any) -> Self:
        """Read `mqtt://HOST:PORT` or `mqtts://HOST:PORT`. The keywords are the remaining fields."""
        if "@" in url:
            raise InputError(
                "The broker's address holds credentials, which other users could see. "
                "Set MAINSWATCH_BROKER_USERNAME and MAINSWATCH_BROKER_PASSWORD instead."
            )
        try:
            parts = urlsplit(url)
            if parts.hostname and not parts.path.strip("/"):
                return cls(
                    parts.hostname, parts.port or PORTS[parts.scheme], parts.scheme == "mqtts", **access
                )
        except (KeyError, ValueError):
            pass
        raise InputError(f"{url!r} is not a broker's address. Write mqtt://HOST:PORT, or mqtts:// for TLS.")

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            if self.ca_file or self.cert_file:
                raise InputError(f"{self.url} has no TLS, yet a certificate is set. Write mqtts://.")
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file)
        except OSError as error:
            files = ", ".join(str(path) for path in (self.ca_file, self.cert_file, self.key_file) if path)
            raise InputError(f"{files}: {error.strerror}. The broker's TLS needs PEM files.") from None
        return context


class Connection:
    """Connects in the background, and again whenever the connection is lost.

    With a `session`, the broker keeps messages for a client of that name while it is away.
    """

    def __init__(self, broker: Broker, session: str | None = None) -> None:
        self.broker = broker
        self.problem = "no answer yet"
        """Why the connection is not ready."""
        # The embedded broker takes no dot or space in a client's id.
        self._session = session and quote(session, safe="").replace(".", "%2E")
        self._tls = broker.tls_context()
        self._ready = threading.Event()
        self._closed = False
        self._opening = threading.Lock()
        with self._opening:
            self._open(MQTTProtocolVersion.MQTTv5)

    @property
    def ready(self) -> bool:
        return self._ready.is_set()

    def wait_until_ready(self, timeout_s: float = 30.0) -> None:
        if not self._ready.wait(timeout_s):
            raise BusError(f"{self.broker.url}: {self.problem}")

    def close(self) -> None:
        with self._opening:
            self._closed = True
        self._ready.clear()
        self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _prepare(self, client: BulkClient) -> None:
        """Add a subclass's callbacks."""

    def _connected(self, client: Client) -> None:
        self._ready.set()

    def _open(self, protocol: MQTTProtocolVersion) -> None:
        modern = protocol == MQTTProtocolVersion.MQTTv5
        client = self._client = BulkClient(
            CallbackAPIVersion.VERSION2,
            client_id=self._session or f"mainswatch-{uuid.uuid4().hex[:12]}",
            clean_session=None if modern else not self._session,
            protocol=protocol,
            manual_ack=True,
        )
        if self._tls:
            client.tls_set_context(self._tls)
        if self.broker.username:
            client.username_pw_set(self.broker.username, self.broker.password)
        client.reconnect_delay_set(0.05, 4)  # type: ignore[arg-type]
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        self._prepare(client)
        session: dict[str, Any] = {}
        if modern:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call, unused-ignore]
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = SESSION_EXPIRY_S if self._session else 0
            session = {"clean_start": not self._session, "properties": properties}
        client.connect_async(self.broker.host, self.broker.port, KEEP_ALIVE_S, **session)
        client.loop_start()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason == "Unsupported protocol version" and client.protocol == MQTTProtocolVersion.MQTTv5:
            client.on_disconnect = None
            client.disconnect()
            with self._opening:
                if not self._closed:
                    self._open(MQTTProtocolVersion.MQTTv311)
        elif reason.is_failure:
            self._report(f"the broker refused the connection ({reason})")
        else:
            if isinstance(channel := client.socket(), socket.socket):
                # An event passes the broker several times, and each would wait for a delayed ACK.
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.problem = "no answer yet"
            self._connected(client)

    def _on_connect_fail(self, *_: Any) -> None:
        # paho passes no cause, but calls this while handling it.
        self._report(f"cannot connect ({sys.exception()})")

    def _on_disconnect(self, *_: Any) -> None:
        was_ready = self.ready
        self._ready.clear()
        if was_ready and not self._closed:
            self._report("the connection was lost")

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("No broker: %s. Trying again.", problem, extra={"broker": self.broker.url})
        self.problem = problem
