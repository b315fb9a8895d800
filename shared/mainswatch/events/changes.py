"""Changes in a network that are not leaks."""

from typing import Literal

from pydantic import Field

from mainswatch.events.base import Event, Instant, Record

ChangeKind = Literal["closure", "opening", "setpoint", "draw", "unexplained"]
ElementKind = Literal["pipe", "pump", "valve", "junction", "reservoir", "tank"]


class ElementCandidate(Record):
    element: str
    probability: float


class NetworkChange(Record):
    """A link shut or opened, a setpoint changed, water drawn for a while, or a change that no cause fits."""

    change: str
    """Its id, which stays the same in a replay."""
    kind: ChangeKind
    element: str | None
    """The likeliest link; for a draw, the likeliest junction; for a source's head, the reservoir."""
    opened_at: Instant
    """The time of the newest reading that the first report rests on."""
    began_at: Instant
    ended_at: Instant | None = None
    candidates: list[ElementCandidate] = Field(default_factory=list)
    """The likeliest elements, best first."""
    size: float | None = None
    """How far a setpoint moved, or how much is drawn."""
    unit: Literal["m", "m3/h", ""] = ""
    recurring: bool = False
    """True for a customer who draws again and again at one place."""
    note: str = ""


class NetworkChanged(Event, NetworkChange):
    """The whole present state of one change. A later one with the same `change` replaces it."""

    topic = "network-change"
    hashed = ("network", "at", "change", "kind", "element", "ended_at")

    def state(self) -> NetworkChange:
        """Return the change as a report lists it."""
        return NetworkChange(**self.model_dump(include=set(NetworkChange.model_fields)))
