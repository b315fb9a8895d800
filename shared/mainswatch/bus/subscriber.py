"""Receiving in batches, with the acknowledgement left to the caller."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.reasoncodes import ReasonCode

from mainswatch.bus.client import BulkClient, Delivery
from mainswatch.bus.connection import Broker, Connection

log = logging.getLogger(__name__)

DEEP_BACKLOG = 900
"""Nearly as many unwritten packets as Mosquitto keeps for a subscriber by default."""
QUIET_S = 0.5
ASK_AGAIN_S = 2.0
READING_FIRST_S = 0.2
MAX_WAITING_BYTES = 256 << 20
MAX_BATCH_BYTES = 4 << 20
OVERHEAD_BYTES = 200
"""What a waiting message costs beside its payload, so that empty ones are bounded too."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int = 0
    """Zero at QoS 0, which is not acknowledged."""
    connection: int = 0


class Subscriber(Connection):
    """Holds messages until they are taken. It is `ready` once subscribed.

    With a `session`, what was not acknowledged comes again, after a restart too. A session also remembers
    its topics, so name those that are no longer wanted as `former`.
    """

    def __init__(
        self, broker: Broker, topics: Sequence[str], session: str | None = None, former: Sequence[str] = ()
    ) -> None:
        self._topics, self._former = topics, list(former)
        self._waiting: deque[Message] = deque()
        self._waiting_bytes = 0
        self._changed = threading.Condition()
        self._connection = 0
        self._fell_behind = False
        self._busy_at = time.monotonic()
        self._ask_again_at = math.inf
        self._unacknowledged: set[int] = set()
        super().__init__(broker, session)

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, timeout_s: float) -> list[Message]:
        """Return the oldest messages, a few megabytes at most, or none if none came in time."""
        batch: list[Message] = []
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed, timeout_s)
            self._let_reading_finish()
            floor = max(self._waiting_bytes - MAX_BATCH_BYTES, 0)
            while self._waiting_bytes > floor:
                batch.append(self._waiting.popleft())
                self._waiting_bytes -= len(batch[-1].payload) + OVERHEAD_BYTES
            self._changed.notify_all()
        if time.monotonic() > self._ask_again_at and self._client.is_connected():
            self._subscribe(self._client)  # Mosquitto drops its answer too, behind a backlog
        if not batch:
            self._fetch_dropped()
        return batch

    def acknowledge(self, messages: Iterable[Message]) -> None:
        # On a later connection the same packet id may mean another message.
        ids = [one.packet_id for one in messages if one.packet_id and one.connection == self._connection]
        if ids and self._client.is_connected():
            self._unacknowledged.difference_update(ids)
            self._client.ack_all(ids)
            self._busy_at = time.monotonic()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        super().close()

    def _let_reading_finish(self) -> None:
        """In a flood, leave the interpreter to the thread that empties the socket."""
        deadline = time.monotonic() + READING_FIRST_S
        while (
            self._client.reading and self._waiting_bytes < MAX_WAITING_BYTES and time.monotonic() < deadline
        ):
            self._changed.wait(0.005)

    def _fetch_dropped(self) -> None:
        """Connect anew after a flood, at a quiet moment, since a broker queues little for who is away.

        Mosquitto discards packets behind a slow reader without a sign. It still counts them as in flight,
        so a new connection brings them back.
        """
        quiet = not self._waiting and time.monotonic() - self._busy_at > QUIET_S
        if self._fell_behind and self._session and quiet and self.ready:
            log.info("Caught up with a flood. Connecting anew, to fetch anything that the broker dropped.")
            self._fell_behind = False
            self._ready.clear()
            self._client.break_connection()

    def _prepare(self, client: BulkClient) -> None:
        client.deliver_to(self._receive)
        client.on_subscribe = self._on_subscribe

    def _connected(self, client: Client) -> None:
        self._connection += 1
        self._unacknowledged.clear()
        self._subscribe(client)
        if self._former:
            client.unsubscribe(self._former)

    def _subscribe(self, client: Client) -> None:
        self._ask_again_at = time.monotonic() + ASK_AGAIN_S
        # At QoS 1 the embedded broker keeps a queue on disk even without a session, for ever after a kill.
        qos = 1 if self._session or client.protocol == MQTTv5 else 0
        client.subscribe([(topic, qos) for topic in self._topics])

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        self._ask_again_at = math.inf
        refused = [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]
        if refused:
            self._report(f"the broker refused a subscription to {refused[0]}")
        else:
            self._ready.set()

    def _receive(self, deliveries: list[Delivery]) -> None:
        with self._changed:
            for topic, payload, packet_id, repeated in deliveries:
                if repeated and packet_id in self._unacknowledged:
                    continue  # an impatient broker repeats what is still waiting here
                if packet_id:
                    self._unacknowledged.add(packet_id)
                # Not reading the socket is the push-back: what is still to come stays with the broker.
                while self._waiting_bytes >= MAX_WAITING_BYTES and not self._closed:
                    self._fell_behind = True
                    self._changed.notify_all()
                    self._changed.wait()
                self._waiting.append(Message(topic, payload, packet_id, self._connection))
                self._waiting_bytes += len(payload) + OVERHEAD_BYTES
            self._fell_behind |= len(self._unacknowledged) >= DEEP_BACKLOG
            self._changed.notify_all()
