"""The two kinds of synchronous reply. They are few and small, so they are written as text."""

import re
from xml.sax.saxutils import escape

from asdp.soap.envelope import SOAP
from asdp.soap.faults import Fault
from asdp.soap.services import Service
from asdp.stor.rules.messages import Message

DETAIL_NAMESPACE = "urn:asdp:fault"

_OPEN = f'<?xml version="1.0" encoding="utf-8"?><soapenv:Envelope xmlns:soapenv="{SOAP}"><soapenv:Body>'
_CLOSE = "</soapenv:Body></soapenv:Envelope>"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def success(service: Service[Message], message: Message, details: str | None = None) -> bytes:
    return (
        f'{_OPEN}<{service.name}Response xmlns="{service.namespace}">'
        f"<ServiceType>{message.service_type}</ServiceType><ContractID>{escape(message.contract_id)}</ContractID>"
        f"<Response>SUCCESS</Response>{f'<Details>{_text(details)}</Details>' if details else ''}"
        f"</{service.name}Response>{_CLOSE}"
    ).encode()


def refusal(fault: Fault) -> bytes:
    detail = f'<detail><Why xmlns="{DETAIL_NAMESPACE}">{_text(fault.why)}</Why></detail>' if fault.why else ""
    return (
        f"{_OPEN}<soapenv:Fault><faultcode>soapenv:{fault.code}</faultcode>"
        f"<faultstring>{_text(fault.message)}</faultstring>{detail}</soapenv:Fault>{_CLOSE}"
    ).encode()


def _text(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))
