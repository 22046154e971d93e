"""Check a provider's or an agent's login, with no query and no Argon2 on the usual path."""

import asyncio
import secrets
import time
from collections.abc import Callable
from hashlib import blake2s

from asdp.core.auth import suspensions
from asdp.core.auth.login import Login
from asdp.core.auth.passwords import Password, Verifier
from asdp.core.auth.vault import Vault
from asdp.core.concurrency.grouping import Shared
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy

FRESH_FOR_S = 1
"""How long an old password can outlive its change on another node, with no Redis to say so."""

_WRONG_EVERY_S = 0.25


class Logins:
    def __init__(
        self,
        database: Database,
        vault: Vault,
        passwords: Callable[[Transaction], dict[str, Password]],
        *,
        suspended_as: suspensions.Kind | None = None,
        add_tag: Callable[[Transaction, str, Password], None] | None = None,
    ) -> None:
        self._passwords, self._kind, self._add_tag = passwords, suspended_as, add_tag
        self._database, self._vault, self._verifier = database, vault, Verifier()
        self._loads = Shared("logins", self._load)
        self._stored: dict[str, Password] = {}
        self._suspended: set[tuple[str, str]] = set()
        self._good: dict[str, tuple[str, bytes]] = {}
        """The stored hash that each username last matched, and a keyed hash of the password that did."""
        self._keyed = blake2s(key=secrets.token_bytes(32))
        self._early: asyncio.Future[None] | None = None
        self._loaded_at = self._changed_at = self._wrong_at = float("-inf")

    def forget(self) -> None:
        """A login has been added, or its password changed."""
        self._changed_at = time.monotonic()

    def knows(self, username: str) -> bool:
        return username in self._stored

    def matched_hash(self, username: str) -> str:
        """Just after a login has been found good."""
        return self._good[username][0]

    def remembers(self, login: Login) -> bool:
        """It is good, with no need to wait. False only means that `verify` must say."""
        age = time.monotonic() - self._loaded_at
        if age >= FRESH_FOR_S or self._changed_at >= self._loaded_at:
            return False
        if age >= FRESH_FOR_S / 2 and (self._early is None or self._early.done()):  # So that nobody has to wait for it.
            self._early = self._loads.ask()
            self._early.add_done_callback(asyncio.Future.exception)  # The next to need it meets the failure too.
        return self._matched_before(login)

    async def verify(self, login: Login) -> bool:
        """A wrong password is nearly always told by its tag, so a flood of them puts nobody in a queue for Argon2."""
        if not self._may_be_right(login) and self._stored:
            # It may be a new one. Guesses wait for the next look together, which slows them too.
            now = time.monotonic()
            self._wrong_at = self._wrong_at if now < self._wrong_at else max(now, self._wrong_at + _WRONG_EVERY_S)
            await asyncio.sleep(self._wrong_at - now)
        await self._loads.ask()
        if self._matched_before(login):
            return True
        if not self._may_be_right(login):
            return False
        stored = self._stored[login.username]
        if not await self._verifier.verify(name=login.username, stored=stored.hash, password=login.password):
            return False
        if (login.username, stored.hash) in self._suspended:
            raise Busy(f"the login is {suspensions.WHY}")  # So that the sender keeps the message.
        first, self._good[login.username] = not self._matched_before(login), (stored.hash, self._digest(login))
        if first and stored.tag is None and self._add_tag:  # From an earlier release.
            tagged = Password(stored.hash, self._vault.password_tag(login))
            await self._database.commit_async(self._add_tag, login.username, tagged)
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
        stored, tag = self._stored.get(login.username), self._vault.password_tag(login)
        return stored is not None and stored.tag in (None, tag)

    def _load(self) -> None:
        began = time.monotonic()
        with self._database.read(brief=True) as tx:
            self._suspended = suspensions.of_kind(tx, self._kind) if self._kind else set()
            self._stored, self._loaded_at = self._passwords(tx), began
