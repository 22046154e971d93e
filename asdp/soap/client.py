"""Call a SOAP service: zeep writes the request from the WSDL, and aiohttp carries it."""

import asyncio
from dataclasses import dataclass
from functools import cache

import aiohttp
import zeep
from lxml import etree
from zeep.wsse.username import UsernameToken

from asdp.core.login import Login
from asdp.soap.envelope import Element, open_envelope
from asdp.soap.faults import Fault
from asdp.soap.services import services
from asdp.soap.transport import CONTENT_TYPE
from asdp.stor.rules.fields import Fields

MAX_REPLY = 64 * 1024

_LONG_LIST = 50


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    body: bytes

    @property
    def fault(self) -> Fault | None:
        try:
            body = open_envelope(self.body).body
        except Fault:
            return None
        message = body.findtext("{*}Fault/{*}faultstring")
        return (
            None if message is None else Fault(message, body.findtext("{*}Fault/{*}detail/{*}Why"), status=self.status)
        )


def write(service: str, fields: Fields, login: Login) -> Element:
    client = _zeep_client(service)
    envelope: Element = client.create_message(client.service, service, **fields)
    UsernameToken(login.username, login.password).apply(envelope, {})
    return envelope


async def write_off_loop(service: str, fields: Fields, login: Login) -> Element:
    """A long message is written in a thread. For a short one that would cost more than the writing."""
    if any(isinstance(value, list) and len(value) > _LONG_LIST for value in fields.values()):
        return await asyncio.to_thread(write, service, fields, login)
    return write(service, fields, login)


def warm_up() -> None:
    """Reading a WSDL takes zeep tens of milliseconds, which the first instruction should not have to wait for."""
    for service in services():
        _zeep_client(service)


def new_session(*, keep_alive: bool) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, force_close=not keep_alive),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"Content-Type": CONTENT_TYPE, "User-Agent": "asdp", "Accept-Encoding": "identity"},
        auto_decompress=False,
    )


async def post(
    session: aiohttp.ClientSession,
    url: str,
    service: str,
    envelope: Element,
    *,
    deadline_s: float,
    connect_s: float | None = None,
    wait_for_body: bool = True,
) -> Response:
    """One deadline covers the whole call, so a reply that drips cannot outlast it. Redirects are not followed.

    Unless `wait_for_body`, the status line of a 200 is enough.
    """
    request = session.post(
        url,
        data=etree.tostring(envelope, xml_declaration=True, encoding="utf-8"),
        headers={"SOAPAction": f'"{service}"'},
        allow_redirects=False,
        timeout=aiohttp.ClientTimeout(connect=connect_s, ceil_threshold=deadline_s + 1),
    )
    async with asyncio.timeout(deadline_s), request as response:
        body = b""
        while (wait_for_body or response.status != 200) and len(body) < MAX_REPLY:
            if not (chunk := await response.content.read(MAX_REPLY)):
                break
            body += chunk
        return Response(response.status, body)


@cache
def _zeep_client(service: str) -> zeep.Client:
    return zeep.Client(str(services()[service].wsdl_path))
