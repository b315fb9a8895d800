"""Who is calling: HTTP Basic, which a browser repeats for every fetch and stream, or a bearer token."""

import asyncio
import base64
import hmac
import logging
import math
import secrets
from pathlib import Path

from starlette.exceptions import HTTPException

from mainswatch import InputError
from mainswatch_services.runtime.rates import Allowance
from mainswatch_services.runtime.users import User, hash_token, is_password_of, read_users

log = logging.getLogger(__name__)

GUESSES_AT_ONCE, GUESSES_PER_S = 10, 0.1
MAX_AWAITING_HASH = 32


def too_many(what: str, wait_s: float) -> HTTPException:
    seconds = math.ceil(wait_s)
    return HTTPException(429, f"Too many {what}. Try again in {seconds} s.", {"Retry-After": str(seconds)})


class Login:
    """Follows the users file as it changes. While that cannot be read, nobody is let in."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._stamp_now()
        self._users = read_users(path)
        if not self._users:
            raise InputError(f"{path}: no users, so nobody could log in. Add one with: mainswatch user NAME")
        self._guesses = Allowance(GUESSES_PER_S, GUESSES_AT_ONCE)
        self._key = secrets.token_bytes(32)
        self._proven: dict[User, bytes] = {}
        self._hashing = asyncio.Lock()
        self._awaiting_hash = 0

    async def identify(self, authorization: str, address: str) -> User | None:
        self._refresh()
        scheme, _, given = authorization.strip().partition(" ")
        if scheme.lower() == "bearer":
            hashed = hash_token(given.strip())
            return next((user for user in self._users.values() if user.hash == hashed), None)
        try:
            name, _, password = base64.b64decode(given.strip(), validate=True).decode().partition(":")
        except ValueError:
            return None
        if scheme.lower() != "basic" or not password:
            return None
        user = self._users.get(name)
        if user and user.hash == hash_token(password):
            return user
        return user if await self._knows_password(user, password, (address, name[:64])) else None

    async def _knows_password(self, user: User | None, password: str, caller: tuple[str, str]) -> bool:
        """Hash one password at a time, as each takes 32 MB, and a right one only once."""
        proof = hmac.digest(self._key, password.encode(), "sha256")
        if self._was_proven(user, proof, caller):
            return True
        if self._awaiting_hash >= MAX_AWAITING_HASH:
            self._guesses.spend(caller)
            raise too_many("logins at once", 5)
        self._awaiting_hash += 1
        try:
            async with self._hashing:
                if self._was_proven(user, proof, caller):
                    return True
                if await asyncio.to_thread(is_password_of, user, password) and user:
                    self._proven[user] = proof
                    return True
                self._guesses.spend(caller)
        finally:
            self._awaiting_hash -= 1
        # An unknown name may be a password typed in the wrong box.
        log.warning("A login failed.", extra={"user": user and user.name, "address": caller[0]})
        return False

    def _was_proven(self, user: User | None, proof: bytes, caller: tuple[str, str]) -> bool:
        if wait_s := self._guesses.wait_s(caller):
            raise too_many("wrong passwords", wait_s)
        return user is not None and hmac.compare_digest(self._proven.get(user, b""), proof)

    def _refresh(self) -> None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._stamp = stamp
            try:
                self._users = read_users(self._path)
            except InputError as error:
                self._users = {}
                log.error("Letting nobody in: %s", error)

    def _stamp_now(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_ctime_ns, status.st_size
