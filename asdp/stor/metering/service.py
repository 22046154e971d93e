"""Take real-time readings, a batch to a transaction."""

from collections.abc import Callable, Collection, Sequence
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
from asdp.stor.alarms import clear_alarm, raise_alarm, raise_heartbeat_alarm
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.endpoints.messaging import InboundMessage, Reply, queue_message
from asdp.stor.metering import repository
from asdp.stor.metering.repository import MeterState, Reading
from asdp.stor.metering.repository import get_heartbeats as get_heartbeats
from asdp.stor.metering.repository import get_readings as get_readings
from asdp.stor.metering.repository import list_readings as list_readings
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import dispatch_profile
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import RealtimeMetering, RealtimeMeteringNack, SettlementMetering
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import (
    HEADROOM_WARNING,
    NACK_CODE,
    Heartbeat,
    ReadingCase,
    heartbeat_lost_at,
    output_deviation,
    reading_rule,
)
from asdp.stor.rules.settlement_file import FileCase, covered_span, file_deadline, file_rule
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, SECOND, Span, floor_to, merge_spans
from asdp.time.text import format_time, iso

_TAKEN = Reply()
_ACCEPTED = metrics.MESSAGES.labels(MessageDirection.IN, RealtimeMetering.service, MessageVerdict.ACCEPTED)


def receive_readings(tx: Transaction, arrivals: Sequence[InboundMessage[RealtimeMetering]]) -> list[Reply]:
    meters = repository.lock_meters(tx, {arrival.message.contract_id for arrival in arrivals})
    taken: dict[tuple[datetime, str], Reading] = {}
    heard: dict[str, tuple[Heartbeat, datetime | None]] = {}
    again: list[tuple[Reading | None, Reading]] = []
    replies = []
    for arrival in arrivals:
        message, received, contract_id = arrival.message, arrival.received, arrival.message.contract_id
        meter = meters.get(contract_id)
        if meter is None or meter.provider != arrival.provider:
            replies.append(arrival.refuse(tx, invalid_contract(contract_id)))
        elif fault := reading_rule.first(ReadingCase(message, meter.term, received)):
            replies.append(arrival.refuse(tx, fault))
        else:
            heartbeat = heard[contract_id][0] if contract_id in heard else meter.heartbeat
            if heartbeat.nacked or not heartbeat.alive(received):
                _end_heartbeat_gap(tx, contract_id, heartbeat, received)
            reading = Reading(message.time, contract_id, message.mw, received)
            if heartbeat.may_have_had_another(message.time, message.mw):
                again.append((taken.get((message.time, contract_id)), reading))
            heartbeat = heartbeat.after(reading_at=message.time, mw=message.mw, received=received)
            if heartbeat.reading_at == message.time >= meter.term.start:
                heartbeat = _watch_output(tx, message, meter, heartbeat)
            heard[contract_id] = heartbeat, heartbeat_lost_at(received)
            taken[message.time, contract_id] = reading
            replies.append(_TAKEN if message.headroom is None else _warn(tx, arrival))
    if again:
        repository.save_replaced_readings(tx, again)
    if taken:
        tx.on_commit.append(partial(_ACCEPTED.inc, sum(each is _TAKEN for each in replies)))
        repository.add_readings(tx, [taken[key] for key in sorted(taken)])
        repository.save_heartbeats(tx, heard)
    return replies


def _watch_output(tx: Transaction, reading: RealtimeMetering, meter: MeterState, heartbeat: Heartbeat) -> Heartbeat:
    """Raise, update or close the alarm about a unit's output, so that it quotes the last reading that was astray."""
    contract_id, expected = reading.contract_id, meter.expected
    trouble = output_deviation(expected, time=reading.time, mw=reading.mw, already=heartbeat.output_alarm)
    if heartbeat.output_alarm and trouble != heartbeat.output_alarm:
        clear_alarm(tx, contract_id, StorAlarm(heartbeat.output_alarm))
        if heartbeat.output_alarm == StorAlarm.UNINSTRUCTED_OUTPUT and reading.mw <= PARAMETERS.idle_tolerance_mw:
            _note_stopped(tx, contract_id)
    if trouble and output_deviation(expected, time=reading.time, mw=reading.mw, already=None):
        if trouble is StorAlarm.UNDER_DELIVERY:
            delivered, severity = format_decimal(reading.mw - expected.baseline_mw), Severity.CRITICAL
            message = f"It was delivering {delivered} MW of {format_decimal(expected.mw)} after its response time."
        else:
            message, severity = f"It metered {format_decimal(reading.mw)} MW with no instruction.", Severity.WARNING
        alarms.raise_alarm(
            tx, AlarmKey(kind=trouble, subject=contract_id), message, party=meter.provider, severity=severity
        )
    return heartbeat if trouble == heartbeat.output_alarm else heartbeat._replace(output_alarm=trouble)


def _note_stopped(tx: Transaction, contract_id: str) -> None:
    """Close the alarm which says that a ceased unit may still be running, now that its meter shows that it is not."""
    if (latest := dispatch_repository.get_latest(tx, contract_id)) and latest.ceased:
        clear_alarm(tx, contract_id, StorAlarm.CEASE_REFUSED, about=latest.dui)


def _warn(tx: Transaction, arrival: InboundMessage[RealtimeMetering]) -> Reply:
    arrival.log(tx, MessageVerdict.ACCEPTED, f"The reading is accepted. {HEADROOM_WARNING}", xml=False)
    return Reply(details=HEADROOM_WARNING)


def review_heartbeats(tx: Transaction, locked: Sequence[Contract]) -> None:
    ids = [contract.id for contract in locked]
    meters, registered, back_at = (
        repository.lock_meters(tx, ids),
        contract_repository.registered_at(tx, ids),
        installation.get_back_up_at(tx),
    )
    reviewed = {
        each.id: _review_heartbeat(tx, each, meters[each.id].heartbeat, registered[each.id], back_at) for each in locked
    }
    repository.save_heartbeats(tx, reviewed)


def heartbeat_gaps_during(tx: Transaction, span: Span, contract_ids: Collection[str]) -> dict[str, list[Span]]:
    """Return each contract's times with no heartbeat, including one that no sweep or reading has yet recorded."""
    found = repository.heartbeat_gaps_during(tx, span, contract_ids)
    for contract_id, heartbeat in repository.get_heartbeats(tx, contract_ids).items():
        if not heartbeat.nacked and (since := _lacking_since(tx, heartbeat, tx.now)):
            found[contract_id].append(Span(since, NEVER))
    return {contract_id: merge_spans(found[contract_id]) for contract_id in contract_ids}


def _end_heartbeat_gap(tx: Transaction, contract_id: str, heartbeat: Heartbeat, received: datetime) -> None:
    """Record the outage that a reading ends, whether or not it had its NACK."""
    if heartbeat.nacked:
        clear_alarm(tx, contract_id, StorAlarm.HEARTBEAT_LOST)
        repository.end_heartbeat_gap(tx, contract_id, received)
    elif since := _lacking_since(tx, heartbeat, received):
        repository.begin_heartbeat_gap(tx, contract_id, since, received)


def _lacking_since(tx: Transaction, heartbeat: Heartbeat, now: datetime) -> datetime | None:
    return heartbeat.lacking_since(installation.list_downtimes(tx), now)


def _review_heartbeat(
    tx: Transaction, contract: Contract, heartbeat: Heartbeat, registered: datetime, back_at: datetime | None
) -> tuple[Heartbeat, datetime | None]:
    """The heartbeat as it now is, and when to look again."""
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
    if not heartbeat.nacked:
        due = heartbeat.nack_due(term=term, registered=registered, back_at=back_at)
        if due is None or tx.now < due:
            return heartbeat, due
        with tx.savepoint("sending a NACK", contract=contract.id):
            _nack(tx, contract, since=heartbeat.silent_since(term=term, registered=registered))
            repository.begin_heartbeat_gap(tx, contract.id, _lacking_since(tx, heartbeat, tx.now) or tx.now)
            return heartbeat._replace(nacked=True), term.end
        return heartbeat, due  # It failed, so the next sweep tries again.
    return heartbeat, term.end


def _nack(tx: Transaction, contract: Contract, *, since: datetime) -> None:
    now = floor_to(SECOND, tx.now)
    nack = RealtimeMeteringNack(
        service_type=contract.service_type,
        contract_id=contract.id,
        start=floor_to(SECOND, since),
        end=now,
        error_code=NACK_CODE,
        stamp=now,
    )
    silence = f"no valid reading has arrived since {format_time(since, seen_from=now)}"
    queue_message(tx, contract, nack, f"{NACK_CODE}: {silence}.")
    latest = dispatch_repository.get_latest(tx, contract.id)
    raise_heartbeat_alarm(tx, contract, silence, dispatched=latest is not None and latest.active)


FILE_TIMER = "settlement_file"

FileCheck = Callable[[Transaction, str, OperationalDay], str | None]


def receive_file(tx: Transaction, arrival: InboundMessage[SettlementMetering], *, check: FileCheck) -> Reply:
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
    queue_message(
        tx, contract, confirmation, f"The file for {case.day} is {f'rejected ({codes})' if codes else 'accepted'}."
    )
    return Reply(details=why if findings or warning else None)


def check_file_deadlines(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Raise an alarm for each file whose deadline has passed since these contracts' timers, and set those on."""
    ids = [contract.id for contract in locked]
    since, registered, upcoming = (
        contract_repository.get_timers(tx, FILE_TIMER, ids),
        contract_repository.registered_at(tx, ids),
        {},
    )
    for contract in locked:
        # No file is expected for a day that ended before the contract was registered.
        day = max(
            OperationalDay(contract.start_date),
            OperationalDay.containing(registered[contract.id]),
            OperationalDay.containing(min(since.get(contract.id, tx.now), tx.now)) - (PARAMETERS.days_to_file + 1),
        )
        while day.date <= contract.end_date and file_deadline(day) <= tx.now:
            if not repository.latest_file_version(tx, contract.id, day) and contract_repository.get_history(
                tx, contract.id
            ).owes_file(day):
                message = f"No settlement metering was accepted for {day} by {iso(file_deadline(day))}."
                raise_alarm(tx, contract, StorAlarm.SETTLEMENT_FILE_MISSING, message, about=str(day), critical=False)
            day += 1
        upcoming[contract.id] = file_deadline(day) if day.date <= contract.end_date else None
    contract_repository.set_timers(tx, FILE_TIMER, upcoming)


def close_missing_file_alarms(tx: Transaction, transferred: Sequence[str]) -> None:
    """Close the alarms for files that a contract's last holder can no longer send, and its new one does not owe."""
    for alarm in alarms.list_open(tx, subjects=transferred) if transferred else ():
        if alarm.kind == StorAlarm.SETTLEMENT_FILE_MISSING:
            alarms.clear_alarm(tx, alarm)


def _case(tx: Transaction, arrival: InboundMessage[SettlementMetering], contract: Contract) -> FileCase:
    """A day that was in term at the time can be filed, whatever the term is now."""
    case = FileCase(message=arrival.message, term=contract.term, now=arrival.received)
    day, term, held = case.day, contract.term, contract_repository.get_history(tx, contract.id)
    if held.had_term_on(day):
        term = Span(min(term.start, day.start), max(term.end, day.end))
    return replace(case, term=term, anothers_day=held.file_owner(day) != contract.provider)


def awaited_file_day(tx: Transaction, contract_id: str) -> OperationalDay | None:
    """A day on which it was dispatched, whose file has not come and is not yet overdue."""
    today = OperationalDay.containing(tx.now)
    for day in (today - PARAMETERS.days_to_file).through(today + 1):
        stamped = dispatch_repository.list_during(tx, covered_span(day), contract_id)
        if any(each.start_accepted for _, each in stamped) and not repository.latest_file_version(tx, contract_id, day):
            return day
    return None


def spans_affected_by_file(tx: Transaction, contract_id: str, day: OperationalDay) -> list[Span]:
    """Return the time that a day's file bears on, and then the life of each dispatch that it could help to measure.

    Those are the dispatches that touch the day, and the next day's, whose baselines may lie in this one.
    """
    given = dispatch_repository.list_during(tx, Span(covered_span(day).start, (day + 1).end), contract_id)
    lives = (Span(it.started, dispatch_profile(it).last_minute_ends or tx.now) for _, it in given if it.start_accepted)
    return [covered_span(day), *(life for life in lives if life.start < life.end)]


def _keep(tx: Transaction, contract: Contract, case: FileCase) -> str:
    minutes = sorted(case.message.readings, key=lambda reading: reading.time)
    file = repository.SettlementFile(
        contract_id=contract.id,
        day=case.day,
        version=repository.latest_file_version(tx, contract.id, case.day) + 1,
        received=case.now,
        late=case.now >= file_deadline(case.day),
        mw=[each.mw for each in minutes if each.mw is not None],
        headroom=[each.headroom for each in minutes if each.headroom is not None] or None,
    )
    repository.add_file(tx, file)
    pending_reports.invalidate(tx, ReportInput.METERING_FILES, spans_affected_by_file(tx, contract.id, case.day))
    clear_alarm(tx, contract.id, StorAlarm.SETTLEMENT_FILE_MISSING, about=str(case.day))
    late = f" It is late: it was due before {iso(file_deadline(case.day))}." if file.late else ""
    return f"{len(minutes):,} readings for {case.day} are accepted, as version {file.version}.{late}"
