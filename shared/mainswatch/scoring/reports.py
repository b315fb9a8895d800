"""The parts of a report that are scored. Another detector's report needs only these fields."""

import json
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from mainswatch.errors import InputError
from mainswatch.events.base import Instant, Record
from mainswatch.files import MB, read_file

MAX_REPORT_BYTES = 256 * MB
_ADVICE = "Give the output of `mainswatch analyze --json`."


class ListedPipe(Record):
    pipe: str


class ScoredIncident(Record):
    id: str = ""
    opened_at: Instant
    located_at: Instant | None = None
    pipe: str | None = None
    candidates: list[ListedPipe] = Field(default_factory=list)
    updated_at: Instant | None = None
    best_pipe: str | None = None
    probability_within_reach: float = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _located_in_a_pipe(self) -> Self:
        if self.located_at and not self.pipe:
            raise ValueError("it has a located_at but no pipe")
        return self


class ScoredFault(Record):
    sensor: str
    opened_at: Instant


class ScoredReport(Record):
    version: Literal[1] = 1
    incidents: list[ScoredIncident]
    sensor_faults: list[ScoredFault] = Field(default_factory=list)


def read_report(path: str | Path) -> ScoredReport:
    """Read JSON in UTF-8, or in the UTF-16 that PowerShell's `>` writes."""
    content = read_file(path, MAX_REPORT_BYTES)
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}: not JSON ({error.msg})" if error.doc.strip() else "line 1: it is empty"
        raise InputError(f"{path}, {cause}. {_ADVICE}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not JSON in Unicode. {_ADVICE}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: not an object with a list of incidents. {_ADVICE}")
    try:
        return ScoredReport.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}, {place.lstrip('.')}: {cause}. {_ADVICE}") from None
