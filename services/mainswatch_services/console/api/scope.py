"""What routes share: the network in the path, and paging."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Query, Request

from mainswatch.events.base import Record
from mainswatch_services.console.desk import Desk
from mainswatch_services.console.survey import Survey

T = TypeVar("T")


def network_router(tag: str) -> APIRouter:
    return APIRouter(
        prefix="/api/v1/networks/{name}", tags=[tag], responses={404: {"description": "Not found"}}
    )


async def _desk(request: Request) -> Desk:
    desk: Desk = request.app.state.desk
    if desk.runtime.workers.stopping.is_set():  # its files are closed before the server is
        raise HTTPException(503, "The console is stopping.", {"Retry-After": "5"})
    return desk


TheDesk = Annotated[Desk, Depends(_desk)]


async def _survey(name: str, desk: TheDesk) -> Survey:
    return found(desk.surveys.get(name), "network")


TheNetwork = Annotated[Survey, Depends(_survey)]


def found(thing: T | None, what: str) -> T:
    if thing is None:
        raise HTTPException(404, f"No such {what}.")
    return thing


class Page(Record, Generic[T]):
    items: list[T]
    total: int
    next_offset: int | None
    """Null on the last page."""


@dataclass(frozen=True)
class Slice:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0

    def page(self, items: Sequence[T], total: int) -> Page[T]:
        end = self.offset + self.limit
        return Page(items=list(items), total=total, next_offset=end if end < total else None)

    def of(self, everything: Sequence[T]) -> Page[T]:
        return self.page(everything[self.offset : self.offset + self.limit], len(everything))


Paging = Annotated[Slice, Depends()]
