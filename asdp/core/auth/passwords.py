"""Argon2 password hashes, and a verifier that is fast enough to sit in front of every message."""

import asyncio
import hashlib
import hmac
import secrets
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError

from asdp.core.errors import Busy

MAX_WAITING = 256
_REMEMBERED = 20_000

# OWASP's first recommended setting for Argon2id.
_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class Password(NamedTuple):
    """As it is stored."""

    hash: str
    tag: str | None


def hash_password(password: str) -> str:
    return _hasher.hash(password)


def digest(secret: str) -> str:
    """For a token or a session. One is 256 random bits, so a plain SHA-256 is enough to keep it."""
    return hashlib.sha256(secret.encode()).hexdigest()


def matches(stored: str | None, password: str) -> bool:
    """With no stored hash it takes as long as with one, so that timing does not show which names exist."""
    try:
        return _hasher.verify(stored or _decoy(), password) and stored is not None
    except VerifyMismatchError:
        return False


class Verifier:
    """Remembers each verdict under a keyed hash. A new password has a new stored hash, so nothing goes stale."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._verdicts: OrderedDict[bytes, bool] = OrderedDict()
        self._waiting: dict[bytes, asyncio.Future[bool]] = {}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="passwords")

    async def verify(self, *, name: str, stored: str | None, password: str) -> bool:
        key = hmac.digest(self._key, f"{name}\0{stored}\0{password}".encode(), "sha256")
        if key in self._verdicts:
            self._verdicts.move_to_end(key)
            return self._verdicts[key]
        if key not in self._waiting:
            if len(self._waiting) >= MAX_WAITING:
                raise Busy(f"{MAX_WAITING} new passwords are already waiting to be checked")
            self._waiting[key] = asyncio.get_running_loop().run_in_executor(self._thread, matches, stored, password)
        try:
            self._verdicts[key] = verdict = await asyncio.shield(self._waiting[key])
        finally:
            self._waiting.pop(key, None)
        if len(self._verdicts) > _REMEMBERED:
            self._verdicts.popitem(last=False)
        return verdict

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)


@cache
def _decoy() -> str:
    return hash_password(secrets.token_urlsafe())
