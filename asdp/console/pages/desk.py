"""The desk: the merit order, its totals and the batch cards."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import lru_cache, partial
from heapq import merge
from operator import itemgetter
from typing import NamedTuple

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.bm.register import service as register_service
from asdp.console.dependencies import Anyone, Operator
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragment, Fragments, TimedCache, fragment
from asdp.console.pages.desk_bm import BmDesk
from asdp.console.rendering import epoch_ms
from asdp.console.responses import done, page
from asdp.core.auth.permissions import Actor, Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Body, Id
from asdp.merit_order import cards
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules.need import DEFAULT_HOLD_MINUTES
from asdp.stor.calendar import service as calendar_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import DispatchState, InstructionOutcome
from asdp.stor.rules.readiness import StorUnit, dispatch_blocker
from asdp.time.span import MINUTE

FAILURE_SHOWN_FOR = 30 * MINUTE

_FAILURES: dict[InstructionOutcome | None, str] = {
    InstructionOutcome.TIMED_OUT: "Last START timed out",
    InstructionOutcome.REJECTED: "Last START rejected",
}
_ASTRAY: dict[str | None, str] = {
    StorAlarm.UNDER_DELIVERY: "Under-delivering",
    StorAlarm.UNINSTRUCTED_OUTPUT: "Output with no instruction",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class UnitRow:
    """Rows that are equal look the same, so a row is rendered only when it changes."""

    contract_id: str
    provider: str
    telephone: str
    state: str
    """The API's, but with idle told apart as available or unavailable."""
    mw: Decimal | None
    price: Decimal | None
    wait: tuple[str, datetime] | None
    troubles: tuple[str, ...]
    obstacles: tuple[str, ...]
    unanswered: bool
    locked: bool
    dispatchable: bool
    """Nothing forbids a START. A unit that is running with no instruction can be sent one, but is not available."""
    runs_on: bool
    """It still meters output, although it is past its ramp down or its START failed."""

    @property
    def dispatched(self) -> bool:
        return self.state in (DispatchState.STARTING, DispatchState.RUNNING, DispatchState.STOPPING)


class MeterCell(NamedTuple):
    """Apart from the row, because it changes every 15 s."""

    mw: Decimal | None
    """None once the heartbeat is lost."""
    heard_ms: int | None


def meter_cell(unit: StorUnit) -> MeterCell:
    heartbeat = unit.heartbeat
    heard_ms = epoch_ms(heartbeat.heard_at) if heartbeat.heard_at else None
    return MeterCell(heartbeat.mw if heartbeat.alive(unit.now) else None, heard_ms)


def unit_row(unit: StorUnit, actor: Actor) -> UnitRow:
    active, codes = unit.active_dispatch, [each.code for each in dispatch_blocker.findings(unit)]
    running_on = bool(unit.uninstructed_mw)
    return UnitRow(
        contract_id=unit.contract.id,
        provider=unit.contract.provider,
        telephone=unit.contract.telephone,
        state=unit.state if unit.state != "idle" else "unavailable" if codes or running_on else "available",
        mw=active.mw if active else unit.offer.mw,
        price=active.price if active else unit.offer.price,
        wait=_wait(unit),
        troubles=_troubles(unit, codes),
        obstacles=() if active else _obstacles(unit, codes, actor),
        unanswered=bool(active and active.instruction.pending and active.instruction.delivery_problem),
        dispatchable=not codes,
        locked=unit.error_lock is not None,
        runs_on=running_on
        or (unit.runs_after_its_stop and unit.heartbeat.output_alarm == StorAlarm.UNINSTRUCTED_OUTPUT),
    )


def recent_failure(unit: StorUnit) -> str | None:
    """It can be dispatched again at once, and an operator will want to think twice."""
    last = unit.dispatch
    if last is None or last.state is not DispatchState.FAILED or unit.now - last.started > FAILURE_SHOWN_FOR:
        return None
    return _FAILURES.get(last.instruction.outcome) if last.provider == unit.contract.provider else None


def _wait(unit: StorUnit) -> tuple[str, datetime] | None:
    active = unit.active_dispatch
    if active and active.instruction.pending:
        return None if active.instruction.delivery_problem else ("To confirm", active.instruction.confirm_by)
    if active and unit.now < active.mnzt_end:
        return "MNZT", active.mnzt_end
    return ("Ready in", unit.dispatch_from) if unit.dispatch_from else None


def _troubles(unit: StorUnit, codes: list[str]) -> tuple[str, ...]:
    active = unit.active_dispatch
    found = (
        active and active.instruction.cease and active.instruction.refused and "Cease refused",
        unit.error_lock is not None and f"Locked by {unit.error_lock.replace(';', ', ')}",
        "no_heartbeat" in codes and "out_of_term" not in codes and "No heartbeat",
        _ASTRAY.get(unit.heartbeat.output_alarm),
        recent_failure(unit),
    )
    return tuple(each for each in found if isinstance(each, str))


def _obstacles(unit: StorUnit, codes: list[str], actor: Actor) -> tuple[str, ...]:
    """Those that call for nobody's attention."""
    if "out_of_term" in codes:
        return ("Term not begun" if unit.now < unit.contract.term.start else "Term ended",)
    no_mw = "Withdrawn" if unit.offer.withdrawn else "No MW declared" if unit.offer.mw is None else "Declared 0 MW"
    # An operator's note is for the control room.
    words = {
        "no_mw": no_mw,
        "no_price": "No price",
        "held": f"Held: {unit.hold}" if unit.hold and not actor.party else "Held",
    }
    return tuple(words[code] for code in codes if code in words)


router = APIRouter()


class _Dismissal(Body):
    shortfall_mw: Decimal = Field(ge=0, description="As the card showed it")


@dataclass(frozen=True)
class DeskTotal:
    mw: Decimal
    units: int

    @classmethod
    def of(cls, levels: Sequence[Decimal | None]) -> "DeskTotal":
        return cls(sum(filter(None, levels), Decimal(0)), len(levels))


@router.get("/")
def desk(visit: Anyone) -> Response:
    fill = partial(_fill, actor=visit.actor, kept=visit.site.kept)
    return page(
        visit, "desk.html", changing=fill, fixed=lambda tx: {"bm_minutes": DEFAULT_HOLD_MINUTES}, alarm_cards=True
    )


@router.post("/batches/{batch_id}/dismiss")
def dismiss(batch_id: Id, visit: Operator, form: PostedForm) -> Response:
    seen_mw = _Dismissal.model_validate({"shortfall_mw": form["shortfall_mw"]}).shortfall_mw
    visit.store.commit(cards.dismiss, batch_id, actor=visit.actor.name, seen_mw=seen_mw)
    return done("Card dismissed. It comes back if its units lose more MW.")


def _fill(tx: Transaction, live: Fragments, *, actor: Actor, kept: TimedCache) -> None:
    listed = [unit for unit in dispatch_service.get_units(tx, None) if actor.party in (None, unit.contract.provider)]
    listed.sort(key=_place)
    rows, operator = [unit_row(unit, actor) for unit in listed], actor.has_any((Role.OPERATOR,))
    meters, support = [meter_cell(unit) for unit in listed], actor.has_any((Role.SUPPORT,))
    rendered = (
        live.nested(_row(row, operator, support), _meter(row.contract_id, meter))
        for row, meter in zip(rows, meters, strict=True)
    )
    bm = BmDesk(tx, kept, operator=operator) if actor.party is None and register_service.first_registered(tx) else None
    live.put_list("units", _in_one_order(listed, rendered, bm) if bm else rendered)
    calendar = calendar_service.get_calendar(tx)
    live.put("window", "desk.window", calendar.window_at(tx.now))
    live.put("gate", "desk.gate", calendar.next_gates(tx.now), bool(bm))
    available = DeskTotal.of([row.mw for row in rows if row.state == "available"])
    instructed = DeskTotal.of([row.mw for row in rows if row.dispatched])
    metered = DeskTotal.of([meter.mw for meter in meters if meter.mw is not None])
    live.put("totals", "desk.totals", available, instructed, metered, len(rows), bool(bm))
    if bm:
        outlook = bm.outlook()
        live.put("outlook", "bm_desk.outlook", outlook, bm.position(outlook, instructed.mw), bool(bm.held_to))
        live.put("offers", "bm_desk.summary", bm.rungs, bm.in_progress, list(bm.in_force()))
    if actor.party is None:
        by_id = {row.contract_id: row for row in rows}
        found, shown = cards.shown(tx), []
        live.put("cardsum", "batches.summary", found)
        for batch in found:
            mixed = bm if batch.need.bm_minutes and batch.shortfall_mw else None
            replacement = (
                mixed.replacement(batch, listed) if mixed else merit_order_service.replacement(tx, batch, listed)
            )
            shown.append(fragment(f"batch {batch.id}", "batches.card", batch, replacement, by_id, operator))
        live.put_list("batches", shown)


def _in_one_order(listed: Sequence[StorUnit], rows: Iterable[Fragment], bm: BmDesk) -> list[Fragment]:
    """An acceptance has no one price, so those come first."""
    stor = ((_place(unit)[:2], row) for unit, row in zip(listed, rows, strict=True))
    offers = (((False, price), row) for price, row in bm.offer_rows())
    return [*bm.instruction_rows(), *(row for _, row in merge(stor, offers, key=itemgetter(0)))]


def _place(unit: StorUnit) -> tuple[bool, Decimal, str]:
    """A unit that is dispatched stands at the price that it is being paid."""
    return (False, unit.active_dispatch.price, unit.contract.id) if unit.active_dispatch else unit.merit


@lru_cache(maxsize=20_000)
def _row(row: UnitRow, operator: bool, support: bool) -> Fragment:
    return fragment(f"unit {row.contract_id}", "desk.row", row, operator, support)


@lru_cache(maxsize=20_000)
def _meter(contract_id: str, meter: MeterCell) -> Fragment:
    return fragment(f"meter {contract_id}", "desk.meter", *meter)
