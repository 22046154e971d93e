"""The names of EDT files, such as TR_AGT___0021.SBM, and the notices that answer them: ACK, ACC, REJ and WRN."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from asdp.bm.rules.data import SubmissionFinding, ValidationResult
from asdp.bm.submissions.formats.parsing import EOF
from asdp.bm.submissions.rules.common import format_edt_time

AGENT_WIDTH = 9
LAST_SEQUENCE = 9999

_WIDTHS = (AGENT_WIDTH - 1, AGENT_WIDTH, AGENT_WIDTH + 1)
"""The widths of a padded name: the specification's table says nine, its examples have eight, and its pattern ten."""
_SUBMISSION_NAME = re.compile(r"([A-Z0-9_-]{8,10})([0-9]{4})\.SBM", re.ASCII | re.IGNORECASE)

_UNSAFE = re.compile(r"[^\t -;=?-~]")
"""Anything but printable ASCII, and also the angle brackets that a notice's tags are made of."""


def pad_agent(agent: str) -> str:
    return agent.upper().ljust(AGENT_WIDTH, "_")


def submission_name(agent: str, sequence: int) -> str:
    return f"{pad_agent(agent)}{sequence:04}.SBM"


def parse_sequence(name: str, agent: str) -> int:
    """Return the sequence number in a file's name. Raise `ValueError` if the name is not right for this agent."""
    match = _SUBMISSION_NAME.fullmatch(name)
    if not match or match[1].upper() not in (agent.upper().ljust(width, "_") for width in _WIDTHS):
        raise ValueError(
            f"The file is named {name[:40]!r}. It must be {pad_agent(agent)}, a sequence number of 4 digits, and .SBM"
        )
    return int(match[2])


def parse_agent(name: str) -> str | None:
    """Return the agent that a file's name gives, for when there is no login. Trailing underscores count as padding."""
    match = _SUBMISSION_NAME.fullmatch(name)
    agent = match[1].rstrip("_").upper() if match else ""
    return agent if 0 < len(agent) <= AGENT_WIDTH else None


def notice_name(sent: str, extension: str) -> str:
    """Return the name of a file's notice. Only .SBM is removed, so a misnamed file's notices replace no others."""
    name = sent.upper()
    stem = name.removesuffix(".SBM") if "." in name else f"{name}.MISNAMED"
    return f"{stem}.{extension}"


def next_sequence(sequence: int) -> int:
    """Return the number that follows a sequence number. 0001 follows both 0 and 9999."""
    return sequence % LAST_SEQUENCE + 1


def format_ack(notified: datetime) -> bytes:
    """Return the ACK file, which gives the notification time."""
    return _to_file(["<!>", "<Notification Time>", format_edt_time(notified.astimezone(UTC)), "<*>"])


def format_acc(result: ValidationResult) -> bytes | None:
    """Return the ACC file, which lists the accepted units, or None if everything was rejected."""
    if result.accepted:
        return _to_file(f"BMU {_escape(unit)} OK" for unit in sorted(result.accepted))
    return None if result.findings else _to_file(["Empty file"])


def format_rej(result: ValidationResult) -> bytes | None:
    """Return the REJ file, which lists the findings, or None if there are none."""
    return _to_file(map(_format_finding, result.findings)) if result.findings else None


def format_wrn(warnings: Sequence[SubmissionFinding]) -> bytes | None:
    """Return the WRN file, or None if there are no warnings. It is our own addition, and is laid out as a REJ is."""
    about_units = (warning._replace(record=f"BMU {warning.unit}") for warning in warnings)
    return _to_file(map(_format_finding, about_units)) if warnings else None


def format_answers(result: ValidationResult, warnings: Sequence[SubmissionFinding] = ()) -> dict[str, bytes]:
    """Return the notices that follow a file's validation, by extension."""
    notices = {"ACC": format_acc(result), "REJ": format_rej(result), "WRN": format_wrn(warnings)}
    return {extension: content for extension, content in notices.items() if content}


def reject_file(why: str) -> ValidationResult:
    """Return the result that rejects a whole submission."""
    return ValidationResult(findings=[SubmissionFinding("V_GEN_5", why)])


def _format_finding(finding: SubmissionFinding) -> str:
    heading, detail = (finding.why, finding.record) if finding.record else ("File failed", finding.why)
    return f"<!>\n<{finding.code}>,<{_escape(heading)}>\n{_escape(detail)}\n<*>"


def _escape(text: str) -> str:
    return _UNSAFE.sub(lambda match: f"\\x{code:02x}" if (code := ord(match[0])) < 256 else f"\\u{code:04x}", text)


def _to_file(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, EOF, ""]).encode("ascii")
