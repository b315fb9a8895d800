"""What is asked of the planning service, and what it says.

A client publishes a `Request` and finds the `Answer` in the retained `PlanningStatus`, which also holds the
jobs and the proposals. It may repeat a request until then. The retained `Fleet` says where the sensors are.
A result can be too large for one message, so it is asked for with `SendResult` and comes in `ResultPart`s.
"""

import base64
import zlib
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from mainswatch.events.base import Event, Instant, Record
from mainswatch.network.sensors import Sensor

MAX_TIME_LIMIT_S = 3600
MAX_UPLOAD_BYTES = 16 << 20
PART_BYTES = 90_000
"""In base64 this fits the 128 kB of the strictest hosted brokers."""

Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Labels = Annotated[list[Label], Field(max_length=200)]
Crs = Annotated[str, Field(pattern=r"(?i)^(metres|feet|(EPSG|ESRI):[0-9]{1,6})$")]
"""Only codes: a PROJ string can name files."""
LayerRole = Literal["liquefaction", "faults", "customers", "sources", "areas"]


class _Spec(Record):
    model_config = ConfigDict(extra="forbid")

    time_limit_s: Annotated[float, Field(ge=0, le=MAX_TIME_LIMIT_S)] = 60.0
    """For the search. The best answer by then is returned, and says whether it is proven."""


class PlacementSpec(_Spec):
    """Where would so many pressure loggers do most good? The fleet's meters are counted on."""

    hashed = ("time_limit_s", "kind", "goal", "method", "budget", "keep_fleet")

    kind: Literal["placement"] = "placement"
    goal: Literal["identify", "detect"] = "identify"
    method: Literal["exact", "greedy"] = "exact"
    budget: Annotated[int, Field(ge=1, le=2000)] | None = None
    """Loggers in all. None finds the fewest that meet the goal."""
    keep_fleet: bool = False
    """Leave today's loggers where they are, and count them against the budget."""


class RedeploymentSpec(_Spec):
    """Which few moves would do today's fleet most good? The job ends in a `Proposal` with its own id."""

    hashed = ("time_limit_s", "kind", "goal", "failed", "spares", "max_moves")

    kind: Literal["redeployment"] = "redeployment"
    goal: Literal["identify", "detect"] = "identify"
    failed: Labels | None = None
    """The ids of the sensors to take out. None means the loggers that detection finds faulty."""
    spares: Annotated[int, Field(ge=0, le=100)] = 0
    max_moves: Annotated[int, Field(ge=0, le=100)] = 3


class SeismicSpec(_Spec):
    """Which pipes should be replaced, and in what order?"""

    hashed = ("time_limit_s", "kind", "method", "installment_budgets", "crs")

    kind: Literal["seismic"] = "seismic"
    method: Literal["exact", "flow", "myopic"] = "exact"
    installment_budgets: Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(max_length=100)] = ()
    """In metres of pipe, unless the settings give costs. The last repeats. Empty: as in the settings."""
    crs: Crs | None = None
    """The model's coordinate system, if not the one in the settings."""


JobSpec = Annotated[PlacementSpec | RedeploymentSpec | SeismicSpec, Field(discriminator="kind")]


class Request(Event):
    """`at` is the wall-clock time of asking."""

    hashed: ClassVar[tuple[str, ...]] = ("version", "network", "at", "request", "by")

    request: Id
    """Chosen by the client, and never used for another. A second delivery changes nothing."""
    by: Label


class StartJob(Request):
    """The job's id will be `request`."""

    topic = "start-job"
    hashed = (*Request.hashed, "spec", "layers")

    spec: JobSpec
    layers: dict[LayerRole, str] = Field(default_factory=dict)
    """GeoJSON text for a seismic design, each in place of the settings' file. No path is ever accepted."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.layers and self.spec.kind != "seismic":
            raise ValueError("only a seismic design takes layers")
        if sum(len(text.encode()) for text in self.layers.values()) > MAX_UPLOAD_BYTES:
            raise ValueError(f"the layers exceed {MAX_UPLOAD_BYTES >> 20} MB. List them in the settings")
        return self


class CancelJob(Request):
    topic = "cancel-job"
    hashed = (*Request.hashed, "job")

    job: Id


class DecideProposal(Request):
    """Approve an open proposal, or reject it. Rejecting an approved one calls off the moves still to make."""

    topic = "decide-proposal"
    hashed = (*Request.hashed, "proposal", "approve")

    proposal: Id
    approve: bool


class ConfirmMove(Request):
    """A move of an approved proposal has been made. Any order will do. The fleet gets a new version."""

    topic = "confirm-move"
    hashed = (*Request.hashed, "proposal", "move", "sensor", "unit")

    proposal: Id
    move: int
    """`Move.number`."""
    sensor: Label | None = None
    """For a spare: the id under which it reports, if not the proposed one."""
    unit: Label | None = None
    """For a spare: the unit in which it reports, if not metres."""


class Answer(Record):
    request: str
    refusal: str | None = None
    """Why it was not done, in words for the user."""


class Job(Record):
    """Times are the wall clock's."""

    id: str
    spec: JobSpec
    by: str | None
    """None if the service started it by itself."""
    reason: str = ""
    """What made the service start it."""
    state: Literal["queued", "running", "done", "failed", "cancelled"] = "queued"
    requested_at: Instant
    started_at: Instant | None = None
    ended_at: Instant | None = None
    stage: str = ""
    best: float | None = None
    """The lowest value so far of what is being minimised."""
    lower_bound: float | None = None
    minimised: str = ""
    """What `best` and `lower_bound` measure, in words. It can change from one stage to the next."""
    unit: str = ""
    """Theirs: `loggers`, `share` (0 to 1), `nats`, `m`, or `cost` (in the money of the table of costs)."""
    located: float | None = None
    """With `nats`: the estimated share of leaks that the best plan so far would place within 300 m."""
    summary: str = ""
    """The outcome in a sentence, or why the job failed."""


class Move(Record):
    number: int
    """From 1."""
    action: Literal["remove", "move", "install"]
    """Take a failed sensor out, move a working one, or put out a spare."""
    sensor: str
    from_site: str | None
    to_site: str | None
    located: float | None = None
    """The estimated share of leaks placed within 300 m, after this move and those before it."""
    confirmed_by: str | None = None
    confirmed_at: Instant | None = None
    fleet: int | None = None
    """The version of the fleet that its confirmation made."""


class Proposal(Record):
    id: str
    """That of the job, whose result has the map."""
    reason: str
    state: Literal["open", "approved", "rejected", "done", "outdated"] = "open"
    """An open one is outdated by a newer one, by a change of fleet, or by its faulty sensor's recovery."""
    proposed_at: Instant
    fleet: int
    """The version that it starts from."""
    moves: list[Move]
    located_before: float | None = None
    """As `Move.located`, for the sensors that still work."""
    located_after: float | None = None
    decided_by: str | None = None
    decided_at: Instant | None = None


class PlanningStatus(Event):
    """The whole present state, each list newest first. Retained; sent on each change, progress included."""

    topic = "planning-status"

    jobs: list[Job]
    proposals: list[Proposal]
    answers: list[Answer]
    """To the latest 100 requests."""
    layers: list[LayerRole]
    """Those in the settings. A seismic design needs liquefaction or faults, from there or uploaded."""


class FleetChange(Record):
    """One confirmed move. A sensor that moves is both `removed` and `added`."""

    number: int
    """The version that this change makes. The sensors file is version 1."""
    since: Instant
    """In the readings' time, on a half hour. `removed` counts up to it, and `added` from an hour after it."""
    removed: Sensor | None = None
    added: Sensor | None = None


class Fleet(Event):
    """Retained, and sent with each new version."""

    topic = "fleet"

    number: int
    sensors: list[Sensor]
    """Once all the changes are made."""
    changes: list[FleetChange]


class ChangesPostponed(Event):
    """Detection had passed these changes' times when it heard of them, and made them at these instead."""

    topic = "changes-postponed"

    since: dict[int, Instant]


class Series(Record):
    name: str
    points: list[tuple[float, float]]


class Curve(Record):
    x_label: str
    y_label: str
    series: list[Series]


class JobResult(Record):
    version: Literal[1] = 1
    job: str
    summary: str
    warnings: list[str]
    curve: Curve
    geojson: dict[str, Any]
    """A FeatureCollection. Each feature's `kind` says what else it has:

    - `sensor`: `id` (the junction), `status` (installed, new or failed)
    - `move`: `order`, `from`, `to`
    - `pipe`, in a placement or redeployment: `id`, `seen`, `set` (pipes of one set look alike), `set_pipes`
    - `replace`, a pipe in a seismic design: `id`, `installment`, `cost`, `length_m`
    - `customer`: `id`, `node`, `status`; `source`: `node`; `hazard`: `hazard` (liquefaction or fault)
    """
    in_degrees: bool
    """Whether the points are longitude and latitude. Otherwise they are in the model's coordinates."""
    details: dict[str, Any]
    """The answer as `mainswatch place`, `redeploy` or `srpn` gives it with --json."""


class SendResult(Event):
    """Ask for a finished job's result. Ask again if its parts do not all come."""

    topic = "send-result"

    job: Id


class ResultPart(Event):
    topic = "result-part"

    job: str
    part: int
    """From 0."""
    parts: int
    data: str


def packed(result: JobResult) -> bytes:
    return zlib.compress(result.model_dump_json().encode())


def in_parts(asked: SendResult, data: bytes) -> list[ResultPart]:
    starts = range(0, len(data), PART_BYTES)
    return [
        ResultPart(
            network=asked.network,
            at=asked.at,
            job=asked.job,
            part=part,
            parts=len(starts),
            data=base64.b64encode(data[start : start + PART_BYTES]).decode(),
        )
        for part, start in enumerate(starts)
    ]


def assembled(parts: Iterable[ResultPart]) -> JobResult | None:
    """Return the result from one job's parts, in any order and with repeats, or None while one is missing."""
    have = {part.part: part for part in parts}
    if not have or set(have) != set(range(next(iter(have.values())).parts)):
        return None
    data = b"".join(base64.b64decode(have[part].data) for part in range(len(have)))
    return JobResult.model_validate_json(zlib.decompress(data))
