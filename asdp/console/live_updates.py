"""Keep open pages up to date, by sending the fragments that change as server-sent events.

A page's fragments are built again a few times a second, once for everyone who has it open, and each browser is sent
those that changed. Polling, unlike listening for events, also catches what time alone changes and what another process
writes.
"""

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

from fastapi import Request, Response
from fastapi.sse import EventSourceResponse, format_sse_event
from markupsafe import Markup

from asdp.console.rendering import epoch_ms, macro
from asdp.core.auth import users
from asdp.core.auth.permissions import Actor
from asdp.core.clock import Clock
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Problem

MAX_STREAMS = 200
MAX_STREAMS_EACH = 20
SIGNED_OUT_EVENT = format_sse_event(event="signed-out", data_str="")
_MIN_INTERVAL_S = 0.3
_MAX_INTERVAL_S = 1.5
_SESSION_CHECK_S = 2
_EAGER_ROWS = 100


class Fragment(NamedTuple):
    """One element of a page. Its version is a hash, so that a browser is sent only what it lacks."""

    id: str
    version: str
    html: str


def fragment(key: str, name: str, /, *arguments: object) -> Fragment:
    """Render a macro that gives one element. The key, from which its ID is made, may be a user's text."""
    element_id = key if key.isascii() and key.isalpha() else f"f{key.encode().hex()}"
    html = str(macro(name)(*arguments)).strip()
    version = hashlib.blake2s(html.encode(), digest_size=8).hexdigest()
    return Fragment(element_id, version, html.replace(">", f' id="{element_id}" data-version="{version}">', 1))


class Fragments:
    """The parts of a page that change while it is open, and the order of the items in its lists."""

    def __init__(self) -> None:
        self.by_id: dict[str, Fragment] = {}
        self.lists: dict[str, list[str]] = {}

    def put(self, element_id: str, name: str, /, *arguments: object) -> None:
        """Add an element, rendered by the named macro."""
        self.by_id[element_id] = fragment(element_id, name, *arguments)

    def put_list(self, list_id: str, items: Iterable[Fragment]) -> None:
        by_id = {item.id: item for item in items}
        self.by_id |= by_id
        self.lists[list_id] = list(by_id)

    def nested(self, outer: Fragment, inner: Fragment) -> Fragment:
        """Return `outer` with `inner` in its slot. `inner` is sent alone when nothing else changes."""
        self.by_id[inner.id] = inner
        return Fragment(outer.id, outer.version, outer.html.replace("<slot></slot>", inner.html))

    def __getitem__(self, element_id: str) -> Markup:
        """Return the HTML of an element, or of a list's items."""
        return Markup("".join(self.by_id[item_id].html for item_id in self.lists.get(element_id, [element_id])))

    def long_list(self, list_id: str) -> Markup:
        """Return a list's rows, with the cells of all but the first in comments, which lazy_rows.js expands.

        Building thousands of rows at once would delay the page's first update. Escaped text cannot end a comment.
        """
        rows = [self.by_id[row_id].html for row_id in self.lists[list_id]]
        lazy = (row.replace(">", " data-lazy><!--", 1).removesuffix("</tr>") + "--></tr>" for row in rows[_EAGER_ROWS:])
        return Markup("".join([*rows[:_EAGER_ROWS], *lazy]))

    def changes_since(self, earlier: "Fragments") -> dict[str, object]:
        """Return the fragments that are new or different, and the order of each list whose order has changed."""
        old = earlier.by_id
        return {
            "fragments": [new for key, new in self.by_id.items() if key not in old or old[key].version != new.version],
            "lists": {key: ids for key, ids in self.lists.items() if earlier.lists.get(key) != ids},
        }


BuildFragments = Callable[[Transaction], Fragments]


def wants_events(request: Request) -> bool:
    return request.headers.get("Accept") == EventSourceResponse.media_type


def event_response(events: Iterable[bytes] | AsyncIterator[bytes]) -> Response:
    """Return a stream of server-sent events, which a proxy must not buffer.

    A page's one address serves both its HTML and its events, so its route cannot be one of FastAPI's generators.
    """
    return EventSourceResponse(events, headers={"X-Accel-Buffering": "no"})


def clock_state(clock: Clock) -> dict[str, float]:
    return {"now": epoch_ms(clock.now()), "speed": clock.speed, "jumping": clock.jumping}


@dataclass
class _SharedPage:
    """An open page's latest fragments, which all its viewers share."""

    build: BuildFragments
    latest: Fragments = field(default_factory=Fragments)
    stale_at: float = 0
    viewers: int = 0
    building: asyncio.Lock = field(default_factory=asyncio.Lock)


class PageFeed:
    """Streams updates to every open page."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._pages: dict[Hashable, _SharedPage] = {}
        self._served: deque[tuple[str, float, Fragments]] = deque(maxlen=16)
        self._stream_counts: Counter[str] = Counter()
        self._ended = asyncio.Event()
        # The feed has its own threads, so that no number of open pages keeps a provider's message waiting for one.
        self._threads = ThreadPoolExecutor(3, thread_name_prefix="console")

    def remember(self, fragments: Fragments) -> str:
        """Keep a page's fragments as they were served, and return a ticket with which its stream skips them."""
        ticket = secrets.token_urlsafe()
        self._served.append((ticket, time.monotonic(), fragments))
        return ticket

    def stream(self, key: Hashable, build: BuildFragments, *, user: Actor, session: str, ticket: str) -> Response:
        """Return the stream of a page's updates. Pages with equal keys must be the same to every viewer."""
        if self._stream_counts.total() >= MAX_STREAMS or self._stream_counts[user.name] >= MAX_STREAMS_EACH:
            raise Busy(f"at most {MAX_STREAMS_EACH} console pages are live for one user, and {MAX_STREAMS} in all")
        return event_response(self._events(key, build, user, session, self._served_fragments(ticket)))

    def end(self) -> None:
        """End every stream, so that the server can stop."""
        self._ended.set()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _served_fragments(self, ticket: str) -> Fragments | None:
        """Return the fragments that were served with this ticket, if they are still fresh."""
        for served_ticket, served_at, fragments in tuple(self._served):
            if served_ticket == ticket and time.monotonic() - served_at < _MAX_INTERVAL_S:
                return fragments
        return None

    async def _events(
        self, key: Hashable, build: BuildFragments, user: Actor, session: str, shown: Fragments | None
    ) -> AsyncIterator[bytes]:
        page = self._pages.setdefault(key, _SharedPage(build))
        sent = shown or Fragments()
        session_checked_at = time.monotonic()
        page.viewers += 1
        self._stream_counts[user.name] += 1
        try:
            if shown:
                yield self._event(shown, sent)
            while not self._ended.is_set():
                if time.monotonic() - session_checked_at > _SESSION_CHECK_S:
                    session_checked_at = time.monotonic()
                    if (await self._database.query_async(users.get_session_actors, [session])).get(session) != user:
                        yield SIGNED_OUT_EVENT  # The page loads again, so it also follows a change of role.
                        return
                latest = await self._latest_fragments(page)
                yield self._event(latest, sent)
                sent = latest
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._ended.wait(), max(page.stale_at - time.monotonic(), 0.01))
        except Problem:
            return  # The page says that it is out of date, and tries again.
        finally:
            page.viewers -= 1
            self._stream_counts[user.name] -= 1
            if not page.viewers:
                del self._pages[key]

    def _event(self, latest: Fragments, sent: Fragments) -> bytes:
        return format_sse_event(data_str=json.dumps(latest.changes_since(sent) | clock_state(self._database.clock)))

    async def _latest_fragments(self, page: _SharedPage) -> Fragments:
        async with page.building:
            began = time.monotonic()
            if began >= page.stale_at:
                run = asyncio.get_running_loop().run_in_executor
                page.latest = await run(self._threads, self._database.query, page.build)
                # A large page is built less often, which leaves most of the processor to the messages.
                interval = min(max(1.5 * (time.monotonic() - began), _MIN_INTERVAL_S), _MAX_INTERVAL_S)
                page.stale_at = time.monotonic() + interval
        return page.latest


T = TypeVar("T")

_CACHE_ABOVE_S = 0.05
_CACHE_TIME_FACTOR = 10
"""A result is cached for this many times as long as it took to work out."""
_MAX_CACHE_S = 5


class TimedCache:
    """Keeps slow results for a few seconds. They are only shown: whatever is sent is first worked out afresh."""

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the cached result, or compute it. The key must hold whatever has to show at once."""
        began = time.monotonic()
        stale_at, earlier = self._results.get(key, (began, None))
        if began < stale_at:
            cached: T = earlier
            return cached
        result = compute()
        ended = time.monotonic()
        if ended - began > _CACHE_ABOVE_S:
            fresh = {key: entry for key, entry in self._results.items() if ended < entry[0]}
            self._results = fresh | {key: (ended + min(_CACHE_TIME_FACTOR * (ended - began), _MAX_CACHE_S), result)}
        return result
