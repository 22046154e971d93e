"""The eight services, from our own WSDLs or from a folder of somebody else's."""

import io
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import zeep
from lxml import etree
from zeep.wsdl.bindings import Soap11Binding
from zeep.wsdl.messages import DocumentMessage

from asdp.core.errors import Invalid
from asdp.soap.envelope import Envelope
from asdp.soap.services import Service
from asdp.soap.shapes import Part, Slot, field_names, fitted, missing
from asdp.soap.wsdl_file import WsdlFile
from asdp.stor.rules.messages import TO_PLATFORM, TO_PROVIDER, Acknowledgement, Message

Services = Mapping[str, Service[Message]]

KINDS: tuple[type[Message], ...] = (*TO_PLATFORM, *TO_PROVIDER)

_PACKAGE = Path(__file__).parents[1]
# Inside the package once it is installed, and beside it in a checkout.
WSDL_DIR = _PACKAGE / "wsdl" if (_PACKAGE / "wsdl").is_dir() else _PACKAGE.parent / "wsdl"

_ALWAYS_SENT = ("VolumeRequested", "StartDateTime", "EndDateTime")
_ALIKE = 0.6
"""An operation with less than this share of a message's fields belongs to some other service."""


def services(folder: Path | None = None) -> Services:
    """By name. An operation is known by its fields, whatever it and its file are called."""
    return _load(folder.resolve() if folder else WSDL_DIR)


def carrying(known: Services, envelope: Envelope) -> Service[Message] | None:
    """The one whose message the Body holds."""
    tag = envelope.body[0].tag if len(envelope.body) else None
    return next((each for each in known.values() if each.request.slot.tag == tag), None)


@cache
def _load(folder: Path) -> Services:
    if not (
        paths := sorted(each for each in folder.rglob("*") if each.suffix.lower() == ".wsdl" and each.name[0] != ".")
    ):
        raise Invalid(f"there is no .wsdl file in {folder}")
    found: dict[str, Service[Message]] = {}
    for file in map(WsdlFile.read, paths):
        for operation in _operations(file):
            if service := _service(file, operation):
                first = found.setdefault(service.name, service)
                if (first.file, first.request.slot.tag) != (file, service.request.slot.tag):
                    raise Invalid(f"{_called(first)} and {_called(service)} both have the fields of {service.name}")
    for kind in KINDS:
        if kind.service not in found:
            fields = ", ".join(sorted(field_names(kind)))
            raise Invalid(f"{folder} has no document/literal SOAP 1.1 operation for {kind.service}, with {fields}")
    return {kind.service: found[kind.service] for kind in KINDS}


class _Offline(zeep.Transport):
    def load(self, url: str) -> NoReturn:
        raise ValueError(f"it needs {url}, and nothing is fetched")


def _operations(file: WsdlFile) -> Iterator[Any]:
    offline = _Offline()  # type: ignore[no-untyped-call]
    try:
        file.schema()
        document = zeep.Client(io.BytesIO(file.text), transport=offline).wsdl
    except (etree.XMLSchemaParseError, zeep.exceptions.Error, LookupError, ValueError) as error:
        raise Invalid(f"{file.name} cannot be used: {str(error).splitlines()[0]}") from None
    for binding in document.bindings.values():
        if isinstance(binding, Soap11Binding):
            operations = binding.all().values()
            yield from (each for each in operations if isinstance(each.input, DocumentMessage) and each.input.body)


def _service(file: WsdlFile, operation: Any) -> Service[Message] | None:
    root = Slot.of(operation.input.body)
    names = {each.name for each in root.walk()}
    kind = max(KINDS, key=lambda each: len(names & field_names(each)) - len(field_names(each) - names) / 2)
    if len(names & field_names(kind)) < _ALIKE * len(field_names(kind)):
        return None
    answer = operation.output and operation.output.body
    reply = fitted(Acknowledgement, Slot.of(answer)) if answer else None
    service = Service(kind, file, operation, fitted(kind, root), reply)
    if lacking := missing(kind, service.request):
        raise Invalid(f"{_called(service)} is taken for {kind.service}, and lacks the field {', '.join(lacking)}")
    for part, written_here in ((service.request, not service.hosted_by_platform), (reply, True)):
        if part and (wanted := list(_beyond_us(part, written_here=written_here))):
            raise Invalid(
                f"{_called(service)} requires {', '.join(wanted)} in {part.slot.name}, which STOR may not have"
            )
    return service


def _beyond_us(root: Part, *, written_here: bool) -> Iterator[str]:
    """What the schema requires that could not always be filled in."""
    for part in root.walk():
        slot, field = part.slot, part.field
        if slot.required or field or part.parts:
            yield from (f"the attribute {name}" for name in slot.required_attributes)
        unknown = field is None and slot.children is None
        sometimes = field is not None and not field.required and written_here and slot.name not in _ALWAYS_SENT
        if slot.required and (unknown or sometimes):
            yield slot.name


def _called(service: Service[Message]) -> str:
    return f"the operation {service.operation.name} in {service.file.name}"
