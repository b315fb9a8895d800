"""Where events come in and requests go out. The API's routes read from here."""

import time
from collections import defaultdict
from typing import TypeAlias, get_args

from mainswatch.events.base import instant
from mainswatch.events.operations import AlertChanged, Answer, Recap
from mainswatch.events.planning import Fleet, PlanningStatus, ResultPart, SendResult, assembled, packed
from mainswatch.network import Sensor
from mainswatch_services.console import flows, outbox, view
from mainswatch_services.console.stream import Streams
from mainswatch_services.console.summaries import Summaries
from mainswatch_services.console.survey import Survey
from mainswatch_services.runtime.process import Runtime

VERSIONS = [f"{view.TABLES}; {outbox.TABLES}", f"{flows.TABLES}; {view.OPEN_ALERTS_INDEX}"]
ALL_NETWORKS = ""
"""The name of the stream of every network's alerts."""
RECAP_EVERY_S = 900.0
"""A broker can drop a message without any sign, so the alerts are asked for now and then."""

Heard: TypeAlias = view.News | Answer | ResultPart


class Desk:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.store = runtime.store
        self.surveys = {name: Survey(district) for name, district in runtime.districts.items()}
        database = runtime.open_state("console", VERSIONS)
        self.view = view.View(database)
        self.flows = flows.Flows(database)
        self.summaries = Summaries(runtime.districts, self.view, self.flows)
        self.outbox = outbox.Outbox(database, runtime.send)
        self.streams = Streams(runtime.workers.stopping)
        self._parts: dict[tuple[str, str], list[ResultPart]] = defaultdict(list)
        self._recap_due_s = 0.0
        runtime.listen("console", get_args(Heard), self._handle, networks=list(self.surveys))
        runtime.workers.add("console-requests", self.outbox.work)
        runtime.workers.add("console-recap", self._recap)

    def sensors(self, network: str) -> list[Sensor]:
        fleet = self.view.latest(network, Fleet)
        return fleet.sensors if fleet else self.runtime.districts[network].sensors

    def known_sensors(self, network: str) -> list[Sensor]:
        """Return today's sensors, and then those that were taken out, whose readings are still stored."""
        fleet = self.view.latest(network, Fleet)
        return [*self.sensors(network), *(c.removed for c in (fleet.changes if fleet else ()) if c.removed)]

    def judged_s(self, network: str) -> float:
        """Return how far the meters, or else all sensors, have been judged. Before any have, it is now."""
        judged = self.summaries[network].judged
        return judged.newest_s if judged else time.time()

    def ask_for_result(self, network: str, job: str) -> None:
        self.runtime.publish([SendResult(network=network, at=instant(time.time()), job=job)])

    def _handle(self, events: list[Heard]) -> None:
        # The changes are recorded first, so whoever waits for an answer then finds its effect.
        recorded = self.view.record(e for e in events if not isinstance(e, Answer | ResultPart))
        for network in {news.network for news in recorded}:
            self.summaries.invalidate(network)
        self.streams.drop_unfollowed()
        for news in recorded:
            self._announce(news)
        for event in events:
            if isinstance(event, Answer):
                self._settle(event.network, [(event.key, event.refusal)])
            elif isinstance(event, PlanningStatus):
                self._settle(event.network, [(answer.request, answer.refusal) for answer in event.answers])
            elif isinstance(event, ResultPart):
                self._gather(event)

    def _announce(self, news: view.News) -> None:
        self.streams.add(news.network, news.topic, news.model_dump_json)
        if isinstance(news, AlertChanged):
            self.streams.add(ALL_NETWORKS, news.topic, news.model_dump_json)
            if news.alert.incident and news.alert.severity == "critical":
                for other in set(self.streams.names()) - {news.network, ALL_NETWORKS}:
                    self.streams.add(other, "critical-leak", news.model_dump_json)

    def _settle(self, network: str, answers: list[tuple[str, str | None]]) -> None:
        for receipt in self.outbox.settle(network, answers):
            self.streams.add(network, "request", receipt.model_dump_json)

    def _gather(self, part: ResultPart) -> None:
        key = part.network, part.job
        self._parts[key].append(part)
        if result := assembled(self._parts[key]):
            self.view.keep_result(*key, packed(result))
            del self._parts[key]

    def _recap(self) -> None:
        if not self.runtime.connected:
            self._recap_due_s = 0.0
        elif time.monotonic() >= self._recap_due_s:
            self.runtime.publish(
                Recap(network=name, at=instant(time.time()), ended_revisions=self.view.ended_revisions(name))
                for name in self.surveys
            )
            self._recap_due_s = time.monotonic() + RECAP_EVERY_S
        self.runtime.workers.stopping.wait(0.2)
