"""The desk."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.fragments import Fragment, Fragments, fragment
from asdp.console.replies import page
from asdp.console.rows import Meter, Row, meter_of, row_of
from asdp.console.visits import Anyone
from asdp.core.database import Transaction
from asdp.core.roles import Actor, Role
from asdp.needs import batches, meeting
from asdp.needs.rules.batch import Batch
from asdp.stor import units
from asdp.stor.rules.readiness import Unit
from asdp.stor.store import seasons
from asdp.time.span import MINUTE

router = APIRouter()

BATCHES_SHOWN_FOR = 30 * MINUTE

_BATCHES_READ = 100
_MET_SHOWN = 6


@dataclass(frozen=True)
class Total:
    mw: Decimal
    units: int

    @classmethod
    def of(cls, levels: Sequence[Decimal | None]) -> "Total":
        return cls(sum(filter(None, levels), Decimal(0)), len(levels))


@router.get("/")
def desk(visit: Anyone) -> Response:
    return page(visit, "desk.html", changing=lambda tx, live: _fill(tx, live, visit.actor), alarm_cards=True)


def _fill(tx: Transaction, live: Fragments, actor: Actor) -> None:
    listed = [unit for unit in units.these(tx, None) if actor.party in (None, unit.contract.provider)]
    listed.sort(key=_place)
    rows, operator = [row_of(unit, actor) for unit in listed], actor.has_any((Role.OPERATOR,))
    meters, support = [meter_of(unit) for unit in listed], actor.has_any((Role.SUPPORT,))
    rendered = (
        live.nested(_row(row, operator, support), _meter(row.contract_id, meter))
        for row, meter in zip(rows, meters, strict=True)
    )
    live.put_list("units", rendered)
    calendar = seasons.calendar(tx)
    live.put("window", "desk.window", calendar.window_at(tx.now))
    live.put("gate", "desk.gate", calendar.next_gates(tx.now))
    available = Total.of([row.mw for row in rows if row.state == "available"])
    instructed = Total.of([row.mw for row in rows if row.dispatched])
    metered = Total.of([meter.mw for meter in meters if meter.mw is not None])
    live.put("totals", "desk.totals", available, instructed, metered, len(rows))
    if actor.party is None:
        telephones = {row.contract_id: row.telephone for row in rows}
        cards = (
            fragment(
                f"batch {batch.id}", "desk.batch", batch, meeting.replacement(tx, batch, listed), telephones, operator
            )
            for batch in _batches(tx)
        )
        live.put_list("batches", cards)


def _place(unit: Unit) -> tuple[bool, Decimal, str]:
    """A unit that is dispatched stands at the price that it is being paid."""
    return (False, unit.active_dispatch.price, unit.contract.id) if unit.active_dispatch else unit.merit


def _batches(tx: Transaction) -> list[Batch]:
    """Those that are not yet met, and then the latest of the rest."""
    recent = batches.sent_since(tx, tx.now - BATCHES_SHOWN_FOR, limit=_BATCHES_READ)
    return [each for each in recent if not each.met] + [each for each in recent if each.met][:_MET_SHOWN]


@lru_cache(maxsize=20_000)
def _row(row: Row, operator: bool, support: bool) -> Fragment:
    return fragment(f"unit {row.contract_id}", "desk.row", row, operator, support)


@lru_cache(maxsize=20_000)
def _meter(contract_id: str, meter: Meter) -> Fragment:
    return fragment(f"meter {contract_id}", "desk.meter", *meter)
