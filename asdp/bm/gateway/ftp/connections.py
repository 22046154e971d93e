"""A data connection. By itself pyftpdlib answers 226 however an upload ends, and before anything is stored."""

import asyncio
import re
import selectors
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from OpenSSL import SSL
from pyftpdlib.handlers import TLS_DTPHandler, TLS_FTPHandler
from pyftpdlib.log import logger

from asdp.bm.gateway import rate_limit
from asdp.bm.gateway.ftp.filesystem import AgentFileSystem, RecordDecoder
from asdp.bm.gateway.gateway import Gateway, UploadTooLarge
from asdp.core.auth.login import Login
from asdp.core.db import installation
from asdp.core.errors import Busy, Forbidden, Problem, Throttled, Unavailable
from asdp.core.web import error_replies

STALLED_S = 60
BROKEN = "426 The upload was broken off, and nothing was stored."


def error_reply(error: Exception, code: int = 550) -> str:
    """A 4xx reply asks for the same again later, and a 5xx does not."""
    if isinstance(error, Unavailable):  # Its own words may name a host or a path.
        error_replies.log_failure(error, over="FTP")
        doubt = " The file may have been stored, so look for its ACK first." if error.unsure else ""
        return f"451 The store cannot be used: try again.{doubt}"
    if isinstance(error, Busy) or not isinstance(error, Problem):
        code, why = 451, error_replies.report_failure(error, over="FTP")
    else:
        code, why = (
            552 if isinstance(error, UploadTooLarge) else 450 if isinstance(error, Throttled) else code,
            str(error),
        )
    return f"{code} {why[0].upper()}{why[1:]}."


class DataConnection(TLS_DTPHandler):  # type: ignore[misc]
    timeout = STALLED_S
    _reply: str | None = None
    _resp: tuple[Any, ...]

    def recv(self, buffer_size: int) -> bytes:
        """It gives pyftpdlib nothing to write, so an upload is kept byte for byte in either mode."""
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
            self._end(BROKEN)
            return b""
        try:
            if chunk:
                self.file_obj.write(self._records.decode(chunk) if self.cmd_channel.in_records else chunk)
                self.tot_bytes_received += len(chunk)
            else:
                self._end(self._hand_in())
        except Exception as error:
            self._end(error_reply(error))
        return b""

    def close(self) -> None:
        if self._reply or (self.receive and self._resp and self._resp[0].startswith("226")):
            self._resp = (self._reply or BROKEN, logger.debug)
        super().close()

    @cached_property
    def _records(self) -> RecordDecoder:
        return RecordDecoder()

    def _hand_in(self) -> str:
        gateway = self.cmd_channel.gateway
        installation.reload_sandbox_clock(gateway.database)
        notified = gateway.database.clock.now()
        if self.cmd_channel.has_given_up():
            return BROKEN
        gateway.take_file(self.file_obj, notified)
        return f"226 {self.file_obj.name} is stored, and its ACK is in NOTIFICATION."

    def _end(self, reply: str) -> None:
        self._reply = reply
        self.close()


LOG_IN_WITHIN_S = 30
ABORT_WAIT_S = 0.02
"""A client that dies or aborts ends its upload as cleanly as one that has finished, and only then shows which."""

_CHANGES = {"APPE", "DELE", "MFMT", "MKD", "RMD", "RNFR", "RNTO", "SITE CHMOD", "STOU", "XMKD", "XRMD"}
_LS_FLAGS = re.compile(r"^(-[A-Za-z]+( +|$))+")
_TLS = {"AUTH", "PBSZ", "PROT"}


@dataclass(frozen=True, kw_only=True)
class FtpContext:
    """What every session of a server is given."""

    gateway: Gateway
    loop: asyncio.AbstractEventLoop
    tls: SSL.Context | None
    passive_ports: Sequence[int] | None
    public_address: str | None


class _Permissions:
    """`Directories` decides what may be done, and says why not."""

    def has_perm(self, *_: object) -> bool:
        return True

    def get_perms(self, _: str) -> str:
        return "elr"

    def get_msg_quit(self, _: str) -> str:
        return "Goodbye."


class ControlConnection(TLS_FTPHandler):  # type: ignore[misc]
    banner, authorizer, dtp_handler = "asdp EDT ready.", _Permissions(), DataConnection
    use_sendfile, auth_failed_timeout = False, 0  # The login check slows guesses already.
    in_records = False
    """Whether STRU R is in force."""
    authenticated: bool
    username: str
    fs: Any

    def __init__(self, connection: socket.socket, server: Any, ioloop: Any, service: FtpContext) -> None:
        self.gateway, self._service, self._password_hash = service.gateway, service, ""
        self.passive_ports, self.masquerade_address = service.passive_ports, service.public_address
        self.tls_control_required = self.tls_data_required = service.tls is not None
        unknown = _CHANGES if service.tls else _CHANGES | _TLS
        self.proto_cmds = {name: it for name, it in TLS_FTPHandler.proto_cmds.items() if name not in unknown}
        super().__init__(connection, server, ioloop)
        self._extra_feats = ["AUTH TLS", "PBSZ", "PROT"] if service.tls else []
        self._current_facts, self._available_facts = ["type", "size", "modify"], ["type", "size", "modify"]
        self.call_later(LOG_IN_WITHIN_S, lambda: self._password_hash or self.close())

    def get_ssl_context(self) -> SSL.Context | None:
        return self._service.tls

    def run_as_current_user(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        return function(*args, **kwargs)

    def log(self, *_: object, **__: object) -> None:
        """pyftpdlib's lines hold whatever a stranger has typed."""

    logline = log

    def get_repr_info(self, *_: object, **__: object) -> str:
        return str(self.remote_ip)

    def pre_process_command(self, line: str, cmd: str, arg: str) -> None:
        if cmd in _CHANGES:
            self.respond("550 Files are put whole into SUBMISSION, and nothing can be changed or removed.")
        elif cmd in ("LIST", "NLST") and self.authenticated:
            with self.fs.narrowed(_LS_FLAGS.sub("", arg), with_folder=cmd == "NLST") as path:
                super().pre_process_command(line, cmd, path)
        else:
            super().pre_process_command(line, cmd, arg)

    def process_command(self, cmd: str, *args: Any, **kwargs: Any) -> None:
        try:
            if self.authenticated and self.proto_cmds[cmd]["perm"]:
                self._check_login_again()
                self.fs.look_afresh()
            super().process_command(cmd, *args, **kwargs)
        except Exception as error:
            self.respond(error_reply(error))

    def ftp_PASS(self, line: str) -> None:  # noqa: N802
        if self.authenticated or not self.username:
            super().ftp_PASS(line)
            return
        check = self.gateway.log_in(Login(self.username, line), self.remote_ip)
        try:
            agent = asyncio.run_coroutine_threadsafe(check, self._service.loop).result()
        except Forbidden as error:
            self.respond(error_reply(error, 530))
            return
        if agent is None:
            self.handle_auth_failed("the name or the password is wrong.", "")
            return
        self.username, self._password_hash, self.authenticated = agent.name, agent.password_hash, True
        self.fs = AgentFileSystem(self, self.gateway, agent.name)
        self.respond(f"230 {agent.name} is logged in.")

    def ftp_TYPE(self, line: str) -> None:  # noqa: N802
        """RFC 959 requires `A N`, the full name of the default type, which pyftpdlib refuses."""
        super().ftp_TYPE("A" if line.upper().split() == ["A", "N"] else line)

    def ftp_STRU(self, line: str) -> None:  # noqa: N802
        """RFC 959 requires record structure, which pyftpdlib refuses."""
        if (structure := line.strip().upper()) in ("F", "R"):
            self.in_records = structure == "R"
            self.respond(f"200 File transfer structure set to: {structure}.")
        else:
            super().ftp_STRU(line)

    def flush_account(self) -> None:
        self.in_records = False
        super().flush_account()

    def ftp_SIZE(self, path: str) -> None:  # noqa: N802
        """pyftpdlib refuses it in ASCII mode, which is the one that a client starts in."""
        content = self.fs.open(path, "rb").getvalue()
        returns = content.count(b"\n") if self._current_type == "a" else 0
        self.respond(f"213 {len(content) + returns}")

    def has_given_up(self) -> bool:
        """Whether the client has gone, or has sent an ABOR that is yet to be read."""
        with selectors.DefaultSelector() as waiting:
            waiting.register(self.socket, selectors.EVENT_READ)
            waiting.select(ABORT_WAIT_S)
        try:
            unread = self.socket.recv(256, socket.MSG_PEEK)
        except (BlockingIOError, SSL.WantReadError):
            return False
        except (OSError, SSL.Error):
            return True
        return not unread or b"ABOR" in unread.upper()

    def _on_dtp_close(self) -> None:
        if getattr(self, "_in_dtp_queue", None):  # It was reset before it could be given its upload.
            self._in_dtp_queue = None
            self.respond(BROKEN)
        super()._on_dtp_close()

    def _shutdown_connecting_dtp(self) -> None:
        """pyftpdlib would give an abandoned transfer to the next data connection."""
        self._in_dtp_queue = self._out_dtp_queue = None
        super()._shutdown_connecting_dtp()

    def _check_login_again(self) -> None:
        if (
            self.gateway.database.quick_read(rate_limit.get_unlocked_agent, self.username).password_hash
            != self._password_hash
        ):
            raise Forbidden("the password has been changed: log in again")
