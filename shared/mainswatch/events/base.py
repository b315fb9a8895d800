"""What all events share."""

import hashlib
from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict


def _in_utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise ValueError("in UTC, this time is not within the years 1 to 9999") from None


Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]


def instant(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def digest(*parts: object) -> str:
    """Return a short id that depends only on the parts."""
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


class Record(BaseModel):
    """Immutable data that travels or is stored as JSON. Fields from a later version are ignored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Event(Record):
    """A message between services, about one network."""

    topic: ClassVar[str]
    """The last part of the MQTT topic."""

    version: Literal[1] = 1
    network: str
    at: Instant
    """For what detection finds, the time of the newest reading that the event rests on."""

    @property
    def id(self) -> str:
        """Derived from the content, so a second delivery can be recognised."""
        return digest(self.topic, self.model_dump_json())
