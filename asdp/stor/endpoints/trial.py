"""Write a service's messages and read them back, so that a schema which cannot hold them is found at start-up."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from datetime import datetime
from enum import Enum

from lxml import etree

from asdp.core.soap.envelope import Element, open_envelope
from asdp.core.soap.faults import SchemaFault
from asdp.core.soap.schema_errors import explain
from asdp.stor.endpoints.codec import decode
from asdp.stor.endpoints.services import Service
from asdp.stor.endpoints.shapes import Part
from asdp.stor.rules import availability, messages
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.messages import Message, WireFields, to_wire_fields, wire_layout
from asdp.stor.rules.realtime import NACK_CODE
from asdp.stor.rules.settlement_file import file_rule

_ALWAYS_SENT = ("VolumeRequested", "StartDateTime", "EndDateTime")
_NEVER_SENT = ("VTarget", "DroopPercentage", "DeadBandPercentage", "QDelta", "QDeltaCost")
_ONE_IS_ENOUGH = ("OfferBid",)
_STRUCTURAL = ("SCHEMAV_ELEMENT_CONTENT", "SCHEMAV_CVC_TYPE_2", "SCHEMAV_CVC_ELT_2")
_DUI = "DIS0123456789abcf"
_DISPATCH: dict[str, Sequence[str]] = {"DUI": [_DUI, EMERGENCY_PREFIX + _DUI], "Instruction": list(messages.Action)}
_OUR_VALUES: dict[type[Message], Mapping[str, Sequence[str]]] = {
    messages.Instruction: _DISPATCH,
    messages.DispatchConfirmation: _DISPATCH,
    messages.RealtimeMeteringNack: {"ErrorCode": [NACK_CODE]},
    messages.AvailabilityConfirmation: {
        "Confirmation": list(messages.Confirmation),
        "Validation": list(messages.Validation),
        "FileReason": [availability.SKEWED_FILE],
        "WindowReason": [*sorted(availability.CODES - {availability.SKEWED_FILE}), "AS_Error25;AS_Error32"],
    },
    messages.SettlementMeteringConfirmation: {"Confirmation": list(messages.Confirmation), "Reason": file_rule.codes},
}


def obstacle(service: Service[Message]) -> str | None:
    """Say why the schema cannot carry the service, or return None.

    The structure is judged, and the values that the platform chooses. The others, such as ContractID, are made up
    here, and a schema may fairly refuse them.
    """
    for fields in _samples(service):
        try:
            (element,) = service.write(fields).iterfind("{*}Body/*")
            if errors := [each for each in service.schema_errors(element) or () if each.type_name in _STRUCTURAL]:
                raise explain(errors, service.namespaces)
            read_back = to_wire_fields(message := decode(service.kind, service.request, element))
            if lost := [name for name, value in fields.items() if read_back.get(name) != value]:
                return f"{', '.join(lost)} does not read back as it was written"
            reply = open_envelope(service.success(message)).body
            if service.reply and (errors := _errors_in("Response", service, reply[0])):
                raise explain(errors, service.namespaces)
        except SchemaFault as fault:
            return "; ".join(map(str, fault.causes))
        except Exception as error:  # zeep has many ways to fail on a schema that it only partly supports.
            return str(error).partition("\n")[0]
    return _forbidden_value(service)


def _forbidden_value(service: Service[Message]) -> str | None:
    for name, values in _OUR_VALUES.get(service.kind, {}).items():
        for value in values:
            (element,) = service.write(_sample(service.kind, optional=True, items=1)).iterfind("{*}Body/*")
            for each in element.iter(*(it.slot.tag for it in service.request.walk() if _holds(it, name))):
                each.text = value
            if errors := _errors_in(name, service, element):
                return "; ".join(map(str, explain(errors, service.namespaces).causes))
    return None


def _holds(part: Part, name: str) -> bool:
    return part.slot.name == name and part.field is not None and not part.parts


def _errors_in(name: str, service: Service[Message], element: Element) -> list[etree._LogEntry]:
    """Return the schema's errors in the elements of this name."""
    about = re.compile(rf"Element '(\{{[^}}]*\}})?{name}'")
    return [each for each in service.schema_errors(element) or () if about.match(each.message)]


def _samples(service: Service[Message]) -> Iterator[WireFields]:
    """A provider can fill in whatever a schema requires. The platform sends only what it has."""
    yield _sample(service.kind, optional=True, items=2)
    if not service.hosted_by_platform:
        yield _sample(service.kind, optional=False, items=1)
        yield _sample(service.kind, optional=False, items=0)


def _sample(kind: type, *, optional: bool, items: int) -> WireFields:
    found: WireFields = {}
    for name, field in wire_layout(kind).items():
        value = _sample(field.kind, optional=optional, items=items) if is_dataclass(field.kind) else _text(field.kind)
        if field.repeated:
            found |= {name: [value] * (1 if name in _ONE_IS_ENOUGH else items)} if items else {}
        elif field.required or name in _ALWAYS_SENT or (optional and name not in _NEVER_SENT):
            found[name] = value
    return found


def _text(kind: type) -> str:
    return str(next(iter(kind))) if issubclass(kind, Enum) else "2026-01-14T06:00:00Z" if kind is datetime else "1"
