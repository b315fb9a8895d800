"""All that planning remembers of one network, and the rules by which its jobs and proposals change."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel

from mainswatch import InputError
from mainswatch.events.base import Instant
from mainswatch.events.planning import Answer, FleetChange, Job, JobSpec, Proposal
from mainswatch_services.planning.orders import Outcome

MAX_WAITING_JOBS = 10
MAX_STARTS = 3
"""A job that was under way at this many crashes may be their cause."""
KEPT_JOBS, KEPT_ANSWERS = 30, 1000


class Fault(BaseModel):
    since: Instant
    answered: bool = False
    """Whether it has brought its proposal."""


class Book(BaseModel):
    """Each collection is oldest first."""

    version: Literal[1] = 1
    jobs: dict[str, Job] = {}
    starts: dict[str, int] = {}
    proposals: dict[str, Proposal] = {}
    answers: list[Answer] = []
    changes: list[FleetChange] = []
    faults: dict[str, Fault] = {}
    digests: dict[str, str] = {}
    """Of the model and the layers, as they were when last planned for."""

    @property
    def fleet(self) -> int:
        return len(self.changes) + 1

    @property
    def unfinished(self) -> list[Job]:
        return [job for job in self.jobs.values() if job.state in ("queued", "running")]

    def proposals_that_are(self, state: str) -> list[Proposal]:
        return [proposal for proposal in self.proposals.values() if proposal.state == state]

    def add_job(self, job: str, spec: JobSpec, by: str | None, reason: str = "") -> None:
        if by is not None and len(self.unfinished) >= MAX_WAITING_JOBS:
            raise InputError(f"{MAX_WAITING_JOBS} jobs are waiting already. Cancel one, or let them finish.")
        if job in self.jobs:
            raise InputError(f"There is a job {job} already. Choose another id.")
        self.jobs[job] = Job(id=job, spec=spec, by=by, reason=reason, requested_at=datetime.now(UTC))

    def start_job(self, job: str) -> bool:
        """Say whether the job is to be run, as it may have been cancelled or tried too often."""
        if self.jobs[job] not in self.unfinished:
            return False
        self.starts[job] = self.starts.get(job, 0) + 1
        if self.starts[job] > MAX_STARTS:
            self.end_job(job, "failed", f"The service crashed {MAX_STARTS} times during this job.")
            return False
        self._change_job(job, state="running", started_at=datetime.now(UTC))
        return True

    def put_back(self, job: str) -> None:
        """The service is stopping in good order, which is not held against the job."""
        self.starts[job] -= 1
        self._change_job(job, state="queued", started_at=None)

    def end_job(self, job: str, state: str, summary: str) -> None:
        self.starts.pop(job, None)
        self._change_job(job, state=state, summary=summary, ended_at=datetime.now(UTC))

    def propose(self, job: Job, outcome: Outcome, fleet: int) -> None:
        for earlier in self.proposals_that_are("open"):
            self.change_proposal(earlier.id, state="outdated")
        self.proposals[job.id] = Proposal(
            id=job.id,
            reason=job.reason or f"Asked for by {job.by}.",
            proposed_at=datetime.now(UTC),
            fleet=fleet,
            moves=list(outcome.moves),
            located_before=outcome.located_before,
            located_after=outcome.located_after,
        )
        removed = {move.sensor for move in outcome.moves if move.action == "remove"}
        for sensor in removed & self.faults.keys():
            self.faults[sensor].answered = True
        if fleet != self.fleet or (job.by is None and removed - self.faults.keys()):
            self.withdraw(self.proposals[job.id])

    def withdraw(self, proposal: Proposal) -> None:
        """Its facts have changed. A sensor that is still faulty will bring another."""
        self.change_proposal(proposal.id, state="outdated")
        for sensor in {move.sensor for move in proposal.moves} & self.faults.keys():
            self.faults[sensor].answered = False

    def change_proposal(self, proposal: str, **fields: object) -> None:
        self.proposals[proposal] = self.proposals[proposal].model_copy(update=fields)

    def forget_the_oldest(self) -> None:
        live = {one.id for one in self.proposals.values() if one.state in ("open", "approved")}
        for job in set(list(self.jobs)[:-KEPT_JOBS]) - live - {one.id for one in self.unfinished}:
            del self.jobs[job]
            self.proposals.pop(job, None)
        del self.answers[:-KEPT_ANSWERS]

    def _change_job(self, job: str, **fields: object) -> None:
        self.jobs[job] = self.jobs[job].model_copy(update=fields)
