"""The demo's BM trading agent and its control point. They reach the platform only through the gateway, over HTTP."""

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

_TIME_FORMAT = "%Y-%m-%d %H:%M"
MORNING = time(9, 40)
_SUBMISSION_TIMES = (MORNING, time(13, 10), time(17, 10), time(22, 10))
_MISTAKE_RATE = 0.2  # The share of revisions that hold a mistake.
_DERATING_RATE = 0.3  # The share that also lower the CCGT's Maximum Export Limit (MEL).
_ASKS_EVERY_S = 1
_ANSWER_DELAY = timedelta(seconds=15)
_REJECTION_RATE = 0.125
_REJECTION = {"grounds": "safety", "note": "a simulated plant fault"}

_log = structlog.get_logger()


def _level_records(plant: DemoPlant, kind: Level, segments: Iterable[Segment]) -> Iterator[str]:
    for segment in segments:
        start, end = (f"{moment:{_TIME_FORMAT}}" for moment in (segment.start, segment.end))
        yield f"{kind},{AGENT},{plant.name},{start},{segment.level_from},{end},{segment.level_to}"


def _pair_records(plant: DemoPlant, sets: Iterable[PairSet]) -> Iterator[str]:
    for pair_set in sets:
        prefix = f"BOD,{AGENT},{plant.name},{pair_set.start:{_TIME_FORMAT}},{pair_set.end:{_TIME_FORMAT}}"
        yield from (f"{prefix},{number},{mw},{mw},{offer:.2f},{bid:.2f}" for number, mw, offer, bid in pair_set.pairs)


def _edl_mel(plant: DemoPlant, span: Span, mw: int) -> bytes:
    start, end = (f"{at:%d}-{MONTHS[at.month - 1]}-{at:%Y %H:%M}" for at in (span.start, span.end))
    return f"MEL,{plant.name},{start},{mw},{end},{mw}\n".encode()


def _dynamics_document(plants: Iterable[DemoPlant], start: datetime) -> bytes:
    """Return the plants' dynamic parameters as EDT*. The stable limits hold from `start` until they are overridden."""
    header = {"Date": str(OperationalDay.containing(start)), "DateTimeIndicator": "GMT"}
    root = etree.Element(f"{PREFIX}Submission", header, {None: NAMESPACE})

    def add(tag: str, parent: etree._Element = root, **fields: object) -> etree._Element:
        return etree.SubElement(parent, f"{PREFIX}{tag}", {name: str(value) for name, value in fields.items()})

    for plant in plants:
        for kind, mw in (("STABLE_EXPORT", plant.sel), ("STABLE_IMPORT", plant.sil)):
            add("StableLimit", Unit=plant.name, Type=kind, Start=f"{start:%Y-%m-%dT%H:%M:00}", From=mw, To=mw)
        for way in ("EXPORT", "IMPORT") if plant.mil else ("EXPORT",):
            for direction in ("UP", "DOWN"):
                add("Step", add("RunRates", Unit=plant.name, Type=f"RUN_{direction}_{way}"), Rate=plant.ramp)
        for kind, minutes in (("DEVIATE_FROM_ZERO", plant.ndz), ("DELIVER_OFFERS", 2), ("DELIVER_BIDS", 2)):
            add("Notice", Unit=plant.name, Type=kind, Value=minutes)
        for kind, minutes in (("ZERO_TIME", plant.mzt), ("NON_ZERO_TIME", plant.mnzt)):
            add("MinimumTime", Unit=plant.name, Type=kind, Value=minutes)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


class DemoTradingAgent:
    """Submits tomorrow's data each morning, and revises its wind forecast three times a day, sometimes wrongly."""

    longest_jump: timedelta = 7 * DAY

    def __init__(
        self, session: aiohttp.ClientSession, url: str, login: Login, now: Callable[[], datetime], last_sequence: int
    ) -> None:
        self._session = session
        self._url = f"{url}/bm/v1"
        self._login = login
        self._now = now
        self._sequence = last_sequence
        self._due = _next_submission_time(now())

    async def open(self, today: OperationalDay) -> None:
        """Submit the dynamic parameters and data up to tomorrow. Past days have no gap, for the defaults to copy."""
        now = self._now()
        with_edl = [plant for plant in PLANTS if plant.unit.has_edl]
        await self._send("POST", "edt-star", _dynamics_document(with_edl, floor_to(MINUTE, now) + 2 * MINUTE))
        for day in min(OperationalDay.containing(now), today).through(today + 1):
            await self._submit(_day_records(day, now, whole=day < today))

    def next_due(self, *, heading_for: datetime) -> datetime:
        return self._due

    async def catch_up(self) -> None:
        if (now := self._now()) < self._due:
            return
        today = OperationalDay.containing(now)
        due = self._due
        self._due = _next_submission_time(now)
        if due <= today.at(MORNING) <= now:
            await self._submit(_day_records(today + 1, now))
            return
        generator = random.Random(str(due))
        await self.revise(with_mistake=generator.random() < _MISTAKE_RATE)
        if generator.random() < _DERATING_RATE:
            start = floor_to(MINUTE, now) + 5 * MINUTE
            mw = CCGT.mel - generator.randint(10, 35)
            await self._send("POST", "edl", _edl_mel(CCGT, Span(start, start + 3 * HOUR), mw))

    async def revise(self, *, with_mistake: bool) -> None:
        now = self._now()
        span = _still_open(OperationalDay.containing(_earliest_open_time(now)), now)
        records = list(_level_records(WIND, Level.PN, physical_notification(WIND, span, forecast_at=now)))
        if with_mistake:  # A nought too many.
            mw = CCGT.sel * 10
            records += _level_records(CCGT, Level.PN, [Segment(span.start, mw, span.start + SETTLEMENT_PERIOD, mw)])
        await self._submit(records)

    async def _submit(self, records: Iterable[str]) -> None:
        if lines := list(records):
            sequence = edt_files.next_sequence(self._sequence)
            name = edt_files.submission_name(self._login.username, sequence)
            if await self._send("PUT", f"edt/SUBMISSION/{name}", "\n".join([*lines, "<EOF>", ""]).encode()):
                self._sequence = sequence

    async def _send(self, method: str, path: str, content: bytes) -> bool:
        headers = _auth_header(self._login)
        try:
            async with self._session.request(method, f"{self._url}/{path}", data=content, headers=headers) as response:
                await response.read()
                response.raise_for_status()
        except (aiohttp.ClientError, TimeoutError) as error:
            _log.warning("the simulated trading agent could not submit", path=path, why=str(error))
            return False
        return True


def _auth_header(login: Login) -> dict[str, str]:
    return {"Authorization": f"Basic {b64encode(f'{login.username}:{login.password}'.encode()).decode()}"}


def _day_records(day: OperationalDay, now: datetime, *, whole: bool = False) -> Iterator[str]:
    for plant in PLANTS:
        end = day.at(plant.stops_submitting) if plant.stops_submitting and not whole else day.end
        if (span := _still_open(day, now).within(Span(day.start, end))).length:
            yield from _level_records(plant, Level.PN, physical_notification(plant, span, forecast_at=now))
            for kind, mw in ((Level.MEL, plant.mel), (Level.MIL, plant.mil)):
                yield from _level_records(plant, kind, [Segment(span.start, mw, span.end, mw)])
            yield from _pair_records(plant, bid_offer_sets(plant, span))


def _earliest_open_time(now: datetime) -> datetime:
    """Return the first time that can be submitted for, allowing a minute for the file to arrive."""
    return gates.window_end(now + MINUTE)


def _still_open(day: OperationalDay, now: datetime) -> Span:
    return Span(_earliest_open_time(now), day.end).within(day.span)


def _next_submission_time(now: datetime) -> datetime:
    today = OperationalDay.containing(now)
    return min(moment for day in (today, today + 1) for local in _SUBMISSION_TIMES if (moment := day.at(local)) > now)


class ControlPoint:
    """Collects and answers the BM units' instructions.

    It polls once a real second, and once as each jump of the clock begins. Polling at every step would slow a jump.
    """

    longest_jump: timedelta = 7 * DAY

    def __init__(self, session: aiohttp.ClientSession, url: str, login: Login, now: Callable[[], datetime]) -> None:
        self._session = session
        self._url = f"{url}/bm/v1/instructions"
        self._now = now
        self._headers = _auth_header(login)
        self._asked_s = monotonic()
        self._first_numbers: dict[str, int] = {}
        self._heading_for: datetime | None = None
        self._due: datetime | None = None

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        if heading_for != self._heading_for:
            self._heading_for = heading_for
            self._due = self._due or self._now() + _ANSWER_DELAY
        return self._due

    async def catch_up(self) -> None:
        if monotonic() < self._asked_s + _ASKS_EVERY_S and not (self._due and self._due <= self._now()):
            return
        self._asked_s = monotonic()
        self._due = None
        try:
            async with self._session.get(self._url, headers=self._headers, raise_for_status=True) as response:
                instructions = await response.json()
            for instruction in instructions:
                if instruction["state"] == "issued":
                    await self._answer(instruction["unit"], instruction["number"])
        except (aiohttp.ClientError, TimeoutError) as error:
            # It asks again in a second, and an instruction that stays unanswered has its own alarm.
            _log.debug("the simulated control point could not answer", why=str(error))

    async def _answer(self, unit: str, number: int) -> None:
        count = number - self._first_numbers.setdefault(unit, number) + 1  # The demo's past has used some numbers.
        verb, body = ("reject", _REJECTION) if rejects(unit, count) else ("confirm", None)
        async with self._session.post(f"{self._url}/{unit}/{number}/{verb}", json=body, headers=self._headers) as reply:
            await reply.read()


def rejects(unit: str, number: int) -> bool:
    """Return whether an instruction is rejected. That is the same on every run, and never true of a unit's first."""
    return number > 1 and random.Random(f"{unit} {number}").random() < _REJECTION_RATE
