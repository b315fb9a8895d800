"""Gateways that publish readings over MQTT, and send them again until ingest confirms them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from mainswatch.bus import Broker, BusError, Publisher, Subscriber, topics
from mainswatch.network import Readings, Sensor
from mainswatch_simulators.messages import confirmed_ids, pack
from mainswatch_simulators.spool import Spool

WINDOW = 128
"""Messages that may await confirmation. A broker silently drops what queues up behind a slow ingest."""
_CONNECT_S = 15.0
_POLL_S = 0.1


class Gateways:
    """Several gateways of one network, on one connection. Use it from one thread.

    While confirmations come, they set the pace. If none comes for `patience_s`, the gateways go on without
    them, and try their oldest message again now and then. Once one does come, they send all the rest again.
    Setting `stop` ends any waiting; what is unconfirmed stays in `spool` for the next start.
    """

    def __init__(
        self,
        broker: Broker,
        network: str,
        spool: Path,
        *,
        count: int = 3,
        patience_s: float = 5.0,
        stop: threading.Event | None = None,
    ) -> None:
        self._network, self._patience_s = topics.checked_name(network), patience_s
        self._names = [f"gateway-{number + 1}" for number in range(count)]
        self.stop = stop or threading.Event()
        self.messages = self.readings = self.confirmed = 0
        """Counts since the start. A message that is sent again counts once."""
        with ExitStack() as resources:
            self._publisher = resources.enter_context(Publisher(broker))
            self._publisher.wait_until_ready(_CONNECT_S)
            self.spool = Spool(spool)
            resources.callback(self.spool.close)
            filters = [topics.confirmations(network, name) for name in {*self._names, *self.spool.gateways()}]
            self._confirmations = resources.enter_context(Subscriber(broker, filters))
            with suppress(BusError):  # a broker may let a gateway publish and nothing else
                self._confirmations.wait_until_ready(patience_s)
            self._resources = resources.pop_all()
        self._start_over()

    def send(self, readings: Readings, sensors: Sequence[Sensor]) -> None:
        """Publish readings, in their sensors' own units. This waits while the broker is away."""
        messages = list(pack(readings, sensors, self._names))
        self.spool.keep(messages)
        self.messages += len(messages)
        self.readings += len(readings)
        self._unsent.extend(message.id for message in messages)
        self._work_until(lambda: not self._unsent)

    def idle(self, seconds: float) -> None:
        """Let time pass, while seeing to confirmations."""
        deadline = time.monotonic() + seconds
        self._work_until(lambda: time.monotonic() >= deadline, poll_s=min(max(seconds / 4, 0), _POLL_S))

    def drain(self) -> bool:
        """Wait for as long as confirmations keep coming, and say whether all have come."""
        self._work_until(lambda: not self._unsent and not self._sent_at)
        if not self.stop.is_set():
            self._publisher.flush()
        return not self.spool

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start_over(self) -> None:
        """Send all that is kept before anything new, so that the readings arrive in order."""
        self._unsent = deque(self.spool.ids())
        self._sent_at: dict[str, float] = {}
        """The messages whose confirmation is being waited for, the oldest first."""
        self._confirming = True
        self._heard_at = time.monotonic()
        self._passed_at = 0.0
        """When the latest of the confirmed messages was sent."""

    def _work_until(self, done: Callable[[], bool], poll_s: float = _POLL_S) -> None:
        wait_s = 0.0
        while not self.stop.is_set():
            self._listen(wait_s)
            try:
                self._publisher.wait_until_ready(0)
                self._see_to_overdue()
                self._send_what_fits()
            except BusError:  # a broker that was away may have forgotten what it had taken
                self._start_over()
            if done():
                return
            wait_s = poll_s

    def _listen(self, timeout_s: float) -> None:
        received = self._confirmations.take(timeout_s)
        self._confirmations.acknowledge(received)
        ids = {id for message in received for id in confirmed_ids(message.payload)}
        self._passed_at = max([self._passed_at, *(self._sent_at.pop(id, 0.0) for id in ids)])
        if released := self.spool.release(ids):
            self.confirmed += released
            self._heard_at = time.monotonic()
            if not self._confirming:
                self._start_over()

    def _see_to_overdue(self) -> None:
        long_ago = time.monotonic() - self._patience_s
        overdue = [id for id, sent_at in self._sent_at.items() if sent_at < long_ago]
        # A slow ingest has merely not come to a message yet, but one that it has passed is lost.
        if lost := [id for id in overdue if self._sent_at[id] < self._passed_at]:
            for id in lost:
                del self._sent_at[id]
            self._unsent.extendleft(reversed(lost))
        elif self._heard_at < long_ago and (overdue or not self._confirming):
            was_confirming = self._confirming
            self._confirming, self._sent_at, self._heard_at = False, {}, time.monotonic()
            if any(map(self._publish, self.spool.ids()[:1])) and was_confirming:
                self._listen(
                    self._patience_s / 5
                )  # if the others were merely lost, nothing new may pass them

    def _send_what_fits(self) -> None:
        while self._unsent and len(self._sent_at) < WINDOW and not self.stop.is_set():
            if self._publish(id := self._unsent.popleft()) and self._confirming:
                self._sent_at[id] = time.monotonic()

    def _publish(self, id: str) -> bool:
        """Publish a message, unless it has been confirmed meanwhile."""
        if message := self.spool.get(id):
            topic = topics.readings(self._network, message.gateway)
            self._publisher.publish(topic, message.payload, timeout_s=self._patience_s)
        return message is not None
