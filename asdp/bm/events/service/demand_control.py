"""Record demand control events, and report them to the BMRA (Q6.9) and the CDCA (Q6.2A)."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from asdp.bm.events import repository
from asdp.bm.events.repository import get_demand_control as get_demand_control
from asdp.bm.events.repository import list_demand_controls as list_demand_controls
from asdp.bm.events.rules import DemandControlEvent, DemandControlMethod, DemandControlStage, Disconnection
from asdp.bm.events.service.time_checks import past_time
from asdp.bm.register import repository as register_repository
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting import datasets, fields
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.text import iso

DATASET = datasets.DCI.name
DISCONNECTIONS_DATASET = "DISCONNECTED_BM_UNITS"
ALARM = "bm_disconnections_due"
MAX_STAGES = 100


def record(tx: Transaction, stage: DemandControlStage, *, actor: str) -> DemandControlEvent:
    """Record a new event, with its first stage."""
    past_time(tx, stage.time)
    return _publish_stage(tx, repository.create_demand_control(tx, stage), actor)


def add_stage(tx: Transaction, event_id: int, stage: DemandControlStage, *, actor: str) -> DemandControlEvent:
    event = _lock_in_force(tx, event_id)
    past_time(tx, stage.time, since=event.stages[-1].time)
    if len(event.stages) >= MAX_STAGES:
        raise Refused(f"an event has at most {MAX_STAGES} stages", reasons=["too_many_stages"])
    return _publish_stage(tx, repository.save_demand_control(tx, replace(event, stages=[*event.stages, stage])), actor)


def end(tx: Transaction, event_id: int, at: datetime | None, *, actor: str) -> DemandControlEvent:
    """End an event, by default now, and report each period that it affected (Q6.9.5)."""
    event = _lock_in_force(tx, event_id)
    until = past_time(tx, at, since=event.stages[-1].time)
    event = repository.save_demand_control(tx, replace(event, until=until))
    rows = [
        datasets.DemandControlPeriod(
            demand_control_id=_published_id(event),
            time_from=event.start,
            time_to=until,
            settlement_date=(day := SettlementDay.containing(period)).date,
            settlement_period=day.period_number(period),
        )
        for period in event.impacted_periods(tx.now)
    ]
    pending_reports.post_event(tx, DATASET, f"{event.id}/end", list(map(fields.to_record, rows)), at=event.until)
    if event.disconnects:
        message = "Record the BM units that it disconnected, or that there were none."
        message += f" The CDCA is due them by {event.cdca_by}"
        alarms.raise_alarm(tx, _alarm_key(event), message, party="", severity=Severity.WARNING)
    audit.record(tx, actor=actor, action="demand_control.end", subject=str(event.id), until=event.until)
    return event


def set_disconnections(
    tx: Transaction, event_id: int, disconnections: Sequence[Disconnection], *, actor: str
) -> DemandControlEvent:
    """Record and report all the BM units that an event disconnected, replacing any earlier list."""
    event = repository.get_demand_control(tx, event_id, lock=True)
    _validate_disconnections(tx, event, disconnections)
    earlier, kept = list(event.disconnected or ()), set(disconnections)
    removals = (
        f"{entry.unit}'s entry from {iso(entry.start)} to {iso(entry.until)} is taken off the CDCA's list."
        for entry in earlier
        if entry not in kept
    )
    consequences.declare(tx, lambda: removals)
    if list(disconnections) != earlier:
        rows = [
            {"demandControlId": _published_id(event), "nationalGridBmUnit": unit, "timeFrom": start, "timeTo": until}
            for unit, start, until in disconnections
        ]
        pending_reports.post_event(tx, DISCONNECTIONS_DATASET, str(event.id), rows, at=event.until)
    alarms.clear_alarm(tx, _alarm_key(event))
    saved = repository.save_demand_control(tx, replace(event, disconnected=disconnections))
    change = _disconnection_values(event), _disconnection_values(saved)
    audit.record_change(tx, *change, actor=actor, action="demand_control.disconnected", subject=str(event.id))
    return saved


def editable_disconnections(event_id: int) -> Editable:
    """Return an event's list of disconnected units, as a thing that has a version."""
    return Editable(
        kind="list of disconnected units",
        name=f"for demand control {event_id}",
        lock=lambda tx: repository.get_demand_control(tx, event_id, lock=True),
        read=lambda tx: _disconnection_values(repository.get_demand_control(tx, event_id)),
    )


def _disconnection_values(event: DemandControlEvent) -> audit.Values:
    units = [f"{unit} {iso(start)}/{iso(until)}" for unit, start, until in event.disconnected or ()]
    return {"recorded": event.disconnected is not None, "units": units}


def _validate_disconnections(tx: Transaction, event: DemandControlEvent, entries: Sequence[Disconnection]) -> None:
    if event.until is None:
        raise Refused(f"demand control event {event.id} has not ended", reasons=["in_force"])
    if not event.disconnects:
        raise Refused("a voltage reduction disconnects nothing", reasons=["no_disconnection"])
    registered = register_repository.list_units(tx, {entry.unit for entry in entries})
    for unit, start, until in entries:
        if unit not in registered:
            raise register_repository.no_such_unit(unit)
        if not event.start <= start <= until <= event.until:
            raise Invalid(f"{unit} must go off and come back between {iso(event.start)} and {iso(event.until)}")


def _lock_in_force(tx: Transaction, event_id: int) -> DemandControlEvent:
    if (event := repository.get_demand_control(tx, event_id, lock=True)).until:
        raise Refused(f"demand control event {event.id} has already ended", reasons=["ended"])
    return event


def _publish_stage(tx: Transaction, event: DemandControlEvent, actor: str) -> DemandControlEvent:
    """Report and audit the event's latest stage (Q6.9.3 and Q6.9.4)."""
    stage = event.stages[-1]
    sequence = len(event.stages)
    row = datasets.DemandControlStageRow(
        demand_control_id=_published_id(event),
        instruction_sequence=sequence,
        demand_control_event_flag="L" if stage.method is DemandControlMethod.LOW_FREQUENCY else "I",
        time_from=stage.time,
        affected_dso=stage.dso,
        volume=stage.mw,
        system_management_action_flag=stage.smaf,
    )
    pending_reports.post_event(tx, DATASET, f"{event.id}/{sequence}", [fields.to_record(row)], at=stage.time)
    audit.record(tx, actor=actor, action="demand_control.stage", subject=str(event.id), **stage._asdict())
    return event


def _published_id(event: DemandControlEvent) -> str:
    return f"{event.id:05}"


def _alarm_key(event: DemandControlEvent) -> AlarmKey:
    return AlarmKey(kind=ALARM, subject=f"Demand control {event.id}")
