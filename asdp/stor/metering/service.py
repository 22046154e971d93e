"""Receive real-time readings and settlement metering files, and notice when either fails to come."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms, metrics
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict
from asdp.decimals import format_decimal
from asdp.reporting.repository import pending_reports
from asdp.stor.alarms import clear_alarm, raise_heartbeat_alarm
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.endpoints.messaging import InboundMessage, Reply, queue_message
from asdp.stor.metering import missing_files, repository
from asdp.stor.metering.repository import MeterState, Reading
from asdp.stor.metering.repository import get_heartbeats as get_heartbeats
from asdp.stor.metering.repository import get_readings as get_readings
from asdp.stor.metering.repository import list_readings as list_readings
from asdp.stor.reports.rules import ReportInput
from asdp.stor.rules import realtime
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import dispatch_profile
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import RealtimeMetering, RealtimeMeteringNack, SettlementMetering
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import Heartbeat, ReadingCase, heartbeat_lost_at, output_deviation, reading_rule
from asdp.stor.rules.settlement_file import FileCase, covered_span, file_deadline, file_rule
from asdp.time.days import OperationalDay
from asdp.time.span import SECOND, Span, floor_to
from asdp.time.text import format_time, iso

FILE_TIMER = "settlement_file"
FileCheck = Callable[[Transaction, str, OperationalDay], str | None]

_PLAIN_REPLY = Reply()
_ACCEPTED = metrics.MESSAGES.labels(MessageDirection.IN, RealtimeMetering.service, MessageVerdict.ACCEPTED)


def receive_readings(tx: Transaction, batch: Sequence[InboundMessage[RealtimeMetering]]) -> list[Reply]:
    """Validate and store a batch of readings, and return a reply for each.

    The loop runs for every reading of the fleet, so it is not divided into further calls.
    """
    meters = repository.lock_meters(tx, {inbound.message.contract_id for inbound in batch})
    accepted: dict[tuple[datetime, str], Reading] = {}
    heartbeats: dict[str, tuple[Heartbeat, datetime | None]] = {}
    replacements: list[tuple[Reading | None, Reading]] = []
    gaps: list[tuple[str, datetime, datetime]] = []
    replies = []
    for inbound in batch:
        message = inbound.message
        received = inbound.received
        contract_id = message.contract_id
        meter = meters.get(contract_id)
        if meter is None or meter.provider != inbound.provider:
            replies.append(inbound.refuse(tx, invalid_contract(contract_id)))
        elif fault := reading_rule.first(ReadingCase(message, meter.term, received)):
            replies.append(inbound.refuse(tx, fault))
        else:
            heartbeat = heartbeats[contract_id][0] if contract_id in heartbeats else meter.heartbeat
            if heartbeat.nacked or not heartbeat.alive(received):
                gaps += _end_heartbeat_gap(tx, contract_id, heartbeat, received)
            reading = Reading(message.time, contract_id, message.mw, received)
            if heartbeat.may_replace_reading(message.time, message.mw):
                replacements.append((accepted.get((message.time, contract_id)), reading))
            heartbeat = heartbeat.with_reading(reading_at=message.time, mw=message.mw, received=received)
            if heartbeat.reading_at == message.time >= meter.term.start:
                heartbeat = _check_output(tx, message, meter, heartbeat)
            heartbeats[contract_id] = heartbeat, heartbeat_lost_at(received)
            accepted[message.time, contract_id] = reading
            replies.append(
                _PLAIN_REPLY if message.headroom is None and not inbound.fault else _log_reading(tx, inbound)
            )
    if accepted:
        repository.add_heartbeat_gaps(tx, gaps)
        repository.save_replaced_readings(tx, replacements)
        repository.add_readings(tx, [accepted[key] for key in sorted(accepted)])
        repository.save_heartbeats(tx, heartbeats)
        tx.on_commit.append(partial(_ACCEPTED.inc, sum(reply is _PLAIN_REPLY for reply in replies)))
    return replies


def note_readings(tx: Transaction, meter: MeterState, first: Reading, last: Reading) -> Heartbeat:
    """Return a contract's heartbeat after an unbroken run of readings that a sandbox has made, and update its alarms.

    Only the last is checked against the output that is expected.
    """
    heartbeat = meter.heartbeat
    if heartbeat.nacked or not heartbeat.alive(first.received):
        repository.add_heartbeat_gaps(tx, _end_heartbeat_gap(tx, first.contract_id, heartbeat, first.received))
    heartbeat = heartbeat.with_reading(reading_at=last.time, mw=last.mw, received=last.received)
    is_latest = heartbeat.reading_at == last.time >= meter.term.start
    return _check_output(tx, last, meter, heartbeat) if is_latest else heartbeat


def _check_output(
    tx: Transaction, reading: RealtimeMetering | Reading, meter: MeterState, heartbeat: Heartbeat
) -> Heartbeat:
    """Raise, update or clear the alarm about a unit's output. It quotes the last reading that was out of tolerance."""
    contract_id, expected = reading.contract_id, meter.expected
    alarm = output_deviation(expected, time=reading.time, mw=reading.mw, open_alarm=heartbeat.output_alarm)
    if heartbeat.output_alarm and alarm != heartbeat.output_alarm:
        clear_alarm(tx, contract_id, StorAlarm(heartbeat.output_alarm))
        if heartbeat.output_alarm == StorAlarm.UNINSTRUCTED_OUTPUT and reading.mw <= PARAMETERS.idle_tolerance_mw:
            _clear_still_running_alarm(tx, contract_id)
    if alarm and output_deviation(expected, time=reading.time, mw=reading.mw, open_alarm=None):
        if alarm is StorAlarm.UNDER_DELIVERY:
            severity = Severity.CRITICAL
            delivered = format_decimal(reading.mw - expected.baseline_mw)
            message = f"It was delivering {delivered} MW of {format_decimal(expected.mw)} after its response time."
        else:
            severity = Severity.WARNING
            message = f"It metered {format_decimal(reading.mw)} MW with no instruction."
        key = AlarmKey(kind=alarm, subject=contract_id)
        alarms.raise_alarm(tx, key, message, party=meter.provider, severity=severity)
    return heartbeat if alarm == heartbeat.output_alarm else heartbeat._replace(output_alarm=alarm)


def _clear_still_running_alarm(tx: Transaction, contract_id: str) -> None:
    """Clear the alarm that a ceased unit may still be running, now that its meter shows that it has stopped."""
    if (latest := dispatch_repository.get_latest(tx, contract_id)) and latest.ceased:
        clear_alarm(tx, contract_id, StorAlarm.CEASE_REFUSED, about=latest.dui)


def _log_reading(tx: Transaction, inbound: InboundMessage[RealtimeMetering]) -> Reply:
    """Log an accepted reading that has headroom or a platform fault. No other is logged."""
    warning = None if inbound.message.headroom is None else realtime.HEADROOM_WARNING
    why = f"The reading is accepted. {warning or ''}".strip()
    inbound.log(tx, MessageVerdict.ACCEPTED, why, xml=inbound.fault is not None)
    return Reply(details=warning)


def review_heartbeats(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Send one NACK, and raise one alarm, for each contract that has stopped sending readings."""
    ids = [contract.id for contract in locked]
    meters = repository.lock_meters(tx, ids)
    registered = contract_repository.registered_at(tx, ids)
    back_up_at = installation.get_back_up_at(tx)
    reviewed = {
        contract.id: _review_heartbeat(tx, contract, meters[contract.id].heartbeat, registered[contract.id], back_up_at)
        for contract in locked
    }
    repository.save_heartbeats(tx, reviewed)


def _end_heartbeat_gap(
    tx: Transaction, contract_id: str, heartbeat: Heartbeat, received: datetime
) -> list[tuple[str, datetime, datetime]]:
    """End the gap that a NACK recorded. If no NACK was sent, return any gap that is still to be stored."""
    if heartbeat.nacked:
        clear_alarm(tx, contract_id, StorAlarm.HEARTBEAT_LOST)
        repository.end_heartbeat_gap(tx, contract_id, received)
    elif since := _gap_start(tx, heartbeat, received):
        return [(contract_id, since, received)]
    return []


def _gap_start(tx: Transaction, heartbeat: Heartbeat, now: datetime) -> datetime | None:
    return heartbeat.gap_start(installation.list_downtimes(tx), now)


def _review_heartbeat(
    tx: Transaction, contract: Contract, heartbeat: Heartbeat, registered: datetime, back_up_at: datetime | None
) -> tuple[Heartbeat, datetime | None]:
    """Return the heartbeat as it now is, and when to review it again."""
    term = contract.term
    if heartbeat.output_alarm and not heartbeat.alive(tx.now):  # Its output is no longer known.
        clear_alarm(tx, contract.id, StorAlarm(heartbeat.output_alarm))
        heartbeat = heartbeat._replace(output_alarm=None)
    if heartbeat.nacked and tx.now not in term:
        clear_alarm(tx, contract.id, StorAlarm.HEARTBEAT_LOST)
        repository.end_heartbeat_gap(tx, contract.id, tx.now)
        heartbeat = heartbeat._replace(nacked=False)
    if tx.now >= term.end:
        return heartbeat, None
    if heartbeat.nacked:
        return heartbeat, term.end
    due = heartbeat.nack_due(term=term, registered=registered, back_up_at=back_up_at)
    if due and tx.now >= due:
        with tx.savepoint("sending a NACK", contract=contract.id):
            _send_nack(tx, contract, since=heartbeat.silent_since(term=term, registered=registered))
            repository.begin_heartbeat_gap(tx, contract.id, _gap_start(tx, heartbeat, tx.now) or tx.now)
            return heartbeat._replace(nacked=True), term.end
    return heartbeat, due  # If sending the NACK failed, it is still due, so the next run tries again.


def _send_nack(tx: Transaction, contract: Contract, *, since: datetime) -> None:
    now = floor_to(SECOND, tx.now)
    nack = RealtimeMeteringNack(
        service_type=contract.service_type,
        contract_id=contract.id,
        start=floor_to(SECOND, since),
        end=now,
        error_code=realtime.NACK_CODE,
        stamp=now,
    )
    silence = f"no valid reading has arrived since {format_time(since, seen_from=now)}"
    queue_message(tx, contract, nack, f"{realtime.NACK_CODE}: {silence}.")
    latest = dispatch_repository.get_latest(tx, contract.id)
    raise_heartbeat_alarm(tx, contract, silence, dispatched=latest is not None and latest.active)


def receive_file(tx: Transaction, inbound: InboundMessage[SettlementMetering], *, check: FileCheck) -> Reply:
    """Validate a metering file, store it if it is valid, and queue its confirmation.

    `check` is given the contract and day of a stored file, and may return a warning.
    """
    if (contract := inbound.lock_contract(tx)) is None:
        return inbound.refuse(tx, invalid_contract(inbound.message.contract_id))
    case = _file_case(tx, inbound, contract)
    findings = list(file_rule.findings(case))
    confirmation = case.confirmation(findings)
    codes = ";".join(confirmation.reasons)
    why = f"The file is rejected: {', '.join(map(str, findings))}." if findings else _save_file(tx, contract, case)
    if warning := not findings and check(tx, contract.id, case.day):
        why += f" Warning: {warning}"
    inbound.log(tx, MessageVerdict.REJECTED if findings else MessageVerdict.ACCEPTED, why, code=codes)
    outcome = f"rejected ({codes})" if codes else "accepted"
    queue_message(tx, contract, confirmation, f"The file for {case.day} is {outcome}.")
    return Reply(details=why if findings or warning else None)


def check_file_deadlines(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Raise the alarm of each contract that has newly missed a deadline, and set the timers to the next deadline."""
    ids = [contract.id for contract in locked]
    since = contract_repository.get_timers(tx, FILE_TIMER, ids)
    registered = contract_repository.registered_at(tx, ids)
    passed = defaultdict(set)
    upcoming = {}
    for contract in locked:
        # No file is expected for a day that ended before the contract was registered.
        day = max(
            OperationalDay(contract.start_date),
            OperationalDay.containing(registered[contract.id]),
            missing_files.last_overdue_day(min(since.get(contract.id, tx.now), tx.now)),
        )
        while day.date <= contract.end_date and file_deadline(day) <= tx.now:
            passed[contract.id].add(day.date)
            day += 1
        upcoming[contract.id] = file_deadline(day) if day.date <= contract.end_date else None
    if passed:
        filed = missing_files.filed_days(tx, list(passed), since=min(map(min, passed.values())))
        missing_files.update_alarms(tx, [contract for contract in locked if passed[contract.id] - filed[contract.id]])
    contract_repository.set_timers(tx, FILE_TIMER, upcoming)


def close_missing_file_alarms(tx: Transaction, transferred: Sequence[str]) -> None:
    """Clear the alarms for files that a contract's last provider can no longer send, and its new one does not owe."""
    for contract_id in transferred:
        clear_alarm(tx, contract_id, StorAlarm.SETTLEMENT_FILE_MISSING)


def _file_case(tx: Transaction, inbound: InboundMessage[SettlementMetering], contract: Contract) -> FileCase:
    """Return what the file's rules need. A day that was in term at the time can be filed, whatever the term is now."""
    case = FileCase(message=inbound.message, term=contract.term, now=inbound.received)
    day, term = case.day, contract.term
    history = contract_repository.get_history(tx, contract.id)
    if history.had_term_on(day):
        term = Span(min(term.start, day.start), max(term.end, day.end))
    return replace(case, term=term, other_providers_day=history.file_owner(day) != contract.provider)


def awaited_file_day(tx: Transaction, contract_id: str) -> OperationalDay | None:
    """Return a day on which the unit was dispatched, and whose file has not come but is not yet overdue."""
    today = OperationalDay.containing(tx.now)
    for day in (today - PARAMETERS.days_to_file).through(today + 1):
        dispatches = dispatch_repository.list_during(tx, covered_span(day), contract_id)
        dispatched = any(dispatch.start_accepted for _, dispatch in dispatches)
        if dispatched and not repository.latest_file_version(tx, contract_id, day):
            return day
    return None


def spans_affected_by_file(tx: Transaction, contract_id: str, day: OperationalDay) -> list[Span]:
    """Return the time that a day's file covers, and then the time of each dispatch that it could help to measure.

    Those are the dispatches that touch the day, and the next day's, whose baselines may lie in this one.
    """
    dispatches = dispatch_repository.list_during(tx, Span(covered_span(day).start, (day + 1).end), contract_id)
    accepted = (dispatch for _, dispatch in dispatches if dispatch.start_accepted)
    spans = (Span(dispatch.started, dispatch_profile(dispatch).last_minute_ends or tx.now) for dispatch in accepted)
    return [covered_span(day), *(span for span in spans if span.start < span.end)]


def _save_file(tx: Transaction, contract: Contract, case: FileCase) -> str:
    """Store a valid file, and return the words for the message log."""
    minutes = sorted(case.message.readings, key=lambda reading: reading.time)
    file = repository.SettlementFile(
        contract_id=contract.id,
        day=case.day,
        version=repository.latest_file_version(tx, contract.id, case.day) + 1,
        received=case.now,
        late=case.now >= file_deadline(case.day),
        mw=[minute.mw for minute in minutes if minute.mw is not None],
        headroom=[minute.headroom for minute in minutes if minute.headroom is not None] or None,
    )
    repository.add_file(tx, file)
    pending_reports.invalidate(tx, ReportInput.METERING_FILES, spans_affected_by_file(tx, contract.id, case.day))
    missing_files.update_alarms(tx, [contract])
    late = f" It is late: it was due before {iso(file_deadline(case.day))}." if file.late else ""
    return f"{len(minutes):,} readings for {case.day} are accepted, as version {file.version}.{late}"
