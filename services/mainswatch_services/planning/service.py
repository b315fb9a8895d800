"""Answers requests, watches for reasons to plan anew, and keeps the status and the fleet published."""

import math
import statistics
import time
from collections import defaultdict
from datetime import UTC, datetime

from mainswatch import InputError
from mainswatch.events import Coverage, DetectionStatus, Event, SensorHealth, Stored
from mainswatch.events.planning import (
    Answer,
    CancelJob,
    ChangesPostponed,
    ConfirmMove,
    DecideProposal,
    Fleet,
    PlanningStatus,
    Request,
    SendResult,
    StartJob,
    in_parts,
)
from mainswatch_services.planning import faults, requests
from mainswatch_services.planning.book import Book
from mainswatch_services.planning.inputs import InputFiles, layer_files, plan_for_new_inputs
from mainswatch_services.planning.runner import Runner
from mainswatch_services.planning.shelf import RESULT, VERSIONS, Shelf
from mainswatch_services.runtime.fleets import common_start
from mainswatch_services.runtime.process import Runtime

TICK_S = 0.1
FILES_INTERVAL_S = 2.0
REPEAT_S = 30.0
"""A broker that restarts may forget what it retained, and too quickly to be noticed."""
FIRST_STATUS_S = 1.0
LISTED_ANSWERS = 100


class PlanningService:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._untold: set[str] = set()
        self._told_fleets: dict[str, object] = {}
        self._repeated_at = -math.inf
        self._statuses: dict[str, DetectionStatus] = {}
        self._stored_s: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._files = {name: InputFiles(runtime.districts[name].settings) for name in runtime.owned}
        self._shelf = Shelf(runtime.open_state("planning", VERSIONS), runtime.owned, self._untold.add)
        self._runner = Runner(runtime, self._shelf, self._untold.add)
        runtime.listen("planning", [StartJob, CancelJob, DecideProposal, ConfirmMove], self._answer)
        runtime.listen("planning-results", [SendResult], self._send_results, durable=False)
        news: list[type[Event]] = [Stored, Coverage, DetectionStatus, SensorHealth, Fleet, ChangesPostponed]
        runtime.listen("planning-news", news, self._note, durable=False)
        runtime.workers.add("planning-files", self._look_at_files)
        runtime.workers.add("planning-status", self._tell)

    def status(self, network: str) -> PlanningStatus:
        book = self._shelf[network]
        return PlanningStatus(
            network=network,
            at=datetime.now(UTC),
            jobs=[self._runner.with_progress(network, job) for job in reversed(book.jobs.values())],
            proposals=list(reversed(book.proposals.values())),
            answers=book.answers[::-1][:LISTED_ANSWERS],
            layers=list(layer_files(self._runtime.districts[network].settings)),
        )

    def fleet(self, network: str) -> Fleet:
        timeline = self._runtime.districts[network].timeline(self._shelf[network].changes)
        return Fleet(
            network=network,
            at=datetime.now(UTC),
            number=timeline.number,
            sensors=timeline.latest,
            changes=timeline.changes,
        )

    def _answer(self, asked: list[Request]) -> None:
        for request in asked:
            if isinstance(request, ConfirmMove) and request.network not in self._statuses:
                # It may have waited for this service to start, and be ahead of the retained status.
                self._runtime.workers.stopping.wait(FIRST_STATUS_S)
            with self._shelf.editing(request.network) as book:
                if all(answer.request != request.request for answer in book.answers):
                    book.answers.append(Answer(request=request.request, refusal=self._refusal(book, request)))
            self._untold.add(request.network)  # a repeat may mean that the answer was lost

    def _refusal(self, book: Book, request: Request) -> str | None:
        """Carry out the request, or return why not."""
        district = self._runtime.districts[request.network]
        try:
            match request:
                case StartJob():
                    requests.start_job(book, request, district)
                    for role, text in request.layers.items():
                        self._shelf.attach(request.network, request.request, role, text.encode())
                case CancelJob():
                    requests.cancel_job(book, request)
                case DecideProposal():
                    requests.decide_proposal(book, request)
                case ConfirmMove():
                    requests.confirm_move(book, request, district, self._newest_s(request.network))
        except InputError as error:
            return str(error)
        return None

    def _newest_s(self, network: str) -> float:
        """Return how far the readings have come, by the median sensor, so that a wild date does not count."""
        heard_s = self._stored_s[network]
        stored_s = [heard_s[one.id] for one in self.fleet(network).sensors if one.id in heard_s] or [0.0]
        status = self._statuses.get(network)
        return max(statistics.median_low(stored_s), status.at.timestamp() if status else 0.0)

    def _send_results(self, wishes: list[SendResult]) -> None:
        for wish in {(wish.network, wish.job): wish for wish in wishes}.values():
            if data := self._shelf.attachment(wish.network, wish.job, RESULT):
                self._runtime.publish(in_parts(wish, data))

    def _note(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Stored):
                newest_s = self._stored_s[event.network]
                newest_s |= {one: max(s, newest_s.get(one, s)) for one, s in event.newest_s.items()}
            elif isinstance(event, DetectionStatus):
                self._statuses[event.network] = event
            elif isinstance(event, Coverage):
                self._shelf.keep_coverage(event)
        news = [event for event in events if not isinstance(event, Stored | Coverage)]
        for network in {event.network for event in news}:
            with self._shelf.editing(network) as book:
                for event in news:
                    if event.network == network:
                        self._enter(book, event)
                if status := self._statuses.get(network):  # a fault's date may come after its status
                    faults.note_status(book, status, self._runtime.districts[network])

    def _enter(self, book: Book, event: Event) -> None:
        match event:
            case SensorHealth():
                faults.note_fault(book, event)
            case ChangesPostponed():
                book.changes = [
                    one.model_copy(update={"since": max(one.since, event.since.get(one.number, one.since))})
                    for one in book.changes
                ]
            case Fleet() if common_start(book.changes, event.changes) == len(book.changes):
                book.changes += event.changes[len(book.changes) :]  # the data folder is older than the broker

    def _look_at_files(self) -> None:
        for name, files in self._files.items():
            if not (digests := files.digests()).items() <= self._shelf[name].digests.items():
                with self._shelf.editing(name) as book:
                    plan_for_new_inputs(book, digests, self._runtime.districts[name])
        self._runtime.workers.stopping.wait(FILES_INTERVAL_S)

    def _tell(self) -> None:
        self._runtime.workers.stopping.wait(TICK_S)
        if not self._runtime.connected:
            self._repeated_at = -math.inf
            return
        if time.monotonic() - self._repeated_at > REPEAT_S:
            self._untold.update(self._runtime.owned)
            self._told_fleets, self._repeated_at = {}, time.monotonic()
        for name in list(self._untold):
            self._untold.discard(name)
            try:
                self._publish(name)
            except OSError:
                self._repeated_at = -math.inf
                raise

    def _publish(self, network: str) -> None:
        """The fleet goes first, so that whoever sees a move confirmed has its version."""
        status, fleet = self.status(network), self.fleet(network)
        fleets = [fleet] if fleet.changes != self._told_fleets.get(network) else []
        self._runtime.publish([*fleets, status], retain=True)
        self._told_fleets[network] = fleet.changes
