"""A valid message of each kind, for any moment. The eight fit together: each confirmation answers its own sample."""

from datetime import datetime
from decimal import Decimal
from itertools import count
from typing import Any

from lxml import etree

from asdp.core.auth.login import Login
from asdp.core.errors import Invalid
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
from asdp.time.text import YEARS
from asdp.tools.check.stor_messages import CheckContext

PLACEHOLDER = Login("your-username", "your-password")

_DUI = "DIS4f1c09be27a6d3"
_MW = PARAMETERS.min_mw
"""Every contract may declare this much."""


def sample(service: SoapService[Message], *, contract_id: str, calendar: Calendar, now: datetime) -> bytes:
    """A whole envelope, indented."""
    if now.year not in YEARS[1:-1]:  # Its days must not reach beyond the years that a message may have.
        raise Invalid(f"a sample's year is from {YEARS[1]} to {YEARS[-2]}")
    message = next(each for each in _all(contract_id, calendar, floor_to(SECOND, now)) if type(each) is service.kind)
    envelope = soap_service.write_request(service, to_wire_fields(message), PLACEHOLDER)
    return etree.tostring(envelope, xml_declaration=True, encoding="utf-8", pretty_print=True)


def _all(contract_id: str, calendar: Calendar, now: datetime) -> list[Message]:
    head: dict[str, Any] = {"service_type": ServiceType.STOR_OPT, "contract_id": contract_id, "stamp": now}
    bid, facts = messages.Bid(number=1, price=Decimal(150), mw=_MW), CheckContext()
    windows = (messages.DeclaredWindow(start=it.start, end=it.end, bids=(bid,)) for it in _open_day(calendar, now))
    declaration = messages.Availability(**head, windows=tuple(windows))
    minutes = (OperationalDay.containing(now) - 1).span.every(MINUTE)
    file = messages.SettlementMetering(
        **head, readings=tuple(messages.MinuteReading(time=each, mw=Decimal(0)) for each in minutes)
    )
    return [
        declaration,
        validate_availability(
            declaration, contract=facts.contract(declaration), calendar=calendar, declared=(), now=now
        ).confirmation,
        messages.Instruction(**head, dui=_DUI, mw=_MW, action=Action.START),
        messages.DispatchConfirmation(**head, dui=_DUI, action=Action.START, response=Response.ACCEPTED),
        messages.RealtimeMetering(**head, time=floor_to(PARAMETERS.reading_interval, now), mw=Decimal(0)),
        messages.RealtimeMeteringNack(**head, start=now - PARAMETERS.heartbeat_limit, end=now, error_code=NACK_CODE),
        file,
        FileCase(message=file, term=facts.term, now=now).confirmation([]),
    ]


def _open_day(calendar: Calendar, now: datetime) -> tuple[Window, ...]:
    """The first whose gates all stay open for as long as the stamp is good."""
    days = (calendar.windows(OperationalDay.containing(now) + ahead) for ahead in count(1))
    return next(windows for windows in days if all(each.mw_gate > now + PARAMETERS.max_skew for each in windows))
