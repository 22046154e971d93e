"""HTTP calls to a cluster that may be failing, and the pace at which the drill's users make them."""

import asyncio
import time
from contextlib import suppress

import aiohttp

from tests.system.cluster.faults.records import NO_ANSWER

PATIENCE_S = 1.5
_GIVE_UP_S = 90
_PAGE = 1000


class Caller:
    """Makes calls, and writes down those that fail. A path starts at the root of the site."""

    def __init__(self, session, cluster, records, chance):
        self._session, self._records, self._chance = session, records, chance
        self.proxy, self.nodes = cluster.proxy.url, [node.url for node in cluster.nodes]
        self._fault_coming = asyncio.Event()

    def route(self):
        """Return where a request goes first: to the proxy, or sometimes to both nodes at once."""
        return self.nodes if self._chance.random() < 0.3 else [self.proxy]

    def announce_fault(self):
        self._fault_coming.set()
        self._fault_coming.clear()

    async def pause(self, most_s):
        """Wait for a random time, or until a fault is about to strike, so that it finds the next call under way."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self._chance.uniform(0, most_s)):
                await self._fault_coming.wait()

    async def call(self, method, path, *, at=None, within_s=_GIVE_UP_S, may_refuse=False, **options):
        """Return the status, which is 0 if no reply came, and any JSON."""
        try:
            async with (
                asyncio.timeout(within_s),
                self._session.request(method, (at or self.proxy) + path, **options) as response,
            ):
                status, body = response.status, await response.text()
                reply = await response.json() if "json" in response.content_type else body
        except (aiohttp.ClientError, TimeoutError):
            status, reply = 0, None
        if status in NO_ANSWER:
            self._records.failures[status] += 1
        elif status >= 300 and not (may_refuse and status == 409):
            self._records.failures[f"{method} {path} got {status}: {reply}"] += 1
        return status, reply

    async def insist(self, method, path, **options):
        """Repeat a harmless call until it is answered, and return the reply, which must not be a refusal."""
        began = time.monotonic()
        while (answer := await self.call(method, path, **options))[0] in NO_ANSWER:
            assert time.monotonic() - began < _GIVE_UP_S, f"{path} was never answered"
            await asyncio.sleep(0.25)
        assert answer[0] < 300, answer
        return answer[1]

    async def list_all(self, path):
        """Return every item of a list that comes in pages."""
        items, query = [], {"limit": _PAGE}
        while page := await self.insist("GET", path, params=query):
            items += page
            query["before"] = page[-1]["id"]
        return items

    async def command(self, path, body, key, first_to, on_taken):
        """Send one Idempotency-Key until it is taken or refused, and return the number of tries.

        A slow try is followed by another, and still heard out: it may yet be the one that is taken.
        """
        began, tries, settled = time.monotonic(), 0, False

        async def attempt(url):
            nonlocal settled
            headers = {"Idempotency-Key": key}
            status, reply = await self.call("POST", path, at=url, json=body, headers=headers, may_refuse=True)
            if status in (201, 202):
                on_taken(reply)
            settled |= status not in NO_ANSWER

        async with asyncio.TaskGroup() as attempts:
            while not settled:
                assert time.monotonic() - began < _GIVE_UP_S, f"{path} was never answered"
                urls = [self.proxy] if tries else first_to
                tries += len(urls)
                await asyncio.wait([attempts.create_task(attempt(url)) for url in urls], timeout=PATIENCE_S)
                await asyncio.sleep(0 if settled else 0.25)
        return tries
