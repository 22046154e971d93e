"""EDT records and EDL messages, validated with no platform."""

from datetime import UTC, datetime
from decimal import Decimal

from asdp.bm.rules.data import BmUnit
from asdp.bm.submissions.formats import edl, edt

AGENT = "TR_AGT"
NOTIFIED = datetime(2026, 1, 14, 10, 0, 30, tzinfo=UTC)
"""The gate is open from 11:30, and the Submission Maximum Date is 2026-01-19 05:00."""
REGISTER = {
    **{f"BMUNIT0{n}": BmUnit(name=f"BMUNIT0{n}", agent=AGENT, cec_mw=Decimal("500.5")) for n in range(1, 6)},
    "NO_EDL-1": BmUnit(name="NO_EDL-1", agent=AGENT, cec_mw=Decimal(500), has_edl=False),
    "THEIRS-1": BmUnit(name="THEIRS-1", agent="RIVAL", cec_mw=Decimal(77)),
}


def at(clock):
    return datetime.fromisoformat(f"2026-01-14T{clock}Z")


def _dated(time):
    return f"2026-01-14 {time}" if len(time) == 5 else time


def level(kind, start="12:00", end="12:30", mw=0, mw_to=None, *, unit="BMUNIT01", agent=AGENT):
    return f"{kind},{agent},{unit},{_dated(start)},{mw},{_dated(end)},{mw if mw_to is None else mw_to}"


def pair(number, mw=None, offer=30, bid=20, *, mw_to=None, start="12:00", end="12:30", unit="BMUNIT01"):
    mw = (10 if number > 0 else -10) if mw is None else mw
    levels = f"{mw},{mw if mw_to is None else mw_to}"
    return f"BOD,{AGENT},{unit},{_dated(start)},{_dated(end)},{number},{levels},{offer},{bid}"


def pair_set(start="12:00", end="12:30", **terms):
    return [pair(number, start=start, end=end, **terms) for number in (-1, 1)]


def file_of(*records):
    return "\n".join([*records, "<EOF>", ""]).encode()


def validate_file(content, *, agent=AGENT, notified=NOTIFIED, register=REGISTER):
    return edt.validate(content, agent=agent, notified=notified, register=register)


def validate_records(*records, **how):
    return validate_file(file_of(*records), **how)


def by_line(*records, **how):
    """As `(line, code)`, having checked that no unit is both accepted and rejected."""
    verdict = validate_records(*records, **how)
    assert not set(verdict.accepted) & set(verdict.rejected)
    assert verdict.accepted or verdict.findings
    return [(each.line, each.code) for each in verdict.findings]


def codes(*records, **how):
    return {code for _, code in by_line(*records, **how)}


def by_edl(message, *, agent=AGENT, notified=NOTIFIED, register=REGISTER):
    return edl.validate(message.encode(), agent=agent, notified=notified, register=register)


def edl_codes(message, **how):
    verdict = by_edl(message, **how)
    assert bool(verdict.accepted) != bool(verdict.findings)
    return {each.code for each in verdict.findings}
