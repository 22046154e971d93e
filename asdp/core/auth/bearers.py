"""Who holds a token or a session. Lookups share a query, so a flood of wrong ones takes no thread from a cease."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from asdp.core.auth import sessions, tokens
from asdp.core.auth.roles import Actor
from asdp.core.concurrency.grouping import Grouped
from asdp.core.db.database import Database, Transaction


class Bearers:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._tokens = Grouped("tokens", partial(self._look_up, tokens.bearers_of))
        self._sessions = Grouped("sessions", partial(self._look_up, sessions.holders_of))

    async def of_token(self, token: str) -> Actor | None:
        return await self._tokens.submit(token)

    async def of_session(self, secret: str) -> Actor | None:
        return await self._sessions.submit(secret)

    async def close(self) -> None:
        await self._tokens.close()
        await self._sessions.close()

    def _look_up(
        self, holders: Callable[[Transaction, Collection[str]], Mapping[str, Actor]], secrets: Sequence[str]
    ) -> list[Actor | None]:
        found = self._database.quick_read(holders, set(secrets))
        return [found.get(each) for each in secrets]
