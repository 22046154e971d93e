"""Keep open pages current.

A page's fragments are built again a few times a second, once for everyone who has it open, and each browser is sent
those that changed. Looking, and not listening for events, also catches what time alone changes and what another
process writes.
"""

import asyncio
import json
import secrets
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from fastapi import Request

from asdp.console.fragments import Fragments
from asdp.console.rendering import epoch_ms
from asdp.core.auth import sessions
from asdp.core.auth.roles import Actor
from asdp.core.clock import Clock
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Problem

MAX_STREAMS = 200
MAX_STREAMS_EACH = 20
MEDIA_TYPE = "text/event-stream"
SIGNED_OUT = "event: signed-out\ndata:\n\n"

_LEAST_REST_S = 0.3
_MOST_REST_S = 1.5
_SESSION_CHECK_S = 2

Build = Callable[[Transaction], Fragments]


def wanted_by(request: Request) -> bool:
    return request.headers.get("Accept") == MEDIA_TYPE


def reading_of(clock: Clock) -> dict[str, float]:
    return {"now": epoch_ms(clock.now()), "speed": clock.speed, "jumping": clock.jumping}


@dataclass
class _View:
    build: Build
    latest: Fragments = field(default_factory=Fragments)
    stale_at: float = 0
    watchers: int = 0
    building: asyncio.Lock = field(default_factory=asyncio.Lock)


class Feed:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._views: dict[Hashable, _View] = {}
        self._served: deque[tuple[str, float, Fragments]] = deque(maxlen=16)
        self._open: Counter[str] = Counter()
        self._ended = asyncio.Event()
        # Its own, so that no number of open pages keeps a provider's message waiting for a thread.
        self._threads = ThreadPoolExecutor(3, thread_name_prefix="console")

    def remember(self, fragments: Fragments) -> str:
        """Those of a page that has just been served. With the ticket, its stream need not send them again."""
        ticket = secrets.token_urlsafe()
        self._served.append((ticket, time.monotonic(), fragments))
        return ticket

    def stream(self, key: Hashable, build: Build, *, user: Actor, session: str, ticket: str) -> AsyncIterator[str]:
        """Pages with equal keys must be the same to every viewer."""
        if self._open.total() >= MAX_STREAMS or self._open[user.name] >= MAX_STREAMS_EACH:
            raise Busy(f"at most {MAX_STREAMS_EACH} console pages are live for one user, and {MAX_STREAMS} in all")
        fresh = (
            it for given, at, it in tuple(self._served) if given == ticket and time.monotonic() - at < _MOST_REST_S
        )
        return self._events(key, build, user, session, next(fresh, None))

    def end(self) -> None:
        self._ended.set()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    async def _events(
        self, key: Hashable, build: Build, user: Actor, session: str, shown: Fragments | None
    ) -> AsyncIterator[str]:
        view, sent, checked = self._views.setdefault(key, _View(build)), shown or Fragments(), time.monotonic()
        view.watchers += 1
        self._open[user.name] += 1
        try:
            if shown:
                yield self._event(shown, sent)
            while not self._ended.is_set():
                if time.monotonic() - checked > _SESSION_CHECK_S:
                    checked = time.monotonic()
                    if (await self._database.query_async(sessions.holders_of, [session])).get(session) != user:
                        yield SIGNED_OUT  # The page loads again, so it also follows a change of role.
                        return
                latest = await self._fresh(view)
                yield self._event(latest, sent)
                sent = latest
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._ended.wait(), max(view.stale_at - time.monotonic(), 0.01))
        except Problem:
            return  # The page says that it is out of date, and tries again.
        finally:
            view.watchers -= 1
            self._open[user.name] -= 1
            if not view.watchers:
                del self._views[key]

    def _event(self, latest: Fragments, sent: Fragments) -> str:
        return f"data: {json.dumps(latest.since(sent) | reading_of(self._database.clock))}\n\n"

    async def _fresh(self, view: _View) -> Fragments:
        async with view.building:
            if (began := time.monotonic()) >= view.stale_at:
                run = asyncio.get_running_loop().run_in_executor
                view.latest = await run(self._threads, self._database.query, view.build)
                # A large page rests for longer, and so leaves most of the processor to the messages.
                rest = min(max(1.5 * (time.monotonic() - began), _LEAST_REST_S), _MOST_REST_S)
                view.stale_at = time.monotonic() + rest
        return view.latest
