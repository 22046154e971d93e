"""The Availability page: what each unit has declared for each window, two operational days at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Query, Response

from asdp.console.dependencies import Anyone
from asdp.console.forms import day_or_current
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.paged_lists import DayListView, MacroRow, put_macro_rows
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until, keep
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch.service import Restriction, current_restrictions
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.offer import Award, Declaration, Rejection, WindowOffer, effective_offer, matches_award
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, Span

router = APIRouter()

URGENT_WITHIN = 12 * HOUR
_LACKS = {(True, True): "both", (True, False): "mw", (False, True): "price", (False, False): ""}


class AvailabilityCell(NamedTuple):
    offer: WindowOffer
    lacks: str
    """What has never been declared, and is needed for a dispatch: mw, price, both or nothing."""
    still_open: bool
    """True if what it lacks can still be declared."""
    urgent: bool
    """True if it is still open, and its gate is near."""
    new_day: bool
    awarded_mw: Decimal | None
    """The MW of an award that the declaration does not match."""
    message_id: int | None
    """The last message that was accepted for the window."""
    rejection: Rejection | None


@dataclass
class WindowColumn:
    day: OperationalDay
    window: Window
    new_day: bool
    mw: Decimal = Decimal(0)
    missing: int = 0
    urgent: bool = False

    def add(self, cell: AvailabilityCell) -> None:
        """Add a cell to the column's totals."""
        self.mw += cell.offer.mw if cell.offer.complete and cell.offer.mw else 0
        self.missing += cell.still_open
        self.urgent |= cell.urgent


@router.get("/availability")
def availability_page(ctx: Anyone, view: Annotated[DayListView, Query()]) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        holds_until(tx)
        heading, rows = keep(tx, _read_table, day_or_current(view.day, tx.now), ctx.actor.party)
        live.add(heading)
        put_macro_rows(live, "offers", view, rows)

    def values(tx: Transaction) -> dict[str, object]:
        return {"first": day_or_current(view.day, tx.now), "today": OperationalDay.containing(tx.now)}

    return page(ctx, "availability.html", fragments=fill, values=values)


def _read_table(tx: Transaction, first: OperationalDay, party: str | None) -> tuple[Fragment, list[MacroRow]]:
    """Return the heading, and a row for each unit that is in term on either of two days."""
    holds_until(tx)
    calendar = calendar_service.get_calendar(tx)
    span = Span(first.start, (first + 1).end)
    columns = [
        WindowColumn(day, window, window.start == day.start)
        for day in first.through(first + 1)
        for window in calendar.windows(day)
    ]
    declared = keep(tx, availability_service.declarations_in, span)
    rejected = availability_service.rejections_in(tx, span)
    awards = award_service.current_awards(tx, first, first + 1)
    restrictions = current_restrictions(tx)
    transfers = contract_service.list_transfer_times(tx) if party else {}
    rows = []
    for contract in keep(tx, contract_service.list_contracts, None):
        term = contract.term
        if party not in (None, contract.provider) or not term.overlaps(span):
            continue
        since = transfers.get(contract.id)
        cells: list[AvailabilityCell | None] = []
        for column in columns:
            cell = None
            if column.window.start in term and not (since and column.window.end <= since):
                key = (contract.id, column.window.start)
                award = awards.get((contract.id, column.day))
                cell = _cell(column, declared.get(key, ()), rejected.get(key), award, tx.now)
                column.add(cell)
            cells.append(cell)
        restricted = tuple(kind for kind in Restriction if (contract.id, kind) in restrictions)
        tags = ("missing",) if any(cell and cell.still_open for cell in cells) else ()
        rows.append(MacroRow.of_contract(contract, "availability.row", restricted, tuple(cells), tags, tags=tags))
    gates = (gate for column in columns for gate in (column.window.mw_gate, column.window.price_gate))
    closed = {gate for gate in gates if gate <= tx.now}
    return fragment("heading", "availability.heading", columns, closed, calendar.window_at(tx.now)), rows


def _cell(
    column: WindowColumn,
    declared: Sequence[Declaration],
    rejection: Rejection | None,
    award: Award | None,
    now: datetime,
) -> AvailabilityCell:
    window = column.window
    offer = effective_offer(declared)
    no_mw = offer.mw is None
    no_price = offer.price is None and offer.mw != 0
    lacks = _LACKS[no_mw, no_price]
    too_late = (no_mw and now >= window.mw_gate) or (no_price and now >= window.price_gate)
    still_open = bool(lacks) and not too_late
    gate_is_near = (window.mw_gate if no_mw else window.price_gate) - now <= URGENT_WITHIN
    awarded_mw = None
    if award and not window.optional and not matches_award(offer, award) and (gate_is_near or not lacks):
        awarded_mw = award.mw
    message_id = declared[-1].message_id if declared else None
    urgent = still_open and gate_is_near
    return AvailabilityCell(offer, lacks, still_open, urgent, column.new_day, awarded_mw, message_id, rejection)
