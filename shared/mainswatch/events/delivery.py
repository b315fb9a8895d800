"""The events that move work along: from ingest to detection, and from detection to the record and back."""

from pydantic import Field

from mainswatch.events.base import Event, Instant, digest
from mainswatch.events.findings import Anomaly, Location
from mainswatch.events.report import Incident

HALF_HOUR_S = 1800


class Stored(Event):
    """Readings are in the store. `at` is the newest one's time; the others are seconds since 1970."""

    topic = "stored"

    half_hours: dict[int, int]
    """How many readings fell in each half hour, by its end."""
    newest_s: dict[str, float]
    """For each sensor among them."""
    gateways: dict[str, list[str]] = Field(default_factory=dict)
    """The sensors that each gateway brought."""


class ChainedAnomaly(Anomaly):
    """An anomaly as it travels. A broker may lose one, and the order decides where the crew is sent."""

    follows: Instant | None = None
    """The time of the incident's previous anomaly, if that is not known to be recorded."""


class ChainedLocation(Location):
    follows: Instant | None = None


class Recorded(Event):
    """Alerting has these findings on disk, so detection need not send them again."""

    topic = "recorded"

    receipts: list[str]


class SetAside(Event):
    """The findings that detection has set aside because they could not be recorded. `at` is the real time.

    Alerting answers with `Recorded`, which also shows that it has had its turn at what was sent before.
    """

    topic = "set-aside"
    hashed = ("network", "at")

    findings: dict[str, int]
    """How many of each topic. Empty if there are none."""


class IncidentChanged(Event):
    """The whole present state of an incident. It may come twice."""

    topic = "incident"

    incident: Incident


def receipt(finding: Event) -> str:
    """Return what names a finding in `Recorded`. An anomaly and its location have the same.

    Detection and alerting may be of different versions, so it rests only on fields that both know.
    """
    if isinstance(finding, Anomaly | Location):
        return digest(finding.incident, finding.at, finding.ended_at)
    return finding.digest_of({name: getattr(finding, name) for name in finding.hashed})
