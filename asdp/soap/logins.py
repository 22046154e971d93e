"""Check a provider's login, with no query and no Argon2 on the usual path."""

import asyncio
import time

from asdp.core.database import Database
from asdp.core.login import Login
from asdp.core.passwords import Verifier
from asdp.stor.store import providers

_FRESH_FOR_S = 2


class Logins:
    def __init__(self, database: Database) -> None:
        self._database, self._verifier = database, Verifier()
        self._hashes: dict[str, str] = {}
        self._stale_at = 0.0
        self._changes = 0
        self._loading = asyncio.Lock()

    def forget(self) -> None:
        """A provider has been added, or its password changed."""
        self._changes += 1
        self._stale_at = 0

    def knows(self, username: str) -> bool:
        return username in self._hashes

    async def verify(self, login: Login) -> bool:
        if time.monotonic() >= self._stale_at:
            await self._load()
        stored = self._hashes.get(login.username)
        return await self._verifier.verify(name=login.username, stored=stored, password=login.password)

    def close(self) -> None:
        self._verifier.close()

    async def _load(self) -> None:
        async with self._loading:
            while time.monotonic() >= self._stale_at:
                changes = self._changes
                self._hashes = await self._database.query_off_loop(providers.password_hashes)
                if changes == self._changes:
                    self._stale_at = time.monotonic() + _FRESH_FOR_S
