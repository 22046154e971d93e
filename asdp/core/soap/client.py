"""Post a SOAP request over HTTP, and read the reply."""

import asyncio
import os
from dataclasses import dataclass
from datetime import timedelta

import aiohttp
from lxml import etree

from asdp.core.soap.asgi import CONTENT_TYPE
from asdp.core.soap.envelope import Element, parse_envelope
from asdp.core.soap.faults import Fault
from asdp.core.web import network
from asdp.time.text import format_duration

MAX_REPLY = 64 * 1024


class NoReply(Exception):
    """No HTTP reply came. `connected` is False if the request cannot have arrived."""

    def __init__(self, why: str, *, connected: bool = True) -> None:
        super().__init__(why)
        self.connected = connected


@dataclass(frozen=True, slots=True)
class HttpReply:
    status: int
    body: bytes

    @property
    def details(self) -> str | None:
        """The text of the reply's Details element, if it has one."""
        try:
            return parse_envelope(self.body).text("Details") or None
        except Fault:
            return None

    @property
    def fault(self) -> Fault | None:
        try:
            body = parse_envelope(self.body).body
        except Fault:
            return None
        message = body.findtext("{*}Fault/{*}faultstring")
        why = body.findtext("{*}Fault/{*}detail/{*}Why")
        code = body.findtext("{*}Fault/{*}faultcode", "")
        reference = body.findtext("{*}Fault/{*}detail/{*}Reference")
        return None if message is None else Fault(message, why, code.rpartition(":")[2], self.status, reference)


def new_session(*, keep_alive: bool, connector: aiohttp.TCPConnector | None = None) -> aiohttp.ClientSession:
    """Return a session that connects directly: it reads neither the proxy variables nor ~/.netrc."""
    return aiohttp.ClientSession(
        connector=connector
        or aiohttp.TCPConnector(limit=0, force_close=not keep_alive, ssl=network.shared_client_context()),
        trust_env=False,
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"Content-Type": CONTENT_TYPE, "User-Agent": "asdp", "Accept-Encoding": "identity"},
        auto_decompress=False,
    )


async def post(
    session: aiohttp.ClientSession,
    url: str,
    soap_action: str,
    envelope: Element,
    *,
    deadline_s: float,
    connect_s: float | None = None,
    wait_for_body: bool = True,
) -> HttpReply:
    """Post an envelope and return the reply, or raise `NoReply`. Redirects are not followed.

    One deadline covers the whole call, so a reply that comes slowly cannot outlast it. Unless `wait_for_body`, the
    status line of a 200 is enough.
    """
    request = session.post(
        url,
        data=etree.tostring(envelope, xml_declaration=True, encoding="utf-8"),
        headers={"SOAPAction": f'"{soap_action}"'},
        allow_redirects=False,
        timeout=aiohttp.ClientTimeout(connect=connect_s, ceil_threshold=deadline_s + 1),
    )
    try:
        async with asyncio.timeout(deadline_s), request as response:
            body = b""
            while (wait_for_body or response.status != 200) and len(body) < MAX_REPLY:
                if not (chunk := await response.content.read(MAX_REPLY)):
                    break
                body += chunk
            return HttpReply(response.status, body)
    except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError, aiohttp.InvalidURL) as error:
        raise NoReply(f"no connection could be made ({_cause(error)})", connected=False) from None
    except TimeoutError:
        raise NoReply(f"no HTTP 200 came within {format_duration(timedelta(seconds=deadline_s))}") from None
    except (aiohttp.ClientError, OSError):
        raise NoReply("the connection closed with no HTTP reply") from None


def _cause(error: Exception) -> str:
    """Return why a connection failed. The URL is left out, because its query may hold a key."""
    if isinstance(error, aiohttp.ClientSSLError):
        return f"TLS failed: {getattr(error.__cause__, 'verify_message', None) or 'no handshake'}"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "the host name is not known"
    if isinstance(error, aiohttp.ClientConnectorError):
        return os.strerror(error.errno).lower() if error.errno else "no address answered"
    return "it timed out" if isinstance(error, TimeoutError) else "the URL is not usable"
