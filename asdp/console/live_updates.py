"""Keep open pages up to date, by sending the fragments that change as server-sent events.

A few times a second, one small query shows whether a table that the page read has been written to, by any process. If
so, or if a deadline has passed, its fragments are built again, once for everyone who has it open.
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
from functools import partial
from math import inf
from typing import Any, NamedTuple, TypeVar

from fastapi import Request, Response
from fastapi.sse import EventSourceResponse, format_sse_event
from markupsafe import Markup

from asdp.bm.register.service import get_session_actors
from asdp.console.rendering import epoch_ms, macro
from asdp.core.auth.permissions import Actor
from asdp.core.clock import Clock
from asdp.core.concurrency import priority
from asdp.core.db.database import Database, Transaction
from asdp.core.db.derived import Derived, cache_of, mark_provisional
from asdp.core.errors import Busy, Problem

MAX_STREAMS = 200
MAX_STREAMS_EACH = 20
SIGNED_OUT_EVENT = format_sse_event(event="signed-out", data_str="")
_CHECK_EVERY_S = 0.25
_TICKET_LASTS_S = 1.5
_SESSION_CHECK_S = 2
_SHARE_OF_A_CORE = 0.15
"""What one page may take while it keeps changing."""
_CREDIT_S = 15
"""A page saves up its share for this long, so that a few changes in a row show at once."""
_MAX_WAIT_S = 3
"""However slow a page is to build, it is checked again within this time."""


class Fragment(NamedTuple):
    """One element of a page. Its version is a hash, so that a browser is sent only what it lacks."""

    id: str
    version: str
    html: str


def element_id(key: str) -> str:
    """Return the ID of the fragment with this key, which may be a user's text."""
    return key if key.isascii() and key.isalpha() else f"f{key.encode().hex()}"


def fragment(key: str, name: str, /, *arguments: object) -> Fragment:
    """Render a macro that gives one element."""
    its_id = element_id(key)
    html = str(macro(name)(*arguments)).strip()
    version = hashlib.blake2s(html.encode(), digest_size=8).hexdigest()
    return Fragment(its_id, version, html.replace(">", f' id="{its_id}" data-version="{version}">', 1))


class Fragments:
    """The parts of a page that change while it is open, and the order of the items in its lists."""

    def __init__(self, earlier: "Fragments | None" = None) -> None:
        self.by_id: dict[str, Fragment] = {}
        self.lists: dict[str, list[str]] = {}
        self.earlier_lists: dict[str, list[str]] = earlier.lists if earlier else {}

    def put(self, key: str, name: str, /, *arguments: object) -> None:
        """Add an element, rendered by the named macro."""
        self.add(fragment(key, name, *arguments))

    def add(self, *fragments: Fragment) -> None:
        self.by_id |= {item.id: item for item in fragments}

    def put_list(self, list_id: str, items: Iterable[Fragment]) -> None:
        by_id = {item.id: item for item in items}
        self.by_id |= by_id
        self.lists[list_id] = list(by_id)

    def nested(self, outer: Fragment, inner: Fragment) -> Fragment:
        """Return `outer` with `inner` in its slot. `inner` is sent alone when nothing else changes."""
        self.by_id[inner.id] = inner
        return Fragment(outer.id, outer.version, outer.html.replace("<slot></slot>", inner.html))

    def __getitem__(self, key: str) -> Markup:
        """Return the HTML of an element, or of a list's items."""
        return Markup("".join(self.by_id[item_id].html for item_id in self.lists.get(key, [key])))

    def changes_since(self, earlier: "Fragments") -> dict[str, object]:
        """Return the fragments that are new, different or back in a list, and the order of each list that changed."""
        if earlier is self:
            return {"fragments": [], "lists": {}}
        lists = {key: ids for key, ids in self.lists.items() if earlier.lists.get(key) != ids}
        joined = {item_id for key, ids in lists.items() for item_id in set(ids).difference(earlier.lists.get(key, ()))}
        known = {(key, old.version) for key, old in earlier.by_id.items() if key not in joined}
        return {
            "fragments": [new for key, new in self.by_id.items() if (key, new.version) not in known],
            "lists": lists,
        }


PutFragments = Callable[[Transaction, Fragments], None]


def wants_events(request: Request) -> bool:
    return request.headers.get("Accept") == EventSourceResponse.media_type


def event_response(events: Iterable[bytes] | AsyncIterator[bytes]) -> Response:
    """Return a stream of server-sent events, which a proxy must not buffer.

    A page's one address serves both its HTML and its events, so its route cannot be one of FastAPI's generators.
    """
    return EventSourceResponse(events, headers={"X-Accel-Buffering": "no"})


def clock_state(clock: Clock) -> dict[str, object]:
    jump = {"start": epoch_ms(span.start), "end": epoch_ms(span.end)} if (span := clock.jump) else None
    return {"now": epoch_ms(clock.now()), "speed": clock.speed, "jump": jump}


@dataclass
class _SharedPage:
    """An open page's latest fragments, which all its viewers share."""

    put: PutFragments
    latest: Fragments
    derived: Derived[Fragments] | None = None
    paid_until: float = -inf
    """The monotonic time by which its share of a core will have paid for its builds so far."""
    check_at: float = -inf
    viewers: int = 0
    building: asyncio.Lock = field(default_factory=asyncio.Lock)


def _fill(put: PutFragments, earlier: Fragments | None, tx: Transaction) -> Fragments:
    live = Fragments(earlier)
    put(tx, live)
    return live


class PageFeed:
    """Streams updates to every open page."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._cache = cache_of(database)
        self._pages: dict[Hashable, _SharedPage] = {}
        self._served: deque[tuple[str, float, Fragments]] = deque(maxlen=16)
        self._stream_counts: Counter[str] = Counter()
        self._ended = asyncio.Event()
        # The feed has its own threads, so that no number of open pages keeps a provider's message waiting for one.
        self._threads = ThreadPoolExecutor(3, thread_name_prefix="console")

    def build(self, tx: Transaction, put: PutFragments) -> Fragments:
        """Return a page's fragments as they are at this instant."""
        return self._cache.run(tx, partial(_fill, put, None)).value

    def remember(self, fragments: Fragments) -> str:
        """Keep a page's fragments as they were served, and return a ticket with which its stream skips them."""
        ticket = secrets.token_urlsafe()
        self._served.append((ticket, time.monotonic(), fragments))
        return ticket

    def stream(self, key: Hashable, put: PutFragments, *, user: Actor, session: str, ticket: str) -> Response:
        """Return the stream of a page's updates. Pages with equal keys must be the same to every viewer."""
        if self._stream_counts.total() >= MAX_STREAMS or self._stream_counts[user.name] >= MAX_STREAMS_EACH:
            raise Busy(f"at most {MAX_STREAMS_EACH} console pages are live for one user, and {MAX_STREAMS} in all")
        return event_response(self._events(key, put, user, session, self._served_fragments(ticket)))

    def end(self) -> None:
        """End every stream, so that the server can stop."""
        self._ended.set()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _served_fragments(self, ticket: str) -> Fragments | None:
        """Return the fragments that were served with this ticket, if they are still fresh."""
        for served_ticket, served_at, fragments in tuple(self._served):
            if served_ticket == ticket and time.monotonic() - served_at < _TICKET_LASTS_S:
                return fragments
        return None

    async def _events(
        self, key: Hashable, put: PutFragments, user: Actor, session: str, shown: Fragments | None
    ) -> AsyncIterator[bytes]:
        sent = shown or Fragments()
        page = self._pages.setdefault(key, _SharedPage(put, sent))
        session_checked_at, resets = time.monotonic(), self._database.clock.resets
        page.viewers += 1
        self._stream_counts[user.name] += 1
        try:
            if shown:
                yield self._event(shown, sent)
                async with page.building:
                    page.check_at = -inf  # What the other viewers have may be older than what this one was served.
            while not self._ended.is_set():
                if time.monotonic() - session_checked_at > _SESSION_CHECK_S:
                    session_checked_at = time.monotonic()
                    if (await self._database.query_async(get_session_actors, [session])).get(session) != user:
                        yield SIGNED_OUT_EVENT  # The page loads again, so it also follows a change of role.
                        return
                latest = await self._latest_fragments(page)
                if self._database.clock.resets != resets:
                    yield SIGNED_OUT_EVENT  # A sandbox's reset takes whole panels away, so the page must load again.
                    return
                yield self._event(latest, sent)
                sent = latest
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._ended.wait(), _CHECK_EVERY_S)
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
            if time.monotonic() >= page.check_at:
                await asyncio.get_running_loop().run_in_executor(self._threads, self._refresh, page)
        return page.latest

    def _refresh(self, page: _SharedPage) -> None:
        """Build a page again if it may have changed, and decide when to check it next."""
        began, cpu_began = time.monotonic(), time.thread_time()
        build = partial(_fill, page.put, page.latest)
        with priority.going_first(priority.Priority.NORMAL):
            page.derived = self._database.query(self._cache.run, build, page.derived, may_lag=True)
        page.latest = page.derived.value
        ended = time.monotonic()
        cost_s = max((time.thread_time() - cpu_began) / _SHARE_OF_A_CORE, ended - began)
        page.paid_until = min(max(page.paid_until, began - _CREDIT_S) + cost_s, ended + _MAX_WAIT_S)
        page.check_at = max(page.paid_until, began + _CHECK_EVERY_S)


T = TypeVar("T")

_CACHE_ABOVE_S = 0.05
_CACHE_TIME_FACTOR = 10
"""A result is cached for this many times as long as it took to work out."""
_MAX_CACHE_S = 5


class TimedCache:
    """Keeps slow results for a few seconds. They are only shown: whatever is sent is first worked out afresh."""

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[float, Any]] = {}

    def get(self, tx: Transaction, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the cached result, or compute it. The key must hold whatever has to show at once."""
        began = time.monotonic()
        stale_at, earlier = self._results.get(key, (began, None))
        if began < stale_at:
            mark_provisional(tx)
            cached: T = earlier
            return cached
        result = compute()
        ended = time.monotonic()
        if ended - began > _CACHE_ABOVE_S:
            fresh = {key: entry for key, entry in self._results.items() if ended < entry[0]}
            self._results = fresh | {key: (ended + min(_CACHE_TIME_FACTOR * (ended - began), _MAX_CACHE_S), result)}
        return result
