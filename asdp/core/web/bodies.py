"""Limits on bodies: a request's size, the memory that large requests take in all, and downloads in progress."""

from collections import Counter
from collections.abc import Generator, Mapping

from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asdp.core.auth.permissions import ACTOR, Actor
from asdp.core.errors import Busy, Throttled
from asdp.core.web.incoming import client_address, receive_body

SMALL_BODY = 16 * 1024
"""A body up to this size costs little whatever its shape, and needs no reservation. A cease always fits."""
MEMORY_BUDGET = 64 * 1024 * 1024
"""The most bytes of larger bodies that may be held at once."""
MAX_BODY = 1024 * 1024
MAX_IMPORT = 8 * MAX_BODY
MAX_STREAMS = 4
"""The most downloads that one caller may have at once."""
MAX_IN_ALL = 10
"""The most downloads at once. Each holds a database connection, and most of those must be left for messages."""
QUIET_S = 30
"""The longest pause in a request's body."""
WHOLE_BODY_S = 300

MemoryBudget = Counter[str]
"""Bytes in use, by address."""
_downloads = Counter[str]()


class Reservation:
    """One body's share of the memory budget. One address can have at most a quarter of the budget."""

    __slots__ = ("_address", "_budget", "_size")

    def __init__(self, budget: MemoryBudget, address: str) -> None:
        self._budget = budget
        self._address = address
        self._size = 0

    def grow_to(self, size: int) -> None:
        """Reserve memory for a body of this size, or raise `Busy`."""
        if size > SMALL_BODY and (more := size - self._size) > 0:
            share = MEMORY_BUDGET // 4
            if self._budget[self._address] + more > share:
                raise Busy(f"{share // 1024**2} MB of large requests from your address are already waiting")
            if self._budget.total() + more > MEMORY_BUDGET:
                raise Busy(f"{MEMORY_BUDGET // 1024**2} MB of large requests are already waiting")
            self._budget[self._address] += more
            self._size = size

    def release(self) -> None:
        if self._size:
            self._budget -= Counter({self._address: self._size})
            self._size = 0


class BodyLimit:
    """Reads a request's whole body before its route runs, so that no route acts on a request that was broken off.

    The framework's own limit answers in plain text, and has one size for every route.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._budget = MemoryBudget()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        reservation = Reservation(self._budget, client_address(scope))
        unread: list[Message] = [{"type": "http.request", "body": b""}]
        refusal: HTTPException | None = None

        async def replay() -> Message:
            if refusal:
                raise refusal  # Inside the application, whose handlers word the reply.
            return unread.pop() if unread else await receive()

        async def send_and_close(message: Message) -> None:
            await send({**message, "headers": [*message.get("headers", ()), (b"connection", b"close")]})

        try:
            try:
                if scope["method"] != "GET":
                    unread[0]["body"] = await _read(scope, receive, reservation)
            except HTTPException as error:
                refusal = error
            except ClientDisconnect:
                return
            await self._app(scope, replay, send_and_close if refusal and refusal.status_code == 408 else send)
        finally:
            reservation.release()


class Download(StreamingResponse):
    """A response whose pieces are made in worker threads.

    The first piece must be empty. It is made before anything is sent, so an error until then is an ordinary reply.
    """

    def __init__(
        self, pieces: Generator[bytes], *, caller: str, media_type: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__((), media_type=media_type, headers=headers)
        self._pieces = pieces
        self._caller = caller

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if _downloads[self._caller] >= MAX_STREAMS:
            raise Throttled(f"{self._caller} has {MAX_STREAMS} downloads under way, which is the limit")
        if _downloads.total() >= MAX_IN_ALL:
            raise Busy(f"{MAX_IN_ALL} downloads are under way, which is the limit")

        _downloads[self._caller] += 1
        try:
            await run_in_threadpool(next, self._pieces)
            self.body_iterator = iterate_in_threadpool(self._pieces)
            await super().__call__(scope, receive, send)
        finally:
            _downloads[self._caller] -= 1
            self._pieces.close()  # A caller that hangs up must not leave its transaction open.


async def _read(scope: Scope, receive: Receive, reservation: Reservation) -> bytes:
    body = bytearray()

    def take(part: bytes) -> None:
        body.extend(part)
        _check_size(scope, len(body))
        reservation.grow_to(len(body))

    try:
        await receive_body(receive, take, quiet_s=QUIET_S, whole_s=WHOLE_BODY_S)
    except Busy as error:
        raise HTTPException(503, str(error)) from None  # FastAPI reports any other error as a malformed body.
    except TimeoutError:
        why = f"a body must arrive within {WHOLE_BODY_S} s, with no pause of {QUIET_S} s. Nothing was done"
        raise HTTPException(408, why) from None
    return bytes(body)


def _check_size(scope: Scope, size: int) -> None:
    if size <= SMALL_BODY:
        return
    if not isinstance(scope[ACTOR], Actor):
        raise HTTPException(413, f"a request's body is at most {SMALL_BODY // 1024} KB until you have signed in")
    limit = MAX_IMPORT if scope["path"].split("/")[-2:-1] == ["imports"] else MAX_BODY
    if size > limit:
        raise HTTPException(413, f"this request's body is at most {limit // 1024**2} MB")
