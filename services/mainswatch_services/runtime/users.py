"""The users file: a line `NAME:ROLE:HASH` for each person's password or each program's token."""

import hashlib
import hmac
import os
import re
import secrets
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from mainswatch import InputError

ROLES = ("viewer", "operator")
HEADER = "# Mainswatch users, version 1. Change them with: mainswatch user --help"
LATER_HEADER = re.compile(r"# Mainswatch users, version (?!1\b)\d")
NAME = re.compile(r"\w[\w.@ -]{0,63}")
# A hash names its method, so that a later one can stand beside these.
HASH = re.compile(r"scrypt-15-8-3\$[0-9a-f]{32}\$[0-9a-f]{64}|sha256\$[0-9a-f]{64}")


class User(NamedTuple):
    name: str
    role: str
    hash: str


def hash_password(password: str, salt: bytes | None = None) -> str:
    salt = salt or secrets.token_bytes(16)
    # Keyboards differ in how they compose an accent.
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(typed, salt=salt, n=2**15, r=8, p=3, maxmem=2**26, dklen=32)
    return f"scrypt-15-8-3${salt.hex()}${key.hex()}"


def is_password_of(user: User | None, password: str) -> bool:
    """Take as long for a stranger as for a user, so that the time gives no name away."""
    stored = user.hash if user and user.hash.startswith("scrypt") else f"${'0' * 32}$"
    return hmac.compare_digest(hash_password(password, bytes.fromhex(stored.split("$")[1])), stored)


def make_token() -> str:
    return "mw_" + secrets.token_urlsafe(32)


def hash_token(token: str) -> str:
    """A token is 256 random bits, so a slow hash would add nothing."""
    return "sha256$" + hashlib.sha256(token.encode(errors="replace")).hexdigest()


def read_users(path: Path) -> dict[str, User]:
    """No message quotes a line, which may hold a password by mistake."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        cause = getattr(error, "strerror", "not UTF-8")
        raise InputError(f"{path}: {cause}. Make the users file with: mainswatch user NAME") from None
    users: dict[str, User] = {}
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if LATER_HEADER.match(line):
            raise InputError(f"{path} was written by a later Mainswatch. Upgrade to read it.")
        if not line or line.startswith("#"):
            continue
        fields = [field.strip() for field in line.split(":")]
        if len(fields) != 3 or not NAME.fullmatch(fields[0]) or not HASH.fullmatch(fields[2]):
            raise InputError(f"{path}, line {number}: not NAME:ROLE:HASH. Make it with: mainswatch user NAME")
        user = User(*fields)
        if user.role not in ROLES:
            raise InputError(f"{path}, line {number}: the role must be {' or '.join(ROLES)}.")
        if users.setdefault(user.name, user) is not user:
            raise InputError(f"{path}, line {number}: {user.name} is listed twice. Remove one line.")
    return users


def write_users(path: Path, users: Iterable[User]) -> None:
    """Replace the file in one step, since services read it as they run. A new one is its owner's alone."""
    path = path.resolve()
    with NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, delete=False) as draft:
        try:
            draft.write("\n".join([HEADER, *(":".join(user) for user in users)]) + "\n")
            draft.flush()
            if path.exists():
                before = path.stat()
                os.fchmod(draft.fileno(), before.st_mode)
                if os.geteuid() == 0:
                    os.fchown(draft.fileno(), before.st_uid, before.st_gid)
            os.fsync(draft.fileno())
            Path(draft.name).replace(path)
        finally:
            Path(draft.name).unlink(missing_ok=True)
