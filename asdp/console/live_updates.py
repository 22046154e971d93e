"""Keep open pages up to date, by sending the fragments that change as server-sent events."""

import asyncio
import hashlib
import json
import secrets
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from fastapi import Request
from markupsafe import Markup

from asdp.console.rendering import epoch_ms, macro
from asdp.core.auth import users
from asdp.core.auth.permissions import Actor
from asdp.core.clock import Clock
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Problem


class Fragment(NamedTuple):
    """One element. Its version is a hash, so that a browser is sent only what it lacks."""

    id: str
    version: str
    html: str


def fragment(key: str, name: str, /, *arguments: object) -> Fragment:
    """From a macro that gives one element. The key may be anyone's text."""
    element_id = key if key.isascii() and key.isalpha() else f"f{key.encode().hex()}"
    html = str(macro(name)(*arguments)).strip()
    version = hashlib.blake2s(html.encode(), digest_size=8).hexdigest()
    return Fragment(element_id, version, html.replace(">", f' id="{element_id}" data-version="{version}">', 1))


class Fragments:
    def __init__(self) -> None:
        self.by_id: dict[str, Fragment] = {}
        self.lists: dict[str, list[str]] = {}

    def put(self, element_id: str, name: str, /, *arguments: object) -> None:
        self.by_id[element_id] = fragment(element_id, name, *arguments)

    def put_list(self, list_id: str, items: Iterable[Fragment]) -> None:
        own = {item.id: item for item in items}
        self.by_id |= own
        self.lists[list_id] = list(own)

    def nested(self, outer: Fragment, inner: Fragment) -> Fragment:
        """`inner` takes the place of the slot in `outer`, and is sent alone when only it changes."""
        self.by_id[inner.id] = inner
        return Fragment(outer.id, outer.version, outer.html.replace("<slot></slot>", inner.html))

    def __getitem__(self, element_id: str) -> Markup:
        """For a template: an element, or a list's items."""
        return Markup("".join(self.by_id[each].html for each in self.lists.get(element_id, [element_id])))

    def long_list(self, list_id: str, *, awake: int = 100) -> Markup:
        """Rows past the first have their cells in a comment, which the page opens once it is up and live.

        Building thousands of rows would keep the browser from both. Escaped text cannot end a comment.
        """
        rows = [self.by_id[each].html for each in self.lists[list_id]]
        asleep = (row.replace(">", " data-asleep><!--", 1).removesuffix("</tr>") + "--></tr>" for row in rows[awake:])
        return Markup("".join([*rows[:awake], *asleep]))

    def since(self, earlier: "Fragments") -> dict[str, object]:
        had = earlier.by_id
        return {
            "fragments": [
                each for key, each in self.by_id.items() if key not in had or had[key].version != each.version
            ],
            "lists": {key: ids for key, ids in self.lists.items() if earlier.lists.get(key) != ids},
        }


MAX_STREAMS = 200
MAX_STREAMS_EACH = 20
MEDIA_TYPE = "text/event-stream"
SIGNED_OUT = "event: signed-out\ndata:\n\n"

_LEAST_REST_S = 0.3
_MOST_REST_S = 1.5
_SESSION_CHECK_S = 2

Build = Callable[[Transaction], Fragments]


def wants_events(request: Request) -> bool:
    return request.headers.get("Accept") == MEDIA_TYPE


def clock_state(clock: Clock) -> dict[str, float]:
    return {"now": epoch_ms(clock.now()), "speed": clock.speed, "jumping": clock.jumping}


@dataclass
class _SharedPage:
    build: Build
    latest: Fragments = field(default_factory=Fragments)
    stale_at: float = 0
    watchers: int = 0
    building: asyncio.Lock = field(default_factory=asyncio.Lock)


class PageFeed:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._views: dict[Hashable, _SharedPage] = {}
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
        view, sent, checked = self._views.setdefault(key, _SharedPage(build)), shown or Fragments(), time.monotonic()
        view.watchers += 1
        self._open[user.name] += 1
        try:
            if shown:
                yield self._event(shown, sent)
            while not self._ended.is_set():
                if time.monotonic() - checked > _SESSION_CHECK_S:
                    checked = time.monotonic()
                    if (await self._database.query_async(users.get_session_actors, [session])).get(session) != user:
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
        return f"data: {json.dumps(latest.since(sent) | clock_state(self._database.clock))}\n\n"

    async def _fresh(self, view: _SharedPage) -> Fragments:
        async with view.building:
            if (began := time.monotonic()) >= view.stale_at:
                run = asyncio.get_running_loop().run_in_executor
                view.latest = await run(self._threads, self._database.query, view.build)
                # A large page rests for longer, and so leaves most of the processor to the messages.
                rest = min(max(1.5 * (time.monotonic() - began), _LEAST_REST_S), _MOST_REST_S)
                view.stale_at = time.monotonic() + rest
        return view.latest


T = TypeVar("T")

_CACHE_ABOVE_S = 0.05
_CACHE_TIME_FACTOR = 10
"""Times what it took."""
_MAX_CACHE_S = 5


class TimedCache:
    """They are only for show. Whatever is sent is first worked out afresh."""

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """The key holds whatever must show at once."""
        began = time.monotonic()
        stale_at, earlier = self._results.get(key, (began, None))
        if began < stale_at:
            kept: T = earlier
            return kept
        result, ended = work_out(), time.monotonic()
        if ended - began > _CACHE_ABOVE_S:
            fresh = {key: each for key, each in self._results.items() if ended < each[0]}
            self._results = fresh | {key: (ended + min(_CACHE_TIME_FACTOR * (ended - began), _MAX_CACHE_S), result)}
        return result
