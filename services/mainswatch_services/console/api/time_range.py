"""The span of time that a chart's route is asked for."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import Depends, HTTPException, Query

from mainswatch.events.base import Instant
from mainswatch.events.delivery import HALF_HOUR_S

FIRST_YEAR, LAST_YEAR = 1970, 2199
USUAL_HOURS, MOST_HOURS = 48.0, 50 * 366 * 24.0


def check_dates(*days: date | None) -> None:
    if not all(FIRST_YEAR <= day.year <= LAST_YEAR for day in days if day):
        raise HTTPException(422, f"Give dates in the years {FIRST_YEAR} to {LAST_YEAR}.")


@dataclass(frozen=True)
class Range:
    since: Annotated[Instant | None, Query(description="With its zone, as in 2024-02-05T00:00Z.")] = None
    until: Annotated[Instant | None, Query(description="By default, as far as has been judged.")] = None
    hours: Annotated[
        float | None, Query(ge=0.5, le=MOST_HOURS, description="Instead of `since`. By default, 48.")
    ] = None

    def seconds(self, judged_s: float) -> tuple[float, float]:
        """Return its start and end. A number of `hours` is counted back from `judged_s` at the latest."""
        if not self.since:
            asked_s = max(self.until.timestamp(), 0.0) if self.until else judged_s
            until_s = min(asked_s, judged_s + HALF_HOUR_S)
            return until_s - (self.hours or USUAL_HOURS) * 3600, until_s
        if self.hours:
            raise HTTPException(422, "Give since or hours, not both.")
        check_dates(self.since.date(), self.until.date() if self.until else None)
        if self.until and self.until <= self.since:
            raise HTTPException(422, "The range must end after it starts.")
        since_s = self.since.timestamp()
        return since_s, self.until.timestamp() if self.until else max(judged_s, since_s + HALF_HOUR_S)


TimeRange = Annotated[Range, Depends()]
LocalDate = Annotated[date | None, Query(description="A local date, as in 2024-02-05. It is included.")]


@dataclass(frozen=True)
class Dates:
    since: LocalDate = None
    until: LocalDate = None

    def __post_init__(self) -> None:
        check_dates(self.since, self.until)
        if self.since and self.until and self.until < self.since:
            raise HTTPException(422, "The range must not end before it starts.")


LocalDates = Annotated[Dates, Depends()]
