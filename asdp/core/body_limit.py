"""A limit on a request's size. The framework's own answers in plain text, and has one size for every route."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY = 1024 * 1024
MAX_IMPORT = 8 * MAX_BODY


class BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size, limit = 0, MAX_IMPORT if scope["path"].split("/")[-2:-1] == ["imports"] else MAX_BODY

        async def counted() -> Message:
            nonlocal size
            event = await receive()
            size += len(event.get("body", b""))
            if size > limit:
                raise HTTPException(413, f"this request's body is at most {limit // 1024**2} MB")
            return event

        await self._app(scope, counted, send)
