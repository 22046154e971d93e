"""Parse a SOAP 1.1 envelope, plain or in an MTOM package, and read the headers addressed to its receiver."""

import hmac
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from lxml import etree

from asdp.core.auth.login import Login
from asdp.core.files.reading import decode_text
from asdp.core.files.safe_xml import exceeded_limit, late_declaration, parse, too_deep
from asdp.core.soap.asgi import charset_in
from asdp.core.soap.faults import INVALID_LOGIN, TOO_LARGE, Fault
from asdp.core.web.bodies import SMALL_BODY

Element = etree._Element

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
WSSE = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"
WSU = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd"
WSA = "http://www.w3.org/2005/08/addressing"
WSA_2004 = "http://schemas.xmlsoap.org/ws/2004/08/addressing"
BODY_TAG = re.compile(r"<(?:[\w.-]{1,64}:)?Body[\s>]")
MAX_TAGS = 250_000

_SOAP_1_2 = "http://www.w3.org/2003/05/soap-envelope"
_UNDERSTOOD = (WSSE, WSA, WSA_2004)
_OUR_ACTORS = ("", "http://schemas.xmlsoap.org/soap/actor/next")
_ENVELOPE, _HEADER, _BODY, _MUST_UNDERSTAND, _ACTOR = (
    f"{{{SOAP}}}{name}" for name in ("Envelope", "Header", "Body", "mustUnderstand", "actor")
)
_TIMESTAMP = f"{{{WSU}}}Timestamp"
_SECURITY, _TOKEN, _USERNAME, _PASSWORD = (
    f"{{{WSSE}}}{name}" for name in ("Security", "UsernameToken", "Username", "Password")
)
_TRUE = ("true", "1")
_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"
_STARTS_WITH_ELEMENT = re.compile(
    rb"""(<\?xml version=["']1\.0["'] encoding=["'](?i:utf-8)["']\?>)?\s*<[A-Za-z][\w:]"""
)
"""A document that matches this has no DOCTYPE. The match is quicker than asking lxml."""
_MALFORMED = "Malformed XML"
# One of these that opens in the header and is never closed takes in the password and the Body's tag alike.
_NOT_MARKUP = re.compile(r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)

_FIRST_BOUNDARY = re.compile(rb"[^<]{0,1000}?^(--[ -~]{0,69}[!-~])[ \t]*(?=\r?\n)", re.MULTILINE)
_BLANK_LINE = re.compile(rb"\n\r?\n")
_ENCODED = re.compile(r"^content-transfer-encoding:\s*(base64|quoted-printable)", re.IGNORECASE | re.MULTILINE)
_MAX_PART_HEAD = 4096


class ReplyHeaders(NamedTuple):
    """The headers that a request's sender expects in the reply."""

    timestamp: bool
    addressing: str | None
    """The namespace of its version of WS-Addressing."""
    message_id: str | None


class Envelope(NamedTuple):
    root: Element
    header: Element | None
    body: Element
    security: Mapping[object, Element]
    """The children of the Security headers that are addressed to this receiver, by tag."""
    blocks: Sequence[Element]
    """The other headers for this receiver."""
    large: bool = False

    def reply_headers(self) -> ReplyHeaders | None:
        """Return the headers that the sender expects in the reply, or None if it expects none."""
        addressing = message_id = None
        for block in self.blocks:
            if (name := etree.QName(block)).namespace in (WSA, WSA_2004):
                addressing = name.namespace
                if name.localname == "MessageID":
                    message_id = (block.text or "").strip()
        timestamp = _TIMESTAMP in self.security
        return ReplyHeaders(timestamp, addressing, message_id) if timestamp or addressing else None

    def require_understood(self) -> None:
        """Raise a `Fault` if a header that is not supported is marked mustUnderstand."""
        for block in self.blocks:
            if block.get(_MUST_UNDERSTAND, "").strip() in _TRUE and etree.QName(block).namespace not in _UNDERSTOOD:
                raise Fault("Header not understood", f"{tag_of(block)} is marked mustUnderstand", code="MustUnderstand")

    def login(self) -> Login:
        """Return the UsernameToken's login. Raise a Fault if there is none, or a header is not understood."""
        self.require_understood()
        token = _children(self.security.get(_TOKEN))
        username = token.get(_USERNAME)
        password = token.get(_PASSWORD)
        if username is None or password is None:
            if not token and self.root.find(f"{_HEADER}/{_SECURITY}[@{_ACTOR}]/{_TOKEN}") is not None:
                raise Fault(INVALID_LOGIN, "the Security header's actor addresses it to another receiver; leave it out")
            why = f"the header needs Security/UsernameToken with a Username and a Password, all in namespace {WSSE}"
            raise Fault(INVALID_LOGIN, why)
        if not password.get("Type", "PasswordText").endswith("PasswordText"):
            raise Fault(INVALID_LOGIN, "the password's Type must be PasswordText; PasswordDigest is not taken")
        return Login(username.text or "", password.text or "")

    def text(self, name: str) -> str | None:
        """Return the text of the Body's first element of this name, at any depth and in any namespace."""
        return self.body.findtext(f".//{{*}}{name}")

    def require(self, login: Login) -> None:
        """Raise a `Fault` unless the envelope carries this login."""
        given = self.login()
        expected = f"{login.username}\0{login.password}"
        if not hmac.compare_digest(f"{given.username}\0{given.password}".encode(), expected.encode()):
            raise Fault(INVALID_LOGIN)


def is_nil(element: Element) -> bool:
    return element.get(_NIL, "").strip() in _TRUE


def parse_envelope(body: bytes, charset: str | None = None) -> Envelope:
    """Return the envelope in a message's body, or raise a `Fault`. `charset` comes from its Content-Type."""
    return to_envelope(parse_xml(body, charset), large=len(body) > SMALL_BODY)


def parse_xml(body: bytes, charset: str | None = None) -> Element:
    """Return the root element of a message's body. Raise a `Fault` if it is malformed or unsafe."""
    if is_mtom(body):
        body, charset = unpack_mtom(body)
    if len(body) > MAX_TAGS and body.count(b"<") > MAX_TAGS:  # A tree takes 150 bytes for a tag of four.
        raise Fault(TOO_LARGE, f"a message has at most {MAX_TAGS:,} tags")
    root = _parse(body, charset)
    if not _STARTS_WITH_ELEMENT.match(body) and root.getroottree().docinfo.doctype:
        raise _doctype_fault()
    if len(body) > SMALL_BODY and (why := exceeded_limit(root)):
        raise Fault(TOO_LARGE, why)
    return root


def to_envelope(root: Element, *, large: bool = False) -> Envelope:
    """Return the parts of an envelope. Raise a `Fault` if the element is not a SOAP 1.1 envelope."""
    if root.tag != _ENVELOPE:
        name = etree.QName(root)
        if name.namespace == _SOAP_1_2:
            raise Fault("SOAP 1.2 is not supported", f"send SOAP 1.1, in namespace {SOAP}", code="VersionMismatch")
        code = "VersionMismatch" if name.localname == "Envelope" else "Client"
        raise Fault("Not a SOAP envelope", f"the root must be Envelope in namespace {SOAP}, not {tag_of(root)}", code)
    parts = _children(root)
    header = parts.get(_HEADER)
    content = parts.get(_BODY)
    if content is None:
        raise Fault("Not a SOAP envelope", f"it has no Body in namespace {SOAP}")
    security: dict[object, Element] = {}
    blocks = []
    for block in () if header is None else header[::-1]:  # Backwards, so that the first of each kind prevails.
        if block.get(_ACTOR, "").strip() in _OUR_ACTORS:
            if block.tag == _SECURITY:
                security |= _children(block)
            else:
                blocks.append(block)
    return Envelope(root, header, content, security, blocks, large)


def tag_of(element: Element) -> str:
    """Return an element's namespace and name, short enough for a sentence."""
    return str(element.tag)[:200]


def is_mtom(body: bytes) -> bool:
    return not body.startswith(b"<") and _FIRST_BOUNDARY.match(body) is not None


def unpack_mtom(body: bytes) -> tuple[bytes, str | None]:
    """Return an MTOM package's one part and its charset. No field is binary, so a second part is refused.

    The `email` module is not used, because it needs seconds for a body of many short lines.
    """
    first = _FIRST_BOUNDARY.match(body)
    assert first
    part, boundary, rest = body[first.end() :].partition(b"\n" + first[1])
    if not boundary:
        raise _mtom_fault("its closing boundary is missing")
    if not rest.startswith(b"--"):
        raise _mtom_fault("it has an attachment; send the envelope as its only part")
    if not (blank := _BLANK_LINE.search(part, 0, _MAX_PART_HEAD)):
        raise _mtom_fault("no blank line ends its part's headers")
    head = part[: blank.start()].decode("latin-1")
    if encoded := _ENCODED.search(head):
        raise _mtom_fault(f"its Content-Transfer-Encoding is {encoded[1]}, and must be binary, 8bit or 7bit")
    return part[blank.end() :].removesuffix(b"\r"), charset_in(head)


def _children(parent: Element | None) -> dict[object, Element]:
    """Return the first child with each tag."""
    return {} if parent is None else {child.tag: child for child in parent[::-1]}


def _parse(body: bytes, charset: str | None) -> Element:
    """Parse in HTTP's charset or, if the body cannot be read so, in the encoding that the body declares.

    Whatever the charset, a body that is valid UTF-8 is read as that. Some clients call all text ISO-8859-1, in which
    any bytes can be read, wrongly. .NET is apt to declare utf-16 whatever it sends, so with no charset UTF-8 is last.
    """
    named = ("utf-8", charset.lower().replace("latin-", "latin")) if charset else ()  # lxml knows only "latin1".
    for encoding in dict.fromkeys(named):
        with suppress(etree.XMLSyntaxError, LookupError):
            return parse(body, encoding)
    try:
        return parse(body)
    except etree.XMLSyntaxError as error:
        fault = _malformed(body, error)
    if not charset:
        with suppress(etree.XMLSyntaxError):
            return parse(body, "utf-8")
    raise fault


def _malformed(body: bytes, error: etree.XMLSyntaxError) -> Fault:
    """Return the fault for a body that is not XML. It never quotes a password."""
    text = decode_text(body)
    if "<!DOCTYPE" in text:
        return _doctype_fault()
    if not text.strip():
        return Fault(_MALFORMED, "the body is empty")
    if text.lstrip().startswith(("{", "[")):
        return Fault(_MALFORMED, "the body looks like JSON, and this service takes SOAP 1.1")
    if not text.lstrip("\0 \t\r\n").startswith("<"):
        return Fault(_MALFORMED, "the body does not start with '<'; if it is compressed, say so in Content-Encoding")
    if why := late_declaration(text) or too_deep(error):
        return Fault(_MALFORMED, why)
    line, column = error.position
    before = text.split("\n")[:line] or [""]
    before[-1] = before[-1][:column]
    if BODY_TAG.search(_NOT_MARKUP.sub("", "\n".join(before))) or "password" not in text.lower():
        return Fault(_MALFORMED, " ".join(str(error.msg).split())[:300])
    # The parser's own words could quote part of a password.
    kind = error.error_log.last_error.type_name if error.error_log.last_error else ""
    cause = kind.removeprefix("ERR_").replace("_", " ").lower()
    where = f"line {line}, column {column}, before the Body"
    return Fault(_MALFORMED, f"{cause}, {where}; & and < must be escaped there too")


def _doctype_fault() -> Fault:
    return Fault("DOCTYPE is not allowed", "a SOAP message may not have a document type declaration")


def _mtom_fault(why: str) -> Fault:
    return Fault("MTOM package cannot be read", why)
