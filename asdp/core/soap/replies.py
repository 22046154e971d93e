"""Write faults and the headers of replies. No WSDL describes them and they are small, so they are built as text."""

import re
from datetime import timedelta
from xml.sax.saxutils import escape

from asdp.core.clock import real_now
from asdp.core.soap.envelope import SOAP, WSA, WSA_2004, WSSE, WSU, ReplyHeaders
from asdp.core.soap.faults import Fault

DETAIL_NAMESPACE = "urn:asdp:fault"

_OPEN = f'<?xml version="1.0" encoding="utf-8"?><soapenv:Envelope xmlns:soapenv="{SOAP}"><soapenv:Body>'
_CLOSE = "</soapenv:Body></soapenv:Envelope>"
EMPTY = _OPEN + _CLOSE
_BODY = re.compile(rb"<([\w.-]+:|)Body[ />]")
_FAULT_ACTIONS = {WSA: f"{WSA}/soap/fault", WSA_2004: f"{WSA_2004}/fault"}
_TIMESTAMP_LIFE = timedelta(minutes=5)
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def fault_reply(fault: Fault, expected: ReplyHeaders | None = None) -> bytes:
    given = {name: text for name, text in (("Why", fault.why), ("Reference", fault.reference)) if text}
    inner = "".join(f'<{name} xmlns="{DETAIL_NAMESPACE}">{escape_xml(text)}</{name}>' for name, text in given.items())
    detail = f"<detail>{inner}</detail>" if inner else ""
    reply = (
        f"{_OPEN}<soapenv:Fault><faultcode>soapenv:{fault.code}</faultcode>"
        f"<faultstring>{escape_xml(fault.message)}</faultstring>{detail}</soapenv:Fault>{_CLOSE}"
    ).encode()
    return with_header(reply, expected) if expected else reply


def with_header(reply: bytes, expected: ReplyHeaders, action: str | None = None) -> bytes:
    """Add the headers that the caller expects to an envelope that has none. With no `action`, the reply is a fault.

    None is marked mustUnderstand: a client that wrote its own headers by hand would refuse the reply.
    """
    blocks = _timestamp() if expected.timestamp else ""
    if namespace := expected.addressing:
        values = {"Action": action or _FAULT_ACTIONS[namespace], "RelatesTo": expected.message_id}
        if namespace == WSA_2004:  # Only that version requires it.
            values["To"] = f"{WSA_2004}/role/anonymous"
        blocks += "".join(
            f'<wsa:{name} xmlns:wsa="{namespace}">{escape_xml(text)}</wsa:{name}>'
            for name, text in values.items()
            if text
        )
    body = _BODY.search(reply)
    assert body
    header = b"<%bHeader>%b</%bHeader>" % (body[1], blocks.encode(), body[1])
    return reply[: body.start()] + header + reply[body.start() :]


def _timestamp() -> str:
    """Return a Security header on the real clock, which the client checks against its own even in a sandbox."""
    now = real_now()
    created, expires = (
        moment.isoformat(timespec="milliseconds").replace("+00:00", "Z") for moment in (now, now + _TIMESTAMP_LIFE)
    )
    return (
        f'<wsse:Security xmlns:wsse="{WSSE}"><wsu:Timestamp xmlns:wsu="{WSU}" wsu:Id="_0">'
        f"<wsu:Created>{created}</wsu:Created><wsu:Expires>{expires}</wsu:Expires></wsu:Timestamp></wsse:Security>"
    )


def escape_xml(text: str) -> str:
    """Escape text for XML, replacing any character that XML cannot hold."""
    return escape(_NOT_XML.sub("\ufffd", text))
