"""What a route can ask FastAPI for: the database, a caller with a role, a page, a dry run and version checks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

import structlog
from fastapi import Depends, FastAPI, Header, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, Field

from asdp.core.auth.permissions import STAFF, Actor, Role
from asdp.core.db import consequences
from asdp.core.db.database import Database, Transaction
from asdp.core.db.queries import Page
from asdp.core.db.versions import Editable, version_of
from asdp.core.errors import Stale, Unavailable
from asdp.core.monitoring import metrics
from asdp.core.schemas import Id
from asdp.core.web import routing
from asdp.core.web.app_context import AppContext
from asdp.core.web.rate_limit import RateLimiter

T = TypeVar("T")

_KEY = "Any unique text. A repeat gets the first answer, and does nothing"
_DRY_RUN = "Change nothing, and answer 200 with `consequences`, a list of sentences, and a `confirmation` code"
_CONFIRMATION = "The code from a dry run. If the consequences have changed since, the answer is 409"
_IF_MATCH = "The `ETag` that the edit is based on. If it is stale, the reply is 412"
_IF_NONE_MATCH = "With `*`, the reply is 412 if it exists already"

_log = structlog.get_logger()
_wrong_tokens = RateLimiter("wrong tokens", per_minute=120)
_bearer = HTTPBearer(auto_error=False, description="A token from `asdp token create`")


async def _context(request: Request) -> AppContext:
    context: AppContext = request.app.state.context
    return context


async def _database(request: Request) -> Database:
    return (await _context(request)).database


async def _page(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: Annotated[Id | None, Query(description="The last `id` of the previous page")] = None,
) -> Page:
    return Page(limit, before)


Context = Annotated[AppContext, Depends(_context)]
Db = Annotated[Database, Depends(_database)]
PageQuery = Annotated[Page, Depends(_page)]
IdempotencyKey = Annotated[str | None, Header(alias="Idempotency-Key", min_length=1, max_length=200, description=_KEY)]


async def _caller(request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Actor:
    """Return the holder of the request's token, or answer 401."""
    context = await _context(request)
    if request.method != "GET":
        context.health.reject_if_paused()
    actor: Actor | Unavailable | None = request.scope[routing.ACTOR]
    if isinstance(actor, Unavailable):
        raise Unavailable(actor.cause)
    if actor is None:
        wrong = "the token is unknown or revoked, or a restore has suspended it until an admin confirms it"
        why = wrong if given else "send a token as 'Authorization: Bearer <token>'"
        metrics.WRONG_TOKENS.inc()
        if _wrong_tokens.allow(""):
            _log.info("a token was refused", address=request.client and request.client.host)
        raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
    return actor


Caller = Annotated[Actor, Depends(_caller)]


def require_role(*roles: Role) -> Any:
    """Return a dependency that gives the caller's name. It needs one of these roles, or an admin's permission."""

    async def check_role(actor: Caller) -> str:
        actor.require(*roles)
        return actor.name

    return Depends(check_role)


ANY_TOKEN = Depends(_caller)
ANY_STAFF = require_role(*STAFF)
Operator = Annotated[str, require_role(Role.OPERATOR)]
Support = Annotated[str, require_role(Role.SUPPORT)]
OperatorOrSupport = Annotated[str, require_role(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[str, require_role(Role.SETTLEMENT)]
Admin = Annotated[str, require_role()]


class _DryRun(Exception):
    """Ends a route early, with the preview as its answer."""

    def __init__(self, preview: consequences.ConsequencePreview) -> None:
        self.preview = preview


@dataclass
class _Committer:
    """Commits a command, unless the request is a dry run or its confirmation code is out of date."""

    database: Db
    dry_run: Annotated[bool, Query(description=_DRY_RUN)] = False
    confirmation: Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description=_CONFIRMATION)] = None

    def __call__(self, command: Callable[[Transaction], T]) -> T:
        with self.write() as tx:
            return command(tx)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        code = consequences.DRY_RUN if self.dry_run else self.confirmation
        try:
            with consequences.write(self.database, code) if code else self.database.write() as tx:
                yield tx
        except consequences.Unconfirmed as unconfirmed:
            if self.dry_run:
                raise _DryRun(unconfirmed.preview) from None
            raise


Commit = Annotated[_Committer, Depends(_Committer)]
"""Commits a command, and gives its route the `dry_run` and `confirmation` parameters."""


def install_dry_run_handler(app: FastAPI) -> None:
    @app.exception_handler(_DryRun)
    async def answer(_: Request, dry_run: _DryRun) -> JSONResponse:
        return JSONResponse(dry_run.preview._asdict())


class WithWarnings(BaseModel):
    """A reply that may have warnings. Give its route `response_model_exclude_unset`, so an empty list is left out."""

    warnings: list[str] = Field(default=[], description="Set if a new name differs from another in letter case alone")


@dataclass
class _VersionedReader:
    """Gives a reply its `ETag` (RFC 9110)."""

    database: Db
    response: Response

    @contextmanager
    def reading(self, editable: Editable) -> Iterator[Transaction]:
        """Open a view of the database, and give the reply the version that the thing has in that view."""
        with self.database.read() as tx:
            yield tx
            self.tag(tx, editable)

    def tag(self, tx: Transaction, editable: Editable) -> None:
        if (values := editable.values(tx)) is not None:
            self.response.headers["ETag"] = f'"{version_of(values)}"'


@dataclass
class _VersionedWriter(_VersionedReader):
    """Checks `If-Match` and `If-None-Match` (RFC 9110), for a route that replaces or removes something."""

    if_match: Annotated[list[str] | None, Header(alias="If-Match", description=_IF_MATCH)] = None
    if_none_match: Annotated[list[str] | None, Header(alias="If-None-Match", description=_IF_NONE_MATCH)] = None
    warnings_field: dict[str, list[str]] = field(default_factory=dict, init=False)
    """The `warnings` field of a `WithWarnings` reply, if there are any."""

    @contextmanager
    def writing(self, editable: Editable, commit: Commit | None = None) -> Iterator[Transaction]:
        """Open a transaction in which the thing is locked and checked, and give the reply its new version."""
        with (commit or self.database).write() as tx:
            self.check(tx, editable)
            yield tx
            self.tag(tx, editable)

    def check(self, tx: Transaction, editable: Editable) -> None:
        """Lock the thing. Raise `Stale` if it does not meet the request's conditions."""
        values = editable.locked_values(tx)
        current = set() if values is None else {"*", version_of(values)}
        if self.if_match is not None and current.isdisjoint(_versions(self.if_match)):
            if values is None:
                raise Stale(f"If-Match: there is no {editable}. Nothing was changed")
            raise Stale(f"If-Match: the {editable} has changed since that version: read it again. Nothing was changed")
        if self.if_none_match is not None and not current.isdisjoint(_versions(self.if_none_match)):
            raise Stale(f"If-None-Match: the {editable} exists already. Nothing was changed")
        if values is None and (warnings := editable.name_warnings(tx)):
            self.warnings_field["warnings"] = warnings


def _versions(lines: list[str]) -> list[str]:
    """Return the versions in a header. A proxy that compresses replies marks them as weak, so `W/` is allowed."""
    return [version.strip().removeprefix("W/").strip('"') for line in lines for version in line.split(",")]


ETagRead = Annotated[_VersionedReader, Depends(_VersionedReader)]
ConditionalWrite = Annotated[_VersionedWriter, Depends(_VersionedWriter)]
