"""The eight services, from our own WSDLs or from a folder of somebody else's."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, NoReturn

import zeep
from lxml import etree
from zeep.wsdl.bindings import Soap11Binding
from zeep.wsdl.messages import DocumentMessage

from asdp.core.errors import Invalid
from asdp.core.soap.envelope import Envelope
from asdp.core.soap.wsdl_file import WsdlFile
from asdp.stor.endpoints import trial
from asdp.stor.endpoints.services import Service
from asdp.stor.endpoints.shapes import Part, Slot, field_names, fitted, missing
from asdp.stor.rules.messages import MESSAGE_TYPES, Acknowledgement, Message

Services = Mapping[str, Service[Message]]

_PACKAGE = Path(__file__).parents[2]
# Inside the package once it is installed, and beside it in a checkout.
WSDL_DIR = _PACKAGE / "wsdl" if (_PACKAGE / "wsdl").is_dir() else _PACKAGE.parent / "wsdl"

_ALIKE = 0.6
"""An operation with less than this share of a message's fields belongs to some other service."""


def services(folder: Path | None = None) -> Services:
    """By name. An operation is known by its fields, whatever it and its file are called."""
    return _load(folder.resolve() if folder else WSDL_DIR)


def carrying(known: Services, envelope: Envelope) -> Service[Message] | None:
    """The one whose message the Body holds."""
    tag = envelope.body[0].tag if len(envelope.body) else None
    return next((each for each in known.values() if each.request.slot.tag == tag), None)


def addressed(known: Services, called: Service[Message], envelope: Envelope) -> Service[Message]:
    """The platform's service that a call is for. One WSDL may have several operations at one address."""
    if not len(body := envelope.body) or body[0].tag == called.request.slot.tag:
        return called
    other = carrying(known, envelope)
    return other if other and other.file is called.file and other.hosted_by_platform else called


@cache
def _load(folder: Path) -> Services:
    if not folder.is_dir():
        raise Invalid(f"{folder} is not a folder: name the one that holds the WSDLs")
    paths = sorted(each for each in folder.rglob("*") if each.suffix.lower() == ".wsdl" and each.name[0] != ".")
    if not paths:
        raise Invalid(f"there is no .wsdl file in {folder}")
    files = map(WsdlFile.read, paths)
    readings = [list(_readings(file, operation)) for file in files for operation in _operations(file)]
    # A settlement file has every field of a real-time reading, so the fullest reading of an operation is the true one.
    whole = [[each for each in own if not missing(each.kind, each.request)] for own in readings]
    taken = [max(own, key=lambda each: len(field_names(each.kind))) for own in whole if own]
    for kind in MESSAGE_TYPES:
        if not any(each.kind is kind for each in taken):
            raise _absent(kind, folder, [each for own in readings for each in own if each.kind is kind], taken)
    for one, other in combinations(taken, 2):
        if one.kind is other.kind:
            raise Invalid(f"{_called(one)} and {_called(other)} both have the fields of {one.name}")
        if one.request.slot.tag == other.request.slot.tag:
            raise Invalid(f"{_called(one)} and {_called(other)} both have the Body element {one.request.slot.tag}")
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


def _readings(file: WsdlFile, operation: Any) -> Iterator[Service[Message]]:
    """The operation, as each service that it is like."""
    root, answer = Slot.of(operation.input.body), operation.output and operation.output.body
    names = {each.name for each in root.walk()}
    reply = fitted(Acknowledgement, Slot.of(answer)) if answer and answer.qname else None
    for kind in MESSAGE_TYPES:
        if len(names & field_names(kind)) >= _ALIKE * len(field_names(kind)):
            yield Service(kind, file, operation, fitted(kind, root), reply)


def _absent(kind: type[Message], folder: Path, alike: list[Service[Message]], taken: list[Service[Message]]) -> Invalid:
    counts = Counter(each.kind for each in taken)
    settled = [each.operation for each in taken if counts[each.kind] == 1]
    near = [(each, missing(kind, each.request)) for each in alike if each.operation not in settled]
    if fewest := min((len(lacking) for _, lacking in near), default=0):
        causes = (f"{_called(each)} lacks {', '.join(lacking)}" for each, lacking in near if len(lacking) == fewest)
        return Invalid(f"no operation has every field of {kind.service}: {'; '.join(causes)}")
    fields = ", ".join(sorted(field_names(kind)))
    return Invalid(f"{folder} has no document/literal SOAP 1.1 operation for {kind.service}, with {fields}")


def _check(service: Service[Message]) -> None:
    for part in filter(None, (service.request, service.reply)):
        if wanted := ", ".join(_beyond_us(part)):
            raise Invalid(f"{_called(service)} requires {wanted} in {part.slot.name}, which STOR does not have")
    if why := trial.obstacle(service):
        raise Invalid(f"{_called(service)} cannot carry every {service.name} message or its reply: {why}")


def _beyond_us(root: Part) -> Iterator[str]:
    """What the schema requires that could never be filled in."""
    for part in root.walk():
        slot = part.slot
        if slot.required or part.field or part.parts:
            yield from (f"the attribute {name}" for name in slot.required_attributes)
        if slot.required and part.field is None and slot.children is None:
            yield slot.name


def _called(service: Service[Message]) -> str:
    return f"the operation {service.operation.name} in {service.file.name}"
