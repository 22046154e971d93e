"""Serve the WSDLs, and tell a caller at the wrong address where to go."""

import re
from urllib.parse import quote

from starlette.types import Scope, Send

from asdp.core.soap import replies
from asdp.core.soap.asgi import header, respond
from asdp.core.soap.faults import Fault
from asdp.stor.endpoints.soap_service import PATH, SoapService
from asdp.stor.rules.messages import SERVICE_NAMES, Message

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
