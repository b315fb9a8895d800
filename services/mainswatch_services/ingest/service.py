"""Stores a batch of messages, tells detection and the gateways, and only then lets it be acknowledged."""

import json
import logging
import math
import time
from collections import Counter as Tally
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from operator import itemgetter

from prometheus_client import Counter

from mainswatch.bus import Message, topics
from mainswatch.events import Stored
from mainswatch.events.base import instant
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.planning import Fleet
from mainswatch.store import Point, PointsRefused
from mainswatch_services.ingest.intake import Intake, Parcel
from mainswatch_services.ingest.retention import Retention
from mainswatch_services.ingest.sharing import subscriptions
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.fleets import Fleets
from mainswatch_services.runtime.process import Runtime

log = logging.getLogger(__name__)

PART_BYTES = 512 << 10
EXCERPT_BYTES = 500
WARNING_INTERVAL_S = 10
SENSOR, TIME = itemgetter(0), itemgetter(1)


class IngestService:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._store = runtime.store
        self._fleets = Fleets(runtime, "ingest", runtime.districts, self._take_up)
        self.intake = Intake({name: self._district(name) for name in runtime.districts}, runtime.settings)
        self._warned_at = -math.inf
        metrics, labels = runtime.metrics, ["network", "outcome"]
        self._readings = Counter("mainswatch_ingest_readings", "Readings received", labels, registry=metrics)
        self._messages = Counter("mainswatch_ingest_messages", "Messages received", labels, registry=metrics)
        self._strays = Counter("mainswatch_ingest_stray_messages", "For no known network", registry=metrics)
        for network in runtime.districts:
            self._count(network, [])
        filters, former = subscriptions(runtime, self.intake.filters)
        runtime.subscribe("ingest", filters, self._handle, former=former)
        Retention(runtime)

    def _district(self, network: str) -> District:
        """A sensor that has left the fleet is still accepted, since its last readings may come late."""
        return replace(self._runtime.districts[network], sensors=self._fleets[network].known)

    def _take_up(self, fleet: Fleet) -> None:
        self._fleets.keep(fleet.network, fleet.changes)
        self.intake.accept(self._district(fleet.network))

    def _handle(self, messages: list[Message]) -> None:
        self._fleets.wait_until_current()
        received: list[Parcel] = []
        # While the store is busy with one part, the next is read and encoded, or the news is made ready.
        with ThreadPoolExecutor(1) as writer:
            writing: Future[bool] | None = None
            for part in _in_parts(messages):
                opened = self._open(part)
                write = self._store.prepare(_points(_by_network(opened)))
                if writing:
                    writing.result()
                writing = writer.submit(self._write, write, opened)
                received += opened
            parcels = _by_network(received)
            stored = _announcements(parcels)
            if writing and not writing.result():
                stored = _announcements(parcels)
        self._runtime.send(
            [(topics.events(event.network, event.topic), event.model_dump_json()) for event in stored]
            + [answer for of_network in parcels.values() for answer in self._answers(of_network)]
        )
        for network, of_network in parcels.items():
            self._count(network, of_network)

    def _open(self, messages: list[Message]) -> list[Parcel]:
        now_s, parcels = time.time(), []
        for message in messages:
            parcels += (opened := self.intake.open(message, now_s))
            if not opened:
                self._strays.inc()
                self._warn("Ignored a message for a network that is not in the settings.", message)
        return parcels

    def _write(self, write: Callable[[], None], parcels: list[Parcel]) -> bool:
        """Say whether the store took every point. The parcels' verdicts are mended if not."""
        try:
            write()
        except PointsRefused:
            # Trying again would never help, so find the messages at fault and tell their gateways.
            for parcel in parcels:
                verdict = parcel.verdict
                try:
                    self._store.write({parcel.network: verdict.points})
                except PointsRefused as error:
                    verdict.reasons.append(f"the store refused readings: {error}")
                    verdict.rejected, verdict.points = verdict.rejected + len(verdict.points), []
            return False
        return True

    def _answers(self, parcels: list[Parcel]) -> Iterator[tuple[str, str]]:
        """Yield one network's rejects and confirmations. Rejects are confirmed too: resending is no use."""
        ids = defaultdict(list)
        for parcel in parcels:
            if parcel.verdict.reasons:
                self._warn(f"Rejected: {parcel.verdict.reasons[0]}.", parcel.message)
                yield topics.rejects(parcel.network, parcel.gateway), _reject(parcel)
            if parcel.id is not None:
                ids[topics.confirmations(parcel.network, parcel.gateway)].append(parcel.id)
        for topic, confirmed in ids.items():
            yield topic, json.dumps({"version": 1, "ids": confirmed})

    def _count(self, network: str, parcels: list[Parcel]) -> None:
        faulty = sum(bool(parcel.verdict.reasons) for parcel in parcels)
        self._messages.labels(network, "stored").inc(len(parcels) - faulty)
        self._messages.labels(network, "rejected").inc(faulty)
        self._readings.labels(network, "stored").inc(sum(len(parcel.verdict.points) for parcel in parcels))
        self._readings.labels(network, "rejected").inc(sum(parcel.verdict.rejected for parcel in parcels))

    def _warn(self, text: str, message: Message) -> None:
        """Log now and then, so that a broken gateway cannot fill the disk."""
        if time.monotonic() - self._warned_at > WARNING_INTERVAL_S:
            self._warned_at = time.monotonic()
            log.warning("%s", text, extra={"topic": message.topic[:200]})


def _in_parts(messages: list[Message]) -> Iterator[list[Message]]:
    start = size = 0
    for place, message in enumerate(messages):
        if size >= PART_BYTES:
            yield messages[start:place]
            start, size = place, 0
        size += len(message.payload)
    yield messages[start:]


def _by_network(parcels: list[Parcel]) -> dict[str, list[Parcel]]:
    found: dict[str, list[Parcel]] = defaultdict(list)
    for parcel in parcels:
        found[parcel.network].append(parcel)
    return found


def _points(parcels: dict[str, list[Parcel]]) -> dict[str, list[Point]]:
    return {
        network: [point for parcel in own for point in parcel.verdict.points]
        for network, own in parcels.items()
    }


def _announcements(parcels: dict[str, list[Parcel]]) -> list[Stored]:
    return [announcement(name, points, parcels[name]) for name, points in _points(parcels).items() if points]


def announcement(network: str, points: list[Point], parcels: Iterable[Parcel] = ()) -> Stored:
    by_gateway: dict[str, list[Point]] = defaultdict(list)
    for parcel in parcels:
        by_gateway[parcel.gateway] += parcel.verdict.points
    newest_us = {sensor: time_us for sensor, time_us, _ in sorted(points, key=TIME)}
    newest_s = {sensor: time_us / 1e6 for sensor, time_us in newest_us.items()}
    half_hours: Tally[int] = Tally()
    for time_us, count in Tally(map(TIME, points)).items():
        half_hours[-(-time_us // (HALF_HOUR_S * 10**6)) * HALF_HOUR_S] += count
    return Stored(
        network=network,
        at=instant(max(newest_s.values())),
        half_hours=half_hours,
        newest_s=newest_s,
        gateways={gateway: sorted(set(map(SENSOR, own))) for gateway, own in by_gateway.items() if own},
    )


def _reject(parcel: Parcel) -> str:
    return json.dumps(
        {
            "version": 1,
            "topic": parcel.message.topic,
            "id": parcel.id,
            "reason": parcel.verdict.reasons[0],
            "reasons": parcel.verdict.reasons,
            "stored": len(parcel.verdict.points),
            "rejected": parcel.verdict.rejected,
            "excerpt": parcel.message.payload[:EXCERPT_BYTES].decode(errors="replace"),
        }
    )
