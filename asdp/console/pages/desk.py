"""The desk."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache, partial
from heapq import merge
from operator import itemgetter

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.bm.register.repository import units as bm_units
from asdp.console.bm.on_the_desk import BmDesk
from asdp.console.fragments import Fragment, Fragments, fragment
from asdp.console.kept import Kept
from asdp.console.replies import done, page
from asdp.console.rows import Meter, Row, meter_of, row_of
from asdp.console.visits import Anyone, Operator, Posted
from asdp.core.auth.roles import Actor, Role
from asdp.core.db.database import Transaction
from asdp.core.web.values import Body, Id
from asdp.merit_order import cards
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules.need import DEFAULT_HOLD_MINUTES
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch import units
from asdp.stor.rules.readiness import StorUnit

router = APIRouter()


class _Dismissal(Body):
    shortfall_mw: Decimal = Field(ge=0, description="As the card showed it")


@dataclass(frozen=True)
class Total:
    mw: Decimal
    units: int

    @classmethod
    def of(cls, levels: Sequence[Decimal | None]) -> "Total":
        return cls(sum(filter(None, levels), Decimal(0)), len(levels))


@router.get("/")
def desk(visit: Anyone) -> Response:
    fill = partial(_fill, actor=visit.actor, kept=visit.site.kept)
    return page(
        visit, "desk.html", changing=fill, fixed=lambda tx: {"bm_minutes": DEFAULT_HOLD_MINUTES}, alarm_cards=True
    )


@router.post("/batches/{batch_id}/dismiss")
def dismiss(batch_id: Id, visit: Operator, form: Posted) -> Response:
    seen_mw = _Dismissal.model_validate({"shortfall_mw": form["shortfall_mw"]}).shortfall_mw
    visit.store.commit(cards.dismiss, batch_id, actor=visit.actor.name, seen_mw=seen_mw)
    return done("Card dismissed. It comes back if its units lose more MW.")


def _fill(tx: Transaction, live: Fragments, *, actor: Actor, kept: Kept) -> None:
    listed = [unit for unit in units.these(tx, None) if actor.party in (None, unit.contract.provider)]
    listed.sort(key=_place)
    rows, operator = [row_of(unit, actor) for unit in listed], actor.has_any((Role.OPERATOR,))
    meters, support = [meter_of(unit) for unit in listed], actor.has_any((Role.SUPPORT,))
    rendered = (
        live.nested(_row(row, operator, support), _meter(row.contract_id, meter))
        for row, meter in zip(rows, meters, strict=True)
    )
    bm = BmDesk(tx, kept, operator=operator) if actor.party is None and bm_units.first_registered(tx) else None
    live.put_list("units", _in_one_order(listed, rendered, bm) if bm else rendered)
    calendar = calendar_repository.calendar(tx)
    live.put("window", "desk.window", calendar.window_at(tx.now))
    live.put("gate", "desk.gate", calendar.next_gates(tx.now), bool(bm))
    available = Total.of([row.mw for row in rows if row.state == "available"])
    instructed = Total.of([row.mw for row in rows if row.dispatched])
    metered = Total.of([meter.mw for meter in meters if meter.mw is not None])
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
def _row(row: Row, operator: bool, support: bool) -> Fragment:
    return fragment(f"unit {row.contract_id}", "desk.row", row, operator, support)


@lru_cache(maxsize=20_000)
def _meter(contract_id: str, meter: Meter) -> Fragment:
    return fragment(f"meter {contract_id}", "desk.meter", *meter)
