"""A provider's calls to the platform: the client, the windows to declare for, and the times to meter at."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Container, Iterable, Sequence
from contextlib import nullcontext, suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import urlsplit

import aiohttp

from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.core.soap import client
from asdp.core.soap.faults import Fault
from asdp.core.web.network import parse_http_url
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.soap_service import PATH, write_request_async
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Instruction, Message, Response, ServiceType
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, MINUTE, SECOND, Span, floor_to

Number = Decimal | float
W = TypeVar("W", bound=Window | tuple[datetime, datetime])
_RETRYABLE_STATUSES = (408, 429)
_RETRY_WAITS_S = (0.05, 0.5, 2, 8)


def to_decimal(number: Number, name: str) -> Decimal:
    """Return a finite number as a Decimal. A float counts as the digits that it prints as."""
    try:
        if (decimal := Decimal(str(number))).is_finite():
            return decimal
    except InvalidOperation:
        pass
    raise ValueError(f"{name} must be a finite number, not {number!r}")


def _to_optional_decimal(number: Number | None, name: str) -> Decimal | None:
    return None if number is None else to_decimal(number, name)


def _to_utc(moment: datetime) -> datetime:
    """Convert a time to UTC. Python compares a local time in autumn's repeated hour as unequal to any in UTC."""
    if moment.utcoffset() is None:
        raise ValueError(f"{moment} has no time zone")
    return moment.astimezone(UTC)


def _require_date(day: date) -> date:
    if isinstance(day, datetime):
        raise TypeError(f"an operational day is named by a date, not by the time {day}")
    return day


class _Declaration(NamedTuple):
    stamp: datetime
    mw: Decimal | None


class DeclarationTracker:
    """What a client has declared since it started, by contract and window. The checks on callbacks need it."""

    def __init__(self) -> None:
        self._unconfirmed: dict[str, dict[Span, list[_Declaration]]] = defaultdict(dict)
        self._accepted: dict[str, dict[Span, _Declaration]] = defaultdict(dict)
        self._began_s = time.monotonic()

    def possible_windows(self, message: Message, now: datetime) -> Container[Span]:
        """Return the windows that a confirmation may name: any, if it answers a declaration from before a restart."""
        began = floor_to(SECOND, now - timedelta(seconds=time.monotonic() - self._began_s))
        if isinstance(message, AvailabilityConfirmation) and message.stamp < began:
            return {Span(window.start, window.end) for window in message.windows}
        return self._unconfirmed.get(message.contract_id, {})

    def record_sent(self, message: Availability) -> None:
        """Remember a declaration, and forget what is over a day old."""
        unconfirmed = self._unconfirmed[message.contract_id]
        cutoff = message.stamp - DAY
        for old in [span for span in unconfirmed if span.end < cutoff]:
            del unconfirmed[old]
            self._accepted[message.contract_id].pop(old, None)
        for window in message.windows:
            recent = [sent for sent in unconfirmed.get(window.span, []) if sent.stamp > cutoff]
            unconfirmed[window.span] = [*recent, _Declaration(message.stamp, window.bids[0].mw)]

    def record_refused(self, message: Availability) -> None:
        """Forget a refused declaration, so that it is not matched with the confirmation of one in the same second."""
        unconfirmed = self._unconfirmed[message.contract_id]
        for window in message.windows:
            with suppress(KeyError, ValueError):
                unconfirmed[window.span].remove(_Declaration(message.stamp, window.bids[0].mw))

    def record_confirmed(self, message: AvailabilityConfirmation) -> None:
        """Match a confirmation with the declaration of the same stamp. Two in one second are confirmed in order."""
        accepted = self._accepted[message.contract_id]
        for window in message.windows:
            span = Span(window.start, window.end)
            waiting = self._unconfirmed[message.contract_id].get(span, [])
            if declaration := next((sent for sent in waiting if sent.stamp == message.stamp), None):
                waiting.remove(declaration)
                overtaken = span in accepted and accepted[span].stamp > message.stamp  # Its delivery was retried.
                if window.validation is messages.Validation.VALID and declaration.mw is not None and not overtaken:
                    accepted[span] = declaration

    def mw_at(self, contract_id: str, moment: datetime) -> Decimal | None:
        accepted = self._accepted.get(contract_id, {})
        return next((declaration.mw for span, declaration in accepted.items() if moment in span), None)


class Client:
    """Calls the platform's four services. Each call returns the reply's Details, if any, or raises `Fault`.

    Inside `async with`, calls share connections. `url` is the platform's address, without `/soap`. `now` returns the
    time to stamp, for a sandbox whose clock has been moved. `wsdl_dir` holds WSDLs to use in place of asdp's own.
    """

    def __init__(
        self,
        url: str,
        login: Login,
        *,
        service_type: ServiceType = ServiceType.STOR_OPT,
        now: Callable[[], datetime] = real_now,
        wsdl_dir: Path | str | None = None,
    ) -> None:
        self._url = _validate_url(url)
        self._login = login
        self._service_type = ServiceType(service_type)
        self._clock = now
        self._declarations = DeclarationTracker()
        try:
            self._services = load_services(Path(wsdl_dir) if wsdl_dir else None)
        except Invalid as error:
            raise ValueError(str(error)) from None
        self._session: aiohttp.ClientSession | None = None
        self._entered = 0

    async def __aenter__(self) -> Self:
        self._session = self._session or client.new_session(keep_alive=True)
        self._entered += 1
        return self

    async def __aexit__(self, *_: object) -> None:
        self._entered -= 1
        if not self._entered and (session := self._session):
            self._session = None
            await session.close()

    async def declare(
        self,
        contract_id: str,
        windows: Iterable[W],
        *,
        mw: Number | Callable[[W], Number | None] | None = None,
        price: Number | Callable[[W], Number | None] | None = None,
    ) -> str | None:
        """Declare MW and a price (£/MWh) for some windows. Declaring 0 MW withdraws a window.

        Each is a number, a function of the window, or None to keep the last value. A reply says only that the
        declaration arrived: each window's result comes later, in an `AvailabilityConfirmation`.
        """
        declared = []
        for window in windows:
            start, end = map(_to_utc, (window.start, window.end) if isinstance(window, Window) else window)
            window_mw = _to_optional_decimal(mw(window) if callable(mw) else mw, "mw")
            window_price = _to_optional_decimal(price(window) if callable(price) else price, "price")
            bid = messages.Bid(number=1, mw=window_mw, price=window_price)
            declared.append(messages.DeclaredWindow(start=start, end=end, bids=(bid,)))
        if not declared:
            raise ValueError("a declaration needs at least one window")
        message = Availability(**self._common_fields(contract_id), windows=tuple(declared))
        self._declarations.record_sent(message)
        try:
            return await self._send(message)
        except Fault as fault:
            if fault.code != "Server":
                self._declarations.record_refused(message)
            raise

    def declared_mw(self, contract_id: str, moment: datetime) -> Decimal | None:
        """Return the MW that this client has declared, and had confirmed, for the window that holds `moment`."""
        return self._declarations.mw_at(contract_id, _to_utc(moment))

    async def meter(self, contract_id: str, mw: Number, time: datetime | None = None) -> str | None:
        """Send a reading: the mean of the 15 s up to `time`, which defaults to the latest quarter of a minute."""
        time = _to_utc(time) if time else floor_to(PARAMETERS.reading_interval, self._now())
        message = messages.RealtimeMetering(**self._common_fields(contract_id), time=time, mw=to_decimal(mw, "mw"))
        return await self._send(message)

    async def confirm(
        self, instruction: Instruction, response: Response, error_codes: Sequence[str] = ()
    ) -> str | None:
        """Confirm an instruction, as `Callbacks` does unless your handler returns None.

        With ERROR and no codes, the code is DCS_Error99. After a `Server` fault it is sent again, with a new stamp:
        the platform must have it within 120 s, and counts a repeated confirmation only once.
        """
        codes = error_codes if isinstance(error_codes, str) else ";".join(error_codes)
        common = partial(self._common_fields, instruction.contract_id, instruction.service_type)
        confirmation = partial(
            messages.DispatchConfirmation,
            dui=instruction.dui,
            action=instruction.action,
            response=Response(response),
            error_code=(codes or "DCS_Error99") if response == Response.ERROR else None,
        )
        for wait_s in _RETRY_WAITS_S:
            try:
                return await self._send(confirmation(**common()))
            except Fault as fault:
                if fault.code != "Server":
                    raise
            await asyncio.sleep(wait_s)
        return await self._send(confirmation(**common()))

    async def file(
        self, contract_id: str, day: date, mw: Sequence[Number], headroom: Sequence[Number] | None = None
    ) -> str | None:
        """Send an operational day's settlement metering: a mean for each minute from 05:00 to 04:59, local time."""
        stamps = list(OperationalDay(_require_date(day)).span.every(MINUTE))
        headrooms = [None] * len(stamps) if headroom is None else headroom
        for name, values in (("mw", mw), ("headroom", headrooms)):
            if len(values) != len(stamps):
                raise ValueError(f"the operational day {day} has {len(stamps):,} minutes, and {name} {len(values):,}")
        readings = tuple(
            messages.MinuteReading(
                time=time, mw=to_decimal(level, f"mw[{n}]"), headroom=_to_optional_decimal(room, f"headroom[{n}]")
            )
            for n, (time, level, room) in enumerate(zip(stamps, mw, headrooms, strict=True))
        )
        return await self._send(messages.SettlementMetering(**self._common_fields(contract_id), readings=readings))

    def _now(self) -> datetime:
        return _to_utc(self._clock())

    def _common_fields(self, contract_id: str, service_type: ServiceType | None = None) -> dict[str, Any]:
        stamp = floor_to(SECOND, self._now())
        return {"service_type": service_type or self._service_type, "contract_id": contract_id, "stamp": stamp}

    async def _send(self, message: Message) -> str | None:
        service = self._services[message.service]
        deadline_s = PARAMETERS.reply_deadline.total_seconds()
        envelope = await write_request_async(service, messages.to_wire_fields(message), self._login)
        service.validate(envelope)
        try:
            async with nullcontext(self._session) if self._session else client.new_session(keep_alive=False) as session:
                url = self._url + PATH + service.name
                response = await client.post(session, url, service.soap_action, envelope, deadline_s=deadline_s)
        except client.NoReply as error:
            raise Fault("No reply", f"at {urlsplit(self._url).netloc}, {error}", code="Server", status=0) from None
        if (status := response.status) != 200:
            code = "Server" if status >= 500 or status in _RETRYABLE_STATUSES else "Client"
            raise response.fault or Fault(f"HTTP {status}", code=code, status=status)
        return response.details


def _validate_url(url: str) -> str:
    """Return the URL without its final slash. The errors do not quote it, because it may hold a secret."""
    if not (parts := parse_http_url(url)):
        raise ValueError("url must start with http:// or https://, and name a host")
    if parts.query or parts.fragment or parts.path.rstrip("/").endswith("/soap") or PATH in f"{parts.path}/":
        raise ValueError("url must be the platform's own address, with no /soap and no query")
    return url.rstrip("/")


def windows(day: date | None = None) -> list[Window]:
    """Return a day's windows from the built-in calendar. With no day: the rest of today's, and tomorrow's."""
    if day:
        return list(Calendar().windows(OperationalDay(_require_date(day))))
    now = real_now()
    today = OperationalDay.containing(now)
    return [window for window in windows(today.date) + windows((today + 1).date) if window.end > now]


async def ticks() -> AsyncIterator[datetime]:
    """Yield the latest quarter of a minute, and then each new one as it comes. A missed one is skipped."""
    interval = PARAMETERS.reading_interval
    last = None
    while True:
        tick = floor_to(interval, real_now())
        if tick != last:
            last = tick
            yield tick
        wait = min(tick + interval - real_now(), interval)  # The clock may step back.
        await asyncio.sleep(max(wait.total_seconds(), 0))
