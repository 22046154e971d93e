"""The ACK, ACC and REJ files that answer a submission."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from asdp.bm.rules.verdict import Finding, Verdict
from asdp.bm.submissions.formats.lines import EOF
from asdp.bm.submissions.rules.validation.bounds import written

_UNSAFE = re.compile(r"[^\t -;=?-~]")
"""All but printable ASCII, and the angle brackets that tags are made of."""


def ack(notified: datetime) -> bytes:
    return _file(["<!>", "<Notification Time>", written(notified.astimezone(UTC)), "<*>"])


def acc(verdict: Verdict) -> bytes | None:
    """None where no ACC is made."""
    if verdict.accepted:
        return _file(f"BMU {_plain(unit)} OK" for unit in sorted(verdict.accepted))
    return None if verdict.findings else _file(["Empty file"])


def rej(verdict: Verdict) -> bytes | None:
    """None where no REJ is made."""
    return _file(map(_message, verdict.findings)) if verdict.findings else None


def failed(why: str) -> Verdict:
    """The whole file is rejected."""
    return Verdict(findings=[Finding("V_GEN_5", why)])


def _message(finding: Finding) -> str:
    heading, detail = (finding.why, finding.record) if finding.record else ("File failed", finding.why)
    return f"<!>\n<{finding.code}>,<{_plain(heading)}>\n{_plain(detail)}\n<*>"


def _plain(text: str) -> str:
    return _UNSAFE.sub(lambda found: f"\\x{code:02x}" if (code := ord(found[0])) < 256 else f"\\u{code:04x}", text)


def _file(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, EOF, ""]).encode("ascii")
