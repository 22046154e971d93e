"""One SOAP service: write its requests and replies, read its messages, and serve the WSDL that defines them."""

import asyncio
import re
import threading
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar
from urllib.parse import quote
from xml.sax.saxutils import escape

from lxml import etree
from propcache.api import cached_property
from starlette.types import Scope, Send
from zeep.exceptions import ValidationError
from zeep.wsse.username import UsernameToken

from asdp.core.auth.login import Login
from asdp.core.soap import replies
from asdp.core.soap.asgi import header, respond
from asdp.core.soap.envelope import Element, Envelope, ReplyHeaders, parse_envelope, tag_of
from asdp.core.soap.faults import Fault, SchemaError, explain_schema_errors, invalid_message
from asdp.core.soap.replies import EMPTY, escape_xml, with_header
from asdp.core.soap.templates import RequestTemplates
from asdp.core.soap.wsdl_file import WsdlFile
from asdp.stor.endpoints.codec import FieldMapping, decode
from asdp.stor.rules.messages import SERVICE_NAMES, TO_PLATFORM, Acknowledgement, Message, WireFields, to_wire_fields

M = TypeVar("M", bound=Message, covariant=True)

PATH = "/soap/v2/"

_HAS_MANY_NODES = "count(.//*) + count(.//@*) > 20000"
_CHUNK_BYTES = 16 * 1024
_BEYOND_NANOSECONDS = re.compile(r"(?<=\.\d{9})\d+")
_LONG_LIST = 50


@dataclass(frozen=True, eq=False)
class SoapService(Generic[M]):
    """One of the eight messages, bound to the WSDL operation that carries it."""

    kind: type[M]
    file: WsdlFile
    operation: Any
    """zeep's operation."""
    request: FieldMapping
    reply: FieldMapping | None
    _validating: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False)

    @cached_property
    def name(self) -> str:
        return self.kind.service

    @cached_property
    def hosted_by_platform(self) -> bool:
        return self.kind in TO_PLATFORM

    @property
    def soap_action(self) -> str:
        return str(self.operation.soapaction or "")

    @cached_property
    def namespaces(self) -> set[str | None]:
        return {etree.QName(element.tag).namespace for element in self.request.schema_element.walk()}

    def write(self, fields: WireFields) -> Element:
        """Return an envelope with no header. Raise a fault if the schema lacks these fields, or requires others."""
        try:
            envelope: Element = self.operation.input.serialize(**self.request.nested(fields)).content
        except (ValidationError, ValueError) as error:
            raise invalid_message(SchemaError(str(error))) from None
        return envelope

    def write_with_login(self, fields: WireFields, username: str, password: str) -> Element:
        envelope = self.write(fields)
        UsernameToken(username, password).apply(envelope, {})
        return envelope

    def validate(self, envelope: Element) -> None:
        """Raise a SchemaFault if the schema forbids a value in an envelope that was written here."""
        (element,) = envelope.iterfind("{*}Body/*")
        if errors := self.schema_errors(element):
            raise explain_schema_errors(errors, self.namespaces)

    def read(self, envelope: Envelope) -> M:
        """Return the message in an envelope. Raise a fault if it fails the schema."""
        body, root = envelope.body, self.request.schema_element
        if len(body) != 1 or (details := body[0]).tag != root.tag:
            found = ", ".join(map(tag_of, body[:3])) or "nothing"
            namespace = etree.QName(root.tag).namespace
            where = f"namespace {namespace}" if namespace else "no namespace"
            raise invalid_message(SchemaError(f"the Body must hold one {root.name} in {where}, not {found}"))
        check = self._first_errors if envelope.large and body.xpath(_HAS_MANY_NODES) else self.schema_errors
        errors = check(details)
        if errors is not None and self._tidy_times(details):
            errors = check(details)
        if errors is not None:
            raise explain_schema_errors(errors, self.namespaces)
        return decode(self.kind, self.request, details)

    def schema_errors(self, element: Element) -> list[etree._LogEntry] | None:
        """Return the schema's errors, or None. One thread validates at a time, since a schema holds its errors."""
        with self._validating:
            return None if self._schema.validate(element) else list(self._schema.error_log)

    def success_reply(
        self, message: Message, details: str | None = None, expected: ReplyHeaders | None = None
    ) -> bytes:
        """Return the reply. Details that its schema forbids are left out, or the caller would see a failure."""
        subject = message.service_type, escape(message.contract_id)
        reply = self._reply_templates[0].format(*subject).encode()
        if details and self.reply:
            detailed = self._reply_templates[1].format(*subject, escape_xml(details)).encode()
            if not self.schema_errors(parse_envelope(detailed).body[0]):
                reply = detailed
        return with_header(reply, expected, self._reply_action) if expected else reply

    @cached_property
    def templates(self) -> RequestTemplates:
        return RequestTemplates(lambda arguments: self.write_with_login(**arguments))

    @cached_property
    def _reply_action(self) -> str:
        return self.file.reply_action(self.operation.binding.port_type.name.localname, self.operation.name)

    @cached_property
    def _reply_templates(self) -> list[str]:
        """Templates for a reply without Details, and with. Running zeep each time would cost more than a reading."""
        if self.reply is None:
            return [EMPTY, EMPTY]
        blank = Acknowledgement(service_type="@0@", contract_id="@1@", response="SUCCESS")
        fields = (self.reply.nested(to_wire_fields(reply)) for reply in (blank, replace(blank, details="@2@")))
        written = (self.operation.output.serialize(**values).content for values in fields)
        texts = (etree.tostring(reply, xml_declaration=True, encoding="utf-8").decode() for reply in written)
        return [re.sub(r"@(\d)@", r"{\1}", reply.replace("{", "{{").replace("}", "}}")) for reply in texts]

    @cached_property
    def _schema(self) -> etree.XMLSchema:
        """The schema, first compiled at start-up. Later, a parse in another thread could take lxml's resolver."""
        return self.file.schema()

    def _first_errors(self, element: Element) -> list[etree._LogEntry] | None:
        """Return the first errors of a very large element, by validating it as a stream.

        In a tree, lxml counts an element's siblings for each error. In a stream it does not, but it gives no line.
        """
        parser = etree.XMLParser(schema=self._schema)
        text = etree.tostring(element, encoding="utf-8", with_tail=False)
        try:
            for start in range(0, len(text), _CHUNK_BYTES):
                parser.feed(text[start : start + _CHUNK_BYTES])
                if parser.feed_error_log.filter_from_errors():
                    break
            parser.close()
        except etree.XMLSyntaxError:
            return list(parser.feed_error_log.filter_domains(etree.ErrorDomains.SCHEMASV))
        return None

    def _tidy_times(self, details: Element) -> bool:
        """Rewrite the valid times that libxml2 refuses, and return True if there were any.

        They are those with a leading space, and 59.999… with many digits.
        """
        changed = False
        for element in details.iter(*self.request.time_tags()):
            tidy = _BEYOND_NANOSECONDS.sub("", element.text.strip()) if element.text else None
            if tidy != element.text:
                element.text = tidy
                changed = True
        return changed


def write_request(service: SoapService[Message], fields: WireFields, login: Login) -> Element:
    """Return an envelope with the login in its header."""
    arguments = {"fields": fields, "username": login.username, "password": login.password}
    try:
        return service.templates.write(arguments)
    except ValueError:  # XML cannot hold one of the texts. This raises the error that goes with its field.
        return service.write_with_login(fields, login.username, login.password)


async def write_request_async(service: SoapService[Message], fields: WireFields, login: Login) -> Element:
    """Do as `write_request`, in a thread for a long message. For a short one, a thread costs more than it saves."""
    if any(isinstance(value, list) and len(value) > _LONG_LIST for value in fields.values()):
        return await asyncio.to_thread(write_request, service, fields, login)
    return write_request(service, fields, login)


_HOST = re.compile(r"[\w.:\[\]-]+", re.ASCII)


async def serve_wsdl(service: SoapService[Message] | None, scope: Scope, send: Send, *, public_url: str | None) -> None:
    """Answer a request that is not a message: send the WSDL for a GET, and a fault for anything else."""
    if service is None:
        known = ", ".join(PATH + name for name in SERVICE_NAMES)
        await respond(send, 404, replies.fault_reply(Fault("Unknown service", f"the services are {known}")))
    elif scope["method"] in ("GET", "HEAD"):
        address = f"{(public_url or _base_url(scope)).rstrip('/')}{PATH}{service.name}"
        wsdl = service.file.at(address if service.hosted_by_platform else None)
        await respond(send, 200, wsdl, (b"cache-control", b"no-store"))
    elif service.hosted_by_platform:
        fault = Fault("Method not allowed", "POST a message, or GET the WSDL with ?wsdl")
        await respond(send, 405, replies.fault_reply(fault), (b"allow", b"GET, POST"))
    else:
        fault = Fault("Method not allowed", f"{service.name} is hosted by the provider; only its WSDL is here")
        await respond(send, 405, replies.fault_reply(fault), (b"allow", b"GET"))


def _base_url(scope: Scope) -> str:
    """Return the address that this caller used. Its headers can be trusted, because nobody else sees the answer."""

    def forwarded(name: bytes) -> str:
        return header(scope, b"x-forwarded-" + name).partition(",")[0].strip()

    scheme = "https" if forwarded(b"proto") == "https" else scope["scheme"]
    host = forwarded(b"host") or header(scope, b"host")
    prefix = quote(forwarded(b"prefix").strip("/"))
    return f"{scheme}://{host if _HOST.fullmatch(host) else 'localhost'}/{prefix}"
