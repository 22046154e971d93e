"""What a token adds to a simulation: the platform's clock, its seasons and its register."""

import asyncio
import time
from contextlib import AsyncExitStack
from typing import Any
from urllib.parse import quote

import aiohttp

from asdp.core.clock import Clock, Setting, real_now
from asdp.core.errors import Busy, Forbidden, Problem
from asdp.core.web import tls
from asdp.stor.calendar.schemas import SeasonBody
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND
from asdp.time.text import parse_time

_REPLY_S = 30
_CLOCK_REPLY_S = 5
_SEASONS_EVERY_S = 30


class Link(AsyncExitStack):
    """Until it has followed the platform, it has the real clock and the built-in calendar."""

    def __init__(self, url: str, token: str | None) -> None:
        super().__init__()
        self.clock, self.calendar, self.sandbox, self.has_token = Clock(), Calendar(), False, token is not None
        self.jumping = False
        self._url, self._token = url, token
        self._session: aiohttp.ClientSession | None = None
        self._following, self._asked_s, self._seasons_due_s = asyncio.Lock(), 0.0, 0.0

    async def follow(self) -> None:
        """Callers that wait together share one look, which is never older than their call."""
        called_s = time.monotonic()
        async with self._following:
            if not self.has_token or self._asked_s > called_s:
                return
            self._asked_s, self.jumping = time.monotonic(), False
            try:
                await self._look()
            except (KeyError, TypeError, ValueError):
                raise self._not_asdp() from None

    async def call(self, method: str, *path: str, body: object = None, within_s: float = _REPLY_S) -> Any:
        """Raises Busy if the platform is away."""
        address = "/".join((self._url, "api/v1", *(quote(part, safe="") for part in path)))
        session = self._session or await self._open()
        try:
            async with (
                asyncio.timeout(within_s),
                session.request(method, address, json=body, allow_redirects=False) as response,
            ):
                if response.status >= 500 or response.status == 429:
                    raise Busy(f"{self._url} answered HTTP {response.status}")
                if response.content_type == "application/problem+json":
                    raise (Forbidden if response.status == 403 else Problem)((await response.json())["detail"])
                if response.status != 200:
                    raise self._not_asdp()
                return await response.json()
        except aiohttp.ClientConnectorCertificateError:  # It is a ValueError too.
            raise Problem(f"the certificate of {self._url} is not trusted: name its CA in SSL_CERT_FILE") from None
        except (aiohttp.ContentTypeError, KeyError, TypeError, ValueError):
            raise self._not_asdp() from None
        except (aiohttp.ClientError, OSError):
            raise Busy(f"No answer came from {self._url}") from None

    async def _open(self) -> aiohttp.ClientSession:
        connector = aiohttp.TCPConnector(ssl=tls.shared_client_context())
        self._session = aiohttp.ClientSession(connector=connector, headers={"Authorization": f"Bearer {self._token}"})
        return await self.enter_async_context(self._session)

    async def _look(self) -> None:
        shown = await self.call("GET", "clock", within_s=_CLOCK_REPLY_S)
        now, speed, self.sandbox = parse_time(shown["now"]), shown["speed"], shown["sandbox"]
        self.jumping = speed == 0 and abs(now - self.clock.now()) > PARAMETERS.max_skew
        # A running clock is left to run, or the time that a reply takes would jog it back and forth.
        if not (speed == self.clock.speed == 1 and abs(now - self.clock.now()) < SECOND):
            self.clock.setting = Setting(now, real_now(), speed)
        if time.monotonic() >= self._seasons_due_s:
            seasons = await self.call("GET", "seasons")
            self.calendar = Calendar(tuple(SeasonBody.model_validate(each).season(each["name"]) for each in seasons))
            self._seasons_due_s = time.monotonic() + _SEASONS_EVERY_S

    def _not_asdp(self) -> Problem:
        return Problem(f"{self._url} answered, but not as asdp does: check ASDP_URL, or unset ASDP_TOKEN")
