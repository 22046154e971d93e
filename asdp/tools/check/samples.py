"""Write a valid STOR message of each kind, for any moment. Each confirmation answers the matching sample."""

from datetime import datetime
from decimal import Decimal
from itertools import count
from typing import Any

from lxml import etree

from asdp.core.auth.login import Login
from asdp.stor.endpoints import soap_service
from asdp.stor.endpoints.soap_service import SoapService
from asdp.stor.rules import messages
from asdp.stor.rules.availability import validate_availability
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.messages import Action, Message, Response, ServiceType, to_wire_fields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import NACK_CODE
from asdp.stor.rules.settlement_file import FileCase
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND, floor_to
from asdp.tools.check.stor_messages import CheckContext

_PLACEHOLDER_LOGIN = Login("your-username", "your-password")

_DUI = "DIS4f1c09be27a6d3"
_MW = PARAMETERS.min_mw
"""Every contract may declare this much."""


def write_sample(service: SoapService[Message], *, contract_id: str, calendar: Calendar, now: datetime) -> bytes:
    """Return a service's sample, as a whole indented envelope."""
    samples = _all_samples(contract_id, calendar, floor_to(SECOND, now))
    message = next(sample for sample in samples if type(sample) is service.kind)
    envelope = soap_service.write_request(service, to_wire_fields(message), _PLACEHOLDER_LOGIN)
    return etree.tostring(envelope, xml_declaration=True, encoding="utf-8", pretty_print=True)


def _all_samples(contract_id: str, calendar: Calendar, now: datetime) -> list[Message]:
    common: dict[str, Any] = {"service_type": ServiceType.STOR_OPT, "contract_id": contract_id, "stamp": now}
    context = CheckContext()
    bid = messages.Bid(number=1, price=Decimal(150), mw=_MW)
    windows = (
        messages.DeclaredWindow(start=window.start, end=window.end, bids=(bid,))
        for window in _next_open_windows(calendar, now)
    )
    declaration = messages.Availability(**common, windows=tuple(windows))
    minutes = (OperationalDay.containing(now) - 1).span.every(MINUTE)
    file = messages.SettlementMetering(
        **common, readings=tuple(messages.MinuteReading(time=minute, mw=Decimal(0)) for minute in minutes)
    )
    return [
        declaration,
        validate_availability(
            declaration, contract=context.contract(declaration), calendar=calendar, declared=(), now=now
        ).confirmation,
        messages.Instruction(**common, dui=_DUI, mw=_MW, action=Action.START),
        messages.DispatchConfirmation(**common, dui=_DUI, action=Action.START, response=Response.ACCEPTED),
        messages.RealtimeMetering(**common, time=floor_to(PARAMETERS.reading_interval, now), mw=Decimal(0)),
        messages.RealtimeMeteringNack(**common, start=now - PARAMETERS.heartbeat_limit, end=now, error_code=NACK_CODE),
        file,
        FileCase(message=file, term=context.term, now=now).confirmation([]),
    ]


def _next_open_windows(calendar: Calendar, now: datetime) -> tuple[Window, ...]:
    """Return the windows of the first day whose gates all stay open for as long as the stamp is valid."""
    days = (calendar.windows(OperationalDay.containing(now) + ahead) for ahead in count(1))
    return next(windows for windows in days if all(window.mw_gate > now + PARAMETERS.max_skew for window in windows))
