"""Let a caller see what a command will touch, and make the command depend on that not having changed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, FastAPI, Query, Request
from fastapi.responses import JSONResponse

from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.web.context import Store

T = TypeVar("T")

_DRY_RUN = "Change nothing, and answer 200 with `consequences`, a list of sentences, and a `confirmation` code"
_CONFIRMATION = "The code from a dry run. If the consequences have changed since, the answer is 409"


class _DryRun(Exception):
    """Ends a route early, with the preview as its answer."""

    def __init__(self, preview: consequences.Preview) -> None:
        self.preview = preview


@dataclass
class _Committer:
    store: Store
    dry_run: Annotated[bool, Query(description=_DRY_RUN)] = False
    confirmation: Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description=_CONFIRMATION)] = None

    def __call__(self, command: Callable[[Transaction], T]) -> T:
        with self.write() as tx:
            return command(tx)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        code = consequences.DRY_RUN if self.dry_run else self.confirmation
        try:
            with consequences.write(self.store, code) if code else self.store.write() as tx:
                yield tx
        except consequences.Unconfirmed as unconfirmed:
            if self.dry_run:
                raise _DryRun(unconfirmed.preview) from None
            raise


Commit = Annotated[_Committer, Depends(_Committer)]
"""Commits a command, and gives its route the `dry_run` and `confirmation` parameters."""


def install(app: FastAPI) -> None:
    @app.exception_handler(_DryRun)
    async def answer(_: Request, dry_run: _DryRun) -> JSONResponse:
        return JSONResponse(dry_run.preview._asdict())
