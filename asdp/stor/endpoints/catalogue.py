"""The eight services, from our own WSDLs or from a folder of somebody else's."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from datetime import datetime
from enum import Enum
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, NoReturn

import zeep
from lxml import etree
from zeep.wsdl.bindings import Soap11Binding
from zeep.wsdl.messages import DocumentMessage

from asdp.core.errors import Invalid
from asdp.core.soap.envelope import Element, Envelope, parse_envelope
from asdp.core.soap.faults import SchemaFault, explain_schema_errors
from asdp.core.soap.wsdl_file import WsdlFile
from asdp.stor.endpoints.codec import FieldMapping, SchemaElement, decode, field_names, map_fields, missing_fields
from asdp.stor.endpoints.soap_service import SoapService
from asdp.stor.rules import availability, messages
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.messages import MESSAGE_TYPES, Acknowledgement, Message, WireFields, to_wire_fields, wire_layout
from asdp.stor.rules.realtime import NACK_CODE
from asdp.stor.rules.settlement_file import file_rule

ServiceCatalogue = Mapping[str, SoapService[Message]]

_PACKAGE = Path(__file__).parents[2]
# Inside the package once it is installed, and beside it in a checkout.
WSDL_DIR = _PACKAGE / "wsdl" if (_PACKAGE / "wsdl").is_dir() else _PACKAGE.parent / "wsdl"

_ALIKE = 0.6
"""An operation with less than this share of a message's fields belongs to some other service."""


def load_services(folder: Path | None = None) -> ServiceCatalogue:
    """By name. An operation is known by its fields, whatever it and its file are called."""
    return _load(folder.resolve() if folder else WSDL_DIR)


def find_service(known: ServiceCatalogue, envelope: Envelope) -> SoapService[Message] | None:
    """The one whose message the Body holds."""
    tag = envelope.body[0].tag if len(envelope.body) else None
    return next((each for each in known.values() if each.request.schema_element.tag == tag), None)


def resolve_service(known: ServiceCatalogue, called: SoapService[Message], envelope: Envelope) -> SoapService[Message]:
    """The platform's service that a call is for. One WSDL may have several operations at one address."""
    if not len(body := envelope.body) or body[0].tag == called.request.schema_element.tag:
        return called
    other = find_service(known, envelope)
    return other if other and other.file is called.file and other.hosted_by_platform else called


@cache
def _load(folder: Path) -> ServiceCatalogue:
    if not folder.is_dir():
        raise Invalid(f"{folder} is not a folder: name the one that holds the WSDLs")
    paths = sorted(each for each in folder.rglob("*") if each.suffix.lower() == ".wsdl" and each.name[0] != ".")
    if not paths:
        raise Invalid(f"there is no .wsdl file in {folder}")
    files = map(WsdlFile.read, paths)
    readings = [list(_readings(file, operation)) for file in files for operation in _operations(file)]
    # A settlement file has every field of a real-time reading, so the fullest reading of an operation is the true one.
    whole = [[each for each in own if not missing_fields(each.kind, each.request)] for own in readings]
    taken = [max(own, key=lambda each: len(field_names(each.kind))) for own in whole if own]
    for kind in MESSAGE_TYPES:
        if not any(each.kind is kind for each in taken):
            raise _absent(kind, folder, [each for own in readings for each in own if each.kind is kind], taken)
    for one, other in combinations(taken, 2):
        if one.kind is other.kind:
            raise Invalid(f"{_called(one)} and {_called(other)} both have the fields of {one.name}")
        if one.request.schema_element.tag == other.request.schema_element.tag:
            raise Invalid(
                f"{_called(one)} and {_called(other)} both have the Body element {one.request.schema_element.tag}"
            )
    for each in taken:
        _check(each)
    return {each.name: each for each in sorted(taken, key=lambda each: MESSAGE_TYPES.index(each.kind))}


class _Offline(zeep.Transport):
    def load(self, url: str) -> NoReturn:
        raise ValueError(f"it needs {url}, and nothing is fetched")


def _operations(file: WsdlFile) -> Iterator[Any]:
    offline = _Offline()  # type: ignore[no-untyped-call]
    try:
        file.schema()
        with warnings.catch_warnings(action="error", category=UserWarning):  # Or a broken operation is left out.
            document = zeep.Client(io.BytesIO(file.simplified()), transport=offline).wsdl
    except (etree.XMLSchemaParseError, zeep.exceptions.Error, LookupError, ValueError, UserWarning) as error:
        raise Invalid(f"{file.name} cannot be used: {str(error).splitlines()[0]}") from None
    by_body: dict[str, Any] = {}  # Several bindings may offer the same operation.
    for binding in document.bindings.values():
        for each in binding.all().values() if isinstance(binding, Soap11Binding) else ():
            if isinstance(each.input, DocumentMessage) and each.input.body and each.input.body.qname:
                by_body.setdefault(each.input.body.qname.text, each)
    yield from by_body.values()


def _readings(file: WsdlFile, operation: Any) -> Iterator[SoapService[Message]]:
    """The operation, as each service that it is like."""
    root, answer = SchemaElement.of(operation.input.body), operation.output and operation.output.body
    names = {each.name for each in root.walk()}
    reply = map_fields(Acknowledgement, SchemaElement.of(answer)) if answer and answer.qname else None
    for kind in MESSAGE_TYPES:
        if len(names & field_names(kind)) >= _ALIKE * len(field_names(kind)):
            yield SoapService(kind, file, operation, map_fields(kind, root), reply)


def _absent(
    kind: type[Message], folder: Path, alike: list[SoapService[Message]], taken: list[SoapService[Message]]
) -> Invalid:
    counts = Counter(each.kind for each in taken)
    settled = [each.operation for each in taken if counts[each.kind] == 1]
    near = [(each, missing_fields(kind, each.request)) for each in alike if each.operation not in settled]
    if fewest := min((len(lacking) for _, lacking in near), default=0):
        causes = (f"{_called(each)} lacks {', '.join(lacking)}" for each, lacking in near if len(lacking) == fewest)
        return Invalid(f"no operation has every field of {kind.service}: {'; '.join(causes)}")
    fields = ", ".join(sorted(field_names(kind)))
    return Invalid(f"{folder} has no document/literal SOAP 1.1 operation for {kind.service}, with {fields}")


def _check(service: SoapService[Message]) -> None:
    for part in filter(None, (service.request, service.reply)):
        if wanted := ", ".join(_beyond_us(part)):
            raise Invalid(
                f"{_called(service)} requires {wanted} in {part.schema_element.name}, which STOR does not have"
            )
    if why := _self_check(service):
        raise Invalid(f"{_called(service)} cannot carry every {service.name} message or its reply: {why}")


def _beyond_us(root: FieldMapping) -> Iterator[str]:
    """What the schema requires that could never be filled in."""
    for part in root.walk():
        slot = part.schema_element
        if slot.required or part.field or part.parts:
            yield from (f"the attribute {name}" for name in slot.required_attributes)
        if slot.required and part.field is None and slot.children is None:
            yield slot.name


def _called(service: SoapService[Message]) -> str:
    return f"the operation {service.operation.name} in {service.file.name}"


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


def _self_check(service: SoapService[Message]) -> str | None:
    """Say why the schema cannot carry the service, or return None.

    The structure is judged, and the values that the platform chooses. The others, such as ContractID, are made up
    here, and a schema may fairly refuse them.
    """
    for fields in _samples(service):
        try:
            (element,) = service.write(fields).iterfind("{*}Body/*")
            if errors := [each for each in service.schema_errors(element) or () if each.type_name in _STRUCTURAL]:
                raise explain_schema_errors(errors, service.namespaces)
            read_back = to_wire_fields(message := decode(service.kind, service.request, element))
            if lost := [name for name, value in fields.items() if read_back.get(name) != value]:
                return f"{', '.join(lost)} does not read back as it was written"
            reply = parse_envelope(service.success_reply(message)).body
            if service.reply and (errors := _errors_in("Response", service, reply[0])):
                raise explain_schema_errors(errors, service.namespaces)
        except SchemaFault as fault:
            return "; ".join(map(str, fault.causes))
        except Exception as error:  # zeep has many ways to fail on a schema that it only partly supports.
            return str(error).partition("\n")[0]
    return _forbidden_value(service)


def _forbidden_value(service: SoapService[Message]) -> str | None:
    for name, values in _OUR_VALUES.get(service.kind, {}).items():
        for value in values:
            (element,) = service.write(_sample(service.kind, optional=True, items=1)).iterfind("{*}Body/*")
            for each in element.iter(*(it.schema_element.tag for it in service.request.walk() if _holds(it, name))):
                each.text = value
            if errors := _errors_in(name, service, element):
                return "; ".join(map(str, explain_schema_errors(errors, service.namespaces).causes))
    return None


def _holds(part: FieldMapping, name: str) -> bool:
    return part.schema_element.name == name and part.field is not None and not part.parts


def _errors_in(name: str, service: SoapService[Message], element: Element) -> list[etree._LogEntry]:
    """Return the schema's errors in the elements of this name."""
    about = re.compile(rf"Element '(\{{[^}}]*\}})?{name}'")
    return [each for each in service.schema_errors(element) or () if about.match(each.message)]


def _samples(service: SoapService[Message]) -> Iterator[WireFields]:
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
