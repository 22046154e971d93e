"""Judge a file that holds any of the eight messages."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any

from asdp.core.errors import Invalid
from asdp.stor.endpoints.catalogue import ServiceCatalogue
from asdp.stor.rules import messages
from asdp.stor.rules.findings import clock_skew_error, invalid_contract
from asdp.stor.rules.messages import TO_PLATFORM, Message
from asdp.time.text import iso
from asdp.tools.check import callbacks, confirmations, declarations, metering
from asdp.tools.check.facts import Facts
from asdp.tools.check.opening import open_file
from asdp.tools.check.places import Place, line_of
from asdp.tools.check.verdict import Remark, Verdict

_CHECKS: dict[type[Message], Callable[[Any, Place, Facts, datetime], Verdict]] = {
    messages.Availability: declarations.check_availability,
    messages.DispatchConfirmation: confirmations.check_confirmation,
    messages.RealtimeMetering: metering.check_reading,
    messages.SettlementMetering: metering.check_settlement_file,
    messages.Instruction: callbacks.check_instruction,
}
_CONFIRMS: dict[type[Message], type[Message]] = {
    messages.DispatchConfirmation: messages.Instruction,
    messages.AvailabilityConfirmation: messages.Availability,
}
_ZONE = re.compile(r"(Z|:\d\d(\.\d+)?[+-][\d:]+)\s*$")


def check(content: bytes, known: ServiceCatalogue, facts: Facts, now: datetime | None) -> Verdict:
    """With no `now`, as if it arrived at the time of its own stamp."""
    opened = open_file(content, known)
    if opened.read is None:
        refusal, name = Verdict.of_faults(opened.remarks), f"{opened.service.name}: " if opened.service else ""
        return replace(refusal, outcome=name + refusal.outcome, hints=opened.hints)
    message, place = opened.read
    if facts.earlier and type(facts.earlier) is not _CONFIRMS.get(type(message)):
        raise Invalid(f"{message.service} does not confirm {facts.earlier.service}, which --confirms gives")
    now, faults = now or message.stamp, opened.remarks
    verdict = _CHECKS.get(type(message), callbacks.check_notice)(message, place, facts, now)
    if isinstance(message, TO_PLATFORM) and not facts.knows(message.contract_id):
        faults.append(Remark.of(invalid_contract(message.contract_id), place.at("ContractID").line))
    if faults:
        verdict = Verdict.of_faults([*faults, *verdict.remarks], verdict.unjudged)
    if message.stamp < now and [each.why for each in verdict.errors] == [clock_skew_error(message.stamp, now)]:
        opened.hints.append(f"To judge it as of its own stamp, use --at {iso(message.stamp)}")
    return Verdict(
        f"{message.service} at {iso(now)}: {verdict.outcome}",
        sorted([*verdict.remarks, *_unzoned(place)], key=lambda each: each.line),
        ["the login", *["whose contract it is (--contract)"] * (not facts.contracts), *verdict.unjudged],
        opened.hints,
    )


def _unzoned(place: Place) -> list[Remark]:
    times = place.element.iter(*place.part.time_tags())
    found = [each for each in times if each.text and not _ZONE.search(each.text)]
    why = "a time with no zone is taken as UTC, so a local one will be an hour out in summer"
    return [Remark(line_of(each), None, why) for each in found[:1]]


def message_in(content: bytes, known: ServiceCatalogue, source: str) -> Message:
    """It must pass its schema, and need pass nothing else."""
    opened = open_file(content, known)
    if opened.read is None:
        problem = opened.remarks[-1]
        raise Invalid(f"{source}:{problem.line}: {problem.code}: {problem.why}")
    return opened.read[0]
