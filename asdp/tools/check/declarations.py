"""Check an Availability message."""

from collections.abc import Container, Iterator
from datetime import datetime

from asdp.stor.rules.availability import MAX_WINDOWS, AvailabilityResult, too_many_windows, validate_availability
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Availability
from asdp.time.text import format_span
from asdp.tools.check.facts import UNLIMITED_MW, Everything, Facts
from asdp.tools.check.places import Place
from asdp.tools.check.verdict import Remark, Verdict

_WINDOW_FIELDS = {"AS_Error3": "StartDateTime", "AS_Error4": "EndDateTime", "AS_Error24": "StartDateTime"}
_BID_FIELDS = {
    "AS_Error7": "AvailabilityPrice",
    "AS_Error11": "BreakPoint",
    "AS_Error25": "OfferBid_Number",
    "AS_Error30": "UtilisationPrice",
    "AS_Error31": "BreakPoint",
    "AS_Error32": "BreakPoint",
    "AS_Error99": "UtilisationPrice",
}
_SEVERAL_BIDS = "AS_Error26"


def check_availability(message: Availability, place: Place, facts: Facts, now: datetime) -> Verdict:
    windows = place.all("AvailabilityWindow")
    if fault := too_many_windows(message):
        return Verdict.of_faults([Remark.of(fault, windows[MAX_WINDOWS].line)])

    def judged(declared: Container[datetime]) -> AvailabilityResult:
        return validate_availability(
            message, contract=facts.contract(message), calendar=facts.calendar, declared=declared, now=now
        )

    as_the_first = judged(())
    judgement = as_the_first if facts.first_declaration else judged(Everything())
    if finding := judgement.file_finding:
        remark = Remark.of(finding, place.at("DateTimeStamp").line)
        return Verdict(f"rejected whole with {finding.code}", [remark], ["its windows"])
    total, codes = len(windows), ";".join(judgement.codes)
    outcome = f"{len(judgement.accepted):,} of {total:,} window{'s' * (total > 1)} accepted"
    remarks = [*_errors(judgement, windows), *_only_if_first(judgement, as_the_first, windows)]
    return Verdict(
        outcome + (f"; the confirmation has {codes}" if codes else ""), remarks, list(_unjudged(message, facts))
    )


def _errors(judgement: AvailabilityResult, windows: list[Place]) -> Iterator[Remark]:
    for each, window in zip(judgement.windows, windows, strict=True):
        for finding in each.findings:
            why = finding.why.replace(f"to {UNLIMITED_MW}", "to the prequalified MW")
            yield Remark(_blamed(finding, window).line, finding.code, f"{format_span(each.case.declared.span)}: {why}")


def _only_if_first(
    judgement: AvailabilityResult, as_the_first: AvailabilityResult, windows: list[Place]
) -> Iterator[Remark]:
    said: set[Finding] = set()
    for each, otherwise, window in zip(judgement.windows, as_the_first.windows, windows, strict=True):
        for finding in set(otherwise.findings) - set(each.findings) - said:
            said.add(finding)
            yield Remark(window.line, None, f"unless the day has been declared before, it gets {finding}")


def _blamed(finding: Finding, window: Place) -> Place:
    if finding.code in _BID_FIELDS:
        return window.at("OfferBid").at(_BID_FIELDS[finding.code])
    if finding.code == _SEVERAL_BIDS:
        return window.all("OfferBid")[1]
    return window.at(_WINDOW_FIELDS.get(finding.code, ""))


def _unjudged(message: Availability, facts: Facts) -> Iterator[str]:
    yield from facts.unjudged_term
    if facts.prequalified_mw is None:
        yield "the prequalified MW (--prequalified-mw)"
    if not facts.first_declaration:
        yield "earlier declarations (--first-declaration)"
    if any(facts.calendar.window_at(each.start).assumed for each in message.windows):
        yield "the day's real windows, since the built-in ones are assumed outside 2025–26 (--seasons)"
    elif not facts.calendar.seasons:
        yield "seasons other than the built-in ones (--seasons)"
