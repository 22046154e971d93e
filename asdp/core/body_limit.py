"""Limits on requests' bodies: each one's size, and the memory that the large ones take between them."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asdp.core.errors import Busy

SMALL = 16 * 1024
"""Such a body is never refused for want of room, so neither is a reading, a confirmation or a cease."""
ROOM = 64 * 1024 * 1024
MAX_BODY = 1024 * 1024
MAX_IMPORT = 8 * MAX_BODY


class Room:
    def __init__(self) -> None:
        self.used = 0


class Claim:
    """One body's share of the room."""

    __slots__ = ("_room", "_size")

    def __init__(self, room: Room) -> None:
        self._room, self._size = room, 0

    def grow_to(self, size: int) -> None:
        if size > SMALL and size > self._size:
            if self._room.used + size - self._size > ROOM:
                raise Busy(f"{ROOM // 1024**2} MB of large requests are already waiting")
            self._room.used, self._size = self._room.used + size - self._size, size

    def release(self) -> None:
        self._room.used, self._size = self._room.used - self._size, 0


class BodyLimit:
    """The framework's own answers in plain text, and has one size for every route."""

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._room = app, Room()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size, limit = 0, MAX_IMPORT if scope["path"].split("/")[-2:-1] == ["imports"] else MAX_BODY
        claim = Claim(self._room)

        async def counted() -> Message:
            nonlocal size
            event = await receive()
            size += len(event.get("body", b""))
            if size > limit:
                raise HTTPException(413, f"this request's body is at most {limit // 1024**2} MB")
            try:
                claim.grow_to(size)
            except Busy as error:
                raise HTTPException(503, str(error)) from None  # FastAPI calls anything else a body that is malformed.
            return event

        try:
            await self._app(scope, counted, send)
        finally:
            claim.release()
