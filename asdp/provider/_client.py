"""Call the platform's four services."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

import aiohttp

from asdp.core.clock import real_now
from asdp.core.login import Login
from asdp.provider._declared import Declared
from asdp.soap import client
from asdp.soap.catalogue import services
from asdp.soap.faults import Fault
from asdp.soap.services import PATH
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.fields import to_fields
from asdp.stor.rules.messages import Instruction, Message, Response, ServiceType
from asdp.stor.rules.terms import TERMS
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND, floor_to

Number = Decimal | float


class Client:
    """Use it in `async with`. Each call gives the reply's Details, if any, or raises `Fault` if it gets no 200.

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
        self._url, self._login, self._service_type, self._now = url.rstrip("/"), login, service_type, now
        self._services, self._declared = services(Path(wsdl_dir) if wsdl_dir else None), Declared()
        self._session: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> Self:
        self._session = client.new_session(keep_alive=True)
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._session:
            await self._session.close()

    async def declare(
        self,
        contract_id: str,
        windows: Iterable[Window | tuple[datetime, datetime]],
        *,
        mw: Number | Callable[[Any], Number] | None = None,
        price: Number | Callable[[Any], Number] | None = None,
    ) -> str | None:
        """MW and £/MWh are each a number, a function of the window, or None to keep the last. 0 MW withdraws.

        A 200 says only that it arrived. Each window's verdict comes in an `AvailabilityConfirmation`.
        """
        declared = []
        for window in windows:
            start, end = (window.start, window.end) if isinstance(window, Window) else window
            own_mw, own_price = (_exact(each(window) if callable(each) else each) for each in (mw, price))
            bid = messages.Bid(number=1, mw=own_mw, price=own_price)
            declared.append(messages.DeclaredWindow(start=_zoned(start), end=_zoned(end), bids=(bid,)))
        if not declared:
            raise ValueError("a declaration needs at least one window")
        message = messages.Availability(**self._head(contract_id), windows=tuple(declared))
        self._declared.note_sent(message)
        return await self._send(message)

    def declared_mw(self, contract_id: str, moment: datetime) -> Decimal | None:
        """For the window that holds `moment`, as this client declared it and the platform has confirmed it."""
        return self._declared.mw_at(contract_id, _zoned(moment))

    async def meter(self, contract_id: str, mw: Number, time: datetime | None = None) -> str | None:
        """The mean of the 15 s up to `time`, which by default is the latest quarter of a minute."""
        time = _zoned(time) if time else floor_to(TERMS.reading_interval, self._now())
        return await self._send(messages.RealtimeMetering(**self._head(contract_id), time=time, mw=Decimal(str(mw))))

    async def confirm(
        self, instruction: Instruction, response: Response, error_codes: Sequence[str] = ()
    ) -> str | None:
        """`Callbacks` does this for you, unless your handler returns None. ERROR is DCS_Error99 by default."""
        message = messages.DispatchConfirmation(
            **self._head(instruction.contract_id, instruction.service_type),
            dui=instruction.dui,
            action=instruction.action,
            response=Response(response),
            error_code=";".join(error_codes or ["DCS_Error99"]) if response == Response.ERROR else None,
        )
        return await self._send(message)

    async def file(
        self, contract_id: str, day: date, mw: Sequence[Number], headroom: Sequence[Number] | None = None
    ) -> str | None:
        """An operational day's settlement metering: a mean for each stamp from 05:00 to 04:59, local time."""
        stamps = list(OperationalDay(day).span.every(MINUTE))
        if {len(mw), len(headroom or mw)} != {len(stamps)}:
            raise ValueError(f"the operational day {day} needs {len(stamps):,} readings")
        readings = tuple(
            messages.MinuteReading(time=time, mw=_exact(mw[n]), headroom=_exact(headroom[n]) if headroom else None)
            for n, time in enumerate(stamps)
        )
        return await self._send(messages.SettlementMetering(**self._head(contract_id), readings=readings))

    def _head(self, contract_id: str, service_type: ServiceType | None = None) -> dict[str, Any]:
        stamp = floor_to(SECOND, self._now())
        return {"service_type": service_type or self._service_type, "contract_id": contract_id, "stamp": stamp}

    async def _send(self, message: Message) -> str | None:
        if self._session is None:
            raise RuntimeError("a Client is used inside `async with`")
        service, deadline_s = self._services[message.service], TERMS.reply_deadline.total_seconds()
        envelope = await client.write_off_loop(service, to_fields(message), self._login)
        try:
            response = await client.post(
                self._session, self._url + PATH + service.name, service, envelope, deadline_s=deadline_s
            )
        except client.NoReply as error:
            raise Fault("No reply", str(error), code="Server") from None
        if response.status != 200:
            raise response.fault or Fault(f"HTTP {response.status}", code="Server", status=response.status)
        return response.details


def _exact(number: Number | None) -> Decimal | None:
    return None if number is None else Decimal(str(number))


def _zoned(moment: datetime) -> datetime:
    if moment.tzinfo is None:
        raise ValueError(f"{moment} has no time zone")
    return moment
