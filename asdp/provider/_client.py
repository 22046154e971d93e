"""Call the platform's four services."""

import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import nullcontext, suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

import aiohttp

from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.core.soap import client
from asdp.core.soap.faults import Fault
from asdp.core.web.network import parse_http_url
from asdp.stor.endpoints import soap_service
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.soap_service import PATH
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.messages import (
    Availability,
    AvailabilityConfirmation,
    Instruction,
    Message,
    Response,
    ServiceType,
    Validation,
    to_wire_fields,
)
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, MINUTE, SECOND, Span, floor_to

Number = Decimal | float


def exact(number: Number, name: str) -> Decimal:
    """A float counts as the digits that it prints as."""
    try:
        if (found := Decimal(str(number))).is_finite():
            return found
    except InvalidOperation:
        pass
    raise ValueError(f"{name} must be a finite number, not {number!r}")


def exact_if_any(number: Number | None, name: str) -> Decimal | None:
    return None if number is None else exact(number, name)


def in_utc(moment: datetime) -> datetime:
    """A local time in the hour that autumn repeats is equal to no time in another zone."""
    if moment.utcoffset() is None:
        raise ValueError(f"{moment} has no time zone")
    return moment.astimezone(UTC)


def only_date(day: date) -> date:
    if isinstance(day, datetime):
        raise TypeError(f"an operational day is named by a date, not by the time {day}")
    return day


class DeclarationTracker:
    def __init__(self) -> None:
        self.sent: dict[str, dict[Span, list[tuple[datetime, Decimal | None]]]] = defaultdict(dict)
        """By contract and window: the stamp and MW of each declaration that is still to be confirmed."""
        self._accepted: dict[str, dict[Span, tuple[datetime, Decimal]]] = defaultdict(dict)
        self._began = time.monotonic()

    def possible_windows(self, message: Message, now: datetime) -> Container[Span]:
        """Return the windows that a confirmation may name: any, if it answers a declaration from before a restart."""
        began = floor_to(SECOND, now - timedelta(seconds=time.monotonic() - self._began))
        if isinstance(message, AvailabilityConfirmation) and message.stamp < began:
            return {Span(each.start, each.end) for each in message.windows}
        return self.sent.get(message.contract_id, {})

    def note_sent(self, message: Availability) -> None:
        sent, accepted = self.sent[message.contract_id], self._accepted[message.contract_id]
        for old in [span for span in sent if span.end < message.stamp - DAY]:
            del sent[old]
            accepted.pop(old, None)
        for window in message.windows:
            waiting = [each for each in sent.get(window.span, []) if each[0] > message.stamp - DAY]
            sent[window.span] = [*waiting, (message.stamp, window.bids[0].mw)]

    def note_refused(self, message: Availability) -> None:
        """No confirmation will come, so it must not be taken for the next one of the same second."""
        for window in message.windows:
            with suppress(KeyError, ValueError):
                self.sent[message.contract_id][window.span].remove((message.stamp, window.bids[0].mw))

    def note_confirmed(self, message: AvailabilityConfirmation) -> None:
        """Its stamp is that of the declaration. Two in one second are confirmed in the order in which they came."""
        for window in message.windows:
            waiting = self.sent[message.contract_id].get(span := Span(window.start, window.end), [])
            if found := next((each for each in waiting if each[0] == message.stamp), None):
                waiting.remove(found)
                accepted, (stamp, mw) = self._accepted[message.contract_id], found
                overtaken = span in accepted and accepted[span][0] > stamp  # Its delivery had to be tried again.
                if window.validation is Validation.VALID and mw is not None and not overtaken:
                    accepted[span] = stamp, mw

    def mw_at(self, contract_id: str, moment: datetime) -> Decimal | None:
        return next((mw for span, (_, mw) in self._accepted.get(contract_id, {}).items() if moment in span), None)


W = TypeVar("W", bound=Window | tuple[datetime, datetime])

_WORTH_REPEATING = (408, 429)


class Client:
    """Each call gives the reply's Details, if any, or raises `Fault`. Inside `async with`, calls share connections.

    `url` is the platform's address, without `/soap`. `now` gives the time to stamp, for a sandbox whose clock has been
    moved. `wsdl_dir` holds WSDLs to speak in place of asdp's own.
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
        self._url, self._login, self._service_type, self._clock = _base(url), login, ServiceType(service_type), now
        try:
            self._services, self._declared = load_services(Path(wsdl_dir) if wsdl_dir else None), DeclarationTracker()
        except Invalid as error:
            raise ValueError(str(error)) from None
        self._session: aiohttp.ClientSession | None = None
        self._entered = 0

    async def __aenter__(self) -> Self:
        self._session, self._entered = self._session or client.new_session(keep_alive=True), self._entered + 1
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
        """MW and £/MWh are each a number, a function of the window, or None to keep the last. 0 MW withdraws.

        A 200 says only that it arrived. Each window's verdict comes in an `AvailabilityConfirmation`.
        """
        declared = []
        for window in windows:
            start, end = map(in_utc, _ends(window))
            own_mw, own_price = (each(window) if callable(each) else each for each in (mw, price))
            bid = messages.Bid(number=1, mw=exact_if_any(own_mw, "mw"), price=exact_if_any(own_price, "price"))
            declared.append(messages.DeclaredWindow(start=start, end=end, bids=(bid,)))
        if not declared:
            raise ValueError("a declaration needs at least one window")
        message = messages.Availability(**self._head(contract_id), windows=tuple(declared))
        self._declared.note_sent(message)
        try:
            return await self._send(message)
        except Fault as fault:
            if fault.code != "Server":
                self._declared.note_refused(message)
            raise

    def declared_mw(self, contract_id: str, moment: datetime) -> Decimal | None:
        """For the window that holds `moment`, as this client declared it and the platform has confirmed it."""
        return self._declared.mw_at(contract_id, in_utc(moment))

    async def meter(self, contract_id: str, mw: Number, time: datetime | None = None) -> str | None:
        """The mean of the 15 s up to `time`, which by default is the latest quarter of a minute."""
        time = in_utc(time) if time else floor_to(PARAMETERS.reading_interval, self._now())
        return await self._send(messages.RealtimeMetering(**self._head(contract_id), time=time, mw=exact(mw, "mw")))

    async def confirm(
        self, instruction: Instruction, response: Response, error_codes: Sequence[str] = ()
    ) -> str | None:
        """`Callbacks` does this for you, unless your handler returns None. ERROR is DCS_Error99 by default."""
        codes = error_codes if isinstance(error_codes, str) else ";".join(error_codes)
        message = messages.DispatchConfirmation(
            **self._head(instruction.contract_id, instruction.service_type),
            dui=instruction.dui,
            action=instruction.action,
            response=Response(response),
            error_code=(codes or "DCS_Error99") if response == Response.ERROR else None,
        )
        return await self._send(message)

    async def file(
        self, contract_id: str, day: date, mw: Sequence[Number], headroom: Sequence[Number] | None = None
    ) -> str | None:
        """An operational day's settlement metering: a mean for each stamp from 05:00 to 04:59, local time."""
        stamps = list(OperationalDay(only_date(day)).span.every(MINUTE))
        spare = [None] * len(stamps) if headroom is None else headroom
        for name, values in (("mw", mw), ("headroom", spare)):
            if len(values) != len(stamps):
                raise ValueError(f"the operational day {day} has {len(stamps):,} minutes, and {name} {len(values):,}")
        readings = tuple(
            messages.MinuteReading(time=time, mw=exact(own, f"mw[{n}]"), headroom=exact_if_any(room, f"headroom[{n}]"))
            for n, (time, own, room) in enumerate(zip(stamps, mw, spare, strict=True))
        )
        return await self._send(messages.SettlementMetering(**self._head(contract_id), readings=readings))

    def _now(self) -> datetime:
        return in_utc(self._clock())

    def _head(self, contract_id: str, service_type: ServiceType | None = None) -> dict[str, Any]:
        stamp = floor_to(SECOND, self._now())
        return {"service_type": service_type or self._service_type, "contract_id": contract_id, "stamp": stamp}

    async def _send(self, message: Message) -> str | None:
        service, deadline_s = self._services[message.service], PARAMETERS.reply_deadline.total_seconds()
        envelope = await soap_service.write_request_async(service, to_wire_fields(message), self._login)
        service.validate(envelope)
        try:
            async with nullcontext(self._session) if self._session else client.new_session(keep_alive=False) as session:
                url = self._url + PATH + service.name
                response = await client.post(session, url, service.soap_action, envelope, deadline_s=deadline_s)
        except client.NoReply as error:
            raise Fault("No reply", f"at {urlsplit(self._url).netloc}, {error}", code="Server", status=0) from None
        if (status := response.status) != 200:
            code = "Server" if status >= 500 or status in _WORTH_REPEATING else "Client"
            raise response.fault or Fault(f"HTTP {status}", code=code, status=status)
        return response.details


def _base(url: str) -> str:
    """The errors do not quote it, because it may hold a secret."""
    if not (parts := parse_http_url(url)):
        raise ValueError("url must start with http:// or https://, and name a host")
    if parts.query or parts.fragment or parts.path.rstrip("/").endswith("/soap") or PATH in f"{parts.path}/":
        raise ValueError("url must be the platform's own address, with no /soap and no query")
    return url.rstrip("/")


def _ends(window: Window | tuple[datetime, datetime]) -> tuple[datetime, datetime]:
    return (window.start, window.end) if isinstance(window, Window) else window
