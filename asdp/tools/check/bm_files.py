"""Judge an EDT file, an EDT* document or an EDL record offline, with the gateway's own readers."""

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

from asdp.bm.rules.unit import Register
from asdp.bm.rules.verdict import Finding, Verdict
from asdp.bm.submissions.formats import edl, names, notices, sbm
from asdp.bm.submissions.formats.lines import EOF, faults_of_layout, is_record, lines_of, mended
from asdp.core.files.reading import decode_text

EDT, EDL, EDT_STAR = "EDT", "EDL", "EDT*"
MAX_BYTES = sbm.MAX_BYTES
"""The largest of the three limits."""

_MOST_OF_LAYOUT = 100
_TIME_AFTER_THREE_FIELDS = re.compile(r"""(?:[^,]*,){3}[\s"]*\d{4}-""")


@dataclass(frozen=True)
class Checked:
    form: str
    agent: str | None
    verdict: Verdict
    """The gateway's."""
    findings: list[Finding]
    """The verdict's, and any that a bad name or layout would keep the gateway from finding."""
    answers: dict[str, str]
    """What would come back, by its name."""
    unjudged: list[str]


def check(content: bytes, name: str, *, agent: str | None, notified: datetime, register: Register | None) -> Checked:
    named = name.upper().endswith(".SBM")
    form = EDT if named else form_of(content)
    if form == EDT_STAR:
        return _check_star(content, agent, notified, register)
    agent = agent or (names.agent_of(name) if named else None)
    verdict = (sbm if form == EDT else edl).judge(content, agent=agent, notified=notified, register=register)
    findings = verdict.findings
    if form == EDT and (layout := _of_layout(content)):
        findings = (
            layout + sbm.judge(mended(lines_of(content)), agent=agent, notified=notified, register=register).findings
        )
    if named and (why := _misnamed(name, agent)):
        verdict = notices.failed(why)
        findings = verdict.findings + findings
    if form == EDT:
        unjudged = ["the sequence number" if named else "the file's name, since it does not end in .SBM"]
        unjudged += _skipped([f"{code} ({what})" for code, what in sbm.NEED_REGISTER.items()], [], agent, register)
    else:
        unjudged = _skipped(["V_GEN_3", "V_GEN_4"], ["V_GEN_3"], agent, register)
    files = {"ACC": notices.acc(verdict), "REJ": notices.rej(verdict)}
    return Checked(form, agent, verdict, findings, {kind: it.decode() for kind, it in files.items() if it}, unjudged)


def form_of(content: bytes) -> str:
    """An EDT file that has lost its EOF is still told from EDL, by the agent's name that comes before the unit's."""
    text = decode_text(content).lstrip("\0 \t\r\n")
    if text.startswith("<") and not text.upper().startswith(EOF):
        return EDT_STAR
    records = [line for line in lines_of(content) if is_record(line)]
    return EDL if len(records) == 1 and EOF not in text and not _TIME_AFTER_THREE_FIELDS.match(records[0]) else EDT


def _check_star(content: bytes, agent: str | None, notified: datetime, register: Register | None) -> Checked:
    from asdp.bm.submissions.formats import star  # Only XML need wait for lxml and the schema.

    verdict = star.judge(content, agent=agent, notified=notified, register=register)
    answers = {"Reply": star.reply(verdict, notified).decode()}
    unjudged = _skipped(list(star.NEED_REGISTER), list(star.NEED_AGENT), agent, register)
    return Checked(EDT_STAR, agent, verdict, verdict.findings, answers, unjudged)


def _of_layout(content: bytes) -> list[Finding]:
    """None for a file that is too large or is no text, since its records could not be read anyway."""
    lines = lines_of(content)
    faults = (
        islice(faults_of_layout(lines), _MOST_OF_LAYOUT) if len(content) <= MAX_BYTES and "\0" not in lines[0] else ()
    )
    return [Finding("V_GEN_5", each.why, line=each.line) for each in faults]


def _skipped(of_register: list[str], of_agent: list[str], agent: str | None, register: Register | None) -> list[str]:
    rules, option = (of_register, "--units") if register is None else ([] if agent else of_agent, "--agent")
    return [f"without {option}, {', '.join(rules)}"] if rules else []


def _misnamed(name: str, agent: str | None) -> str | None:
    if agent is None:
        form = f"the agent's name, padded with _ to {names.WIDTH} characters, a sequence number of 4 digits, and .SBM"
        return f"The file is named {name[:40]!r}. It must be {form}"
    try:
        number = names.sequence_of(name, agent)
    except ValueError as error:
        return str(error)
    return None if number else f"Sequence numbers run from 0001 to {names.LAST_SEQUENCE}, and then from 0001 again."
