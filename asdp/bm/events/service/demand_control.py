"""Record demand control, and tell the BMRA (Q6.9) and the CDCA (Q6.2A)."""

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
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.text import iso

DATASET, DISCONNECTIONS = "DCI", "DISCONNECTED_BM_UNITS"
ALARM = "bm_disconnections_due"
MAX_STAGES = 100


def record(tx: Transaction, stage: DemandControlStage, *, actor: str) -> DemandControlEvent:
    past_time(tx, stage.time)
    return _staged(tx, repository.create_demand_control(tx, stage), actor)


def add_stage(tx: Transaction, event_id: int, stage: DemandControlStage, *, actor: str) -> DemandControlEvent:
    held = _in_force(tx, event_id)
    past_time(tx, stage.time, since=held.stages[-1].time)
    if len(held.stages) >= MAX_STAGES:
        raise Refused(f"an event has at most {MAX_STAGES} stages", reasons=["too_many_stages"])
    return _staged(tx, repository.save_demand_control(tx, replace(held, stages=[*held.stages, stage])), actor)


def end(tx: Transaction, event_id: int, at: datetime | None, *, actor: str) -> DemandControlEvent:
    """Q6.9.5, with a row for each impacted period."""
    held = _in_force(tx, event_id)
    held = repository.save_demand_control(tx, replace(held, until=past_time(tx, at, since=held.stages[-1].time)))
    rows = [
        {
            "demandControlId": _number(held),
            "timeFrom": held.start,
            "timeTo": held.until,
            "settlementDate": (day := SettlementDay.containing(period)).date,
            "settlementPeriod": day.period_number(period),
        }
        for period in held.impacted_periods(tx.now)
    ]
    pending_reports.post_event(tx, DATASET, f"{held.id}/end", rows, at=held.until)
    if held.disconnects:
        why = (
            f"Record the BM units that it disconnected, or that there were none. The CDCA is due them by {held.cdca_by}"
        )
        alarms.raise_alarm(tx, _cause(held), why, party="", severity=Severity.WARNING)
    audit.record(tx, actor=actor, action="demand_control.end", subject=str(held.id), until=held.until)
    return held


def set_disconnections(
    tx: Transaction, event_id: int, named: Sequence[Disconnection], *, actor: str
) -> DemandControlEvent:
    """The whole list, in place of any before it."""
    held = repository.get_demand_control(tx, event_id, lock=True)
    if held.until is None:
        raise Refused(f"demand control event {held.id} has not ended", reasons=["in_force"])
    if not held.disconnects:
        raise Refused("a voltage reduction disconnects nothing", reasons=["no_disconnection"])
    for each in named:
        register_repository.get_unit(tx, each.unit)
        if not held.start <= each.start <= each.until <= held.until:
            raise Invalid(f"{each.unit} must go off and come back between {iso(held.start)} and {iso(held.until)}")
    dropped = (each for each in held.disconnected or () if each not in named)
    consequences.declare(
        tx,
        lambda: (
            f"{it.unit}'s entry from {iso(it.start)} to {iso(it.until)} is taken off the CDCA's list." for it in dropped
        ),
    )
    rows = [
        {"demandControlId": _number(held), "nationalGridBmUnit": unit, "timeFrom": start, "timeTo": until}
        for unit, start, until in named
    ]
    if list(named) != list(held.disconnected or ()):
        pending_reports.post_event(tx, DISCONNECTIONS, str(held.id), rows, at=held.until)
    alarms.clear_alarm(tx, _cause(held))
    thing = editable_disconnections(held.id)
    with audited(tx, thing, actor=actor, action="demand_control.disconnected", subject=str(held.id)):
        return repository.save_demand_control(tx, replace(held, disconnected=named))


def _in_force(tx: Transaction, event_id: int) -> DemandControlEvent:
    if (held := repository.get_demand_control(tx, event_id, lock=True)).until:
        raise Refused(f"demand control event {held.id} has already ended", reasons=["ended"])
    return held


def _staged(tx: Transaction, held: DemandControlEvent, actor: str) -> DemandControlEvent:
    """Q6.9.3 and Q6.9.4."""
    stage, sequence = held.stages[-1], len(held.stages)
    row = {
        "demandControlId": _number(held),
        "instructionSequence": sequence,
        "demandControlEventFlag": "L" if stage.method is DemandControlMethod.LOW_FREQUENCY else "I",
        "timeFrom": stage.time,
        "affectedDso": stage.dso,
        "volume": stage.mw,
        "systemManagementActionFlag": stage.smaf,
    }
    pending_reports.post_event(tx, DATASET, f"{held.id}/{sequence}", [row], at=stage.time)
    audit.record(tx, actor=actor, action="demand_control.stage", subject=str(held.id), **stage._asdict())
    return held


def _number(event: DemandControlEvent) -> str:
    return f"{event.id:05}"


def _cause(event: DemandControlEvent) -> AlarmKey:
    return AlarmKey(kind=ALARM, subject=f"Demand control {event.id}")


def editable_disconnections(event_id: int) -> Editable:
    def read(tx: Transaction) -> dict[str, object]:
        named = repository.get_demand_control(tx, event_id).disconnected
        listed = [f"{each.unit} {iso(each.start)}/{iso(each.until)}" for each in named or ()]
        return {"recorded": named is not None, "units": listed}

    return Editable(
        kind="list of disconnected units",
        name=f"for demand control {event_id}",
        lock=lambda tx: repository.get_demand_control(tx, event_id, lock=True),
        read=read,
    )
