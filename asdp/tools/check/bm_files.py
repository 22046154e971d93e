"""Judge an EDT file, an EDT* document or an EDL record offline, with the gateway's own readers."""

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from asdp.bm.rules.data import Register, SubmissionFinding, ValidationResult
from asdp.bm.submissions.formats import edl, edt, edt_files
from asdp.bm.submissions.formats.parsing import EOF, decode_lines, is_record, layout_faults, repair_layout
from asdp.core.files.reading import decode_text

EDT, EDL, EDT_STAR = "EDT", "EDL", "EDT*"
MAX_BYTES = edt.MAX_BYTES
"""The largest of the three limits."""

_MOST_OF_LAYOUT = 100
_TIME_AFTER_THREE_FIELDS = re.compile(r"""(?:[^,]*,){3}[\s"]*\d{4}-""")


@dataclass(frozen=True)
class Checked:
    form: str
    agent: str | None
    verdict: ValidationResult
    """The gateway's."""
    findings: list[SubmissionFinding]
    """The verdict's, and any that a bad name or layout would keep the gateway from finding."""
    answers: dict[str, str]
    """What would come back, by its name."""
    unjudged: list[str]


def check(content: bytes, name: str, *, agent: str | None, notified: datetime, register: Register | None) -> Checked:
    named = name.upper().endswith(".SBM")
    form = EDT if named else form_of(content)
    if form == EDT_STAR:
        return _check_star(content, agent, notified, register)
    agent = agent or (edt_files.parse_agent(name) if named else None)
    verdict = (edt if form == EDT else edl).validate(content, agent=agent, notified=notified, register=register)
    findings = verdict.findings
    if form == EDT and (layout := _of_layout(content)):
        findings = (
            layout
            + edt.validate(
                repair_layout(decode_lines(content)), agent=agent, notified=notified, register=register
            ).findings
        )
    if named and (why := _misnamed(name, agent)):
        verdict = edt_files.reject_file(why)
        findings = verdict.findings + findings
    if form == EDT:
        unjudged = ["the sequence number" if named else "the file's name, since it does not end in .SBM"]
        unjudged += _skipped([f"{code} ({what})" for code, what in edt.NEED_REGISTER.items()], [], agent, register)
    else:
        unjudged = _skipped(["V_GEN_3", "V_GEN_4"], ["V_GEN_3"], agent, register)
    files = {"ACC": edt_files.format_acc(verdict), "REJ": edt_files.format_rej(verdict)}
    return Checked(form, agent, verdict, findings, {kind: it.decode() for kind, it in files.items() if it}, unjudged)


def form_of(content: bytes) -> str:
    """An EDT file that has lost its EOF is still told from EDL, by the agent's name that comes before the unit's."""
    text = decode_text(content).lstrip("\0 \t\r\n")
    if text.startswith("<") and not text.upper().startswith(EOF):
        return EDT_STAR
    records = [line for line in decode_lines(content) if is_record(line)]
    return EDL if len(records) == 1 and EOF not in text and not _TIME_AFTER_THREE_FIELDS.match(records[0]) else EDT


def _check_star(content: bytes, agent: str | None, notified: datetime, register: Register | None) -> Checked:
    from asdp.bm.submissions.formats import edt_star  # Only XML need wait for lxml and the schema.

    verdict = edt_star.validate(content, agent=agent, notified=notified, register=register)
    answers = {"Reply": edt_star.format_reply(verdict, notified).decode()}
    unjudged = _skipped(list(edt_star.NEED_REGISTER), list(edt_star.NEED_AGENT), agent, register)
    return Checked(EDT_STAR, agent, verdict, verdict.findings, answers, unjudged)


def _of_layout(content: bytes) -> list[SubmissionFinding]:
    """None for a file that is too large or is no text, since its records could not be read anyway."""
    lines = decode_lines(content)
    faults = islice(layout_faults(lines), _MOST_OF_LAYOUT) if len(content) <= MAX_BYTES and "\0" not in lines[0] else ()
    return [SubmissionFinding("V_GEN_5", each.why, line=each.line) for each in faults]


def _skipped(of_register: list[str], of_agent: list[str], agent: str | None, register: Register | None) -> list[str]:
    rules, option = (of_register, "--units") if register is None else ([] if agent else of_agent, "--agent")
    return [f"without {option}, {', '.join(rules)}"] if rules else []


def _misnamed(name: str, agent: str | None) -> str | None:
    if agent is None:
        form = f"the agent's name, padded with _ to {edt_files.AGENT_WIDTH} characters, a sequence number of 4 digits, and .SBM"
        return f"The file is named {name[:40]!r}. It must be {form}"
    try:
        number = edt_files.parse_sequence(name, agent)
    except ValueError as error:
        return str(error)
    return None if number else f"Sequence numbers run from 0001 to {edt_files.LAST_SEQUENCE}, and then from 0001 again."
