"""What a service is given: the networks, the bus, the store, a file for its state, routes and metrics."""

import logging
import math
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector
from pydantic import ValidationError

from mainswatch.bus import BusError, EmbeddedBroker, Message, Publisher, Subscriber, topics
from mainswatch.events import Event
from mainswatch.store import Store
from mainswatch.store.database import Database
from mainswatch_services.runtime.backends import external_broker, open_store, start_embedded_broker
from mainswatch_services.runtime.districts import District, load_districts
from mainswatch_services.runtime.settings import Settings
from mainswatch_services.runtime.web import WebServer, make_app
from mainswatch_services.runtime.workers import Workers

log = logging.getLogger(__name__)

E = TypeVar("E", bound=Event)
PUBLISH_TIMEOUT_S = 5.0


class Runtime:
    """A service is a class that takes the runtime and registers its work. Nothing runs before `start`."""

    def __init__(self, settings: Settings, districts: dict[str, District] | None = None) -> None:
        self.settings = settings
        self.districts = districts or load_districts(settings)
        self.owned = [name for name in self.districts if settings.owns(name)]
        """The networks whose state this replica keeps."""
        self.deployment = settings.deployment or settings.networks[0].name
        self.metrics = CollectorRegistry()
        ProcessCollector(registry=self.metrics)
        self._waiting = Gauge(
            "mainswatch_waiting_messages", "Received, not yet handled", ["worker"], registry=self.metrics
        )
        ready = Gauge("mainswatch_ready", "1 while /readyz answers 200", registry=self.metrics)
        ready.set_function(lambda: not self.problems())
        free = Gauge("mainswatch_data_free_ratio", "Of the data folder's disk", registry=self.metrics)
        free.set_function(lambda: _free_share(settings.data_dir))
        self.workers = Workers(self.metrics)
        self.app = make_app(self.metrics, self.fatal_problems, self.problems)
        self._subscribers: dict[str, Subscriber] = {}
        self._embedded: EmbeddedBroker | None = None
        with ExitStack() as resources:
            self._web = WebServer(self.app, settings)
            resources.callback(self._web.close)
            self.url = self._web.url
            if settings.broker:
                self.broker = external_broker(settings.broker, settings)
            else:
                self._embedded = resources.enter_context(start_embedded_broker(settings))
                self.broker = self._embedded.broker
            self._publisher = resources.enter_context(Publisher(self.broker))
            self._resources = resources.pop_all()

    @cached_property
    def store(self) -> Store:
        """Opened by the first service that asks, which it must do before `start`."""
        store = open_store(self.settings)
        self.on_stop(store.close)
        self.workers.add("store", store.check, once=True)
        return store

    def open_state(self, service: str, versions: Sequence[str]) -> Database:
        database = Database(self.settings.data_dir / f"{service}.sqlite3", versions)
        self.on_stop(database.close)
        return database

    def on_stop(self, action: Callable[[], object]) -> None:
        """Call this once the workers have stopped, before closing what was opened earlier."""
        self._resources.callback(action)

    def subscribe(
        self,
        name: str,
        filters: Sequence[str],
        handle: Callable[[list[Message]], object],
        *,
        durable: bool = True,
        former: Sequence[str] = (),
    ) -> None:
        """Hand messages over in batches, in order, and acknowledge each batch once `handle` has returned.

        On an `OSError`, such as a store or a broker that is away, the batch is tried again for as long as
        it takes. Any other exception costs only the message that causes it. With `durable`, the broker
        keeps messages while the service is down, but no more of those that match the `former` filters.
        """
        session = f"mainswatch-{self.deployment}-{name}-{self.settings.replica}" if durable else None
        subscriber = self._resources.enter_context(Subscriber(self.broker, filters, session, former))
        self._subscribers[name] = subscriber
        self._waiting.labels(name).set_function(lambda: len(subscriber))

        def handle_or_split(batch: list[Message]) -> None:
            try:
                handle(batch)
            except OSError:
                raise
            except Exception:
                if len(batch) == 1:
                    self.workers.failures.labels(name).inc()
                    log.exception("Dropped a message.", extra={"worker": name, "topic": batch[0].topic})
                else:
                    handle_or_split(batch[: len(batch) // 2])
                    handle_or_split(batch[len(batch) // 2 :])

        def work() -> None:
            batch = subscriber.take(timeout_s=0.2)
            if batch and self.workers.persist(name, lambda: handle_or_split(batch)):
                subscriber.acknowledge(batch)

        self.workers.add(name, work)

    def listen(
        self,
        name: str,
        kinds: Sequence[type[E]],
        handle: Callable[[list[E]], object],
        *,
        durable: bool = True,
        networks: Collection[str] | None = None,
    ) -> None:
        """Subscribe to events of these kinds, by default about the networks that this replica owns."""
        wanted = set(self.owned if networks is None else networks)
        named = [topics.ANY] if len(wanted) == len(self.districts) else sorted(wanted)
        kind_of = {topics.events(network, kind.topic): kind for network in wanted for kind in kinds}

        def decode(messages: list[Message]) -> None:
            events = []
            for message in messages:
                if kind := kind_of.get(message.topic):
                    try:
                        events.append(kind.model_validate_json(message.payload))
                    except ValidationError as error:
                        self.workers.failures.labels(name).inc()
                        log.error("Dropped an event: %s", _fault(error), extra={"topic": message.topic})
            if events := [event for event in events if event.network in wanted]:
                handle(events)

        if wanted:
            filters = [topics.events(network, kind.topic) for network in named for kind in kinds]
            self.subscribe(name, filters, decode, durable=durable)

    def publish(self, events: Iterable[Event], *, retain: bool = False) -> None:
        """Return once the broker has the events, or raise `BusError`. It keeps the last one retained."""
        self.send(
            ((topics.events(event.network, event.topic), event.model_dump_json()) for event in events),
            retain=retain,
        )

    def send(self, messages: Iterable[tuple[str, str]], *, retain: bool = False) -> None:
        """Publish topics and payloads that are not events."""
        for topic, payload in messages:
            self._publisher.publish(topic, payload, retain=retain, timeout_s=PUBLISH_TIMEOUT_S)
        self._publisher.flush(PUBLISH_TIMEOUT_S)

    @property
    def connected(self) -> bool:
        return self._publisher.ready and all(subscriber.ready for subscriber in self._subscribers.values())

    def waiting(self, name: str) -> int:
        """Return how many messages wait for a subscriber of this process, if it has one of that name."""
        return len(self._subscribers.get(name, ()))

    def problems(self) -> dict[str, str]:
        """Return what keeps the process from being ready, by the part that it affects."""
        connections = {"publisher": self._publisher, **self._subscribers}
        away = {
            name: f"{self.broker.url}: {link.problem}" for name, link in connections.items() if not link.ready
        }
        return (
            self.workers.problems | away | ({"process": "stopping"} if self.workers.stopping.is_set() else {})
        )

    def fatal_problems(self) -> dict[str, str]:
        """Return what only a restart will mend."""
        return (
            {"broker": "the embedded broker has stopped"}
            if self._embedded and not self._embedded.running
            else {}
        )

    def start(self) -> None:
        # A thread that reads a socket gives up the interpreter several times a message, and by default
        # waits 5 ms each time to get it back from one that computes.
        sys.setswitchinterval(0.0005)
        self.workers.start()
        self._web.start()

    def wait_until_ready(self, timeout_s: float = 60.0) -> None:
        deadline = time.monotonic() + timeout_s
        while problems := self.problems():
            if time.monotonic() > deadline:
                raise BusError("not ready: " + "; ".join(dict.fromkeys(problems.values())))
            time.sleep(0.02)

    def close(self) -> None:
        self.workers.stop()
        self._web.close()  # before the databases that requests read
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _fault(error: ValidationError) -> str:
    first = error.errors()[0]
    if first["loc"] == ("version",):
        return "a later Mainswatch sent it. Upgrade this service."
    return ": ".join([*map(str, first["loc"]), first["msg"]])


def _free_share(folder: Path) -> float:
    try:
        usage = shutil.disk_usage(folder)
        return usage.free / (usage.used + usage.free)
    except (OSError, ZeroDivisionError):
        return math.nan
