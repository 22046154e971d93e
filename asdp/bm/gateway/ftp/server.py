"""Start and stop the FTP server, with TLS if there is a certificate."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from cryptography.hazmat.primitives.serialization import load_pem_private_key
from OpenSSL import SSL

from asdp.bm.gateway.ftp.connections import FtpContext, FtpServer
from asdp.bm.gateway.gateway import Gateway
from asdp.core.concurrency.tasks import in_background
from asdp.core.errors import Invalid
from asdp.core.settings import Settings
from asdp.core.web.network import is_loopback


@asynccontextmanager
async def serving(gateway: Gateway, listener: socket.socket, settings: Settings) -> AsyncIterator[None]:
    """Serve FTP on a listening socket while the block runs."""
    if not gateway.database.clock.sandbox:
        _require_tls_beyond_loopback(listener.getsockname()[0], settings)
    context = FtpContext(
        gateway=gateway,
        loop=asyncio.get_running_loop(),
        tls=_tls_context(settings),
        passive_ports=settings.edt_passive_range,
        public_address=str(settings.edt_public_address) if settings.edt_public_address else None,
    )
    server = FtpServer(listener, context)
    try:
        async with in_background(server.accept()):
            yield
    finally:
        await server.end_sessions()


def _require_tls_beyond_loopback(host: str, settings: Settings) -> None:
    if not (settings.edt_cert_file or settings.allow_plain_ftp or is_loopback(host)):
        raise Invalid(
            f"plain FTP on {host} would show agents' passwords and prices to the network. Give a certificate in "
            "ASDP_EDT_CERT_FILE, or set ASDP_ALLOW_PLAIN_FTP=true if that network is private"
        )


def _tls_context(settings: Settings) -> SSL.Context | None:
    if settings.edt_cert_file is None:
        if settings.edt_key_file:
            raise Invalid("ASDP_EDT_KEY_FILE needs ASDP_EDT_CERT_FILE too")
        return None
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    key_file = settings.edt_key_file or settings.edt_cert_file
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    try:
        context.use_certificate_chain_file(settings.edt_cert_file)
        context.use_privatekey(load_pem_private_key(key_file.read_bytes(), None))  # type: ignore[arg-type]
        context.check_privatekey()
    except (SSL.Error, OSError, TypeError, ValueError):
        raise Invalid(
            f"FTPS needs a PEM certificate in {settings.edt_cert_file}, and its key, unencrypted, in {key_file}"
        ) from None
    return context
