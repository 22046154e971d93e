"""Units against windows, two operational days at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.dependencies import Anyone
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.schemas import Day
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.dispatch.service import Restriction
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.offer import Award, Declaration, Rejection, WindowOffer, effective_offer, matches_award
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, Span

router = APIRouter()

URGENT_WITHIN = 12 * HOUR


class AvailabilityCell(NamedTuple):
    offer: WindowOffer
    lacks: str
    """What stops it being dispatched that was never declared."""
    still_open: bool
    """What it lacks can still be sent."""
    urgent: bool
    """And its gate is near."""
    new_day: bool
    awarded_mw: Decimal | None
    """Where it has an award that it has not declared."""
    message_id: int | None
    """The last message that was accepted for it."""
    rejection: Rejection | None


@dataclass
class WindowColumn:
    day: OperationalDay
    window: Window
    new_day: bool
    mw: Decimal = Decimal(0)
    missing: int = 0
    urgent: bool = False


@router.get("/availability")
def availability_page(visit: Anyone, day: Day | None = None) -> Response:
    def first_day(tx: Transaction) -> OperationalDay:
        return OperationalDay(day) if day else OperationalDay.containing(tx.now)

    return page(
        visit,
        "availability.html",
        changing=lambda tx, live: _fill(tx, live, first_day(tx), visit.actor.party),
        fixed=lambda tx: {"first": first_day(tx), "today": OperationalDay.containing(tx.now)},
    )


def _fill(tx: Transaction, live: Fragments, first: OperationalDay, party: str | None) -> None:
    calendar, span = calendar_service.get_calendar(tx), Span(first.start, (first + 1).end)
    columns = [
        WindowColumn(day, window, window.start == day.start)
        for day in first.through(first + 1)
        for window in calendar.windows(day)
    ]
    declared, rejected = availability_service.declarations_in(tx, span), availability_service.rejections_in(tx, span)
    awarded, restricted, rows = (
        award_service.current_awards(tx, first, first + 1),
        dispatch_service.current_restrictions(tx),
        [],
    )
    for contract in contract_service.list_contracts(tx):
        term = contract.term
        if party in (None, contract.provider) and term.start < span.end and span.start < term.end:
            since = contract_service.transferred_at(tx, contract.id) if party else None
            cells = tuple(
                _count(
                    column,
                    declared.get((contract.id, column.window.start), ()),
                    rejected.get((contract.id, column.window.start)),
                    awarded.get((contract.id, column.day)),
                    tx,
                )
                if column.window.start in term and not (since and column.window.end <= since)
                else None
                for column in columns
            )
            standing_restrictions = tuple(each for each in Restriction if (contract.id, each) in restricted)
            rows.append(_rendered(contract.id, contract.provider, standing_restrictions, cells))
    live.put_list("offers", rows)
    closed = {gate for it in columns for gate in (it.window.mw_gate, it.window.price_gate) if gate <= tx.now}
    live.put("heading", "availability.heading", columns, closed, calendar.window_at(tx.now))


def _count(
    column: WindowColumn,
    declared: Sequence[Declaration],
    rejection: Rejection | None,
    award: Award | None,
    tx: Transaction,
) -> AvailabilityCell:
    """Its cell, having added it to its column's totals."""
    offer, message_id = effective_offer(declared), declared[-1].message_id if declared else None
    no_mw, no_price = offer.mw is None, offer.price is None and offer.mw != 0
    too_late = (no_mw and tx.now >= column.window.mw_gate) or (no_price and tx.now >= column.window.price_gate)
    lacks = "both" if no_mw and no_price else "mw" if no_mw else "price" if no_price else ""
    still_open, gate = bool(lacks) and not too_late, column.window.mw_gate if no_mw else column.window.price_gate
    near = gate - tx.now <= URGENT_WITHIN
    urgent, unmet = still_open and near, award and not column.window.optional and not matches_award(offer, award)
    awarded_mw = award.mw if award and unmet and (near or not lacks) else None
    cell = AvailabilityCell(offer, lacks, still_open, urgent, column.new_day, awarded_mw, message_id, rejection)
    column.urgent |= cell.urgent
    column.mw += offer.mw if offer.complete and offer.mw else 0
    column.missing += cell.still_open
    return cell


@lru_cache(maxsize=10_000)
def _rendered(
    contract_id: str, provider: str, restricted: tuple[Restriction, ...], cells: tuple[AvailabilityCell | None, ...]
) -> Fragment:
    return fragment(f"offers {contract_id}", "availability.row", contract_id, provider, restricted, cells)
