"""Accept FTP connections on the platform's event loop, and give each a thread with a loop of its own.

pyftpdlib's threaded server leaves a session's timers with the thread that accepted it, and shares its stop signal
among all the servers in a process.
"""

import asyncio
import socket
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from cryptography.hazmat.primitives.serialization import load_pem_private_key
from OpenSSL import SSL
from pyftpdlib.ioloop import IOLoop

from asdp.bm.gateway.ftp.connections import ControlConnection, FtpContext
from asdp.bm.gateway.gateway import Gateway
from asdp.core.concurrency.tasks import in_background
from asdp.core.errors import Invalid
from asdp.core.settings import Settings
from asdp.core.web import error_replies
from asdp.core.web.network import is_loopback

MAX_SESSIONS = 256
MAX_FROM_ONE_ADDRESS = 32
_POLL_S = 1


@asynccontextmanager
async def serving(gateway: Gateway, listener: socket.socket, settings: Settings) -> AsyncIterator[None]:
    if not gateway.database.clock.sandbox:
        _require_tls_beyond_loopback(listener.getsockname()[0], settings)
    service = FtpContext(
        gateway=gateway,
        loop=asyncio.get_running_loop(),
        tls=_tls(settings),
        passive_ports=settings.edt_passive_range,
        public_address=str(settings.edt_public_address) if settings.edt_public_address else None,
    )
    server = _Server(listener, service)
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


def _tls(settings: Settings) -> SSL.Context | None:
    if settings.edt_cert_file is None:
        if settings.edt_key_file:
            raise Invalid("ASDP_EDT_KEY_FILE needs ASDP_EDT_CERT_FILE too")
        return None
    context, key_file = SSL.Context(SSL.TLS_SERVER_METHOD), settings.edt_key_file or settings.edt_cert_file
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


class _Server:
    """`socket`, `backlog`, `ip_map` and `_accept_new_cons` are what a session asks of its server."""

    backlog, ip_map = 5, ()

    def __init__(self, listener: socket.socket, service: FtpContext) -> None:
        self.socket, self._service, self._stopping = listener, service, False
        self._open: dict[threading.Thread, tuple[socket.socket, str]] = {}

    async def accept(self) -> None:
        self.socket.setblocking(False)
        while True:
            try:
                connection, (address, *_) = await self._service.loop.sock_accept(self.socket)
                self._admit(connection, address)
            except (OSError, RuntimeError) as error:  # Out of files or threads, perhaps only for now.
                error_replies.log_failure(error, over="FTP")
                await asyncio.sleep(_POLL_S)

    async def end_sessions(self) -> None:
        """A file that is being stored gets its reply first."""
        self._stopping = True
        for connection, _ in self._open.values():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RD)
        for thread in self._open:
            await asyncio.to_thread(thread.join)

    def _admit(self, connection: socket.socket, address: str) -> None:
        self._open = {thread: it for thread, it in self._open.items() if thread.is_alive()}
        own = sum(each == address for _, each in self._open.values())
        if own >= MAX_FROM_ONE_ADDRESS or len(self._open) >= MAX_SESSIONS:
            whose = " from your address" if own >= MAX_FROM_ONE_ADDRESS else ""
            with connection, suppress(OSError):
                connection.send(f"421 Too many connections are open{whose}.\r\n".encode())
            return
        thread = threading.Thread(target=self._serve, args=[connection], name="ftp", daemon=True)
        thread.start()
        self._open[thread] = connection, address

    def _serve(self, connection: socket.socket) -> None:
        with connection, IOLoop() as ioloop:
            session = ControlConnection(connection, self, ioloop, self._service)
            if session.connected:
                session.handle()
            while not self._stopping:
                due_in = ioloop.sched.poll()
                if not session.connected:
                    break
                ioloop.poll(_POLL_S if due_in is None else min(due_in, _POLL_S))

    def _accept_new_cons(self) -> bool:
        return True  # A session has one data connection at most.
