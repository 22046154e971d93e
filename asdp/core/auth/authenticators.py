"""Authenticators."""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from hashlib import blake2s

from asdp.core.auth import suspensions, tokens, users
from asdp.core.auth.crypto import PasswordVerifier, SecretKey, StoredPassword
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Actor
from asdp.core.concurrency.queues import BatchQueue, SingleFlight
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy

FRESH_FOR_S = 1
"""How long an old password can outlive its change on another node, with no Redis to say so."""

_WRONG_EVERY_S = 0.25


class PasswordAuthenticator:
    def __init__(
        self,
        database: Database,
        secret_key: SecretKey,
        passwords: Callable[[Transaction], dict[str, StoredPassword]],
        *,
        suspended_as: suspensions.LoginKind | None = None,
    ) -> None:
        self._passwords, self._kind = passwords, suspended_as
        self._database, self._secret_key, self._verifier = database, secret_key, PasswordVerifier()
        self._loads = SingleFlight("logins", self._load)
        self._stored: dict[str, StoredPassword] = {}
        self._suspended: set[tuple[str, str]] = set()
        self._good: dict[str, tuple[str, bytes]] = {}
        """The stored hash that each username last matched, and a keyed hash of the password that did."""
        self._keyed = blake2s(key=secrets.token_bytes(32))
        self._early: asyncio.Future[None] | None = None
        self._loaded_at = self._changed_at = self._wrong_at = float("-inf")

    def invalidate(self) -> None:
        """A login has been added, or its password changed."""
        self._changed_at = time.monotonic()

    def has_username(self, username: str) -> bool:
        return username in self._stored

    def matched_hash(self, username: str) -> str:
        """Just after a login has been found good."""
        return self._good[username][0]

    def is_cached(self, login: Login) -> bool:
        """It is good, with no need to wait. False only means that `verify` must say."""
        age = time.monotonic() - self._loaded_at
        if age >= FRESH_FOR_S or self._changed_at >= self._loaded_at:
            return False
        if age >= FRESH_FOR_S / 2 and (self._early is None or self._early.done()):  # So that nobody has to wait for it.
            self._early = self._loads.call()
            self._early.add_done_callback(asyncio.Future.exception)  # The next to need it meets the failure too.
        return self._matched_before(login)

    async def verify(self, login: Login) -> bool:
        """A wrong password is nearly always told by its tag, so a flood of them puts nobody in a queue for Argon2."""
        if not self._may_be_right(login) and self._stored:
            # It may be a new one. Guesses wait for the next look together, which slows them too.
            now = time.monotonic()
            self._wrong_at = self._wrong_at if now < self._wrong_at else max(now, self._wrong_at + _WRONG_EVERY_S)
            await asyncio.sleep(self._wrong_at - now)
        await self._loads.call()
        if self._matched_before(login):
            return True
        if not self._may_be_right(login):
            return False
        stored = self._stored[login.username]
        if not await self._verifier.verify(name=login.username, stored=stored.hash, password=login.password):
            return False
        if (login.username, stored.hash) in self._suspended:
            raise Busy(f"the login is {suspensions.REASON}")  # So that the sender keeps the message.
        self._good[login.username] = stored.hash, self._digest(login)
        return True

    async def close(self) -> None:
        await self._loads.close()
        self._verifier.close()

    def _matched_before(self, login: Login) -> bool:
        stored = self._stored.get(login.username)
        return stored is not None and self._good.get(login.username) == (stored.hash, self._digest(login))

    def _digest(self, login: Login) -> bytes:
        keyed = self._keyed.copy()
        keyed.update(login.password.encode())
        return keyed.digest()

    def _may_be_right(self, login: Login) -> bool:
        stored, tag = self._stored.get(login.username), self._secret_key.password_tag(login)
        return stored is not None and stored.tag in (None, tag)

    def _load(self) -> None:
        began = time.monotonic()
        with self._database.read(brief=True) as tx:
            self._suspended = suspensions.list_suspended(tx, self._kind) if self._kind else set()
            self._stored, self._loaded_at = self._passwords(tx), began


class TokenAuthenticator:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._tokens = BatchQueue("tokens", partial(self._look_up, tokens.get_actors))
        self._sessions = BatchQueue("sessions", partial(self._look_up, users.get_session_actors))

    async def authenticate_token(self, token: str) -> Actor | None:
        return await self._tokens.submit(token)

    async def authenticate_session(self, secret: str) -> Actor | None:
        return await self._sessions.submit(secret)

    async def close(self) -> None:
        await self._tokens.close()
        await self._sessions.close()

    def _look_up(
        self, holders: Callable[[Transaction, Collection[str]], Mapping[str, Actor]], secrets: Sequence[str]
    ) -> list[Actor | None]:
        found = self._database.quick_read(holders, set(secrets))
        return [found.get(each) for each in secrets]
