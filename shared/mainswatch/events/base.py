"""What all events share."""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict
from pydantic_core import to_json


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

    hashed: ClassVar[tuple[str, ...]] = ()
    """The fields that a stored hash has always covered, in their order. Once released, it never changes."""

    def content(self) -> dict[str, object]:
        """Return the fields for a hash. One that is not `hashed` counts only when it is not at its default.

        So a field that a later version adds leaves the hashes of earlier records as they were.
        """
        fields = type(self).model_fields
        others = [
            name
            for name in sorted(fields.keys() - set(self.hashed))
            if getattr(self, name) != fields[name].get_default(call_default_factory=True)
        ]
        return {name: _content(getattr(self, name)) for name in (*self.hashed, *others)}


def _content(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    return value.content() if isinstance(value, Record) else value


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
        """Derived from the content, so a second delivery can be recognised, by a later version too."""
        return self.digest_of(self.content())

    def digest_of(self, fields: Mapping[str, object]) -> str:
        return digest(self.topic, to_json(fields).decode())
