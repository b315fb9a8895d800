"""Publishing that slows its caller down rather than queueing without end."""

import threading
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from mainswatch.bus.connection import Broker, BusError, Connection

MAX_UNACKNOWLEDGED = 100


class Publisher(Connection):
    """Sends messages in order. Safe to share between threads.

    >>> with Publisher(Broker.from_url("mqtt://127.0.0.1:1883")) as publisher:  # doctest: +SKIP
    ...     publisher.publish(topics.readings("town", "gateway-1"), payload)
    ...     publisher.flush()
    """

    def __init__(self, broker: Broker) -> None:
        self._progress = threading.Condition()
        self._sent = self._acknowledged = 0
        self._refusal: str | None = None
        super().__init__(broker)

    def publish(
        self, topic: str, payload: bytes | str, *, retain: bool = False, timeout_s: float = 30.0
    ) -> None:
        """Queue a message, waiting while the broker is away or behind. Raise `BusError` if it stays so."""
        self.wait_until_ready(timeout_s)
        with self._progress:
            self._wait_for(self._sent - MAX_UNACKNOWLEDGED + 1, timeout_s)
            self._sent += 1
        try:
            self._client.publish(topic, payload, qos=1, retain=retain)
        except ValueError:
            self._count_acknowledgement()
            raise

    def flush(self, timeout_s: float = 30.0) -> None:
        """Return once the broker has taken everything published so far, or raise `BusError`."""
        with self._progress:
            self._wait_for(self._sent, timeout_s)
            refusal, self._refusal = self._refusal, None
        if refusal:
            raise BusError(f"{self.broker.url}: the broker refused a message ({refusal}). Check its ACL.")

    def _wait_for(self, count: int, timeout_s: float) -> None:
        if not self._progress.wait_for(lambda: self._acknowledged >= count, timeout_s):
            problem = "messages are not being acknowledged" if self.ready else self.problem
            raise BusError(f"{self.broker.url}: {problem}")

    def _prepare(self, client: Client) -> None:
        client.on_publish = self._on_publish

    def _on_publish(self, _: Client, __: Any, ___: int, reason: ReasonCode, ____: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
        self._count_acknowledgement()

    def _count_acknowledgement(self) -> None:
        with self._progress:
            self._acknowledged += 1
            self._progress.notify_all()
