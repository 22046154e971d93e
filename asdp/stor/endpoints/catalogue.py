"""Load the eight services from our own WSDLs or from a user's, and check at start-up that they can carry STOR."""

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

AnyService = SoapService[Message]
ServiceCatalogue = Mapping[str, AnyService]

_PACKAGE = Path(__file__).parents[2]
# Inside the package once it is installed, and beside it in a checkout.
WSDL_DIR = _PACKAGE / "wsdl" if (_PACKAGE / "wsdl").is_dir() else _PACKAGE.parent / "wsdl"

_MIN_SHARED_FIELDS = 0.6
"""An operation with less than this share of a message's fields belongs to some other service."""


def load_services(folder: Path | None = None) -> ServiceCatalogue:
    """Return the services by name. An operation is recognised by its fields, whatever it and its file are called."""
    return _load(folder.resolve() if folder else WSDL_DIR)


def find_service(catalogue: ServiceCatalogue, envelope: Envelope) -> AnyService | None:
    """Return the service whose message the envelope's Body holds, if any."""
    tag = envelope.body[0].tag if len(envelope.body) else None
    return next((service for service in catalogue.values() if service.request.schema_element.tag == tag), None)


def resolve_service(catalogue: ServiceCatalogue, called: AnyService, envelope: Envelope) -> AnyService:
    """Return the platform's service that a request is for. One WSDL may have several operations at one address."""
    if not len(body := envelope.body) or body[0].tag == called.request.schema_element.tag:
        return called
    other = find_service(catalogue, envelope)
    return other if other and other.file is called.file and other.hosted_by_platform else called


@cache
def _load(folder: Path) -> ServiceCatalogue:
    if not folder.is_dir():
        raise Invalid(f"{folder} is not a folder: name the one that holds the WSDLs")
    paths = sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".wsdl" and path.name[0] != ".")
    if not paths:
        raise Invalid(f"there is no .wsdl file in {folder}")
    files = map(WsdlFile.read, paths)
    by_operation = [list(_candidates(file, operation)) for file in files for operation in _operations(file)]
    chosen = [service for service in map(_best_match, by_operation) if service]
    for kind in MESSAGE_TYPES:
        if not any(service.kind is kind for service in chosen):
            alike = [service for candidates in by_operation for service in candidates if service.kind is kind]
            raise _missing_service_error(kind, folder, alike, chosen)
    _refuse_duplicates(chosen)
    for service in chosen:
        _validate_service(service)
    return {service.name: service for service in sorted(chosen, key=lambda service: MESSAGE_TYPES.index(service.kind))}


def _best_match(candidates: list[AnyService]) -> AnyService | None:
    """Return the complete candidate with most fields, since a settlement file has every field of a reading too."""
    complete = [service for service in candidates if not missing_fields(service.kind, service.request)]
    return max(complete, key=lambda service: len(field_names(service.kind)), default=None)


def _refuse_duplicates(services: list[AnyService]) -> None:
    for one, other in combinations(services, 2):
        both = f"{_describe(one)} and {_describe(other)} both have"
        if one.kind is other.kind:
            raise Invalid(f"{both} the fields of {one.name}")
        if one.request.schema_element.tag == other.request.schema_element.tag:
            raise Invalid(f"{both} the Body element {one.request.schema_element.tag}")


class _OfflineTransport(zeep.Transport):
    def load(self, url: str) -> NoReturn:
        raise ValueError(f"it needs {url}, and nothing is fetched")


def _operations(file: WsdlFile) -> Iterator[Any]:
    """Yield the file's document/literal SOAP 1.1 operations."""
    offline = _OfflineTransport()  # type: ignore[no-untyped-call]
    try:
        file.schema()
        with warnings.catch_warnings(action="error", category=UserWarning):  # Or a broken operation is left out.
            document = zeep.Client(io.BytesIO(file.simplified()), transport=offline).wsdl
    except (etree.XMLSchemaParseError, zeep.exceptions.Error, LookupError, ValueError, UserWarning) as error:
        raise Invalid(f"{file.name} cannot be used: {str(error).splitlines()[0]}") from None
    by_body: dict[str, Any] = {}  # Several bindings may offer the same operation.
    for binding in document.bindings.values():
        for operation in binding.all().values() if isinstance(binding, Soap11Binding) else ():
            if isinstance(operation.input, DocumentMessage) and operation.input.body and operation.input.body.qname:
                by_body.setdefault(operation.input.body.qname.text, operation)
    yield from by_body.values()


def _candidates(file: WsdlFile, operation: Any) -> Iterator[AnyService]:
    """Yield the operation as each service whose message it resembles."""
    root = SchemaElement.from_zeep(operation.input.body)
    answer = operation.output and operation.output.body
    names = {element.name for element in root.walk()}
    reply = map_fields(Acknowledgement, SchemaElement.from_zeep(answer)) if answer and answer.qname else None
    for kind in MESSAGE_TYPES:
        if len(names & field_names(kind)) >= _MIN_SHARED_FIELDS * len(field_names(kind)):
            yield SoapService(kind, file, operation, map_fields(kind, root), reply)


def _missing_service_error(
    kind: type[Message], folder: Path, alike: list[AnyService], chosen: list[AnyService]
) -> Invalid:
    """Return the error for a message that no operation can carry, naming the nearest operations."""
    counts = Counter(service.kind for service in chosen)
    settled = [service.operation for service in chosen if counts[service.kind] == 1]
    gaps = [(service, missing_fields(kind, service.request)) for service in alike if service.operation not in settled]
    if fewest := min((len(lacking) for _, lacking in gaps), default=0):
        nearest = [(service, lacking) for service, lacking in gaps if len(lacking) == fewest]
        causes = (f"{_describe(service)} lacks {', '.join(lacking)}" for service, lacking in nearest)
        return Invalid(f"no operation has every field of {kind.service}: {'; '.join(causes)}")
    fields = ", ".join(sorted(field_names(kind)))
    return Invalid(f"{folder} has no document/literal SOAP 1.1 operation for {kind.service}, with {fields}")


def _validate_service(service: AnyService) -> None:
    for part in filter(None, (service.request, service.reply)):
        if wanted := ", ".join(_unfillable(part)):
            where = part.schema_element.name
            raise Invalid(f"{_describe(service)} requires {wanted} in {where}, which STOR does not have")
    if why := _self_check(service):
        raise Invalid(f"{_describe(service)} cannot carry every {service.name} message or its reply: {why}")


def _unfillable(root: FieldMapping) -> Iterator[str]:
    """Yield each element or attribute that the schema requires, and that no field of the message could fill."""
    for part in root.walk():
        element = part.schema_element
        if element.required or part.field or part.parts:
            yield from (f"the attribute {name}" for name in element.required_attributes)
        if element.required and part.field is None and element.children is None:
            yield element.name


def _describe(service: AnyService) -> str:
    return f"the operation {service.operation.name} in {service.file.name}"


_ALWAYS_SENT = ("VolumeRequested", "StartDateTime", "EndDateTime")
_NEVER_SENT = ("VTarget", "DroopPercentage", "DeadBandPercentage", "QDelta", "QDeltaCost")
_ONE_IS_ENOUGH = ("OfferBid",)
_STRUCTURAL = ("SCHEMAV_ELEMENT_CONTENT", "SCHEMAV_CVC_TYPE_2", "SCHEMAV_CVC_ELT_2")
_DUI = "DIS0123456789abcf"
_DISPATCH: dict[str, Sequence[str]] = {"DUI": [_DUI, EMERGENCY_PREFIX + _DUI], "Instruction": list(messages.Action)}
_PLATFORM_VALUES: dict[type[Message], Mapping[str, Sequence[str]]] = {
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


def _self_check(service: AnyService) -> str | None:
    """Write sample messages and read them back. Return why the schema cannot carry the service, or None.

    This checks the structure, and the values that the platform chooses. The other values, such as ContractID, are made
    up here, and a schema may fairly refuse them.
    """
    for fields in _samples(service):
        try:
            (element,) = service.write(fields).iterfind("{*}Body/*")
            if errors := [entry for entry in service.schema_errors(element) or () if entry.type_name in _STRUCTURAL]:
                raise explain_schema_errors(errors, service.namespaces)
            message = decode(service.kind, service.request, element)
            read_back = to_wire_fields(message)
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


def _forbidden_value(service: AnyService) -> str | None:
    """Return the schema's error for the first value that the platform would send and the schema forbids."""
    for name, values in _PLATFORM_VALUES.get(service.kind, {}).items():
        for value in values:
            (element,) = service.write(_sample(service.kind, optional=True, items=1)).iterfind("{*}Body/*")
            tags = [part.schema_element.tag for part in service.request.walk() if _holds(part, name)]
            for holder in element.iter(*tags):
                holder.text = value
            if errors := _errors_in(name, service, element):
                return "; ".join(map(str, explain_schema_errors(errors, service.namespaces).causes))
    return None


def _holds(part: FieldMapping, name: str) -> bool:
    return part.schema_element.name == name and part.field is not None and not part.parts


def _errors_in(name: str, service: AnyService, element: Element) -> list[etree._LogEntry]:
    """Return the schema's errors in the elements of this name."""
    about = re.compile(rf"Element '(\{{[^}}]*\}})?{name}'")
    return [error for error in service.schema_errors(element) or () if about.match(error.message)]


def _samples(service: AnyService) -> Iterator[WireFields]:
    """Yield a full message, and also the barest ones if the platform sends it.

    A provider can fill in whatever a schema requires, but the platform sends only what it has.
    """
    yield _sample(service.kind, optional=True, items=2)
    if not service.hosted_by_platform:
        yield _sample(service.kind, optional=False, items=1)
        yield _sample(service.kind, optional=False, items=0)


def _sample(kind: type, *, optional: bool, items: int) -> WireFields:
    sample: WireFields = {}
    for name, field in wire_layout(kind).items():
        nested = is_dataclass(field.kind)
        value = _sample(field.kind, optional=optional, items=items) if nested else _sample_text(field.kind)
        if field.repeated:
            sample |= {name: [value] * (1 if name in _ONE_IS_ENOUGH else items)} if items else {}
        elif field.required or name in _ALWAYS_SENT or (optional and name not in _NEVER_SENT):
            sample[name] = value
    return sample


def _sample_text(kind: type) -> str:
    if issubclass(kind, Enum):
        return str(next(iter(kind)))
    return "2026-01-14T06:00:00Z" if kind is datetime else "1"
