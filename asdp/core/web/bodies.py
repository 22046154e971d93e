"""Bodies."""

import asyncio
from collections import Counter
from collections.abc import Generator, Mapping

from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asdp.core.errors import Busy, Throttled

SMALL_BODY = 16 * 1024
"""Such a body costs little whatever its shape, and needs no room. A reading or a cease is always one."""
MEMORY_BUDGET = 64 * 1024 * 1024
MAX_BODY = 1024 * 1024
MAX_IMPORT = 8 * MAX_BODY


MemoryBudget = Counter[str]
"""Bytes in use, by address."""


class Reservation:
    """One body's part of the room. An address can have a quarter, so that one cannot take it all."""

    __slots__ = ("_address", "_room", "_size")

    def __init__(self, room: MemoryBudget, address: str) -> None:
        self._room, self._address, self._size = room, address, 0

    def grow_to(self, size: int) -> None:
        if size > SMALL_BODY and (more := size - self._size) > 0:
            if self._room[self._address] + more > MEMORY_BUDGET // 4:
                raise Busy(
                    f"{MEMORY_BUDGET // 4 // 1024**2} MB of large requests from your address are already waiting"
                )
            if self._room.total() + more > MEMORY_BUDGET:
                raise Busy(f"{MEMORY_BUDGET // 1024**2} MB of large requests are already waiting")
            self._room[self._address] += more
            self._size = size

    def release(self) -> None:
        if self._size:
            self._room -= Counter({self._address: self._size})
            self._size = 0


class BodyLimit:
    """Reads a request's whole body before its route runs, so that no route acts on a request that was broken off.

    The framework's own limit answers in plain text, and has one size for every route.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._room = app, MemoryBudget()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        limit = MAX_IMPORT if scope["path"].split("/")[-2:-1] == ["imports"] else MAX_BODY
        claim = Reservation(self._room, scope["client"][0] if scope.get("client") else "")
        unread: list[Message] = [{"type": "http.request", "body": b""}]
        refusal: HTTPException | None = None

        async def replay() -> Message:
            if refusal:
                raise refusal  # Inside the application, whose handlers word the reply.
            return unread.pop() if unread else await receive()

        try:
            try:
                if scope["method"] != "GET":  # Reads take turns, which a slow body must not hold.
                    unread[0]["body"] = await _read(Request(scope, receive), limit, claim)
            except HTTPException as error:
                refusal = error
            except ClientDisconnect:
                return
            await self._app(scope, replay, send)
        finally:
            claim.release()


async def _read(request: Request, limit: int, claim: Reservation) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise HTTPException(413, f"this request's body is at most {limit // 1024**2} MB")
        try:
            claim.grow_to(len(body))
        except Busy as error:
            raise HTTPException(503, str(error)) from None  # FastAPI calls anything else a body that is malformed.
    return bytes(body)


MAX_STREAMS = 4
"""For one caller at once."""
MAX_IN_ALL = 10
"""Each holds one of the store's connections, and most of those must be left for messages."""
STALLED_AFTER_S = 60

_open = Counter[str]()


class Download(StreamingResponse):
    """`pieces` begins with an empty one. That is taken before anything is sent, so it may still refuse until then."""

    def __init__(
        self, pieces: Generator[bytes], *, caller: str, media_type: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__((), media_type=media_type, headers=headers)
        self._pieces, self._caller = pieces, caller

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if _open[self._caller] >= MAX_STREAMS:
            raise Throttled(f"{self._caller} has {MAX_STREAMS} downloads under way, which is the limit")
        if _open.total() >= MAX_IN_ALL:
            raise Busy(f"{MAX_IN_ALL} downloads are under way, which is the limit")

        async def send_or_give_up(message: Message) -> None:
            await asyncio.wait_for(send(message), STALLED_AFTER_S)

        _open[self._caller] += 1
        try:
            await run_in_threadpool(next, self._pieces)
            self.body_iterator = iterate_in_threadpool(self._pieces)
            await super().__call__(scope, receive, send_or_give_up)
        finally:
            _open[self._caller] -= 1
            self._pieces.close()  # A caller that hangs up must not leave its transaction open.
