"""What the simulated trading agent writes: EDT records, an EDL message, and EDT* for the dynamic parameters."""

import random
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time, timedelta
from time import monotonic

import aiohttp
import structlog
from lxml import etree

from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, PairSet, Segment
from asdp.bm.submissions.formats import edt_files
from asdp.bm.submissions.formats.edt_star_schema import NAMESPACE, PREFIX
from asdp.bm.submissions.formats.parsing import MONTHS
from asdp.core.auth.login import Login
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import DAY, HOUR, MINUTE, Span, floor_to
from asdp.tools.demo.units import AGENT, CCGT, PLANTS, WIND, DemoPlant, bid_offer_sets, physical_notification

_TIME = "%Y-%m-%d %H:%M"


def _level_records(plant: DemoPlant, kind: Level, segments: Iterable[Segment]) -> Iterator[str]:
    for it in segments:
        yield f"{kind},{AGENT},{plant.name},{it.start:{_TIME}},{it.level_from},{it.end:{_TIME}},{it.level_to}"


def _pair_records(plant: DemoPlant, sets: Iterable[PairSet]) -> Iterator[str]:
    for it in sets:
        head = f"BOD,{AGENT},{plant.name},{it.start:{_TIME}},{it.end:{_TIME}}"
        yield from (f"{head},{number},{mw},{mw},{offer:.2f},{bid:.2f}" for number, mw, offer, bid in it.pairs)


def _edl_mel(plant: DemoPlant, span: Span, mw: int) -> bytes:
    start, end = (f"{it:%d}-{MONTHS[it.month - 1]}-{it:%Y %H:%M}" for it in (span.start, span.end))
    return f"MEL,{plant.name},{start},{mw},{end},{mw}\n".encode()


def _dynamics_document(plants: Iterable[DemoPlant], start: datetime) -> bytes:
    """The stable limits hold from `start` until they are overridden."""
    header = {"Date": str(OperationalDay.containing(start)), "DateTimeIndicator": "GMT"}
    root = etree.Element(f"{PREFIX}Submission", header, {None: NAMESPACE})

    def add(tag: str, parent: etree._Element = root, **fields: object) -> etree._Element:
        return etree.SubElement(parent, f"{PREFIX}{tag}", {name: str(value) for name, value in fields.items()})

    for it in plants:
        for kind, mw in (("STABLE_EXPORT", it.sel), ("STABLE_IMPORT", it.sil)):
            add("StableLimit", Unit=it.name, Type=kind, Start=f"{start:%Y-%m-%dT%H:%M:00}", From=mw, To=mw)
        for way in ("EXPORT", "IMPORT") if it.mil else ("EXPORT",):
            for direction in ("UP", "DOWN"):
                add("Step", add("RunRates", Unit=it.name, Type=f"RUN_{direction}_{way}"), Rate=it.ramp)
        for kind, minutes in (("DEVIATE_FROM_ZERO", it.ndz), ("DELIVER_OFFERS", 2), ("DELIVER_BIDS", 2)):
            add("Notice", Unit=it.name, Type=kind, Value=minutes)
        for kind, minutes in (("ZERO_TIME", it.mzt), ("NON_ZERO_TIME", it.mnzt)):
            add("MinimumTime", Unit=it.name, Type=kind, Value=minutes)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


MORNING = time(9, 40)
_VISITS = (MORNING, time(13, 10), time(17, 10), time(22, 10))
_SLIPS = 0.2
"""The share of revisions that hold a mistake."""
_DERATINGS = 0.3
"""The share that come with a lower MEL for the CCGT."""

_log = structlog.get_logger()


class DemoTradingAgent:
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
        await self._send("POST", "edt-star", _dynamics_document(with_edl, floor_to(MINUTE, now) + 2 * MINUTE))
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
        await self.revise(with_mistake=chance.random() < _SLIPS)
        if chance.random() < _DERATINGS:
            start, mw = floor_to(MINUTE, now) + 5 * MINUTE, CCGT.mel - chance.randint(10, 35)
            await self._send("POST", "edl", _edl_mel(CCGT, Span(start, start + 3 * HOUR), mw))

    async def revise(self, *, with_mistake: bool) -> None:
        now = self._now()
        span = _still_open(OperationalDay.containing(_earliest(now)), now)
        records = list(_level_records(WIND, Level.PN, physical_notification(WIND, span, forecast_at=now)))
        if with_mistake:  # A nought too many.
            mw, end = CCGT.sel * 10, span.start + SETTLEMENT_PERIOD
            records += _level_records(CCGT, Level.PN, [Segment(span.start, mw, end, mw)])
        await self._submit(records)

    async def _submit(self, records: Iterable[str]) -> None:
        if lines := list(records):
            sequence, content = edt_files.next_sequence(self._sequence), "\n".join([*lines, "<EOF>", ""]).encode()
            if await self._send(
                "PUT", f"edt/SUBMISSION/{edt_files.submission_name(self._login.username, sequence)}", content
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


def _plan(plant: DemoPlant, span: Span, now: datetime) -> Iterator[str]:
    yield from _level_records(plant, Level.PN, physical_notification(plant, span, forecast_at=now))
    for kind, mw in ((Level.MEL, plant.mel), (Level.MIL, plant.mil)):
        yield from _level_records(plant, kind, [Segment(span.start, mw, span.end, mw)])
    yield from _pair_records(plant, bid_offer_sets(plant, span))


def _earliest(now: datetime) -> datetime:
    """With a minute in hand, in case a gate closes while the file is on its way."""
    return gates.window_end(now + MINUTE)


def _still_open(day: OperationalDay, now: datetime) -> Span:
    return Span(_earliest(now), day.end).within(day.span)


def _visit_after(now: datetime) -> datetime:
    today = OperationalDay.containing(now)
    return min(moment for day in (today, today + 1) for wall in _VISITS if (moment := day.at(wall)) > now)


_ASKS_EVERY_S = 1
_ANSWERS_AFTER = timedelta(seconds=15)
_REJECTIONS = 0.125
_REJECTION = {"grounds": "safety", "note": "a simulated plant fault"}


class ControlPoint:
    """It asks once a real second, and once as each jump begins. To ask at every step would slow a long jump."""

    longest_jump: timedelta = 7 * DAY

    def __init__(self, session: aiohttp.ClientSession, url: str, login: Login, now: Callable[[], datetime]) -> None:
        self._session, self._url, self._now = session, f"{url}/bm/v1/instructions", now
        self._headers, self._asked = authorisation(login), monotonic()
        self._heading_for: datetime | None = None
        self._due: datetime | None = None

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        if heading_for != self._heading_for:
            self._heading_for, self._due = heading_for, self._due or self._now() + _ANSWERS_AFTER
        return self._due

    async def catch_up(self) -> None:
        if monotonic() < self._asked + _ASKS_EVERY_S and not (self._due and self._due <= self._now()):
            return
        self._asked, self._due = monotonic(), None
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
