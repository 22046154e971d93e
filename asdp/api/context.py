"""What a route is given: the platform's parts, the caller, and a page."""

from typing import Annotated, Any

from fastapi import Depends, Header, HTTPException, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from asdp.core import tokens
from asdp.core.database import Database
from asdp.core.paging import Page
from asdp.core.parts import Parts
from asdp.core.roles import STAFF, Role
from asdp.core.values import Id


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

_bearer = HTTPBearer(auto_error=False, description="A token from `asdp token create`")


def _holding(*roles: Role) -> Any:
    """The caller's name, if its token has one of these roles or is an admin's."""

    def caller(store: Store, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str:
        actor = store.query(tokens.bearer_of, given.credentials) if given else None
        if actor is None:
            why = "the token is unknown or revoked" if given else "send a token as 'Authorization: Bearer <token>'"
            raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
        if not actor.has_any(roles):
            raise HTTPException(403, f"this needs the role {' or '.join((*roles, Role.ADMIN))}, not {actor.role}")
        return actor.name

    return Depends(caller)


ANY_ROLE = _holding(*STAFF)
Operator = Annotated[str, _holding(Role.OPERATOR)]
Support = Annotated[str, _holding(Role.SUPPORT)]
OperatorOrSupport = Annotated[str, _holding(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[str, _holding(Role.SETTLEMENT)]
Admin = Annotated[str, _holding()]
