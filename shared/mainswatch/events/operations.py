"""What operators do, and what alerting tells them.

A console sends a `Request` (an `Action` or a `Silence`), and sends it again until an `Answer` bears its key,
because a broker may forget. It follows `AlertChanged` and `SilencesChanged`, and sends `Recap` whenever it
connects, so it need keep nothing else. Every text is the user's own: escape it where it is shown.
"""

from typing import Annotated, ClassVar, Literal, Self
from uuid import uuid4

from pydantic import Field, StringConstraints, model_validator

from mainswatch.events.base import Event, Instant, Record
from mainswatch.events.changes import ElementKind, NetworkChange
from mainswatch.events.findings import FaultKind
from mainswatch.events.report import Incident

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
"""The least urgent first."""
AlertKind = Literal[
    "leak",
    "sensor_fault",
    "quiet_gateway",
    "quiet_network",
    "network_change",
    "poor_coverage",
    "unrecorded_findings",
]
ActionKind = Literal["acknowledge", "assign", "note", "repaired", "false_alarm", "reopen"]
Step = Literal["opened", "located", "worsened", "escalated", "ended", "reopened"]
"""What people are notified of. `worsened` is a rise in severity."""

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Text = Annotated[str, StringConstraints(max_length=10_000)]


class Request(Event):
    """Something that an operator did. `at` is when, by the real clock."""

    hashed: ClassVar[tuple[str, ...]] = ("version", "network", "at", "key", "by")

    key: Name = Field(default_factory=lambda: uuid4().hex)
    """A request whose key has been seen changes nothing, and is answered again."""
    by: Name


class Action(Request):
    """Any kind but `note` also acknowledges. Only a leak can be closed, and only a false alarm reopened."""

    topic = "action"
    hashed = (*Request.hashed, "alert", "kind", "assignee", "pipe", "text")

    alert: Name
    """The alert's id, which for a leak is the incident's."""
    kind: ActionKind
    assignee: Name | None = None
    """For `assign`. None takes the assignment back."""
    pipe: Name | None = None
    """For `repaired`: where the leak was found, if that is known."""
    text: Text = ""
    """The note. Any other kind may carry one too."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "note" and not self.text.strip():
            raise ValueError("a note needs its text.")
        return self


class Silence(Request):
    """Planned work. Its alerts are recorded and shown, and people are told only of those that outlast it.

    With no area, pipes, sensors or gateways, it covers the whole network.
    """

    topic = "silence"
    hashed = (*Request.hashed, "starts_at", "ends_at", "area", "pipes", "sensors", "gateways", "reason")

    starts_at: Instant
    ends_at: Instant
    """By the real clock, or in a replay by the readings' dates: either will do."""
    area: list[tuple[float, float]] = Field(default_factory=list, max_length=10_000)
    """A polygon's corners, in the model's coordinates. It covers the pipes and sensors that it touches."""
    pipes: list[Name] = Field(default_factory=list)
    """Leaks within 300 m of these along the mains are covered."""
    sensors: list[Name] = Field(default_factory=list)
    gateways: list[Name] = Field(default_factory=list)
    reason: Text = ""

    @property
    def is_for_replay(self) -> bool:
        """One that was past when it was made is over only once the readings have passed it."""
        return self.ends_at <= self.at

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.ends_at <= self.starts_at:
            raise ValueError("a silence must end after it starts.")
        if 0 < len(self.area) < 3:
            raise ValueError("an area needs three corners or more.")
        return self


class LiftSilence(Request):
    """End a silence early."""

    topic = "lift-silence"
    hashed = (*Request.hashed, "silence")

    silence: Name
    """The silence's key."""


class Answer(Event):
    """A request is on disk, or is refused. It is published after the changes that it caused."""

    topic = "answer"

    key: str
    refusal: str | None = None
    """Why nothing was done, in words for the operator."""


class Recap(Event):
    """Asks for `SilencesChanged`, `Coverage`, `Calibrated`, and an `AlertChanged` for each alert."""

    topic = "recap"

    ended_revisions: int | None = None
    """The sum of `revision` over the network's ended alerts, as the asker has them.

    Revisions only rise, so if alerting has the same sum, none is missing and it sends only the open alerts.
    """


class HistoryEntry(Record):
    at: Instant
    """The readings' time for what was found, and the real clock's for what was done."""
    kind: Step | ActionKind | Literal["silenced", "revised"]
    by: str | None = None
    """None for the system itself."""
    assignee: str | None = None
    pipe: str | None = None
    text: str = ""


class Delivery(Record):
    """One notification to one receiver."""

    key: str
    receiver: str
    step: Step
    state: Literal["pending", "sent"]
    attempts: int = 0
    sent_at: Instant | None = None
    error: str | None = None
    """Why the last attempt failed."""


class Trend(Record):
    """What a leak's estimates, taken together, say of whether it still runs."""

    peak_m3h: float
    running_at: Instant
    """The time of the latest estimate that did not look like the fading trace of a flow that has stopped."""
    running_pipe: str | None
    """The best pipe of that estimate."""


class Alert(Record):
    """Something that needs a person, and how it has been handled."""

    id: str
    kind: AlertKind
    severity: Severity
    summary: str
    """One line of plain text, in metric units."""
    opened_at: Instant
    ended_at: Instant | None = None
    incident: Incident | None = None
    """For a leak. Closing it ends it."""
    trend: Trend | None = None
    """For a leak."""
    change: NetworkChange | None = None
    """For a network change."""
    element_kind: ElementKind | None = None
    """What the change's element is, since a node and a link may have the same id."""
    gateway: str | None = None
    sensors: list[str] = Field(default_factory=list)
    """The faulty sensor, or those that have gone quiet."""
    fault: FaultKind | None = None
    acknowledged_by: str | None = None
    acknowledged_at: Instant | None = None
    assignee: str | None = None
    closed_as: Literal["repaired", "false_alarm"] | None = None
    """An operator's verdict. A leak may also end by itself, and be given one afterwards."""
    repaired_pipe: str | None = None
    silenced_by: str | None = None
    """The key of the silence that holds its notifications back."""
    escalations: int = 0
    history: list[HistoryEntry] = Field(default_factory=list)
    """In the order in which it was recorded."""
    deliveries: list[Delivery] = Field(default_factory=list)
    revision: int = 0
    """Rises with every change. Of two copies, keep the higher."""


class AlertChanged(Event):
    """The whole present state of an alert. It may come twice."""

    topic = "alert"

    alert: Alert


class SilencesChanged(Event):
    """The network's silences that are neither lifted nor over. Retained; keep the one with the later `at`."""

    topic = "silences"

    silences: list[Silence]


class Verdict(Event):
    """From alerting to detection, again and again until `VerdictTaken`: an operator has closed a leak."""

    topic = "verdict"

    incident: str
    false_alarm: bool
    pipe: str | None = None
    reopenings: int = 0
    """The incident's."""
    is_open: bool = False
    """True if the operator has reopened it instead."""


class VerdictTaken(Event):
    """Detection has the verdict on disk."""

    topic = "verdict-taken"

    incident: str
    reopenings: int = 0
    is_open: bool = False
