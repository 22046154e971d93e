"""STOR's eight SOAP messages. Each field is annotated with its name in the XML, which is called its wire name."""

from dataclasses import MISSING, dataclass, fields, is_dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from functools import cache
from typing import Annotated, Any, ClassVar, get_args, get_origin, get_type_hints

from asdp.decimals import format_decimal
from asdp.time.span import Span
from asdp.time.text import iso


class ServiceType(StrEnum):
    STOR = "STOR"
    STOR_OPT = "STOR_OPT"
    STOR_FLEXIBLE = "STOR_FLEXIBLE"


class Action(StrEnum):
    START = "START"
    STOP = "STOP"


class Response(StrEnum):
    ACCEPTED = "ACCEPTED"
    REJECTED = "REJECTED"
    ERROR = "ERROR"


class Confirmation(StrEnum):
    ACCEPTED = "ACCEPTED"
    REJECTED = "REJECTED"


class Validation(StrEnum):
    VALID = "VALID"
    INVALID = "INVALID"


@dataclass(frozen=True, slots=True, kw_only=True)
class Message:
    service: ClassVar[str]
    service_type: Annotated[ServiceType, "ServiceType"]
    contract_id: Annotated[str, "ContractID"]
    stamp: Annotated[datetime, "DateTimeStamp"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Bid:
    number: Annotated[int | None, "OfferBid_Number"] = None
    price: Annotated[Decimal | None, "UtilisationPrice"] = None
    mw: Annotated[Decimal | None, "BreakPoint"] = None
    availability_price: Annotated[Decimal | None, "AvailabilityPrice"] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class DeclaredWindow:
    start: Annotated[datetime, "StartDateTime"]
    end: Annotated[datetime, "EndDateTime"]
    bids: Annotated[tuple[Bid, ...], "OfferBid"] = ()

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)


@dataclass(frozen=True, slots=True, kw_only=True)
class Availability(Message):
    service = "Availability"
    windows: Annotated[tuple[DeclaredWindow, ...], "AvailabilityWindow"]


@dataclass(frozen=True, slots=True, kw_only=True)
class ConfirmedWindow:
    start: Annotated[datetime, "StartDateTime"]
    end: Annotated[datetime, "EndDateTime"]
    validation: Annotated[Validation, "Validation"]
    reason: Annotated[str | None, "WindowReason"] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class AvailabilityConfirmation(Message):
    service = "AvailabilityConfirmation"
    windows: Annotated[tuple[ConfirmedWindow, ...], "AvailabilityWindow"] = ()
    confirmation: Annotated[Confirmation, "Confirmation"]
    reason: Annotated[str | None, "FileReason"] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Instruction(Message):
    service = "Instruction"
    dui: Annotated[str, "DUI"]
    mw: Annotated[Decimal | None, "VolumeRequested"] = None
    voltage_target: Annotated[Decimal | None, "VTarget"] = None
    droop: Annotated[Decimal | None, "DroopPercentage"] = None
    dead_band: Annotated[Decimal | None, "DeadBandPercentage"] = None
    scheduled: Annotated[datetime | None, "ScheduledDateTime"] = None
    action: Annotated[Action, "Instruction"]


@dataclass(frozen=True, slots=True, kw_only=True)
class DispatchConfirmation(Message):
    service = "DispatchConfirmation"
    dui: Annotated[str, "DUI"]
    q_delta: Annotated[Decimal | None, "QDelta"] = None
    q_delta_cost: Annotated[Decimal | None, "QDeltaCost"] = None
    action: Annotated[Action, "Instruction"]
    response: Annotated[Response, "ResponseCode"]
    error_code: Annotated[str | None, "ErrorCode"] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class RealtimeMetering(Message):
    service = "RealtimeMetering"
    time: Annotated[datetime, "DateTimeOfMeterReading"]
    mw: Annotated[Decimal, "MeterReading"]
    headroom: Annotated[Decimal | None, "AvailableHeadroom"] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class RealtimeMeteringNack(Message):
    service = "RealtimeMeteringNack"
    start: Annotated[datetime, "StartDateTime"]
    end: Annotated[datetime, "EndDateTime"]
    error_code: Annotated[str, "ErrorCode"]


@dataclass(frozen=True, slots=True, kw_only=True)
class MinuteReading:
    time: Annotated[datetime, "DateTimeOfMeterReading"]
    mw: Annotated[Decimal | None, "MeterReading"] = None
    headroom: Annotated[Decimal | None, "AvailableHeadroom"] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementMetering(Message):
    service = "SettlementMetering"
    readings: Annotated[tuple[MinuteReading, ...], "MeterReadingWindow"]


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementMeteringConfirmation(Message):
    service = "SettlementMeteringConfirmation"
    start: Annotated[datetime | None, "StartDateTime"] = None
    end: Annotated[datetime | None, "EndDateTime"] = None
    confirmation: Annotated[Confirmation, "Confirmation"]
    reasons: Annotated[tuple[str, ...], "Reason"] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Acknowledgement:
    """The body of the HTTP 200 reply to any of the eight messages."""

    service_type: Annotated[str, "ServiceType"]
    contract_id: Annotated[str, "ContractID"]
    response: Annotated[str, "Response"]
    details: Annotated[str | None, "Details"] = None


TO_PLATFORM = (Availability, DispatchConfirmation, RealtimeMetering, SettlementMetering)
TO_PROVIDER = (AvailabilityConfirmation, Instruction, RealtimeMeteringNack, SettlementMeteringConfirmation)
MESSAGE_TYPES: tuple[type[Message], ...] = (*TO_PLATFORM, *TO_PROVIDER)
SERVICE_NAMES = tuple(kind.service for kind in MESSAGE_TYPES)


WireFields = dict[str, Any]
"""A message as plain text under its wire names. It is kept in the outbox, and handed to zeep, in this form."""


@dataclass(frozen=True)
class WireField:
    attribute: str
    kind: type
    repeated: bool
    required: bool


@cache
def wire_layout(kind: type) -> dict[str, WireField]:
    """Return the fields of a message, or of a part of one, by wire name."""
    layout = {}
    required = {field.name for field in fields(kind) if field.default is MISSING}
    for attribute, hint in get_type_hints(kind, include_extras=True).items():
        if get_origin(hint) is Annotated:
            declared, name = get_args(hint)
            inner = next(iter(get_args(declared)), declared)  # X, from `X | None` or `tuple[X, ...]`
            repeated = get_origin(declared) is tuple
            layout[name] = WireField(attribute, inner, repeated=repeated, required=attribute in required)
    return layout


def to_wire_fields(message: object) -> WireFields:
    """Convert a message to text under its wire names. An absent value is left out, and is never blank or nil."""
    wire_fields: WireFields = {}
    kind: type = type(message)
    for name, field in wire_layout(kind).items():
        value = getattr(message, field.attribute)
        if value is not None:
            wire_fields[name] = [_to_wire_value(item) for item in value] if field.repeated else _to_wire_value(value)
    return wire_fields


def _to_wire_value(value: object) -> str | WireFields:
    if isinstance(value, datetime):
        return iso(value)
    if isinstance(value, Decimal):
        return format_decimal(value)
    return to_wire_fields(value) if is_dataclass(value) else str(value)
