"""Authenticate callers by password, API token or console session, without delaying other requests."""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from hashlib import blake2s

from asdp.core.auth import suspensions, tokens
from asdp.core.auth.crypto import PasswordVerifier, SecretKey, StoredPassword
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Actor
from asdp.core.concurrency.queues import BatchQueue, SingleFlight
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy

FRESH_FOR_S = 1
"""How long the stored passwords are cached. Another node may change one, so a caller checks `matched_hash` too."""
_WRONG_EVERY_S = 0.25

_GetActors = Callable[[Transaction, Collection[str]], Mapping[str, Actor]]


class PasswordAuthenticator:
    """Checks one kind of login, such as providers'. The usual path needs no query and no Argon2."""

    def __init__(
        self,
        database: Database,
        secret_key: SecretKey,
        passwords: Callable[[Transaction], dict[str, StoredPassword]],
        *,
        suspended_as: suspensions.LoginKind | None = None,
    ) -> None:
        self._passwords = passwords
        self._login_kind = suspended_as
        self._database = database
        self._secret_key = secret_key
        self._verifier = PasswordVerifier()
        self._loads = SingleFlight("logins", self._load)
        self._stored: dict[str, StoredPassword] = {}
        self._suspended: set[tuple[str, str]] = set()
        self._verified: dict[str, tuple[str, bytes]] = {}
        """The stored hash that each username last matched, and a keyed hash of the password that did."""
        self._keyed_hash = blake2s(key=secrets.token_bytes(32))
        self._refresh: asyncio.Future[None] | None = None
        self._loaded_at = self._changed_at = self._next_retry_at = float("-inf")

    def invalidate(self) -> None:
        """Reload the passwords before the next check, because one has been added or changed."""
        self._changed_at = time.monotonic()

    def has_username(self, username: str) -> bool:
        return username in self._stored

    def matched_hash(self, username: str) -> str:
        """Return the stored hash that this username's login has just been verified against."""
        return self._verified[username][0]

    def is_cached(self, login: Login) -> bool:
        """Return True if the login is known to be right, without waiting. After False, call `verify`."""
        age = time.monotonic() - self._loaded_at
        if age >= FRESH_FOR_S or self._changed_at >= self._loaded_at:
            return False
        if age >= FRESH_FOR_S / 2 and (self._refresh is None or self._refresh.done()):  # Reload early, so nobody waits.
            self._refresh = self._loads.call()
            self._refresh.add_done_callback(asyncio.Future.exception)  # A failure is left for `verify` to meet.
        return self._verified_before(login)

    async def verify(self, login: Login) -> bool:
        """Return True if the login is right. Raise `Busy` if a restore has suspended it.

        A wrong password is nearly always rejected by its tag, so a flood of them puts nobody in a queue for Argon2.
        """
        if not self._may_be_right(login) and self._stored and self._loaded_at > self._changed_at:
            # The password may be new. Wrong ones wait together for the next reload, which also slows guessing.
            now = time.monotonic()
            if now >= self._next_retry_at:
                self._next_retry_at = max(now, self._next_retry_at + _WRONG_EVERY_S)
            await asyncio.sleep(self._next_retry_at - now)
        await self._loads.call()
        if self._verified_before(login):
            return True
        if not self._may_be_right(login):
            return False
        stored = self._stored[login.username]
        if not await self._verifier.verify(name=login.username, stored=stored.hash, password=login.password):
            return False
        if (login.username, stored.hash) in self._suspended:
            raise Busy(f"the login is {suspensions.REASON}")  # So that the sender keeps the message.
        self._verified[login.username] = stored.hash, self._digest(login)
        return True

    async def close(self) -> None:
        await self._loads.close()
        self._verifier.close()

    def _verified_before(self, login: Login) -> bool:
        stored = self._stored.get(login.username)
        return stored is not None and self._verified.get(login.username) == (stored.hash, self._digest(login))

    def _digest(self, login: Login) -> bytes:
        keyed = self._keyed_hash.copy()
        keyed.update(login.password.encode())
        return keyed.digest()

    def _may_be_right(self, login: Login) -> bool:
        stored = self._stored.get(login.username)
        tag = self._secret_key.password_tag(login)
        return stored is not None and stored.tag in (None, tag)

    def _load(self) -> None:
        began = time.monotonic()
        with self._database.read(brief=True) as tx:
            self._suspended = suspensions.list_suspended(tx, self._login_kind) if self._login_kind else set()
            self._stored = self._passwords(tx)
            self._loaded_at = began


class TokenAuthenticator:
    """Finds who holds a token or a session. Lookups share a query, so a flood takes no thread from a cease."""

    def __init__(self, database: Database, get_session_actors: _GetActors) -> None:
        self._database = database
        self._tokens = BatchQueue("tokens", partial(self._look_up, tokens.get_actors))
        self._sessions = BatchQueue("sessions", partial(self._look_up, get_session_actors))

    async def authenticate_token(self, token: str) -> Actor | None:
        return await self._tokens.submit(token)

    async def authenticate_session(self, secret: str) -> Actor | None:
        return await self._sessions.submit(secret)

    async def close(self) -> None:
        await self._tokens.close()
        await self._sessions.close()

    def _look_up(self, get_actors: _GetActors, secrets: Sequence[str]) -> list[Actor | None]:
        actors = self._database.quick_read(get_actors, set(secrets))
        return [actors.get(secret) for secret in secrets]
