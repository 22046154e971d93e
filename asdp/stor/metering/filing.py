"""Take settlement metering files, and notice the ones that never come."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.reporting.repository import pending_reports
from asdp.stor.contracts.repository import contracts, tenures, timers
from asdp.stor.dispatch.alerting import alert, all_clear
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.endpoints.arrival import Arrival, Reply
from asdp.stor.endpoints.sending import send
from asdp.stor.metering.repository import files
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import dispatch_profile
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import SettlementMetering
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.settlement_file import FileCase, covered_span, file_deadline, file_rule
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import iso

TIMER = "settlement_file"

Check = Callable[[Transaction, str, OperationalDay], str | None]


def take_file(tx: Transaction, arrival: Arrival[SettlementMetering], *, check: Check) -> Reply:
    """Judge a file, and store it if it is valid. `check` is then given its contract and day, for a warning."""
    contract = arrival.lock_contract(tx)
    if contract is None:
        return arrival.refuse(tx, invalid_contract(arrival.message.contract_id))
    case = _case(tx, arrival, contract)
    findings = list(file_rule.findings(case))
    confirmation = case.confirmation(findings)
    codes = ";".join(confirmation.reasons)
    why = f"The file is rejected: {', '.join(map(str, findings))}." if findings else _keep(tx, contract, case)
    if warning := not findings and check(tx, contract.id, case.day):
        why += f" Warning: {warning}"
    arrival.log(tx, MessageVerdict.REJECTED if findings else MessageVerdict.ACCEPTED, why, code=codes)
    send(tx, contract, confirmation, f"The file for {case.day} is {f'rejected ({codes})' if codes else 'accepted'}.")
    return Reply(details=why if findings or warning else None)


def check_deadlines(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Raise an alarm for each file whose deadline has passed since these contracts' timers, and set those on."""
    ids = [contract.id for contract in locked]
    since, registered, upcoming = timers.due_times(tx, TIMER, ids), contracts.registered_at(tx, ids), {}
    for contract in locked:
        # No file is expected for a day that ended before the contract was registered.
        day = max(
            OperationalDay(contract.start_date),
            OperationalDay.containing(registered[contract.id]),
            OperationalDay.containing(min(since.get(contract.id, tx.now), tx.now)) - (PARAMETERS.days_to_file + 1),
        )
        while day.date <= contract.end_date and file_deadline(day) <= tx.now:
            if not files.latest_version(tx, contract.id, day) and tenures.one(tx, contract.id).owes_file(day):
                message = f"No settlement metering was accepted for {day} by {iso(file_deadline(day))}."
                alert(tx, contract, StorAlarm.SETTLEMENT_FILE_MISSING, message, about=str(day), critical=False)
            day += 1
        upcoming[contract.id] = file_deadline(day) if day.date <= contract.end_date else None
    timers.set_all(tx, TIMER, upcoming)


def close_missing_file_alarms(tx: Transaction, transferred: Sequence[str]) -> None:
    """Close the alarms for files that a contract's last holder can no longer send, and its new one does not owe."""
    for alarm in alarms.list_open(tx, subjects=transferred) if transferred else ():
        if alarm.kind == StorAlarm.SETTLEMENT_FILE_MISSING:
            alarms.clear_alarm(tx, alarm)


def _case(tx: Transaction, arrival: Arrival[SettlementMetering], contract: Contract) -> FileCase:
    """A day that was in term at the time can be filed, whatever the term is now."""
    case = FileCase(message=arrival.message, term=contract.term, now=arrival.received)
    day, term, held = case.day, contract.term, tenures.one(tx, contract.id)
    if held.had_term_on(day):
        term = Span(min(term.start, day.start), max(term.end, day.end))
    return replace(case, term=term, anothers_day=held.file_owner(day) != contract.provider)


def awaited_for_payment(tx: Transaction, contract_id: str) -> OperationalDay | None:
    """A day on which it was dispatched, whose file has not come and is not yet overdue."""
    today = OperationalDay.containing(tx.now)
    for day in (today - PARAMETERS.days_to_file).through(today + 1):
        stamped = dispatches.during(tx, covered_span(day), contract_id)
        if any(each.start_accepted for _, each in stamped) and not files.latest_version(tx, contract_id, day):
            return day
    return None


def affected_by(tx: Transaction, contract_id: str, day: OperationalDay) -> list[Span]:
    """Return the time that a day's file bears on, and then the life of each dispatch that it could help to measure.

    Those are the dispatches that touch the day, and the next day's, whose baselines may lie in this one.
    """
    given = dispatches.during(tx, Span(covered_span(day).start, (day + 1).end), contract_id)
    lives = (Span(it.started, dispatch_profile(it).last_minute_ends or tx.now) for _, it in given if it.start_accepted)
    return [covered_span(day), *(life for life in lives if life.start < life.end)]


def _keep(tx: Transaction, contract: Contract, case: FileCase) -> str:
    minutes = sorted(case.message.readings, key=lambda reading: reading.time)
    file = files.SettlementFile(
        contract_id=contract.id,
        day=case.day,
        version=files.latest_version(tx, contract.id, case.day) + 1,
        received=case.now,
        late=case.now >= file_deadline(case.day),
        mw=[each.mw for each in minutes if each.mw is not None],
        headroom=[each.headroom for each in minutes if each.headroom is not None] or None,
    )
    files.add(tx, file)
    pending_reports.invalidate(tx, ReportInput.METERING_FILES, affected_by(tx, contract.id, case.day))
    all_clear(tx, contract.id, StorAlarm.SETTLEMENT_FILE_MISSING, about=str(case.day))
    late = f" It is late: it was due before {iso(file_deadline(case.day))}." if file.late else ""
    return f"{len(minutes):,} readings for {case.day} are accepted, as version {file.version}.{late}"
