"""`Reader`, through which one route serves both staff, who see everything, and an agent, which sees its own affairs."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from fastapi import Depends, Response
from fastapi.concurrency import run_in_threadpool
from pydantic_core import to_json

from asdp.core.concurrency.priority import giving_way
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.web.dependencies import Db

_ROWS_AT_ONCE = 500


class Reader(NamedTuple):
    agent: str | None
    """None for staff."""
    respond: Callable[[Callable[[Transaction], Response]], Awaitable[Response]]
    """Runs a function in a read transaction, in one of this kind of caller's threads."""

    async def json(self, read: Callable[[Transaction], object], *, exclude_none: bool = False) -> Response:
        """Reply with the views that `read` returns. FastAPI would write them on the event loop, and all at once."""
        dump = partial(to_json, by_alias=True, exclude_none=exclude_none)

        def write(tx: Transaction) -> Response:
            if isinstance(views := read(tx), Sequence):
                parts = (dump(rows)[1:-1] for rows in giving_way(batched(views, _ROWS_AT_ONCE)))
                return Response(b"[%b]" % b",".join(parts), media_type="application/json")
            return Response(dump(views), media_type="application/json")

        return await self.respond(write)


async def _staff_reader(database: Db) -> Reader:
    return Reader(None, lambda read: run_in_threadpool(partial(database.query, read)))


STAFF_READER: Any = Depends(_staff_reader)
