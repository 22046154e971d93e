"""Take a provider's declarations."""

from collections.abc import Sequence
from dataclasses import replace

from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.stor.availability import gates, repository
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch.lifecycle import Lifecycle
from asdp.stor.endpoints.arrival import Arrival, Reply
from asdp.stor.endpoints.sending import send
from asdp.stor.rules import state_machine
from asdp.stor.rules.availability import too_many_windows, validate_availability
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import Availability
from asdp.stor.rules.offer import Declaration, Rejection
from asdp.time.days import OperationalDay
from asdp.time.span import Span

_WARNINGS_SHOWN = 4


def declare(tx: Transaction, arrival: Arrival[Availability]) -> Reply:
    message, contract = arrival.message, arrival.lock_contract(tx)
    if contract is None:
        return arrival.refuse(tx, invalid_contract(message.contract_id))
    if fault := too_many_windows(message):
        return arrival.refuse(tx, fault)
    starts = [window.start for window in message.windows]
    days = Span(OperationalDay.containing(min(starts)).start, OperationalDay.containing(max(starts)).end)
    declared = {each.window_start for _, each in repository.starting_in(tx, days, contract.id)}
    calendar = calendar_repository.calendar(tx)
    judgement = validate_availability(
        message, contract=contract, calendar=calendar, declared=declared, now=arrival.received
    )
    accepted, codes = judgement.accepted, ";".join(judgement.codes)
    verdict = (
        MessageVerdict.REJECTED
        if not accepted
        else MessageVerdict.PARTLY_ACCEPTED
        if codes
        else MessageVerdict.ACCEPTED
    )
    message_id = arrival.log(tx, verdict, judgement.why, code=codes)
    repository.add(tx, contract.id, [replace(each, message_id=message_id) for each in accepted])
    rejections = {
        calendar.window_at(span.start).start: Rejection(codes=own, received=arrival.received, message_id=message_id)
        for span, own in judgement.rejected
        if span.overlaps(contract.term) and span.end > arrival.received
    }
    repository.reject(tx, contract.id, rejections)
    gates.amend(tx, contract.id, days, received=arrival.received)
    award_service.review(tx, [contract])
    warnings = [f"Warning: {each}" for each in award_service.warnings(tx, contract.id, days)[:_WARNINGS_SHOWN]]
    if warnings:
        message_log.add_to_reason(tx, message_id, " ".join(warnings))
    _cease_if_withdrawn(tx, contract, accepted)
    summary = f"{len(accepted)} of {len(starts)} declared windows accepted" + (f" ({codes})." if codes else ".")
    send(tx, contract, judgement.confirmation, summary)
    return Reply(details=" ".join([judgement.why, *warnings]) if codes or warnings else None)


def _cease_if_withdrawn(tx: Transaction, contract: Contract, accepted: Sequence[Declaration]) -> None:
    """Any emergency redeclaration ceases a running unit, whichever window it zeroes (ruling 25)."""
    if any(each.withdrawn_from for each in accepted):
        lifecycle = Lifecycle(tx, contract, tx.now)
        if lifecycle.dispatch:
            lifecycle.apply(state_machine.EmergencyRedeclared())
