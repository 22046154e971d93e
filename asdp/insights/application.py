"""Serve the Insights API: who may call it and how often, and how its replies are sent without delaying other work."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import compile_path
from starlette.types import ASGIApp, Receive, Scope, Send

from asdp.core.auth.permissions import STAFF
from asdp.core.concurrency.priority import Priority, running_at
from asdp.core.concurrency.queues import FairSemaphore
from asdp.core.concurrency.tasks import batched_by_size
from asdp.core.db.database import Database
from asdp.core.errors import Abandoned, Busy, NotFound, Unavailable
from asdp.core.settings import Settings
from asdp.core.web import error_replies, routing
from asdp.core.web.incoming import client_address
from asdp.core.web.rate_limit import RateLimiter
from asdp.core.web.server import IS_CLOSED
from asdp.insights import balancing, dataset_routes, replies
from asdp.insights.calls import Call
from asdp.insights.replies import Route

T = TypeVar("T")

PREFIX = "/bmrs/api/v1"
ROUTES: tuple[Route, ...] = (*dataset_routes.ROUTES, *balancing.ROUTES)

REQUESTS_A_MINUTE = 1200
"""For each token or, without one, each address."""
MAX_OPEN_EACH = 32
MAX_OPEN = 64
"""The most requests in progress, from all callers. Each may hold a few megabytes."""

_PIECE = 500_000
"""A reply of more bytes than this is streamed, in pieces of about this size."""
_FORMATS = {"json": ("application/json", replies.write_json), "csv": ("text/csv", replies.write_csv)}


def create(database: Database, settings: Settings) -> ASGIApp:
    app = FastAPI(openapi_url=None)
    error_replies.install_error_handlers(app)
    app.add_exception_handler(Unavailable, _unavailable)
    app.add_route("/{path:path}", _Server(database, is_open=database.clock.sandbox or settings.insights_open))  # type: ignore[arg-type]
    return app


async def _unavailable(request: Request, error: Exception) -> Response:
    """Reply 503 without the database's own error, which may name a host or a path."""
    error_replies.log_failure(error, path=request.scope["path"])
    body = error_replies.ProblemDetails(title="Service Unavailable", status=503, detail="the store cannot be used")
    return Response(body.model_dump_json(exclude_none=True), 503, {"Retry-After": "1"}, error_replies.MEDIA_TYPE)


class _Server:
    def __init__(self, database: Database, *, is_open: bool) -> None:
        self._database = database
        self._is_open = is_open
        self._routes = [(compile_path(route.path.lower())[0], route.answer) for route in ROUTES]
        self._rate = RateLimiter("requests to the Insights API", per_minute=REQUESTS_A_MINUTE)
        self._open = Counter[str]()
        self._threads = FairSemaphore(2, each=1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        if request.method != "GET":
            raise HTTPException(405, "this API is read-only, and answers only GET", {"Allow": "GET"})
        caller = self._identify(scope)
        with self._admitted(caller), running_at(Priority.BACKGROUND, is_abandoned=scope[IS_CLOSED]):
            media_type, first, rest = await self._in_turn(caller, lambda: self._begin(request))
            if len(first) < _PIECE:
                await Response(first, media_type=media_type)(scope, receive, send)
            else:
                await StreamingResponse(self._stream(caller, first, rest), media_type=media_type)(scope, receive, send)

    def _identify(self, scope: Scope) -> str:
        """Return who is calling, unless they may not."""
        actor = routing.actor_of(scope)
        if not self._is_open:
            if actor is None:
                why = "send a valid token as 'Authorization: Bearer <token>'. ASDP_INSIGHTS_OPEN opens this API to all"
                raise HTTPException(401, why, {"WWW-Authenticate": "Bearer"})
            actor.require(*STAFF)
        return f"token {actor.party or actor.name}" if actor else client_address(scope)

    @contextmanager
    def _admitted(self, caller: str) -> Iterator[None]:
        if not self._rate.allow(caller):
            why = f"{caller} has made {REQUESTS_A_MINUTE:,} requests this minute, which is the limit"
            raise HTTPException(429, why, {"Retry-After": "60"})
        if self._open[caller] >= MAX_OPEN_EACH:
            why = f"{caller} has {MAX_OPEN_EACH} requests in progress, which is the limit"
            raise HTTPException(429, why, {"Retry-After": "1"})
        if self._open.total() >= MAX_OPEN:
            raise Busy(f"{MAX_OPEN} requests to this API are in progress, which is the limit")
        self._open[caller] += 1
        try:
            yield
        finally:
            self._open -= Counter([caller])

    def _begin(self, request: Request) -> tuple[str, bytes, Iterator[bytes]]:
        """Return the reply's media type, its first piece and the rest. Until then, an error is an ordinary reply."""
        path = request.scope["path"].removeprefix(request.scope["root_path"]).lower().removeprefix(PREFIX).rstrip("/")
        for pattern, answer in self._routes:
            if match := pattern.match(path):
                in_query = (
                    pair for pair in request.query_params.multi_items() if pair[0].lower() not in match.groupdict()
                )
                call = Call(self._database, [*match.groupdict().items(), *in_query])
                wants_csv = request.headers.get("accept", "").startswith("text/csv")
                form = call.choice("format", *_FORMATS) if call.has("format") else "csv" if wants_csv else "json"
                media_type, write = _FORMATS[form]
                pieces = map(b"".join, batched_by_size(write(answer(call)), len, _PIECE))
                return media_type, next(pieces, b""), pieces
        raise NotFound(f"there is no route {path[:100]!r} under {PREFIX}")

    async def _stream(self, caller: str, piece: bytes, rest: Iterator[bytes]) -> AsyncIterator[bytes]:
        with suppress(Abandoned):
            while piece:
                yield piece
                piece = await self._in_turn(caller, lambda: next(rest, b""))

    async def _in_turn(self, caller: str, work: Callable[[], T]) -> T:
        """Do some work in a thread. Callers take turns piece by piece, so a long reply hardly delays another's."""
        await self._threads.acquire(caller)
        try:
            return await run_in_threadpool(work)
        finally:
            self._threads.release(caller)
