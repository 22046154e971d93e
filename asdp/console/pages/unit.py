"""A unit's page."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response

from asdp.console.fragments import Fragment, Fragments, fragment
from asdp.console.plot import live_plot
from asdp.console.replies import page
from asdp.console.rows import meter_of, row_of
from asdp.console.visits import Anyone
from asdp.core.auth.roles import Actor
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound
from asdp.core.monitoring import message_log
from asdp.core.web.values import Day, Id, Name
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts.repository import contracts
from asdp.stor.dispatch import commands, units
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import Dispatch, InstructionRecord
from asdp.stor.rules.offer import effective_offer
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, Span

router = APIRouter(prefix="/units/{contract_id}")

_DISPATCHES = 10
_MESSAGES = 12
_ALWAYS = datetime(1900, 1, 1, tzinfo=UTC)


@router.get("")
def unit_page(contract_id: Name, visit: Anyone, day: Day | None = None, before: Id | None = None) -> Response:
    actor = visit.actor

    def fill(tx: Transaction, live: Fragments) -> None:
        since, unit = _visible_from(tx, contract_id, actor), units.one(tx, contract_id)
        live.put("status", "unit.status", unit, row_of(unit, actor), meter_of(unit), actor)
        first = OperationalDay(day) if day else OperationalDay.containing(tx.now)
        span = Span(first.start, (first + 1).end)
        declared = [
            each for _, each in availability_repository.starting_in(tx, span, contract_id) if each.received >= since
        ]
        rejected = {
            start: each
            for (_, start), each in availability_repository.rejections_in(tx, span, contract_id).items()
            if each.received >= since
        }
        windows = [
            (window, effective_offer(own), own, rejected.get(window.start))
            for window in calendar_repository.calendar(tx).windows(first)
            + calendar_repository.calendar(tx).windows(first + 1)
            for own in [sorted((it for it in declared if it.window_start == window.start), key=lambda it: it.received)]
        ]
        live.put_list(
            "declarations",
            (fragment(f"window {it[0].start}", "unit.window", *it, tx.now in it[0].span) for it in windows),
        )
        history = [
            it for it in dispatches.history(tx, contract_id, Page(_DISPATCHES, before)) if it[1].started >= since
        ]
        # An operator's reasons are for the control room.
        ceases = commands.cease_notes(tx, contract_id, history[-1][1].started) if history and not actor.party else {}
        live.put_list("dispatches", (_dispatch(tx, *each[1:], ceases) for each in history))
        live.put("older", "unit.older", contract_id, history[-1][0] if len(history) == _DISPATCHES else None)
        logged = message_log.search(tx, Page(_MESSAGES), subject=contract_id, party=actor.party)
        live.put_list("messages", (fragment(f"message {each.id}", "messages.row", each, False) for each in logged))

    return page(
        visit, "unit.html", changing=fill, fixed=lambda tx: {"contract": contracts.get(tx, contract_id), "day": day}
    )


@router.get("/plot")
def plot(
    contract_id: Name, visit: Anyone, day: Day | None = None, hours: Annotated[int, Query(ge=1, le=24)] = 1
) -> Response:
    """An operational day, or the last hours and a little of what is to come."""
    with visit.store.read() as tx:
        since = _visible_from(tx, contract_id, visit.actor)
        span = OperationalDay(day).span if day else Span(tx.now - hours * HOUR, tx.now + hours * HOUR / 4)
        return JSONResponse(live_plot(tx, contract_id, span, visible_from=since))


def _dispatch(
    tx: Transaction, stored: Dispatch, orders: list[InstructionRecord], ceases: Mapping[str, list[str]]
) -> Fragment:
    now = state_machine.apply_time(stored, tx.now)
    noted = zip((each.number for each in orders if each.operators_cease), ceases.get(now.dui, ()), strict=False)
    return fragment(
        now.dui, "unit.dispatch", now, [*orders[:-1], now.instruction], {key: it for key, it in noted if it}
    )


def _visible_from(tx: Transaction, contract_id: str, actor: Actor) -> datetime:
    """A provider sees its own contracts only, and nothing from an earlier holder's time."""
    contract = contracts.find(tx, contract_id)
    if contract is None or actor.party not in (None, contract.provider):
        raise NotFound(f"there is no contract {contract_id!r}")
    return (contracts.transferred_at(tx, contract_id) if actor.party else None) or _ALWAYS
