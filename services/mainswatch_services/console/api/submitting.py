"""How a route that changes something hands its request over, and answers."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any
from uuid import uuid4

from fastapi import Depends, Header, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ConfigDict, ValidationError

from mainswatch.events import operations, planning
from mainswatch.events.base import Record
from mainswatch_services.console.api.scope import TheDesk, TheNetwork, found, network_router
from mainswatch_services.console.outbox import KeyReused, Receipt

router = network_router("requests")

STATUS = {"done": 200, "pending": 202, "refused": 409}
OUTCOMES: dict[int | str, dict[str, Any]] = {
    200: {"description": "Done"},
    202: {"description": "On disk, and to be done once its service answers", "model": Receipt},
    409: {"description": "Refused, and why", "model": Receipt},
}


class Signed(Record):
    model_config = ConfigDict(extra="forbid")

    by: operations.Name | None = None
    """Who does it. Needed only where nobody logs in: a login's name always takes its place."""


@dataclass(frozen=True)
class Submission:
    desk: TheDesk
    network: TheNetwork
    request: Request
    response: Response
    idempotency_key: Annotated[
        str | None,
        Header(pattern=r"^[A-Za-z0-9_-]{1,64}$", description="A request repeated with its key is done once."),
    ] = None
    wait_s: Annotated[float, Query(ge=0, le=60, description="How long to wait for the outcome.")] = 5.0

    async def __call__(
        self,
        kind: type[operations.Request | planning.Request],
        what: str,
        by: str | None,
        fields: Mapping[str, object],
    ) -> Receipt:
        by = self.request.state.user or by
        if not by:
            raise HTTPException(422, 'Say who does this: give your name as "by".')
        key, name = self.idempotency_key or uuid4().hex, self.network.name
        receipt = Receipt(key=key, what=what, by=by, at=datetime.now(UTC))
        keyed = {"key" if issubclass(kind, operations.Request) else "request": key}
        try:
            event = kind.model_validate({"network": name, "at": receipt.at, "by": by, **keyed, **fields})
            await asyncio.to_thread(self.desk.outbox.add, event, receipt)
        except ValidationError as error:
            raise RequestValidationError(error.errors()) from None
        except KeyReused:
            raise HTTPException(
                422, "That Idempotency-Key was used for another request. Give a new one."
            ) from None
        receipt = await self._outcome(key)
        self.response.status_code = STATUS[receipt.state]
        return receipt

    async def _outcome(self, key: str) -> Receipt:
        deadline = time.monotonic() + self.wait_s
        while True:
            receipt = found(
                await asyncio.to_thread(self.desk.outbox.receipt, self.network.name, key), "request"
            )
            stopping = self.desk.runtime.workers.stopping.is_set()
            if receipt.state != "pending" or stopping or time.monotonic() >= deadline:
                return receipt
            await asyncio.sleep(0.05)


Submit = Annotated[Submission, Depends()]


@router.get("/requests/{key}")
def read_request(key: str, desk: TheDesk, network: TheNetwork) -> Receipt:
    """What has become of a request that was answered with 202."""
    return found(desk.outbox.receipt(network.name, key), "request")
