"""The desk: the merit order, its totals and the batch cards.

Each part is read with `keep`, so every viewer shares it, and a commit rebuilds only the parts that it bears on.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from operator import attrgetter
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import RedirectResponse
from pydantic import Field

from asdp.bm.register import service as register_service
from asdp.console.dependencies import AnyoneOrAgent, Operator, RequestContext, base_path
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragment, Fragments, TimedCache, fragment
from asdp.console.pages import desk_bm, desk_stor
from asdp.console.pages.desk_rows import DeskRow, DeskView, put_rows
from asdp.console.responses import done, page
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until, keep
from asdp.core.jobs.prefetching import prefetch
from asdp.core.schemas import Body, Id
from asdp.market import Markets
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.offers import DEFAULT_HOLD_MINUTES
from asdp.merit_order.rules.survey import Proposal
from asdp.merit_order.service import (
    choose_cards,
    dismiss_batch,
    list_recent_batches,
    prefetch_offers,
    propose_replacement,
)
from asdp.stor.calendar import service as calendar_service
from asdp.time.span import MINUTE, floor_to

router = APIRouter()


class _DismissForm(Body):
    shortfall_mw: Decimal = Field(ge=0, description="The shortfall that the card showed")


@router.get("/")
def desk_page(ctx: AnyoneOrAgent, view: Annotated[DeskView, Query()]) -> Response:
    if ctx.actor.agent:
        return RedirectResponse(f"{base_path(ctx.request)}bm/units", 303)
    values = {"bm_minutes": DEFAULT_HOLD_MINUTES}
    fragments = partial(_put_fragments, ctx, view)
    return page(ctx, "desk.html", fragments=fragments, values=lambda tx: values, alarm_cards=True)


@router.post("/batches/{batch_id}/dismiss")
def dismiss_card(batch_id: Id, ctx: Operator, form: PostedForm) -> Response:
    seen_mw = _DismissForm.model_validate({"shortfall_mw": form["shortfall_mw"]}).shortfall_mw
    ctx.database.commit(dismiss_batch, ctx.markets.offer_sources, batch_id, actor=ctx.actor.name, seen_mw=seen_mw)
    return done("Card dismissed. It comes back if its units lose more MW.")


def _put_fragments(ctx: RequestContext, view: DeskView, tx: Transaction, live: Fragments) -> None:
    party = ctx.actor.party
    stor = keep(tx, desk_stor.read_units, party)
    with_bm = party is None and bool(keep(tx, register_service.first_registered))
    rows = [*desk_bm.list_acceptance_rows(tx), *keep(tx, _list_in_merit_order)] if with_bm else stor.rows
    put_rows(live, rows, view, ctx.actor)
    live.add(*keep(tx, _render_calendar, with_bm))
    live.put("totals", "desk.totals", stor.available, stor.instructed, stor.metered, len(stor.rows), with_bm)
    if with_bm:
        live.add(*_render_bm_totals(ctx.markets, tx))
        prefetch(ctx.database, "desk", partial(_render_bm_totals, ctx.markets))
        prefetch_offers(ctx.database, ctx.markets.offer_sources)
    if party is None:
        summary, cards = keep(tx, _render_cards, ctx.markets, ctx.state.cache, ctx.is_operator)
        live.add(summary)
        live.put_list("batches", cards)


def _render_bm_totals(markets: Markets, tx: Transaction) -> tuple[Fragment, ...]:
    """Return the outlook, the summary and the Slow Reserve held. Between them, they read all of the BM's rows."""
    outlook = keep(tx, desk_bm.render_outlook, markets, desk_stor.get_instructed_mw(tx))
    return outlook, keep(tx, desk_bm.render_summary), keep(tx, desk_bm.render_reserve, markets)


def _list_in_merit_order(tx: Transaction) -> list[DeskRow]:
    """Return the STOR units and the BM's offers, cheapest first. A unit with no price comes last."""
    stor = keep(tx, desk_stor.read_units, None).rows
    priced = [row for row in stor if row.price is not None]
    return sorted([*priced, *keep(tx, desk_bm.list_offer_rows)], key=attrgetter("price")) + stor[len(priced) :]


def _render_calendar(tx: Transaction, with_bm: bool) -> list[Fragment]:
    """Return the present window and the next gate."""
    calendar = calendar_service.get_calendar(tx)
    holds_until(tx)
    window, gates = calendar.window_at(tx.now), calendar.next_gates(tx.now)
    return [fragment("window", "desk.window", window), fragment("gate", "desk.gate", gates, with_bm)]


def _render_cards(
    tx: Transaction, markets: Markets, cache: TimedCache, operator: bool
) -> tuple[Fragment, Sequence[Fragment]]:
    """Return the cards' heading, and a card for each batch with the units that would make up its shortfall."""
    recent = list_recent_batches(tx, markets.offer_sources)
    if not recent:
        holds_until(tx)
    batches = choose_cards(recent)
    rows = keep(tx, desk_stor.read_units, None).by_id if batches else {}
    cards = [
        fragment(f"batch {batch.id}", "batches.card", batch, _replacement(tx, markets, cache, batch), rows, operator)
        for batch in batches
    ]
    return fragment("cardsum", "batches.summary", batches), cards


def _replacement(tx: Transaction, markets: Markets, cache: TimedCache, batch: Batch) -> Proposal | None:
    """Return the units that would make up a batch's shortfall, if it has one."""

    def propose() -> Proposal:
        return propose_replacement(tx, markets.offer_sources, batch)[1]

    if not batch.shortfall_mw:
        return None
    if not batch.need.hold_minutes:
        return propose()
    counting = tuple((view.address, view.acceptance.counts) for view in keep(tx, desk_bm.read_acceptances).views)
    return cache.get(
        tx, (batch.id, batch.shortfall_mw, len(batch.members), floor_to(MINUTE, tx.now), counting), propose
    )
