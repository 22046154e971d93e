"""Connect to a callback URL: only at an allowed address, and trusting a private certificate authority if given one."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.connector import Connection
from aiohttp.helpers import is_ip_address

from asdp.core.errors import Invalid
from asdp.core.files.reading import decode_text
from asdp.core.outbox import allowlist
from asdp.core.outbox.allowlist import CallbackAllowlist
from asdp.core.settings import Settings
from asdp.core.soap.client import NoReply
from asdp.core.web import network

# The event loop looks up two names at a time, so two that were slow would hold up everyone's.
_lookups = ThreadPoolExecutor(64, thread_name_prefix="names")

still_wanted: ContextVar[Callable[[], bool]] = ContextVar("still_wanted", default=lambda: True)
"""Called after this task has connected, and before it sends a byte. If it returns False, nothing is sent."""


class CallbackConnector(aiohttp.TCPConnector):
    """Makes a new connection for each message, to allowed addresses only.

    On a reused connection, a close while idle and a close after reading the message would look the same.
    """

    def __init__(self, settings: Settings) -> None:
        self._allowed = allowlist.parse_allowlist(settings.callback_allow)
        trust = ssl_context(settings.callback_ca_file) if settings.callback_ca_file else network.shared_client_context()
        super().__init__(limit=0, force_close=True, resolver=_Resolver(self._allowed), ssl=trust)

    async def connect(self, req: aiohttp.ClientRequest, traces: Any, timeout: aiohttp.ClientTimeout) -> Connection:  # noqa: ASYNC109
        host = req.url.raw_host or ""
        if is_ip_address(host) and not self._allowed.allows(host, host):  # These never reach the resolver.
            raise _forbidden()
        connection = await super().connect(req, traces, timeout)
        if not still_wanted.get()():
            connection.close()
            raise NoReply("this node lost touch with the store before it left", connected=False)
        return connection


class _Resolver(AbstractResolver):
    """Resolves a name to its allowed addresses, so that the addresses checked are the ones connected to."""

    def __init__(self, allowed: CallbackAllowlist) -> None:
        self._allowed = allowed

    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_INET) -> list[ResolveResult]:
        look_up = partial(socket.getaddrinfo, host, port, family, socket.SOCK_STREAM)
        addresses = await asyncio.wrap_future(_lookups.submit(look_up)) if self._allowed.may_allow(host) else []
        numeric = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        if allowed := [
            ResolveResult(hostname=host, host=str(address[0]), port=port, family=kind, proto=protocol, flags=numeric)
            for kind, _, protocol, _, address in addresses
            if self._allowed.allows(host, str(address[0]))
        ]:
            return allowed
        raise _forbidden()

    async def close(self) -> None:
        pass


def ssl_context(ca_file: Path) -> ssl.SSLContext:
    """Return a TLS context that trusts the system's authorities, and those in the file."""
    context = network.new_client_context()
    try:
        certificates = ca_file.read_bytes()
        pem = decode_text(certificates)
        context.load_verify_locations(cadata=pem.encode("ascii", "ignore").decode() if "-----" in pem else certificates)
    except (ssl.SSLError, ValueError):
        raise Invalid(f"ASDP_CALLBACK_CA_FILE: {ca_file} holds no certificate in PEM or DER form") from None
    except OSError as error:
        raise Invalid(f"ASDP_CALLBACK_CA_FILE: cannot read {ca_file}: {error.strerror}") from None
    return context


def _forbidden() -> NoReply:
    return NoReply("its address is not one that the platform is allowed to call", connected=False)
