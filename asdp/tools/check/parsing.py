"""What a check has to say."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self, cast

from lxml import etree

from asdp.core.files.reading import decode_text
from asdp.core.soap import asgi
from asdp.core.soap import envelope as soap_envelope
from asdp.core.soap.envelope import BODY_TAG, SOAP, Element, Envelope, is_nil, parse_xml, tag_of, to_envelope
from asdp.core.soap.faults import INVALID_MESSAGE, Fault, SchemaError, SchemaFault, invalid_message
from asdp.stor.endpoints.catalogue import ServiceCatalogue, find_service
from asdp.stor.endpoints.codec import FieldMapping
from asdp.stor.endpoints.soap_service import SoapService
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Message


@dataclass(frozen=True, slots=True)
class CheckIssue:
    line: int
    code: str | None
    """The error code or fault message that would come back. With none, it is only a warning."""
    why: str

    @classmethod
    def of(cls, finding: Finding, line: int) -> Self:
        return cls(line, finding.code, finding.why)

    def __str__(self) -> str:
        return f"error: {self.code}: {self.why}" if self.code else f"warning: {self.why}"


@dataclass(frozen=True, slots=True)
class CheckResult:
    outcome: str
    """What would come back, in words."""
    issues: Sequence[CheckIssue] = ()
    unjudged: Sequence[str] = ()
    """What only the receiver knows. It was taken to be in order."""
    hints: Sequence[str] = ()

    @classmethod
    def of_faults(cls, issues: Sequence[CheckIssue], unjudged: Iterable[str] = ()) -> Self:
        """The first error is the fault."""
        fault = next((each.code for each in issues if each.code), None)
        return cls(f'refused with the fault "{fault}"' if fault else "accepted", issues, list(unjudged))

    @property
    def errors(self) -> list[CheckIssue]:
        return [each for each in self.issues if each.code]


@dataclass(frozen=True, slots=True)
class FieldLocation:
    """A message, or a part of one."""

    element: Element
    part: FieldMapping

    @property
    def line(self) -> int:
        return line_of(self.element)

    def all(self, *names: str) -> list["FieldLocation"]:
        """Its fields of these names, in the order in which the message has them."""
        return [each for each in self._fields() if each.part.schema_element.name in names]

    def at(self, *names: str) -> "FieldLocation":
        """The first such field, or itself where there is none."""
        return next(iter(self.all(*names)), self)

    def _fields(self) -> Iterator["FieldLocation"]:
        for child in self.element:
            part = self.part.parts.get(cast(str, child.tag))
            if part and not is_nil(child):
                yield from [FieldLocation(child, part)] if part.field else FieldLocation(child, part)._fields()


def line_of(element: Element) -> int:
    return element.sourceline or 1


_CHARSET = "utf-8"
"""What nearly every client puts in its Content-Type."""

_POSITION = re.compile(r"line (\d+), column \d+")


@dataclass(slots=True)
class ParsedFile:
    """As far as the file could be read."""

    service: SoapService[Message] | None = None
    read: tuple[Message, FieldLocation] | None = None
    issues: list[CheckIssue] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)


def parse_file(content: bytes, known: ServiceCatalogue) -> ParsedFile:
    """It holds a whole envelope, or only the element that goes in the Body."""
    opened, line = ParsedFile(), 1
    try:
        if len(content) > asgi.MAX_BODY:
            raise asgi.too_large()
        if soap_envelope.is_mtom(content):
            opened.hints.append("This is an MTOM package: lines are counted from the start of its XML.")
        root = _parse(_with_line_feeds(content))
        line, whole = line_of(root), etree.QName(root).localname == "Envelope"
        envelope = to_envelope(root) if whole else _wrapped(root)
        if whole:
            envelope.require_understood()
            _check_login(envelope, opened)
        line = line_of(envelope.body[0] if len(envelope.body) else envelope.body)
        opened.service = service = find_service(known, envelope) or _meant(envelope, known, opened)
        opened.read = service.read(envelope), FieldLocation(envelope.body[0], service.request)
    except Fault as fault:
        opened.issues += _remarks(fault, line)
        if isinstance(fault, SchemaFault) and fault.why:
            opened.hints.append(f"{fault.why[0].upper()}{fault.why[1:]}.")
    return opened


def _with_line_feeds(content: bytes) -> bytes:
    """An editor ends a line at a lone carriage return, and libxml2 does not count it."""
    if b"\0" in content and "\0" not in (text := decode_text(content)):  # It is UTF-16.
        content = text.encode()
    return content if b"\0" in content else re.sub(b"\r(?!\n)", b"\n", content)


def _parse(content: bytes) -> Element:
    try:
        return parse_xml(content, _CHARSET)
    except Fault as fault:
        text, position = decode_text(content), _POSITION.search(fault.why or "")
        body = BODY_TAG.search(text)
        if position and body and "password" in text[body.start() :].lower():
            # A login in the wrong place, which the parser's own words could quote.
            raise Fault(fault.message, f"{position[0]}; & and < must be escaped, in a password too") from None
        raise


def _wrapped(details: Element) -> Envelope:
    root = etree.Element(f"{{{SOAP}}}Envelope")
    etree.SubElement(root, f"{{{SOAP}}}Body").append(details)
    return to_envelope(root)


def _check_login(envelope: Envelope, opened: ParsedFile) -> None:
    """Its form only. The rest is judged all the same, to save a round."""
    try:
        envelope.login()
    except Fault as fault:
        passwords = envelope.root.iter("{*}Password")
        opened.issues += _remarks(
            fault, line_of(next(passwords, envelope.root if envelope.header is None else envelope.header))
        )
        if envelope.header is None or not len(envelope.header):
            opened.hints.append("If your client adds the login as it sends, check the Body's element by itself.")


def _meant(envelope: Envelope, known: ServiceCatalogue, opened: ParsedFile) -> SoapService[Message]:
    """Where only the name or the namespace is wrong, that service's own fault says the most."""
    if not len(envelope.body):
        raise invalid_message(SchemaError("the Body is empty"))
    given = etree.QName(envelope.body[0])
    wanted = {each: etree.QName(each.request.schema_element.tag) for each in known.values()}
    by_name = [each for each, name in wanted.items() if name.localname == given.localname]
    by_namespace = [each for each, name in wanted.items() if name.namespace == given.namespace]
    if not by_namespace:
        opened.hints.append("If it was written for other WSDLs, give their folder with --wsdl-dir.")
    for found in (by_name, by_namespace):
        if len(found) == 1:
            return found[0]
    names = ", ".join(name.localname for name in wanted.values())
    raise invalid_message(SchemaError(f"{tag_of(envelope.body[0])} is none of the eight messages: {names}"))


def _remarks(fault: Fault, line: int) -> list[CheckIssue]:
    """`line` is for a fault that names none. The parser gives its position only in its own words."""
    if isinstance(fault, SchemaFault):
        return [CheckIssue(cause.line or line, INVALID_MESSAGE, cause.why) for cause in fault.causes]
    position = _POSITION.search(fault.why or "")
    return [CheckIssue(int(position[1]) if position else line, fault.message, fault.why or "")]
