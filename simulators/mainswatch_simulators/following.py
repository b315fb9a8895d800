"""Moves the simulated sensors as the planning service's moves are confirmed."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pydantic import ValidationError

from mainswatch.bus import Broker, BusError, Subscriber, topics
from mainswatch.events.planning import Fleet
from mainswatch_simulators.simulator import Simulator

log = logging.getLogger(__name__)

_CONNECT_S = 2.0
_POLL_S = 0.2


@contextmanager
def following_fleet(broker: Broker, name: str, simulator: Simulator) -> Iterator[None]:
    """Within the block, hand each version of the named network's fleet to `Simulator.follow`."""
    stop = threading.Event()
    with Subscriber(broker, [topics.events(name, Fleet.topic)]) as subscriber:

        def listen() -> None:
            messages = subscriber.take(_POLL_S)
            subscriber.acknowledge(messages)
            for message in messages:
                try:
                    simulator.follow(Fleet.model_validate_json(message.payload).changes)
                except ValidationError as error:
                    log.warning("Ignored a fleet that cannot be read: %s", error.errors()[0]["msg"])

        def keep_listening() -> None:
            while not stop.is_set():
                listen()

        with suppress(BusError):  # a broker may let a gateway publish and nothing else
            subscriber.wait_until_ready(_CONNECT_S)
            listen()  # the retained fleet, before the first reading
        thread = threading.Thread(target=keep_listening, name="fleet", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
