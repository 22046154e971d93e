"""Take the envelope out of an MTOM package. The `email` module would need seconds for a body of many short lines."""

import re

from asdp.core.soap.faults import Fault
from asdp.core.soap.transport import charset_in

_FIRST_BOUNDARY = re.compile(rb"[^<]{0,1000}?^(--[ -~]{0,69}[!-~])[ \t]*(?=\r?\n)", re.MULTILINE)
_BLANK_LINE = re.compile(rb"\n\r?\n")
_ENCODED = re.compile(r"^content-transfer-encoding:\s*(base64|quoted-printable)", re.IGNORECASE | re.MULTILINE)
_MAX_PART_HEAD = 4096


def is_package(body: bytes) -> bool:
    return not body.startswith(b"<") and _FIRST_BOUNDARY.match(body) is not None


def unpack(body: bytes) -> tuple[bytes, str | None]:
    """Return the package's one part and its charset. No field is binary, so a second part could only be lost."""
    first = _FIRST_BOUNDARY.match(body)
    assert first
    part, boundary, rest = body[first.end() :].partition(b"\n" + first[1])
    if not boundary:
        raise _refused("its closing boundary is missing")
    if not rest.startswith(b"--"):
        raise _refused("it has an attachment; send the envelope as its only part")
    if not (blank := _BLANK_LINE.search(part, 0, _MAX_PART_HEAD)):
        raise _refused("no blank line ends its part's headers")
    head = part[: blank.start()].decode("latin-1")
    if encoded := _ENCODED.search(head):
        raise _refused(f"its Content-Transfer-Encoding is {encoded[1]}, and must be binary, 8bit or 7bit")
    return part[blank.end() :].removesuffix(b"\r"), charset_in(head)


def _refused(why: str) -> Fault:
    return Fault("MTOM package cannot be read", why)
