"""The names of submission and notification files, such as TR_AGT___0021.SBM."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from asdp.bm.rules.data import SubmissionFinding, ValidationResult
from asdp.bm.submissions.formats.parsing import EOF
from asdp.bm.submissions.rules.common import format_edt_time

AGENT_WIDTH = 9
LAST_SEQUENCE = 9999

_WIDTHS = (AGENT_WIDTH - 1, AGENT_WIDTH, AGENT_WIDTH + 1)
"""The specification's table says nine, its examples have eight, and its pattern has ten."""
_SUBMISSION = re.compile(r"([A-Z0-9_-]{8,10})([0-9]{4})\.SBM", re.ASCII | re.IGNORECASE)


def pad_agent(agent: str) -> str:
    return agent.upper().ljust(AGENT_WIDTH, "_")


def submission_name(agent: str, sequence: int) -> str:
    return f"{pad_agent(agent)}{sequence:04}.SBM"


def parse_sequence(name: str, agent: str) -> int:
    """A ValueError says why this is not a name for one of the agent's submissions."""
    match = _SUBMISSION.fullmatch(name)
    if not match or match[1].upper() not in (agent.upper().ljust(width, "_") for width in _WIDTHS):
        raise ValueError(
            f"The file is named {name[:40]!r}. It must be {pad_agent(agent)}, a sequence number of 4 digits, and .SBM"
        )
    return int(match[2])


def parse_agent(name: str) -> str | None:
    """Where there is no login to go by. An agent's own trailing underscores cannot be told from padding."""
    match = _SUBMISSION.fullmatch(name)
    agent = match[1].rstrip("_").upper() if match else ""
    return agent if 0 < len(agent) <= AGENT_WIDTH else None


def notice_name(sent: str, extension: str) -> str:
    """In upper case. Only .SBM is taken off, so that a misnamed file's notices replace no other's."""
    name = sent.upper()
    return f"{name.removesuffix('.SBM') if '.' in name else f'{name}.MISNAMED'}.{extension}"


def next_sequence(sequence: int) -> int:
    """The first file follows 0, and 0001 follows 9999."""
    return sequence % LAST_SEQUENCE + 1


_UNSAFE = re.compile(r"[^\t -;=?-~]")
"""All but printable ASCII, and the angle brackets that tags are made of."""


def format_ack(notified: datetime) -> bytes:
    return _file(["<!>", "<Notification Time>", format_edt_time(notified.astimezone(UTC)), "<*>"])


def format_acc(verdict: ValidationResult) -> bytes | None:
    """None where no ACC is made."""
    if verdict.accepted:
        return _file(f"BMU {_plain(unit)} OK" for unit in sorted(verdict.accepted))
    return None if verdict.findings else _file(["Empty file"])


def format_rej(verdict: ValidationResult) -> bytes | None:
    """None where no REJ is made."""
    return _file(map(_message, verdict.findings)) if verdict.findings else None


def reject_file(why: str) -> ValidationResult:
    """The whole file is rejected."""
    return ValidationResult(findings=[SubmissionFinding("V_GEN_5", why)])


def _message(finding: SubmissionFinding) -> str:
    heading, detail = (finding.why, finding.record) if finding.record else ("File failed", finding.why)
    return f"<!>\n<{finding.code}>,<{_plain(heading)}>\n{_plain(detail)}\n<*>"


def _plain(text: str) -> str:
    return _UNSAFE.sub(lambda found: f"\\x{code:02x}" if (code := ord(found[0])) < 256 else f"\\u{code:04x}", text)


def _file(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, EOF, ""]).encode("ascii")
