"""What every HTTP request must pass before any route sees it.

A route finds the caller's name in `request.state.user`, which is None where no users are configured, and
`request.state.role`. A viewer may only GET, so a route that changes anything must take another method.
"""

import asyncio
from contextlib import suppress

from pydantic_core import from_json
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mainswatch_services.runtime.login import Login, too_many
from mainswatch_services.runtime.rates import Allowance
from mainswatch_services.runtime.settings import Settings
from mainswatch_services.runtime.sites import is_cross_site, is_own_host

OPEN_ROUTES = ("/healthz", "/readyz")
READING_METHODS = ("GET", "HEAD")
USUAL_REQUESTS_PER_S, BURST_S = 200, 10
CHALLENGE = {"WWW-Authenticate": 'Basic realm="Mainswatch", charset="UTF-8"'}
SAFETY_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._hosts = set(settings.allowed_hosts.lower().replace(",", " ").split())
        self._login = Login(settings.users_file) if settings.users_file else None
        per_s = settings.max_requests_per_s or (USUAL_REQUESTS_PER_S if self._login else None)
        self._requests = Allowance(per_s, max(per_s * BURST_S, 1)) if per_s else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in SAFETY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        try:
            self._check_site(request.method, request.headers)
            await self._admit(request)
            body = b"" if request.method in READING_METHODS else await self._body(request)
        except HTTPException as refusal:
            answer = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            return await answer(scope, receive, send_safely)
        except ClientDisconnect:
            return None
        unread = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, receive_again, send_safely)

    def _check_site(self, method: str, headers: Headers) -> None:
        if not is_own_host(headers.get("host", "localhost"), self._settings.host, self._hosts):
            raise HTTPException(403, "This server does not go by that name. Add it to --allowed-hosts.")
        if is_cross_site(method, headers):
            raise HTTPException(403, "Requests from other web sites are refused.")

    async def _admit(self, request: Request) -> None:
        address = request.client.host if request.client else ""
        authorization = request.headers.get("authorization", "")
        user = await self._login.identify(authorization, address) if self._login else None
        request.state.user = user and user.name
        request.state.role = user.role if user else None if self._login else "operator"
        if request.scope["path"] in OPEN_ROUTES and request.method in READING_METHODS:
            return
        if self._requests:
            if wait_s := self._requests.wait_s(user or address):
                raise too_many("requests", wait_s)
            self._requests.spend(user or address)
        if request.state.role is None:
            raise HTTPException(401, "Give a name and a password, or a bearer token.", CHALLENGE)
        if request.state.role != "operator" and request.method not in READING_METHODS:
            raise HTTPException(403, "A viewer may only look. This needs an operator.")

    async def _body(self, request: Request) -> bytes:
        limit_mb = self._settings.max_upload_mb
        too_large = HTTPException(413, f"The request is larger than max_upload_mb, {limit_mb:g} MB.")
        with suppress(ValueError):
            if int(request.headers.get("content-length", 0)) > limit_mb * 2**20:
                raise too_large
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit_mb * 2**20:
                raise too_large
        if body and request.headers.get("content-type", "").partition(";")[0].strip().lower().endswith(
            "json"
        ):
            await asyncio.to_thread(_check_json, body)
        return bytes(body)


def _check_json(body: bytearray) -> None:
    """Refuse what Python's own parser would let through: NaN, half a surrogate pair, and deep nesting."""
    try:
        from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise HTTPException(422, f"The body is not JSON: {error}.") from None
