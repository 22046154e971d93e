"""A response that is made piece by piece, in worker threads."""

import asyncio
from collections import Counter
from collections.abc import Generator, Mapping

from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from asdp.core.errors import Busy, Throttled

MAX_STREAMS = 4
"""For one caller at once."""
MAX_IN_ALL = 10
"""Each holds one of the store's connections, and most of those must be left for messages."""
STALLED_AFTER_S = 60

_open = Counter[str]()


class Streamed(StreamingResponse):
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
