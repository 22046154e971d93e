"""The FTP server, and its control and data connections.

This is the only module that uses pyftpdlib's internals, so check it when that library is upgraded.
"""

import asyncio
import re
import selectors
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from OpenSSL import SSL
from propcache.api import cached_property
from pyftpdlib.handlers import TLS_DTPHandler, TLS_FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.log import logger

from asdp.bm.gateway import rate_limit
from asdp.bm.gateway.ftp.filesystem import AgentFileSystem, RecordDecoder
from asdp.bm.gateway.gateway import Gateway, UploadTooLarge
from asdp.core.auth.login import Login
from asdp.core.db import installation
from asdp.core.errors import Busy, Forbidden, Problem, Throttled, Unavailable
from asdp.core.web import error_replies

MAX_SESSIONS = 256
MAX_FROM_ONE_ADDRESS = 32
STALLED_S = 60
BROKEN_UPLOAD_REPLY = "426 The upload was broken off, and nothing was stored."
LOG_IN_WITHIN_S = 30
ABORT_WAIT_S = 0.02
"""How long to wait, after an upload ends, for a sign that the client died or aborted it.

Such a client closes its data connection as cleanly as one that has finished.
"""
_POLL_S = 1
_FORBIDDEN_COMMANDS = {"APPE", "DELE", "MFMT", "MKD", "RMD", "RNFR", "RNTO", "SITE CHMOD", "STOU", "XMKD", "XRMD"}
_LS_FLAGS = re.compile(r"^(-[A-Za-z]+( +|$))+")
_TLS_COMMANDS = {"AUTH", "PBSZ", "PROT"}


def error_reply(error: Exception, code: int = 550) -> str:
    """Return the FTP reply for an error. A 4xx code asks the client to retry later, and a 5xx code does not."""
    if isinstance(error, Unavailable):  # The database's own error may name a host or a path.
        error_replies.log_failure(error, over="FTP")
        doubt = " The file may have been stored, so look for its ACK first." if error.unsure else ""
        return f"451 The store cannot be used: try again.{doubt}"
    message = str(error)
    if isinstance(error, Busy) or not isinstance(error, Problem):
        code = 451
        message = error_replies.report_failure(error, over="FTP")
    elif isinstance(error, UploadTooLarge):
        code = 552
    elif isinstance(error, Throttled):
        code = 450
    return f"{code} {message[0].upper()}{message[1:]}."


class DataConnection(TLS_DTPHandler):  # type: ignore[misc]
    """A data connection that answers 226 only once a complete upload is stored.

    By itself, pyftpdlib answers 226 however an upload ends, and before anything is stored.
    """

    timeout = STALLED_S
    _reply: str | None = None
    _resp: tuple[Any, ...]

    def recv(self, buffer_size: int) -> bytes:
        """Write received bytes straight to the upload, so that pyftpdlib cannot convert their line endings."""
        if not self.receive:
            return bytes(super().recv(buffer_size))
        try:
            chunk = self.socket.recv(buffer_size)
        except (BlockingIOError, SSL.WantReadError, SSL.WantWriteError):
            return b""
        except SSL.ZeroReturnError:
            chunk = b""
        except (OSError, SSL.Error):  # A reset, or TLS that ends with no close_notify.
            self._error = True
            self._end(BROKEN_UPLOAD_REPLY)
            return b""
        try:
            if chunk:
                self.file_obj.write(self._records.decode(chunk) if self.cmd_channel.record_structure else chunk)
                self.tot_bytes_received += len(chunk)
            else:
                self._end(self._submit())
        except Exception as error:
            self._end(error_reply(error))
        return b""

    def close(self) -> None:
        if self._reply or (self.receive and self._resp and self._resp[0].startswith("226")):
            self._resp = (self._reply or BROKEN_UPLOAD_REPLY, logger.debug)
        super().close()

    @cached_property
    def _records(self) -> RecordDecoder:
        return RecordDecoder()

    def _submit(self) -> str:
        gateway = self.cmd_channel.gateway
        installation.reload_sandbox_clock(gateway.database)
        notified = gateway.database.clock.now()
        if self.cmd_channel.has_aborted():
            return BROKEN_UPLOAD_REPLY
        gateway.receive_file(self.file_obj, notified)
        return f"226 {self.file_obj.name} is stored, and its ACK is in NOTIFICATION."

    def _end(self, reply: str) -> None:
        self._reply = reply
        self.close()


@dataclass(frozen=True, kw_only=True)
class FtpContext:
    """What all the sessions of one server share."""

    gateway: Gateway
    loop: asyncio.AbstractEventLoop
    tls: SSL.Context | None
    passive_ports: Sequence[int] | None
    public_address: str | None


class _AllowAll:
    """Permits everything, since `AgentFileSystem` decides what may be done and explains its refusals."""

    def has_perm(self, *_: object) -> bool:
        return True

    def get_perms(self, _: str) -> str:
        return "elr"

    def get_msg_quit(self, _: str) -> str:
        return "Goodbye."


class ControlConnection(TLS_FTPHandler):  # type: ignore[misc]
    """One client's session. It has its own thread, so it may wait for the database."""

    banner = "asdp EDT ready."
    authorizer = _AllowAll()
    dtp_handler = DataConnection
    use_sendfile = False
    auth_failed_timeout = 0  # The login check slows guesses already.
    record_structure = False
    """Whether STRU R is in force."""
    authenticated: bool
    username: str
    fs: Any

    def __init__(self, connection: socket.socket, server: Any, ioloop: Any, context: FtpContext) -> None:
        self.gateway = context.gateway
        self._context = context
        self._password_hash = ""
        self.passive_ports = context.passive_ports
        self.masquerade_address = context.public_address
        self.tls_control_required = self.tls_data_required = context.tls is not None
        unsupported = _FORBIDDEN_COMMANDS if context.tls else _FORBIDDEN_COMMANDS | _TLS_COMMANDS
        self.proto_cmds = {name: spec for name, spec in TLS_FTPHandler.proto_cmds.items() if name not in unsupported}
        super().__init__(connection, server, ioloop)
        self._extra_feats = ["AUTH TLS", "PBSZ", "PROT"] if context.tls else []
        self._current_facts = ["type", "size", "modify"]
        self._available_facts = ["type", "size", "modify"]
        self.call_later(LOG_IN_WITHIN_S, lambda: self._password_hash or self.close())

    def get_ssl_context(self) -> SSL.Context | None:
        return self._context.tls

    def run_as_current_user(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        return function(*args, **kwargs)

    def log(self, *_: object, **__: object) -> None:
        """Log nothing, since pyftpdlib's lines hold whatever the client sent, which may be a password."""

    logline = log

    def get_repr_info(self, *_: object, **__: object) -> str:
        return str(self.remote_ip)

    def pre_process_command(self, line: str, cmd: str, arg: str) -> None:
        if cmd in _FORBIDDEN_COMMANDS:
            self.respond("550 Files are put whole into SUBMISSION, and nothing can be changed or removed.")
        elif cmd in ("LIST", "NLST") and self.authenticated:
            with self.fs.filtered_listing(_LS_FLAGS.sub("", arg), with_folder=cmd == "NLST") as path:
                super().pre_process_command(line, cmd, path)
        else:
            super().pre_process_command(line, cmd, arg)

    def process_command(self, cmd: str, *args: Any, **kwargs: Any) -> None:
        try:
            if self.authenticated and self.proto_cmds[cmd]["perm"]:
                self._check_login_again()
                self.fs.clear_cache()
            super().process_command(cmd, *args, **kwargs)
        except Exception as error:
            self.respond(error_reply(error))

    def ftp_PASS(self, line: str) -> None:  # noqa: N802
        if self.authenticated or not self.username:
            super().ftp_PASS(line)
            return
        check = self.gateway.log_in(Login(self.username, line), self.remote_ip)
        try:
            agent = asyncio.run_coroutine_threadsafe(check, self._context.loop).result()
        except Forbidden as error:
            self.respond(error_reply(error, 530))
            return
        if agent is None:
            self.handle_auth_failed("the name or the password is wrong.", "")
            return
        self.username = agent.name
        self._password_hash = agent.password_hash
        self.authenticated = True
        self.fs = AgentFileSystem(self, self.gateway, agent.name)
        self.respond(f"230 {agent.name} is logged in.")

    def ftp_TYPE(self, line: str) -> None:  # noqa: N802
        """Also accept `A N`, the full name of the default type, which RFC 959 requires and pyftpdlib refuses."""
        super().ftp_TYPE("A" if line.upper().split() == ["A", "N"] else line)

    def ftp_STRU(self, line: str) -> None:  # noqa: N802
        """Also accept record structure, which RFC 959 requires and pyftpdlib refuses."""
        if (structure := line.strip().upper()) in ("F", "R"):
            self.record_structure = structure == "R"
            self.respond(f"200 File transfer structure set to: {structure}.")
        else:
            super().ftp_STRU(line)

    def flush_account(self) -> None:
        self.record_structure = False
        super().flush_account()

    def ftp_SIZE(self, path: str) -> None:  # noqa: N802
        """Give a file's size even in ASCII mode, which clients start in and in which pyftpdlib refuses SIZE."""
        content = self.fs.open(path, "rb").getvalue()
        carriage_returns = content.count(b"\n") if self._current_type == "a" else 0
        self.respond(f"213 {len(content) + carriage_returns}")

    def has_aborted(self) -> bool:
        """Return whether the client has disconnected, or has sent an ABOR that is still unread."""
        with selectors.DefaultSelector() as selector:
            selector.register(self.socket, selectors.EVENT_READ)
            selector.select(ABORT_WAIT_S)
        try:
            unread = self.socket.recv(256, socket.MSG_PEEK)
        except (BlockingIOError, SSL.WantReadError):
            return False
        except (OSError, SSL.Error):
            return True
        return not unread or b"ABOR" in unread.upper()

    def _on_dtp_close(self) -> None:
        if getattr(self, "_in_dtp_queue", None):  # The data connection was reset before its upload began.
            self._in_dtp_queue = None
            self.respond(BROKEN_UPLOAD_REPLY)
        super()._on_dtp_close()

    def _shutdown_connecting_dtp(self) -> None:
        """Drop an abandoned transfer, which pyftpdlib would give to the next data connection."""
        self._in_dtp_queue = self._out_dtp_queue = None
        super()._shutdown_connecting_dtp()

    def _check_login_again(self) -> None:
        agent = self.gateway.database.quick_read(rate_limit.get_unlocked_agent, self.username)
        if agent.password_hash != self._password_hash:
            raise Forbidden("the password has been changed: log in again")


class FtpServer:
    """Accepts connections on the platform's event loop, and gives each a thread with its own pyftpdlib loop.

    pyftpdlib's own servers do not fit. In `FTPServer`, one session that waits for the database blocks all the others.
    `ThreadedFTPServer` runs a session's timeouts in another thread, and stopping it ends the sessions of every server
    in the process.
    """

    # pyftpdlib's handlers read these two, `socket` and `_accept_new_cons` from their server.
    backlog = 5
    ip_map = ()

    def __init__(self, listener: socket.socket, context: FtpContext) -> None:
        self.socket = listener
        self._context = context
        self._stopping = False
        self._sessions: dict[threading.Thread, tuple[socket.socket, str]] = {}

    async def accept(self) -> None:
        self.socket.setblocking(False)
        while True:
            try:
                connection, (address, *_) = await self._context.loop.sock_accept(self.socket)
                self._admit(connection, address)
            except (OSError, RuntimeError) as error:  # Out of files or threads, perhaps only for now.
                error_replies.log_failure(error, over="FTP")
                await asyncio.sleep(_POLL_S)

    async def end_sessions(self) -> None:
        """Close every session. A file that is being stored gets its reply first."""
        self._stopping = True
        for connection, _ in self._sessions.values():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RD)
        for thread in self._sessions:
            await asyncio.to_thread(thread.join)

    def _admit(self, connection: socket.socket, address: str) -> None:
        self._sessions = {thread: session for thread, session in self._sessions.items() if thread.is_alive()}
        from_address = sum(peer == address for _, peer in self._sessions.values())
        if from_address >= MAX_FROM_ONE_ADDRESS or len(self._sessions) >= MAX_SESSIONS:
            whose = " from your address" if from_address >= MAX_FROM_ONE_ADDRESS else ""
            with connection, suppress(OSError):
                connection.send(f"421 Too many connections are open{whose}.\r\n".encode())
            return
        thread = threading.Thread(target=self._serve, args=[connection], name="ftp", daemon=True)
        thread.start()
        self._sessions[thread] = connection, address

    def _serve(self, connection: socket.socket) -> None:
        with connection, IOLoop() as ioloop:
            session = ControlConnection(connection, self, ioloop, self._context)
            if session.connected:
                session.handle()
            while not self._stopping:
                due_in = ioloop.sched.poll()
                if not session.connected:
                    break
                ioloop.poll(_POLL_S if due_in is None else min(due_in, _POLL_S))

    def _accept_new_cons(self) -> bool:
        return True  # A session has one data connection at most.
