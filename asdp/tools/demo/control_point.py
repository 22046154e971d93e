"""The control point of the demo's BM units. It collects and answers their instructions over HTTP."""

import random
import time
from collections.abc import Callable
from datetime import datetime, timedelta

import aiohttp
import structlog

from asdp.core.auth.login import Login
from asdp.time.span import DAY
from asdp.tools.demo.trader import authorisation

_ASKS_EVERY_S = 1
_ANSWERS_AFTER = timedelta(seconds=15)
_REJECTIONS = 0.125
_REJECTION = {"grounds": "safety", "note": "a simulated plant fault"}

_log = structlog.get_logger()


class ControlPoint:
    """It asks once a real second, and once as each jump begins. To ask at every step would slow a long jump."""

    longest_jump: timedelta = 7 * DAY

    def __init__(self, session: aiohttp.ClientSession, url: str, login: Login, now: Callable[[], datetime]) -> None:
        self._session, self._url, self._now = session, f"{url}/bm/v1/instructions", now
        self._headers, self._asked = authorisation(login), time.monotonic()
        self._heading_for: datetime | None = None
        self._due: datetime | None = None

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        if heading_for != self._heading_for:
            self._heading_for, self._due = heading_for, self._due or self._now() + _ANSWERS_AFTER
        return self._due

    async def catch_up(self) -> None:
        if time.monotonic() < self._asked + _ASKS_EVERY_S and not (self._due and self._due <= self._now()):
            return
        self._asked, self._due = time.monotonic(), None
        try:
            async with self._session.get(self._url, headers=self._headers, raise_for_status=True) as response:
                current = await response.json()
            for each in (each for each in current if each["state"] == "issued"):
                await self._answer(each["unit"], each["number"])
        except (aiohttp.ClientError, TimeoutError) as error:
            # It asks again in a second, and an instruction that stays unanswered has its own alarm.
            _log.debug("the simulated control point could not answer", why=str(error))

    async def _answer(self, unit: str, number: int) -> None:
        verb, body = ("reject", _REJECTION) if rejects(unit, number) else ("confirm", None)
        async with self._session.post(f"{self._url}/{unit}/{number}/{verb}", json=body, headers=self._headers) as reply:
            await reply.read()


def rejects(unit: str, number: int) -> bool:
    """The same on every run, and never a unit's first."""
    return number > 1 and random.Random(f"{unit} {number}").random() < _REJECTIONS
