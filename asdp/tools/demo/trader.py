"""The demo's trading agent. It reaches the platform only through the gateway, over HTTP."""

import random
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time, timedelta

import aiohttp
import structlog

from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Segment
from asdp.bm.submissions.formats import names
from asdp.core.auth.login import Login
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import DAY, HOUR, MINUTE, Span, floor_to
from asdp.tools.demo import bm_records
from asdp.tools.demo.bm_cast import CCGT, PLANTS, WIND, Plant, planned, priced

MORNING = time(9, 40)
_VISITS = (MORNING, time(13, 10), time(17, 10), time(22, 10))
_SLIPS = 0.2
"""The share of revisions that hold a mistake."""
_DERATINGS = 0.3
"""The share that come with a lower MEL for the CCGT."""

_log = structlog.get_logger()


class Trader:
    """Each morning it submits tomorrow. Three times a day it revises its wind forecast, and now and then slips."""

    longest_jump: timedelta = 7 * DAY

    def __init__(
        self, session: aiohttp.ClientSession, url: str, login: Login, now: Callable[[], datetime], last_sequence: int
    ) -> None:
        self._session, self._url, self._login, self._now = session, f"{url}/bm/v1", login, now
        self._sequence, self._due = last_sequence, _visit_after(now())

    async def open(self, today: OperationalDay) -> None:
        """Yesterday is sent with no gap, so that there is something for the defaults to copy."""
        now, with_edl = self._now(), [each for each in PLANTS if each.unit.has_edl]
        await self._send("POST", "edt-star", bm_records.dynamics(with_edl, floor_to(MINUTE, now) + 2 * MINUTE))
        for day in (today - 1, today, today + 1):
            await self._submit(_day_ahead(day, now, whole=day < today))

    def next_due(self, *, heading_for: datetime) -> datetime:
        return self._due

    async def catch_up(self) -> None:
        if (now := self._now()) < self._due:
            return
        today, due, self._due = OperationalDay.containing(now), self._due, _visit_after(now)
        if due <= today.at(MORNING) <= now:
            await self._submit(_day_ahead(today + 1, now))
            return
        chance = random.Random(str(due))
        await self.revise(slip=chance.random() < _SLIPS)
        if chance.random() < _DERATINGS:
            start, mw = floor_to(MINUTE, now) + 5 * MINUTE, CCGT.mel - chance.randint(10, 35)
            await self._send("POST", "edl", bm_records.edl_mel(CCGT, Span(start, start + 3 * HOUR), mw))

    async def revise(self, *, slip: bool) -> None:
        now = self._now()
        span = _still_open(OperationalDay.containing(_earliest(now)), now)
        records = list(bm_records.levels(WIND, Level.PN, planned(WIND, span, forecast_at=now)))
        if slip:  # A nought too many.
            mw, end = CCGT.sel * 10, span.start + SETTLEMENT_PERIOD
            records += bm_records.levels(CCGT, Level.PN, [Segment(span.start, mw, end, mw)])
        await self._submit(records)

    async def _submit(self, records: Iterable[str]) -> None:
        if lines := list(records):
            sequence, content = names.successor(self._sequence), "\n".join([*lines, "<EOF>", ""]).encode()
            if await self._send(
                "PUT", f"edt/SUBMISSION/{names.submission_name(self._login.username, sequence)}", content
            ):
                self._sequence = sequence

    async def _send(self, method: str, path: str, content: bytes) -> bool:
        headers = authorisation(self._login)
        try:
            async with self._session.request(method, f"{self._url}/{path}", data=content, headers=headers) as response:
                await response.read()
                response.raise_for_status()
        except (aiohttp.ClientError, TimeoutError) as error:
            _log.warning("the simulated trading agent could not submit", path=path, why=str(error))
            return False
        return True


def authorisation(login: Login) -> dict[str, str]:
    return {"Authorization": f"Basic {b64encode(f'{login.username}:{login.password}'.encode()).decode()}"}


def _day_ahead(day: OperationalDay, now: datetime, *, whole: bool = False) -> Iterator[str]:
    for plant in PLANTS:
        end = day.at(plant.stops_submitting) if plant.stops_submitting and not whole else day.end
        if (span := _still_open(day, now).within(Span(day.start, end))).length:
            yield from _plan(plant, span, now)


def _plan(plant: Plant, span: Span, now: datetime) -> Iterator[str]:
    yield from bm_records.levels(plant, Level.PN, planned(plant, span, forecast_at=now))
    for kind, mw in ((Level.MEL, plant.mel), (Level.MIL, plant.mil)):
        yield from bm_records.levels(plant, kind, [Segment(span.start, mw, span.end, mw)])
    yield from bm_records.pairs(plant, priced(plant, span))


def _earliest(now: datetime) -> datetime:
    """With a minute in hand, in case a gate closes while the file is on its way."""
    return gates.window_end(now + MINUTE)


def _still_open(day: OperationalDay, now: datetime) -> Span:
    return Span(_earliest(now), day.end).within(day.span)


def _visit_after(now: datetime) -> datetime:
    today = OperationalDay.containing(now)
    return min(moment for day in (today, today + 1) for wall in _VISITS if (moment := day.at(wall)) > now)
