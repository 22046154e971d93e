"""The desk: the merit order, its totals and the batch cards."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import lru_cache, partial
from heapq import merge
from operator import itemgetter
from typing import NamedTuple

from fastapi import APIRouter, Response
from pydantic import Field

from asdp.bm.register import service as register_service
from asdp.console.dependencies import Anyone, Operator, RequestContext
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.pages.desk_bm import BmDesk
from asdp.console.rendering import epoch_ms
from asdp.console.responses import done, page
from asdp.core.auth.permissions import Actor, Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Body, Id
from asdp.merit_order.rules.offers import DEFAULT_HOLD_MINUTES
from asdp.merit_order.service import dismiss_batch, list_cards, propose_replacement
from asdp.stor.calendar import service as calendar_service
from asdp.stor.offers import service as offer_service
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import DispatchState, InstructionOutcome
from asdp.stor.rules.readiness import StorUnit, dispatch_blocker
from asdp.time.span import MINUTE

router = APIRouter()

FAILURE_SHOWN_FOR = 30 * MINUTE

_FAILURES: dict[InstructionOutcome | None, str] = {
    InstructionOutcome.TIMED_OUT: "Last START timed out",
    InstructionOutcome.REJECTED: "Last START rejected",
}
_OUTPUT_FAULTS: dict[str | None, str] = {
    StorAlarm.UNDER_DELIVERY: "Under-delivering",
    StorAlarm.UNINSTRUCTED_OUTPUT: "Output with no instruction",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class UnitRow:
    """What a STOR unit's row shows. Equal rows look the same, so a row is rendered only when it changes."""

    contract_id: str
    provider: str
    telephone: str
    state: str
    """The state that the API gives, but with idle split into available and unavailable."""
    mw: Decimal | None
    price: Decimal | None
    countdown: tuple[str, datetime] | None
    """What the unit is waiting for, and when that is due."""
    faults: tuple[str, ...]
    blockers: tuple[str, ...]
    """Why it cannot be dispatched, where that needs nobody's attention."""
    unanswered: bool
    locked: bool
    dispatchable: bool
    """True if nothing forbids a START. A unit that runs with no instruction can be sent one, but is not available."""
    runs_on: bool
    """True if it still meters output, although it is past its ramp down or its START failed."""

    @property
    def dispatched(self) -> bool:
        return self.state in (DispatchState.STARTING, DispatchState.RUNNING, DispatchState.STOPPING)


class MeterCell(NamedTuple):
    """A unit's latest reading. It is sent apart from its row, because it changes every 15 s."""

    mw: Decimal | None
    """None once the heartbeat is lost."""
    heard_ms: int | None


def meter_cell(unit: StorUnit) -> MeterCell:
    heartbeat = unit.heartbeat
    heard_ms = epoch_ms(heartbeat.heard_at) if heartbeat.heard_at else None
    return MeterCell(heartbeat.mw if heartbeat.alive(unit.now) else None, heard_ms)


def unit_row(unit: StorUnit, actor: Actor) -> UnitRow:
    active = unit.active_dispatch
    codes = [finding.code for finding in dispatch_blocker.findings(unit)]
    running_on = bool(unit.uninstructed_mw)
    idle_state = "unavailable" if codes or running_on else "available"
    ignores_stop = unit.runs_after_its_stop and unit.heartbeat.output_alarm == StorAlarm.UNINSTRUCTED_OUTPUT
    return UnitRow(
        contract_id=unit.contract.id,
        provider=unit.contract.provider,
        telephone=unit.contract.telephone,
        state=idle_state if unit.state == "idle" else unit.state,
        mw=active.mw if active else unit.offer.mw,
        price=active.price if active else unit.offer.price,
        countdown=_countdown(unit),
        faults=_faults(unit, codes),
        blockers=() if active else _blockers(unit, codes, actor),
        unanswered=bool(active and active.instruction.pending and active.instruction.delivery_problem),
        dispatchable=not codes,
        locked=unit.error_lock is not None,
        runs_on=running_on or ignores_stop,
    )


def recent_failure(unit: StorUnit) -> str | None:
    """Return how the unit's last START failed, if it did so lately. It can be sent another, but may fail again."""
    last = unit.dispatch
    if last is None or last.state is not DispatchState.FAILED or unit.now - last.started > FAILURE_SHOWN_FOR:
        return None
    return _FAILURES.get(last.instruction.outcome) if last.provider == unit.contract.provider else None


def _countdown(unit: StorUnit) -> tuple[str, datetime] | None:
    active = unit.active_dispatch
    if active and active.instruction.pending:
        return None if active.instruction.delivery_problem else ("To confirm", active.instruction.confirm_by)
    if active and unit.now < active.mnzt_end:
        return "MNZT", active.mnzt_end
    return ("Ready in", unit.dispatch_from) if unit.dispatch_from else None


def _faults(unit: StorUnit, codes: list[str]) -> tuple[str, ...]:
    active = unit.active_dispatch
    faults = (
        active and active.instruction.cease and active.instruction.refused and "Cease refused",
        unit.error_lock is not None and f"Locked by {unit.error_lock.replace(';', ', ')}",
        "no_heartbeat" in codes and "out_of_term" not in codes and "No heartbeat",
        _OUTPUT_FAULTS.get(unit.heartbeat.output_alarm),
        recent_failure(unit),
    )
    return tuple(fault for fault in faults if isinstance(fault, str))


def _blockers(unit: StorUnit, codes: list[str], actor: Actor) -> tuple[str, ...]:
    """Return the reasons why a unit cannot be dispatched that need nobody's attention."""
    if "out_of_term" in codes:
        return ("Term not begun" if unit.now < unit.contract.term.start else "Term ended",)
    no_mw = "No MW declared" if unit.offer.mw is None else "Declared 0 MW"
    # An operator's note is for the control room.
    words = {
        "no_mw": "Withdrawn" if unit.offer.withdrawn else no_mw,
        "no_price": "No price",
        "held": f"Held: {unit.hold}" if unit.hold and not actor.party else "Held",
    }
    return tuple(words[code] for code in codes if code in words)


class _DismissForm(Body):
    shortfall_mw: Decimal = Field(ge=0, description="The shortfall that the card showed")


@dataclass(frozen=True)
class DeskTotal:
    mw: Decimal
    units: int

    @classmethod
    def from_levels(cls, levels: Sequence[Decimal | None]) -> "DeskTotal":
        return cls(sum(filter(None, levels), Decimal(0)), len(levels))


@router.get("/")
def desk_page(ctx: Anyone) -> Response:
    values = {"bm_minutes": DEFAULT_HOLD_MINUTES}
    return page(ctx, "desk.html", fragments=partial(_put_fragments, ctx), values=lambda tx: values, alarm_cards=True)


@router.post("/batches/{batch_id}/dismiss")
def dismiss_card(batch_id: Id, ctx: Operator, form: PostedForm) -> Response:
    seen_mw = _DismissForm.model_validate({"shortfall_mw": form["shortfall_mw"]}).shortfall_mw
    ctx.database.commit(dismiss_batch, ctx.markets.offer_sources, batch_id, actor=ctx.actor.name, seen_mw=seen_mw)
    return done("Card dismissed. It comes back if its units lose more MW.")


def _put_fragments(ctx: RequestContext, tx: Transaction, live: Fragments) -> None:
    actor = ctx.actor
    operator = ctx.is_operator
    support = actor.has_any((Role.SUPPORT,))
    units = [unit for unit in offer_service.list_units(tx) if actor.party in (None, unit.contract.provider)]
    units.sort(key=_merit_key)
    rows = [unit_row(unit, actor) for unit in units]
    meters = [meter_cell(unit) for unit in units]
    rendered = (
        live.nested(_render_row(row, operator, support), _render_meter(row.contract_id, meter))
        for row, meter in zip(rows, meters, strict=True)
    )
    with_bm = actor.party is None and register_service.first_registered(tx)
    bm = BmDesk(tx, ctx.markets.offer_sources, ctx.state.cache, operator=operator) if with_bm else None
    live.put_list("units", _in_one_order(units, rendered, bm) if bm else rendered)
    _put_figures(tx, live, rows, meters, bm)
    if actor.party is None:
        _put_cards(ctx, tx, live, rows, bm)


def _put_figures(
    tx: Transaction, live: Fragments, rows: list[UnitRow], meters: list[MeterCell], bm: BmDesk | None
) -> None:
    """Add what is above the merit order: the window, the next gate, the totals and the BM's outlook."""
    calendar = calendar_service.get_calendar(tx)
    live.put("window", "desk.window", calendar.window_at(tx.now))
    live.put("gate", "desk.gate", calendar.next_gates(tx.now), bool(bm))
    available = DeskTotal.from_levels([row.mw for row in rows if row.state == "available"])
    instructed = DeskTotal.from_levels([row.mw for row in rows if row.dispatched])
    metered = DeskTotal.from_levels([meter.mw for meter in meters if meter.mw is not None])
    live.put("totals", "desk.totals", available, instructed, metered, len(rows), bool(bm))
    if bm:
        outlook = bm.outlook()
        live.put("outlook", "desk_bm.outlook", outlook, bm.position(outlook, instructed.mw), bool(bm.limiting_mels))
        live.put("offers", "desk_bm.summary", bm.offers, bm.in_progress, list(bm.notices()))


def _put_cards(ctx: RequestContext, tx: Transaction, live: Fragments, rows: list[UnitRow], bm: BmDesk | None) -> None:
    """Add a card for each batch, with the units that would make up its shortfall."""
    sources = ctx.markets.offer_sources
    rows_by_id = {row.contract_id: row for row in rows}
    batches = list_cards(tx, sources)
    live.put("cardsum", "batches.summary", batches)
    rendered = []
    for batch in batches:
        if not batch.shortfall_mw:
            replacement = None
        elif bm and batch.need.hold_minutes:
            replacement = bm.replacement(batch)
        else:
            _, replacement = propose_replacement(tx, sources, batch)
        rendered.append(fragment(f"batch {batch.id}", "batches.card", batch, replacement, rows_by_id, ctx.is_operator))
    live.put_list("batches", rendered)


def _in_one_order(units: Sequence[StorUnit], rows: Iterable[Fragment], bm: BmDesk) -> list[Fragment]:
    """Return the STOR and BM rows in merit order. An acceptance has no one price, so those come first."""
    stor = ((_merit_key(unit)[:2], row) for unit, row in zip(units, rows, strict=True))
    offers = (((False, price), row) for price, row in bm.offer_rows())
    return [*bm.instruction_rows(), *(row for _, row in merge(stor, offers, key=itemgetter(0)))]


def _merit_key(unit: StorUnit) -> tuple[bool, Decimal, str]:
    """Return a unit's place in the merit order. A dispatched unit stands at the price that it is being paid."""
    return (False, unit.active_dispatch.price, unit.contract.id) if unit.active_dispatch else unit.merit


@lru_cache(maxsize=20_000)
def _render_row(row: UnitRow, operator: bool, support: bool) -> Fragment:
    return fragment(f"unit {row.contract_id}", "desk.row", row, operator, support)


@lru_cache(maxsize=20_000)
def _render_meter(contract_id: str, meter: MeterCell) -> Fragment:
    return fragment(f"meter {contract_id}", "desk.meter", *meter)
