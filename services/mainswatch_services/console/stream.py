"""The live stream, as server-sent events."""

import asyncio
import secrets
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable

KEPT = 256
POLL_S, PING_S = 0.1, 5.0
KEPT_FOR_S = 600.0
"""How long after its last client has left a stream still keeps events."""


class Stream:
    """One network's latest events. A client that comes back with its last id gets those that it missed."""

    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._lock = threading.Lock()
        self._run = secrets.token_hex(4)
        self._count = 0
        self._latest: deque[str] = deque(maxlen=KEPT)
        self.followed_s = time.monotonic()

    def add(self, kind: str, document: str) -> None:
        with self._lock:
            self._count += 1
            self._latest.append(self._message(kind, document))

    async def follow(self, last_id: str | None) -> AsyncIterator[str]:
        run, _, number = (last_id or "").partition("-")
        seen = int(number) if run == self._run and number.isdecimal() and len(number) < 18 else -1
        ping_at = 0.0
        while not self._stopping.is_set():
            self.followed_s = time.monotonic()
            seen, messages = self._after(seen)
            if time.monotonic() >= ping_at:
                ping_at = time.monotonic() + PING_S
                messages.append("retry: 2000\nevent: ping\ndata: {}\n\n")
            if messages:
                yield "".join(messages)
            await asyncio.sleep(POLL_S)

    def _after(self, seen: int) -> tuple[int, list[str]]:
        with self._lock:
            missed = self._count - seen
            if seen < 0 or not 0 <= missed <= len(self._latest):
                return self._count, [self._message("reset", "{}")]
            return self._count, [self._latest[-back] for back in range(missed, 0, -1)]

    def _message(self, kind: str, document: str) -> str:
        return f"id: {self._run}-{self._count}\nevent: {kind}\ndata: {document}\n\n"


class Streams:
    """The streams that somebody follows. The events of a thousand others would fill the memory."""

    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._lock = threading.Lock()
        self._streams: dict[str, Stream] = {}

    async def follow(self, name: str, last_id: str | None) -> AsyncIterator[str]:
        with self._lock:
            stream = self._streams.setdefault(name, Stream(self._stopping))
            stream.followed_s = time.monotonic()
        async for messages in stream.follow(last_id):
            yield messages
            # A client that stalled for too long has lost its stream, and must come back for a new one.
            if self._streams.get(name) is not stream:
                return

    def add(self, name: str, kind: str, document: Callable[[], str]) -> None:
        if stream := self._streams.get(name):
            stream.add(kind, document())

    def names(self) -> list[str]:
        with self._lock:
            return list(self._streams)

    def drop_unfollowed(self) -> None:
        with self._lock:
            since_s = time.monotonic() - KEPT_FOR_S
            self._streams = {name: one for name, one in self._streams.items() if one.followed_s > since_s}
