"""Takes the jobs of all networks in turn, one at a time, so that planning costs one core at most."""

import shutil
from collections.abc import Callable
from typing import get_args

from prometheus_client import Counter

from mainswatch.events.planning import Job, LayerRole
from mainswatch_services.planning.inputs import layer_files
from mainswatch_services.planning.launching import run_in_worker
from mainswatch_services.planning.orders import Order, Outcome, Step
from mainswatch_services.planning.shelf import RESULT, Shelf
from mainswatch_services.runtime.process import Runtime

IDLE_S = 0.2


class Runner:
    """`progressed` is told the network's name at each step. Steps are not worth writing to disk."""

    def __init__(self, runtime: Runtime, shelf: Shelf, progressed: Callable[[str], object]) -> None:
        self._runtime, self._shelf, self._progressed = runtime, shelf, progressed
        self._uploads = runtime.settings.data_dir / "planning-uploads"
        self._step: tuple[str, str, Step] | None = None
        self._ended = Counter(
            "mainswatch_planning_jobs", "Jobs run to their end", ["outcome"], registry=runtime.metrics
        )
        for outcome in ("done", "failed"):
            self._ended.labels(outcome)
        runtime.workers.add("planning-jobs", self._work)

    def with_progress(self, network: str, job: Job) -> Job:
        step = self._step
        if step and step[:2] == (network, job.id) and job.state == "running":
            return job.model_copy(update=dict(step[2]))
        return job

    def _work(self) -> None:
        waiting = [(job, name) for name in self._runtime.owned for job in self._shelf[name].unfinished]
        if not waiting:
            self._runtime.workers.stopping.wait(IDLE_S)
            return
        job, network = min(waiting, key=lambda entry: entry[0].requested_at)
        try:
            fleet, order = self._order(network, job)
            with self._shelf.editing(network) as book:
                started = book.start_job(job.id)
            if started:
                outcome = self._run(network, order)
                self._runtime.workers.persist(
                    "planning-jobs", lambda: self._end(network, job, outcome, fleet)
                )
        finally:
            shutil.rmtree(self._uploads, ignore_errors=True)

    def _order(self, network: str, job: Job) -> tuple[int, Order]:
        """Return the fleet's version, and the order for it."""
        district, book = self._runtime.districts[network], self._shelf[network]
        settings, timeline = district.settings, district.timeline(book.changes)
        coverage, uploaded = self._shelf.coverage(network), {}
        for role in get_args(LayerRole):
            if (data := self._shelf.attachment(network, job.id, role)) is not None:
                self._uploads.mkdir(exist_ok=True)
                uploaded[role] = self._uploads / f"{role}.geojson"
                uploaded[role].write_bytes(data)
        return book.fleet, Order(
            job=job.id,
            spec=job.spec,
            model=settings.network or "",
            sensors=timeline.latest,
            faulty=list(book.faults),
            taken_ids=[sensor.id for sensor in timeline.known],
            detectable_m3h=coverage.by_pipe(district.network.pipe_ids) if coverage else {},
            sensor_noise_m=coverage.noise_m if coverage else {},
            min_gain=settings.min_move_gain / 100,
            encoding=settings.encoding,
            crs=settings.crs,
            layers=layer_files(settings) | uploaded,
            uploaded=list(uploaded),
            costs=settings.pipe_costs,
            installment_budget=settings.installment_budget,
        )

    def _run(self, network: str, order: Order) -> Outcome | None:
        def on_step(step: Step) -> None:
            self._step = network, order.job, step
            self._progressed(network)

        def wanted() -> bool:
            running = any(job.id == order.job for job in self._shelf[network].unfinished)
            return running and not self._runtime.workers.stopping.is_set()

        return run_in_worker(order, on_step, wanted)

    def _end(self, network: str, job: Job, outcome: Outcome | None, fleet: int) -> None:
        with self._shelf.editing(network) as book:
            if book.jobs.get(job.id) not in book.unfinished:
                return  # it was cancelled
            if outcome is None:
                book.put_back(job.id)
                return
            state = "done" if outcome.result else "failed"
            book.end_job(job.id, state, outcome.summary)
            if outcome.result:
                self._shelf.attach(network, job.id, RESULT, outcome.result)
            if outcome.moves:
                book.propose(job, outcome, fleet)
        self._ended.labels(state).inc()
