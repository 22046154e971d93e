"""Take real-time readings, a batch to a transaction."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial

from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms, metrics
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict
from asdp.stor.dispatch.alerting import all_clear
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.endpoints.arrival import Arrival, Reply
from asdp.stor.metering import heartbeats
from asdp.stor.metering.repository import readings
from asdp.stor.metering.repository.readings import Meter, Reading
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import RealtimeMetering, format_decimal
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import (
    HEADROOM_WARNING,
    Heartbeat,
    ReadingCase,
    heartbeat_lost_at,
    output_deviation,
    reading_rule,
)

_TAKEN = Reply()
_ACCEPTED = metrics.MESSAGES.labels(MessageDirection.IN, RealtimeMetering.service, MessageVerdict.ACCEPTED)


def take_readings(tx: Transaction, arrivals: Sequence[Arrival[RealtimeMetering]]) -> list[Reply]:
    meters = readings.lock_meters(tx, {arrival.message.contract_id for arrival in arrivals})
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
                heartbeats.end_silence(tx, contract_id, heartbeat, received)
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
        readings.keep_replaced(tx, again)
    if taken:
        tx.on_commit.append(partial(_ACCEPTED.inc, sum(each is _TAKEN for each in replies)))
        readings.add(tx, [taken[key] for key in sorted(taken)])
        readings.save_heartbeats(tx, heard)
    return replies


def _watch_output(tx: Transaction, reading: RealtimeMetering, meter: Meter, heartbeat: Heartbeat) -> Heartbeat:
    """Raise, update or close the alarm about a unit's output, so that it quotes the last reading that was astray."""
    contract_id, expected = reading.contract_id, meter.expected
    trouble = output_deviation(expected, time=reading.time, mw=reading.mw, already=heartbeat.output_alarm)
    if heartbeat.output_alarm and trouble != heartbeat.output_alarm:
        all_clear(tx, contract_id, StorAlarm(heartbeat.output_alarm))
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
    if (latest := dispatches.latest(tx, contract_id)) and latest.ceased:
        all_clear(tx, contract_id, StorAlarm.CEASE_REFUSED, about=latest.dui)


def _warn(tx: Transaction, arrival: Arrival[RealtimeMetering]) -> Reply:
    arrival.log(tx, MessageVerdict.ACCEPTED, f"The reading is accepted. {HEADROOM_WARNING}", xml=False)
    return Reply(details=HEADROOM_WARNING)
