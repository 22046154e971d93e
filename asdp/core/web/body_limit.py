"""Limits on requests' bodies: each one's size, and the memory that the large ones take between them."""

from collections import Counter

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asdp.core.errors import Busy

SMALL = 16 * 1024
"""Such a body costs little whatever its shape, and needs no room. A reading or a cease is always one."""
ROOM = 64 * 1024 * 1024
MAX_BODY = 1024 * 1024
MAX_IMPORT = 8 * MAX_BODY


Room = Counter[str]
"""Bytes in use, by address."""


class Claim:
    """One body's part of the room. An address can have a quarter, so that one cannot take it all."""

    __slots__ = ("_address", "_room", "_size")

    def __init__(self, room: Room, address: str) -> None:
        self._room, self._address, self._size = room, address, 0

    def grow_to(self, size: int) -> None:
        if size > SMALL and (more := size - self._size) > 0:
            if self._room[self._address] + more > ROOM // 4:
                raise Busy(f"{ROOM // 4 // 1024**2} MB of large requests from your address are already waiting")
            if self._room.total() + more > ROOM:
                raise Busy(f"{ROOM // 1024**2} MB of large requests are already waiting")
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
        self._app, self._room = app, Room()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        limit = MAX_IMPORT if scope["path"].split("/")[-2:-1] == ["imports"] else MAX_BODY
        claim = Claim(self._room, scope["client"][0] if scope.get("client") else "")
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


async def _read(request: Request, limit: int, claim: Claim) -> bytes:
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
