"""Write a service's messages and read them back, so that a schema which cannot hold them is found at start-up."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from datetime import datetime
from enum import Enum

from asdp.soap.codec import decode
from asdp.soap.faults import SchemaFault
from asdp.soap.schema_errors import explain
from asdp.soap.services import Service
from asdp.stor.rules.fields import Fields, layout, to_fields
from asdp.stor.rules.messages import Message

_ALWAYS_SENT = ("VolumeRequested", "StartDateTime", "EndDateTime")
_NEVER_SENT = ("VTarget", "DroopPercentage", "DeadBandPercentage", "QDelta", "QDeltaCost")
_ONE_IS_ENOUGH = ("OfferBid",)
_STRUCTURAL = ("SCHEMAV_ELEMENT_CONTENT", "SCHEMAV_CVC_TYPE_2", "SCHEMAV_CVC_ELT_2")


def obstacle(service: Service[Message]) -> str | None:
    """Only the structure is judged. The values are made up, and a schema may fairly refuse them."""
    for fields in _samples(service):
        try:
            (element,) = service.write(fields).iterfind("{*}Body/*")
            if errors := [each for each in service.schema_errors(element) or () if each.type_name in _STRUCTURAL]:
                raise explain(errors, service.namespaces)
            read_back = to_fields(message := decode(service.kind, service.request, element))
            if lost := [name for name, value in fields.items() if read_back.get(name) != value]:
                return f"{', '.join(lost)} does not read back as it was written"
            service.success(message)
        except SchemaFault as fault:
            return "; ".join(map(str, fault.causes))
        except Exception as error:  # zeep has many ways to fail on a schema that it only partly supports.
            return str(error).partition("\n")[0]
    return None


def _samples(service: Service[Message]) -> Iterator[Fields]:
    """A provider can fill in whatever a schema requires. The platform sends only what it has."""
    yield _sample(service.kind, optional=True, items=2)
    if not service.hosted_by_platform:
        yield _sample(service.kind, optional=False, items=1)
        yield _sample(service.kind, optional=False, items=0)


def _sample(kind: type, *, optional: bool, items: int) -> Fields:
    found: Fields = {}
    for name, field in layout(kind).items():
        value = _sample(field.kind, optional=optional, items=items) if is_dataclass(field.kind) else _text(field.kind)
        if field.repeated:
            found |= {name: [value] * (1 if name in _ONE_IS_ENOUGH else items)} if items else {}
        elif field.required or name in _ALWAYS_SENT or (optional and name not in _NEVER_SENT):
            found[name] = value
    return found


def _text(kind: type) -> str:
    return str(next(iter(kind))) if issubclass(kind, Enum) else "2026-01-14T06:00:00Z" if kind is datetime else "1"
