"""Parse a file into a STOR message, keeping the line of each field, so that an error can say where it is."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self, cast

from lxml import etree

from asdp.core.errors import Invalid
from asdp.core.files.reading import decode_text
from asdp.core.soap import asgi
from asdp.core.soap.envelope import BODY_TAG, SOAP, Element, Envelope, is_mtom, is_nil, parse_xml, tag_of, to_envelope
from asdp.core.soap.faults import INVALID_MESSAGE, Fault, SchemaError, SchemaFault, invalid_message
from asdp.stor.endpoints.catalogue import ServiceCatalogue, find_service
from asdp.stor.endpoints.codec import FieldMapping
from asdp.stor.endpoints.soap_service import SoapService
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Message

_CHARSET = "utf-8"  # What nearly every client puts in its Content-Type.
_POSITION = re.compile(r"line (\d+), column \d+")


@dataclass(frozen=True, slots=True)
class CheckIssue:
    """An error or a warning, at a line of the file."""

    line: int
    code: str | None
    """The error code or fault message that would come back. None for a warning."""
    why: str

    def __str__(self) -> str:
        return f"error: {self.code}: {self.why}" if self.code else f"warning: {self.why}"


@dataclass(frozen=True, slots=True)
class CheckResult:
    outcome: str
    """What would come back, in words."""
    issues: Sequence[CheckIssue] = ()
    unchecked: Sequence[str] = ()
    """What could not be checked, because only the receiver knows it. It was assumed to be right."""
    hints: Sequence[str] = ()

    @classmethod
    def from_faults(cls, issues: Sequence[CheckIssue], unchecked: Iterable[str] = ()) -> Self:
        """Return the result for a message that the receiver would refuse with a fault at its first error."""
        fault = next((issue.code for issue in issues if issue.code), None)
        return cls(f'refused with the fault "{fault}"' if fault else "accepted", issues, list(unchecked))

    @property
    def errors(self) -> list[CheckIssue]:
        return [issue for issue in self.issues if issue.code]


@dataclass(frozen=True, slots=True)
class Location:
    """Where a message, or one of its fields, is in the file, whatever wrappers its WSDL has."""

    element: Element
    part: FieldMapping

    @property
    def line(self) -> int:
        return line_of(self.element)

    def error(self, finding: Finding) -> CheckIssue:
        return CheckIssue(self.line, finding.code, finding.why)

    def warning(self, why: str) -> CheckIssue:
        return CheckIssue(self.line, None, why)

    def all(self, *names: str) -> list["Location"]:
        """Return the fields of these names, in the message's order."""
        return [child for child in self._fields() if child.part.schema_element.name in names]

    def at(self, *names: str) -> "Location":
        """Return the first field of these names, or this location if there is none."""
        return next(iter(self.all(*names)), self)

    def _fields(self) -> Iterator["Location"]:
        for child in self.element:
            part = self.part.parts.get(cast(str, child.tag))
            if part and not is_nil(child):
                yield from [Location(child, part)] if part.field else Location(child, part)._fields()


def line_of(element: Element) -> int:
    return element.sourceline or 1


@dataclass(slots=True)
class ParsedFile:
    """As much of a file as could be parsed."""

    service: SoapService[Message] | None = None
    content: tuple[Message, Location] | None = None
    issues: list[CheckIssue] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)


def parse_file(content: bytes, services: ServiceCatalogue) -> ParsedFile:
    """Parse an envelope, or only its Body's element, in the receiver's order: size, XML, login, schema."""
    parsed = ParsedFile()
    line = 1
    try:
        if len(content) > asgi.MAX_BODY:
            raise asgi.too_large()
        if is_mtom(content):
            parsed.hints.append("This is an MTOM package: lines are counted from the start of its XML.")
        root = _parse(_normalise_line_ends(content))
        line = line_of(root)
        is_envelope = etree.QName(root).localname == "Envelope"
        envelope = to_envelope(root) if is_envelope else _wrap_in_envelope(root)
        if is_envelope:
            envelope.require_understood()
            _check_login(envelope, parsed)
        line = line_of(envelope.body[0] if len(envelope.body) else envelope.body)
        parsed.service = service = find_service(services, envelope) or _guess_service(envelope, services, parsed)
        parsed.content = service.read(envelope), Location(envelope.body[0], service.request)
    except Fault as fault:
        parsed.issues += _fault_issues(fault, line)
        if isinstance(fault, SchemaFault) and fault.why:
            parsed.hints.append(f"{fault.why[0].upper()}{fault.why[1:]}.")
    return parsed


def read_message(content: bytes, services: ServiceCatalogue, source: str) -> Message:
    """Return the message in a file. Raise `Invalid` unless it passes its schema; no rule is applied."""
    parsed = parse_file(content, services)
    if parsed.content is None:
        issue = parsed.issues[-1]
        raise Invalid(f"{source}:{issue.line}: {issue.code}: {issue.why}")
    return parsed.content[0]


def _normalise_line_ends(content: bytes) -> bytes:
    """Turn lone carriage returns into line feeds. An editor counts them as line ends, and libxml2 does not."""
    if b"\0" in content and "\0" not in (text := decode_text(content)):  # It is UTF-16.
        content = text.encode()
    return content if b"\0" in content else re.sub(b"\r(?!\n)", b"\n", content)


def _parse(content: bytes) -> Element:
    try:
        return parse_xml(content, _CHARSET)
    except Fault as fault:
        text = decode_text(content)
        position = _POSITION.search(fault.why or "")
        body = BODY_TAG.search(text)
        if position and body and "password" in text[body.start() :].lower():
            # The Body holds a login, which the parser's own message could quote.
            raise Fault(fault.message, f"{position[0]}; & and < must be escaped, in a password too") from None
        raise


def _wrap_in_envelope(details: Element) -> Envelope:
    root = etree.Element(f"{{{SOAP}}}Envelope")
    etree.SubElement(root, f"{{{SOAP}}}Body").append(details)
    return to_envelope(root)


def _check_login(envelope: Envelope, parsed: ParsedFile) -> None:
    """Check the form of the login. A fault here does not stop the other checks, so that one run shows every error."""
    try:
        envelope.login()
    except Fault as fault:
        header = envelope.root if envelope.header is None else envelope.header
        parsed.issues += _fault_issues(fault, line_of(next(envelope.root.iter("{*}Password"), header)))
        if envelope.header is None or not len(envelope.header):
            parsed.hints.append("If your client adds the login as it sends, check the Body's element by itself.")


def _guess_service(envelope: Envelope, services: ServiceCatalogue, parsed: ParsedFile) -> SoapService[Message]:
    """Return the service that was meant, if only the name or the namespace is wrong. Its own fault says the most."""
    if not len(envelope.body):
        raise invalid_message(SchemaError("the Body is empty"))
    given = etree.QName(envelope.body[0])
    expected = {service: etree.QName(service.request.schema_element.tag) for service in services.values()}
    by_name = [service for service, name in expected.items() if name.localname == given.localname]
    by_namespace = [service for service, name in expected.items() if name.namespace == given.namespace]
    if not by_namespace:
        parsed.hints.append("If it was written for other WSDLs, give their folder with --wsdl-dir.")
    for matches in (by_name, by_namespace):
        if len(matches) == 1:
            return matches[0]
    names = ", ".join(name.localname for name in expected.values())
    raise invalid_message(SchemaError(f"{tag_of(envelope.body[0])} is none of the eight messages: {names}"))


def _fault_issues(fault: Fault, line: int) -> list[CheckIssue]:
    """Return a fault's issues, at `line` if it names none. The parser gives a position only within its message."""
    if isinstance(fault, SchemaFault):
        return [CheckIssue(cause.line or line, INVALID_MESSAGE, cause.why) for cause in fault.causes]
    position = _POSITION.search(fault.why or "")
    return [CheckIssue(int(position[1]) if position else line, fault.message, fault.why or "")]
