"""Validate an EDT file, an EDT* document or an EDL record offline, with the gateway's own code."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice

from asdp.bm.rules.data import Register, SubmissionFinding, ValidationResult
from asdp.bm.submissions.formats import edl, edt, edt_files
from asdp.bm.submissions.formats.parsing import EOF, decode_lines, is_record, layout_faults, repair_layout
from asdp.bm.submissions.rules import rate_of_change
from asdp.core.files.reading import decode_text

EDT, EDL, EDT_STAR = "EDT", "EDL", "EDT*"
MAX_BYTES = edt.MAX_BYTES
"""The largest of the three formats' limits."""

_MAX_LAYOUT_FINDINGS = 100
_TIME_AFTER_THREE_FIELDS = re.compile(r"""(?:[^,]*,){3}[\s"]*\d{4}-""")


@dataclass(frozen=True)
class SubmissionCheck:
    format: str
    agent: str | None
    result: ValidationResult
    """What the gateway would decide."""
    findings: list[SubmissionFinding]
    """The result's findings, and any that a bad name or layout would keep the gateway from reaching."""
    answers: dict[str, str]
    """The files or the reply that would come back, by name."""
    unchecked: list[str]

    @property
    def warnings(self) -> list[SubmissionFinding]:
        return _list_warnings(self.result)

    def to_json(self) -> dict[str, object]:
        return {
            "format": self.format,
            "agent": self.agent,
            "accepted": sorted(self.result.accepted),
            "rejected": self.result.rejected,
            "findings": [finding._asdict() for finding in self.findings],
            "warnings": [warning._asdict() for warning in self.warnings],
            "answers": self.answers,
            "not_judged": self.unchecked,
        }


def check_submission(
    content: bytes, name: str, *, agent: str | None, notified: datetime, register: Register | None
) -> SubmissionCheck:
    """Validate a file: as EDT if its name ends in .SBM, and otherwise in the format that its content suggests."""
    if name.upper().endswith(".SBM"):
        return _check_edt(content, name, agent or edt_files.parse_agent(name), notified, register)
    detected = detect_format(content)
    if detected == EDT:
        return _check_edt(content, None, agent, notified, register)
    if detected == EDT_STAR:
        return _check_star(content, agent, notified, register)
    result = edl.validate(content, agent=agent, notified=notified, register=register)
    unchecked = _skipped_rules(["V_GEN_3", "V_GEN_4"], ["V_GEN_3"], agent, register)
    return SubmissionCheck(EDL, agent, result, result.findings, _answer_files(result), unchecked)


def _check_edt(
    content: bytes, name: str | None, agent: str | None, notified: datetime, register: Register | None
) -> SubmissionCheck:
    validate = partial(edt.validate, agent=agent, notified=notified, register=register)
    result = validate(content)
    findings = result.findings
    if layout := _layout_findings(content):
        findings = layout + validate(repair_layout(decode_lines(content))).findings
    if name and (why := _file_name_error(name, agent)):
        result = edt_files.reject_file(why)
        findings = result.findings + findings
    unchecked = ["the sequence number" if name else "the file's name, since it does not end in .SBM"]
    unchecked += _skipped_rules([f"{code} ({what})" for code, what in edt.NEED_REGISTER.items()], [], agent, register)
    return SubmissionCheck(EDT, agent, result, findings, _answer_files(result), unchecked)


def _list_warnings(result: ValidationResult) -> list[SubmissionFinding]:
    """Return the gateway's warnings, except those that depend on what it has stored."""
    return result.warnings + rate_of_change.warnings_on_submission(result.accepted)


def _answer_files(result: ValidationResult) -> dict[str, str]:
    files = edt_files.format_answers(result, _list_warnings(result))
    return {kind: content.decode() for kind, content in files.items()}


def detect_format(content: bytes) -> str:
    """Return the format of some content. EDT with no EOF differs from EDL by the agent's name before the unit's."""
    text = decode_text(content).lstrip("\0 \t\r\n")
    if text.startswith("<") and not text.upper().startswith(EOF):
        return EDT_STAR
    if edt.exceeded_limit(content):
        return EDT
    records = [line for line in decode_lines(content) if is_record(line)]
    return EDL if len(records) == 1 and EOF not in text and not _TIME_AFTER_THREE_FIELDS.match(records[0]) else EDT


def _check_star(content: bytes, agent: str | None, notified: datetime, register: Register | None) -> SubmissionCheck:
    from asdp.bm.submissions.formats import edt_star  # Only XML needs the slow import of lxml and the schema.

    result = edt_star.validate(content, agent=agent, notified=notified, register=register)
    answers = {"Reply": edt_star.format_reply(result, notified).decode()}
    unchecked = _skipped_rules(list(edt_star.NEED_REGISTER), list(edt_star.NEED_AGENT), agent, register)
    return SubmissionCheck(EDT_STAR, agent, result, result.findings, answers, unchecked)


def _layout_findings(content: bytes) -> list[SubmissionFinding]:
    """Return a file's errors of layout. One that is too large or is not text has none, as it cannot be read anyway."""
    if edt.exceeded_limit(content) or "\0" in (lines := decode_lines(content))[0]:
        return []
    faults = islice(layout_faults(lines), _MAX_LAYOUT_FINDINGS)
    return [SubmissionFinding("V_GEN_5", fault.why, line=fault.line) for fault in faults]


def _skipped_rules(
    need_register: list[str], need_agent: list[str], agent: str | None, register: Register | None
) -> list[str]:
    if register is None:
        return [f"without --units, {', '.join(need_register)}"]
    return [f"without --agent, {', '.join(need_agent)}"] if need_agent and not agent else []


def _file_name_error(name: str, agent: str | None) -> str | None:
    if agent is None:
        return (
            f"The file is named {name[:40]!r}. It must be the agent's name, padded with _ to {edt_files.AGENT_WIDTH} "
            "characters, a sequence number of 4 digits, and .SBM"
        )
    try:
        number = edt_files.parse_sequence(name, agent)
    except ValueError as error:
        return str(error)
    return None if number else f"Sequence numbers run from 0001 to {edt_files.LAST_SEQUENCE}, and then from 0001 again."
