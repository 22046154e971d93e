"""What a route can ask FastAPI for: the database, a caller with a role, a page and an idempotency key."""

from collections.abc import Awaitable, Callable
from functools import wraps
from typing import Annotated, Any, ParamSpec, TypeVar

import structlog
from fastapi import Depends, Header, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from asdp.core.auth.permissions import STAFF, Actor, Role
from asdp.core.db.database import Database
from asdp.core.db.queries import Page
from asdp.core.monitoring import metrics
from asdp.core.schemas import Id, View
from asdp.core.web import routing
from asdp.core.web.app_context import AppContext
from asdp.core.web.incoming import client_address
from asdp.core.web.rate_limit import RateLimiter

P = ParamSpec("P")
V = TypeVar("V", bound=View)

_KEY = "Any unique text. A repeat gets the first answer, and does nothing"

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
    actor = routing.actor_of(request.scope)
    if actor is None:
        wrong = "the token is unknown or revoked, or a restore has suspended it until an admin confirms it"
        why = wrong if given else "send a token as 'Authorization: Bearer <token>'"
        metrics.WRONG_TOKENS.inc()
        if _wrong_tokens.allow(""):
            _log.info("a token was refused", address=client_address(request.scope))
        raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
    return actor


Caller = Annotated[Actor, Depends(_caller)]


def require_role(*roles: Role) -> Any:
    """Return a dependency that gives the caller's name. It needs one of these roles, or an admin's permission."""

    async def check_role(actor: Caller) -> str:
        actor.require(*roles)
        return actor.name

    return Depends(check_role)


def returns_view(route: Callable[P, V]) -> Callable[P, Awaitable[V]]:
    """Decorate a blocking route that returns its own response model, so that it takes one turn in a thread, not two.

    FastAPI would go back to a thread to validate the reply, which for such a route is only a check of its type.
    """

    @wraps(route)
    async def run(*args: P.args, **kwargs: P.kwargs) -> V:
        return await run_in_threadpool(route, *args, **kwargs)

    return run


ANY_TOKEN = Depends(_caller)
ANY_STAFF = require_role(*STAFF)
Operator = Annotated[str, require_role(Role.OPERATOR)]
Support = Annotated[str, require_role(Role.SUPPORT)]
OperatorOrSupport = Annotated[str, require_role(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[str, require_role(Role.SETTLEMENT)]
Admin = Annotated[str, require_role()]
