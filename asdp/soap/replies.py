"""Replies that no WSDL describes. They are few and small, so they are written as text."""

import re
from xml.sax.saxutils import escape

from asdp.soap.envelope import SOAP
from asdp.soap.faults import Fault

DETAIL_NAMESPACE = "urn:asdp:fault"

_OPEN = f'<?xml version="1.0" encoding="utf-8"?><soapenv:Envelope xmlns:soapenv="{SOAP}"><soapenv:Body>'
_CLOSE = "</soapenv:Body></soapenv:Envelope>"
EMPTY = _OPEN + _CLOSE
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def refusal(fault: Fault) -> bytes:
    given = {name: text for name, text in (("Why", fault.why), ("Reference", fault.reference)) if text}
    inner = "".join(f'<{name} xmlns="{DETAIL_NAMESPACE}">{as_xml_text(text)}</{name}>' for name, text in given.items())
    detail = f"<detail>{inner}</detail>" if inner else ""
    return (
        f"{_OPEN}<soapenv:Fault><faultcode>soapenv:{fault.code}</faultcode>"
        f"<faultstring>{as_xml_text(fault.message)}</faultstring>{detail}</soapenv:Fault>{_CLOSE}"
    ).encode()


def as_xml_text(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))
