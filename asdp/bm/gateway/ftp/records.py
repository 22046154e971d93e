"""FTP's record structure (STRU R) in stream mode, from RFC 959 section 3.4.1. A record is one line of a file."""

import re

from asdp.core.errors import Invalid

_CONTROL = re.compile(rb"\xff(.?)", re.DOTALL)
_MEANINGS = {b"\x01": b"\n", b"\x02": b"", b"\x03": b"\n", b"\xff": b"\xff"}
"""End of record, end of file, both, and the escape byte itself."""


def encode(content: bytes) -> bytes:
    return content.replace(b"\xff", b"\xff\xff").replace(b"\n", b"\xff\x01") + b"\xff\x02"


class Decoder:
    """Turns records into lines, chunk by chunk."""

    def __init__(self) -> None:
        self._held = b""

    def decode(self, chunk: bytes) -> bytes:
        chunk, self._held = self._held + chunk, b""
        return _CONTROL.sub(self._meaning, chunk)

    def _meaning(self, control: re.Match[bytes]) -> bytes:
        if not control[1]:  # Its second byte is in the next chunk.
            self._held = control[0]
            return b""
        if control[1] not in _MEANINGS:
            raise Invalid(f"with STRU R, byte FF cannot be followed by {control[1].hex().upper()}; nothing was stored")
        return _MEANINGS[control[1]]
