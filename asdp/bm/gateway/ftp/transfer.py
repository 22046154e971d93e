"""A data connection. By itself pyftpdlib answers 226 however an upload ends, and before anything is stored."""

from functools import cached_property
from typing import Any

from OpenSSL import SSL
from pyftpdlib.handlers import TLS_DTPHandler
from pyftpdlib.log import logger

from asdp.bm.gateway.ftp.records import Decoder
from asdp.bm.gateway.uploads import TooLarge
from asdp.core.errors import Busy, Problem, Throttled, Unavailable
from asdp.core.web import error_replies

STALLED_S = 60
BROKEN = "426 The upload was broken off, and nothing was stored."


def refusal(error: Exception, code: int = 550) -> str:
    """A 4xx reply asks for the same again later, and a 5xx does not."""
    if isinstance(error, Unavailable):  # Its own words may name a host or a path.
        error_replies.log_failure(error, over="FTP")
        doubt = " The file may have been stored, so look for its ACK first." if error.unsure else ""
        return f"451 The store cannot be used: try again.{doubt}"
    if isinstance(error, Busy) or not isinstance(error, Problem):
        code, why = 451, error_replies.report_failure(error, over="FTP")
    else:
        code, why = 552 if isinstance(error, TooLarge) else 450 if isinstance(error, Throttled) else code, str(error)
    return f"{code} {why[0].upper()}{why[1:]}."


class Transfer(TLS_DTPHandler):  # type: ignore[misc]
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
            self._end(refusal(error))
        return b""

    def close(self) -> None:
        if self._reply or (self.receive and self._resp and self._resp[0].startswith("226")):
            self._resp = (self._reply or BROKEN, logger.debug)
        super().close()

    @cached_property
    def _records(self) -> Decoder:
        return Decoder()

    def _hand_in(self) -> str:
        gateway = self.cmd_channel.gateway
        gateway.catch_up_with_the_clock()
        notified = gateway.database.clock.now()
        if self.cmd_channel.has_given_up():
            return BROKEN
        gateway.take_file(self.file_obj, notified)
        return f"226 {self.file_obj.name} is stored, and its ACK is in NOTIFICATION."

    def _end(self, reply: str) -> None:
        self._reply = reply
        self.close()
