"""What a route is given: the platform's parts, the caller, and a page."""

from typing import Annotated, Any

import structlog
from fastapi import Depends, Header, HTTPException, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from asdp.core.auth.roles import STAFF, Actor, Role
from asdp.core.db.database import Database
from asdp.core.db.paging import Page
from asdp.core.errors import Unavailable
from asdp.core.monitoring import metrics
from asdp.core.web import front
from asdp.core.web.allowance import Allowance
from asdp.core.web.parts import Parts
from asdp.core.web.values import Id


async def _parts(request: Request) -> Parts:
    parts: Parts = request.app.state.parts
    return parts


async def _database(request: Request) -> Database:
    return (await _parts(request)).database


async def _page(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: Annotated[Id | None, Query(description="The last `id` of the page before")] = None,
) -> Page:
    return Page(limit, before)


Platform = Annotated[Parts, Depends(_parts)]
Store = Annotated[Database, Depends(_database)]
Paged = Annotated[Page, Depends(_page)]
Key = Annotated[
    str | None,
    Header(alias="Idempotency-Key", min_length=1, max_length=200, description="A repeat gives the first answer again"),
]

_log = structlog.get_logger()
_wrong_tokens = Allowance("wrong tokens", each_minute=120)
_bearer = HTTPBearer(auto_error=False, description="A token from `asdp token create`")


async def _caller(request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Actor:
    platform = await _parts(request)
    if request.method != "GET":
        platform.watch.require_awake()
    actor: Actor | Unavailable | None = request.scope[front.ACTOR]
    if isinstance(actor, Unavailable):
        raise Unavailable(actor.cause)
    if actor is None:
        wrong = "the token is unknown or revoked, or a restore has suspended it until an admin confirms it"
        why = wrong if given else "send a token as 'Authorization: Bearer <token>'"
        metrics.WRONG_TOKENS.inc()
        if _wrong_tokens.spend(""):
            _log.info("a token was refused", address=request.client and request.client.host)
        raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
    return actor


Caller = Annotated[Actor, Depends(_caller)]


def holding(*roles: Role) -> Any:
    """The caller's name, if its token has one of these roles or is an admin's."""

    async def name(actor: Caller) -> str:
        actor.require(*roles)
        return actor.name

    return Depends(name)


ANY_TOKEN = Depends(_caller)
ANY_STAFF = holding(*STAFF)
Operator = Annotated[str, holding(Role.OPERATOR)]
Support = Annotated[str, holding(Role.SUPPORT)]
OperatorOrSupport = Annotated[str, holding(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[str, holding(Role.SETTLEMENT)]
Admin = Annotated[str, holding()]
