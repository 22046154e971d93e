"""EDT*: judge an XML submission unit by unit, and write the reply. The wire format is our own, in `star.xsd`."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from itertools import islice

from lxml import etree

from asdp.bm.rules.unit import Register
from asdp.bm.rules.verdict import Finding, Verdict
from asdp.bm.submissions.formats import star_schema
from asdp.bm.submissions.formats.findings import echo
from asdp.bm.submissions.formats.star_reading import (
    MALFORMED,
    MAX_BYTES,
    NO_UNIT,
    TOO_LARGE,
    Unreadable,
    lines,
    opened,
    read,
)
from asdp.bm.submissions.formats.star_schema import NAMESPACE, PREFIX, SCHEMA, name_of
from asdp.bm.submissions.rules.star import judging
from asdp.bm.submissions.rules.star.book import Scene
from asdp.bm.submissions.rules.star.judging import NEED_AGENT, NEED_REGISTER, Breach
from asdp.bm.submissions.rules.star.records import Record
from asdp.bm.submissions.rules.validation import ownership
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR
from asdp.time.text import iso

__all__ = ["CODES", "MAX_BYTES", "NEED_AGENT", "NEED_REGISTER", "SCHEMA", "judge", "reply"]

MAX_UNITS = 5000
MAX_FINDINGS = 1000
"""Beyond these, each rejected unit is given only its first."""
MORE = "Document.More"
CODES = (TOO_LARGE, MALFORMED, NO_UNIT, MORE, *star_schema.CODES, *judging.CODES)

_LONGEST_NAME = 40
_LONGEST_REASON = 1000


def judge(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> Verdict:
    """With no agent or no register, the rules in `NEED_AGENT` or `NEED_REGISTER` are skipped."""
    try:
        root = opened(content)
        elements = list(root)
        places = _places(elements)
    except Unreadable as fault:
        return Verdict(findings=[Finding(fault.code, fault.why, None, fault.line)])
    if faults := star_schema.header_faults(root):
        return Verdict(findings=[Finding(code, why, None, root.sourceline) for code, why in faults])
    scene = Scene.of(OperationalDay(date.fromisoformat(root.attrib["Date"].strip())), notified)
    ahead = HOUR * (root.attrib["DateTimeIndicator"].strip() == "BST")

    def breaches(name: str, records: list[Record]) -> Iterator[Breach]:
        """Fills `records` as it goes."""
        unread = set()
        yield from (Breach(places[name][0], *each) for each in judging.refusals(name, agent, register))
        for place in places[name]:
            if faults := star_schema.record_faults(elements[place]):
                unread.add(name_of(elements[place]))
                yield from (Breach(place, *each) for each in faults)
            else:
                records.append(read(elements[place], place, ahead))
        yield from judging.breaches(records, scene, ownership.owned(name, agent, register), unread)

    verdict, found, more = Verdict(), list[tuple[Breach, str]](), False
    for name in places:
        records: list[Record] = []
        room = max(MAX_FINDINGS - len(found), 1)
        if own := list(islice(breaches(name, records), room + 1)):
            found += ((each, name) for each in own[:room])
            more |= len(own) > room
        else:
            verdict.accepted[name] = judging.data(records)
    line_of = lines(content, root) if found else {}
    found.sort(key=lambda each: each[0].place)
    for (place, code, why), name in found:
        verdict.findings.append(Finding(code, why, name, line_of.get(elements[place]), _written(elements[place])))
    if more:
        why = f"There are more faults. After {MAX_FINDINGS:,}, only the first of each unit is given."
        verdict.findings.append(verdict.findings[-1]._replace(code=MORE, why=why, record=""))
    return verdict


def reply(verdict: Verdict, notified: datetime) -> bytes:
    outcome = "ACCEPTED" if not verdict.findings else "PARTLY_ACCEPTED" if verdict.accepted else "REJECTED"
    root = etree.Element(f"{PREFIX}Reply", {"Notified": iso(notified), "Outcome": outcome}, {None: NAMESPACE})
    for unit in sorted(verdict.accepted):
        etree.SubElement(root, f"{PREFIX}Accepted", Unit=unit)
    for each in verdict.findings:
        given = {"Unit": each.unit, "Rule": each.code, "Line": each.line}
        fields = {field: str(value) for field, value in given.items() if value}
        etree.SubElement(root, f"{PREFIX}Rejected", fields).text = echo(each.why, _LONGEST_REASON)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _places(elements: list[etree._Element]) -> dict[str, list[int]]:
    """Of each unit's records."""
    places = defaultdict[str, list[int]](list)
    for place, element in enumerate(elements):
        places[echo(element.attrib["Unit"].strip(" \t\r\n"), _LONGEST_NAME)].append(place)
    if len(places) > MAX_UNITS:
        raise Unreadable(TOO_LARGE, f"A submission names at most {MAX_UNITS:,} units.")
    return places


def _written(element: etree._Element) -> str:
    """Its start tag, on one line."""
    fields = "".join(f' {field}="{value[:60]}"' for field, value in element.items()[:12])
    return echo(f"<{name_of(element)}{fields}{'' if element[:1] else '/'}>")
