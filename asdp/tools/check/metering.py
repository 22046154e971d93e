"""Check a real-time reading, or a day's settlement metering."""

import re
from datetime import datetime

from asdp.stor.rules.findings import INVALID_STAMP, Finding, sorted_codes
from asdp.stor.rules.messages import RealtimeMetering, SettlementMetering
from asdp.stor.rules.realtime import HEADROOM_WARNING, ReadingCase, reading_rule
from asdp.stor.rules.settlement_file import FileCase, file_deadline, file_rule
from asdp.time.text import iso, parse_time
from asdp.tools.check.facts import Facts
from asdp.tools.check.places import Place
from asdp.tools.check.verdict import Remark, Verdict

_FIRST_OFFENDER = re.compile(r"the first at (\S+)$")
_ABSENT_FIELDS = {"SS_Error6": "MeterReading", "SS_Error8": "AvailableHeadroom"}


def check_reading(message: RealtimeMetering, place: Place, facts: Facts, now: datetime) -> Verdict:
    remarks = [
        Remark.of(each, place.at("DateTimeStamp" if each.code == INVALID_STAMP else "DateTimeOfMeterReading").line)
        for each in reading_rule.findings(ReadingCase(message, facts.term, now))
    ]
    remarks += [Remark(each.line, None, HEADROOM_WARNING) for each in place.all("AvailableHeadroom")]
    return Verdict.of_faults(remarks, [] if facts.term_end else ["the contract's term (--term-end)"])


def check_settlement_file(message: SettlementMetering, place: Place, facts: Facts, now: datetime) -> Verdict:
    case = FileCase(message=message, term=facts.term, now=now)
    findings = list(file_rule.findings(case))
    remarks = [Remark.of(each, _blamed(each, case, place).line) for each in findings]
    if findings:
        return Verdict(f"rejected with {';'.join(sorted_codes(findings))}", remarks, facts.unjudged_term)
    if now >= file_deadline(case.day):
        late = f"it is late: it was due before {iso(file_deadline(case.day))}"
        remarks.append(Remark(place.at("DateTimeStamp").line, None, late))
    return Verdict(f"{len(case.times):,} readings for {case.day} accepted", remarks, facts.unjudged_term)


def _blamed(finding: Finding, case: FileCase, place: Place) -> Place:
    """The minute that the finding names: its repeat if it has one, and if it is missing the one after the gap."""
    if not (named := _FIRST_OFFENDER.search(finding.why)):
        return place.at("DateTimeStamp")
    time, minutes = parse_time(named[1]), list(zip(case.times, place.all("MeterReadingWindow"), strict=True))
    found = [minute for its_time, minute in minutes if its_time == time]
    if absent := _ABSENT_FIELDS.get(finding.code):
        return next(minute for minute in found if not minute.all(absent))
    if found:
        return found[:2][-1].at("DateTimeOfMeterReading")
    following = min((each for each in case.times if each > time), default=max(case.times))
    return minutes[case.times.index(following)][1]
