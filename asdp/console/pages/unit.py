"""A STOR unit's page, its chart, and the dialogs that cease, hold and unlock the unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response
from pydantic import Field

from asdp.console.dependencies import Anyone, Operator, Support
from asdp.console.forms import PostedForm, read_time_field
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.pages.desk import meter_cell, unit_row
from asdp.console.responses import dialog, done, page
from asdp.core.auth.permissions import Actor
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import message_log
from asdp.core.schemas import Body, Day, Id, Name, Text
from asdp.core.web.idempotency import run_once
from asdp.stor.availability import service as availability_service
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering import service as metering_service
from asdp.stor.rules import state_machine
from asdp.stor.rules.calendar import WindowKind
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, InstructionRecord, dispatch_profile
from asdp.stor.rules.offer import effective_offer
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.readiness import cease_blocker
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.metering import filed_periods
from asdp.stor.settlement.service import measurement
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import HOUR, MINUTE, Span, floor_to, subtract_spans

router = APIRouter(prefix="/units/{contract_id}")

_DISPATCHES = 10
_MESSAGES = 12
_ALWAYS = datetime(1900, 1, 1, tzinfo=UTC)


@router.get("")
def unit_page(contract_id: Name, visit: Anyone, day: Day | None = None, before: Id | None = None) -> Response:
    actor = visit.actor

    def fill(tx: Transaction, live: Fragments) -> None:
        since, unit = _visible_from(tx, contract_id, actor), dispatch_service.get_unit(tx, contract_id)
        live.put("status", "unit.status", unit, unit_row(unit, actor), meter_cell(unit), actor)
        first = OperationalDay(day) if day else OperationalDay.containing(tx.now)
        span = Span(first.start, (first + 1).end)
        declared = [
            each for _, each in availability_service.list_declarations(tx, span, contract_id) if each.received >= since
        ]
        rejected = {
            start: each
            for (_, start), each in availability_service.rejections_in(tx, span, contract_id).items()
            if each.received >= since
        }
        windows = [
            (window, effective_offer(own), own, rejected.get(window.start))
            for window in calendar_service.get_calendar(tx).windows(first)
            + calendar_service.get_calendar(tx).windows(first + 1)
            for own in [sorted((it for it in declared if it.window_start == window.start), key=lambda it: it.received)]
        ]
        live.put_list(
            "declarations",
            (fragment(f"window {it[0].start}", "unit.window", *it, tx.now in it[0].span) for it in windows),
        )
        history = [
            it
            for it in dispatch_service.list_history(tx, contract_id, Page(_DISPATCHES, before))
            if it[1].started >= since
        ]
        # An operator's reasons are for the control room.
        ceases = (
            dispatch_service.cease_notes(tx, contract_id, history[-1][1].started) if history and not actor.party else {}
        )
        live.put_list("dispatches", (_dispatch(tx, *each[1:], ceases) for each in history))
        live.put("older", "unit.older", contract_id, history[-1][0] if len(history) == _DISPATCHES else None)
        logged = message_log.search(tx, Page(_MESSAGES), subject=contract_id, party=actor.party)
        live.put_list("messages", (fragment(f"message {each.id}", "messages.row", each, False) for each in logged))

    return page(
        visit,
        "unit.html",
        changing=fill,
        fixed=lambda tx: {"contract": contract_service.get_contract(tx, contract_id), "day": day},
    )


@router.get("/plot")
def unit_chart(
    contract_id: Name, visit: Anyone, day: Day | None = None, hours: Annotated[int, Query(ge=1, le=24)] = 1
) -> Response:
    """An operational day, or the last hours and a little of what is to come."""
    with visit.store.read() as tx:
        since = _visible_from(tx, contract_id, visit.actor)
        span = OperationalDay(day).span if day else Span(tx.now - hours * HOUR, tx.now + hours * HOUR / 4)
        return JSONResponse(live_chart(tx, contract_id, span, visible_from=since))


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
    contract = contract_service.find_contract(tx, contract_id)
    if contract is None or actor.party not in (None, contract.provider):
        raise NotFound(f"there is no contract {contract_id!r}")
    return (contract_service.transferred_at(tx, contract_id) if actor.party else None) or _ALWAYS


class _Noted(Body):
    note: Text = ""


class _Cease(_Noted):
    kind: Literal["normal", "emergency", "manual"]
    dui: Text
    key: Text


class _Call(_Noted):
    outcome: Literal["accepted", "rejected"]
    dui: Text
    order: Annotated[int, Field(ge=1)]


@router.get("/cease")
def cease_dialog(contract_id: Name, visit: Operator) -> Response:
    unit = visit.store.query(dispatch_service.get_unit, contract_id)
    if finding := cease_blocker(unit, CeaseKind.MANUAL):
        raise Refused(f"{contract_id} cannot be ceased: {finding.why}", reasons=[finding.code])
    return dialog("cease", unit=unit)


@router.post("/cease")
def cease(contract_id: Name, visit: Operator, form: PostedForm) -> Response:
    given, name = _Cease.model_validate(form.filled("kind", "note", "dui", "key")), visit.actor.name
    if given.kind != "normal" and not given.note:
        raise Invalid(f"give a reason for the {given.kind} cease")
    with visit.store.write() as tx:

        def command() -> str:
            dispatch_service.require_unchanged(tx, contract_id, dui=given.dui)
            return dispatch_service.cease(tx, contract_id, CeaseKind(given.kind), actor=name, note=given.note)

        run_once(tx, command, actor=name, key=given.key, request=f"{given.kind} cease {contract_id}")
    return done(f"STOP sent to {contract_id}: {given.kind} cease.")


@router.get("/call")
def call_dialog(contract_id: Name, visit: Operator) -> Response:
    unit = visit.store.query(dispatch_service.get_unit, contract_id)
    if not unit.awaits_answer:
        raise Refused(f"{contract_id} has no instruction awaiting an answer", reasons=["no_pending_instruction"])
    return dialog("record_call", unit=unit, lost=visit.store.query(dispatch_service.lost_stop_spans, unit.dispatch))


@router.post("/call")
def record_call(contract_id: Name, visit: Operator, form: PostedForm) -> Response:
    given = _Call.model_validate(form.filled("outcome", "note", "dui", "order"))
    ceased_at = read_time_field(form, "ceased_at") if form["ceased_at"] else None
    with visit.store.write() as tx:
        dispatch_service.require_unchanged(tx, contract_id, dui=given.dui, order=given.order)
        accepted = given.outcome == "accepted"
        dispatch_service.record_call(
            tx, contract_id, accepted=accepted, actor=visit.actor.name, note=given.note, ceased_at=ceased_at
        )
    return done(f"Recorded: {contract_id} {given.outcome} the instruction.")


@router.get("/hold")
def hold_dialog(contract_id: Name, visit: Operator) -> Response:
    return dialog("hold", unit=visit.store.query(dispatch_service.get_unit, contract_id))


@router.post("/hold")
def hold(contract_id: Name, visit: Operator, form: PostedForm) -> Response:
    visit.store.commit(dispatch_service.hold, contract_id, actor=visit.actor.name, note=_note(form))
    return done(f"{contract_id} is held.")


@router.post("/release")
def release(contract_id: Name, visit: Operator, form: PostedForm) -> Response:
    visit.store.commit(dispatch_service.release, contract_id, actor=visit.actor.name, note=_note(form))
    return done(f"{contract_id} is back in the merit order.")


@router.get("/clear-error")
def clear_error_dialog(contract_id: Name, visit: Support) -> Response:
    return dialog("clear_error", unit=visit.store.query(dispatch_service.get_unit, contract_id))


@router.post("/clear-error")
def clear_error(contract_id: Name, visit: Support, form: PostedForm) -> Response:
    visit.store.commit(dispatch_service.clear_error, contract_id, actor=visit.actor.name, note=_note(form))
    return done(f"{contract_id} is unlocked.")


def _note(form: PostedForm) -> str:
    return _Noted.model_validate(form.filled("note")).note


def live_chart(tx: Transaction, contract_id: str, span: Span, *, visible_from: datetime) -> dict[str, object]:
    """Return a plot of real-time readings. Nothing that happened before `visible_from` is in it."""
    ticks = Span(floor_to(PARAMETERS.reading_interval, span.start), span.end).every(PARAMETERS.reading_interval)
    metered = metering_service.get_readings(tx, contract_id, Span(max(span.start, visible_from), span.end))
    given = [
        (state_machine.apply_time(each, tx.now), orders)
        for each, orders in dispatch_service.list_around(tx, contract_id, span)
        if each.started >= visible_from
    ]
    windows = _windows(tx, contract_id, span, visible_from)
    return _plot(tx, span, {tick: metered.get(tick) for tick in ticks}, given, windows)


def settled_chart(tx: Transaction, account: ContractDay) -> dict[str, object]:
    """Return a plot of what an account was worked out from: the minutes round its dispatches, if it had any.

    Nothing that has been learnt since a run was made is in the plot of that run's account.
    """
    contract_id, half_hour = account.contract_id, SETTLEMENT_PERIOD
    own = Span(account.span_of(account.periods[0]).start, account.span_of(account.periods[-1]).end)
    busy = [account.span_of(each) for each in account.periods if each.shares]
    span = Span(busy[0].start - half_hour, busy[-1].end + half_hour).within(own) if busy else own
    held = contract_service.get_history(tx, contract_id)
    windows = _windows(tx, contract_id, span, held.versions[0].since, account.firm_windows)
    return _plot(tx, span, _as_metered(tx, account, held, span), _as_instructed(tx, account, span), windows)


def _as_metered(
    tx: Transaction, account: ContractDay, held: ContractHistory, span: Span
) -> dict[datetime, Decimal | None]:
    """Return each minute's mean, at the middle of the minute, from the files and readings that an account used."""
    day = SettlementDay(account.settlement_date)
    excerpt = measurement.read_files(tx, day.span, {account.contract_id: held}, account.file_versions)[
        account.contract_id
    ]
    filed, means = filed_periods(excerpt.mw[1:]), dict[datetime, Decimal | None]()
    for period in account.periods:
        own = filed[period.number - 1]
        values = own.means if own else account.real_time.get(period.number, ())
        means.update(zip(account.span_of(period).every(MINUTE), values, strict=False))
    return {minute + MINUTE / 2: means.get(minute) for minute in span.every(MINUTE)}


def _as_instructed(tx: Transaction, account: ContractDay, span: Span) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    """Return the dispatches that are in an account, as they stood when it was worked out."""
    paid = {share.dui for period in account.periods for share in period.shares}
    ceased = {each.dui: each.ceased for each in account.performances}
    found = []
    for stored, orders in dispatch_service.list_around(tx, account.contract_id, span):
        if stored.dui in paid or stored.dui in ceased:
            then = ceased.get(stored.dui, state_machine.apply_time(stored, tx.now).ceased)
            found.append((replace(stored, start_accepted=stored.dui in paid, ceased=then), orders))
    return found


def _windows(
    tx: Transaction, contract_id: str, span: Span, visible_from: datetime, firm: Sequence[Span] | None = None
) -> list[dict[str, object]]:
    """Return each window with its declared MW. `firm` stands in for the calendar's firm windows."""
    if firm is None:
        firm = [each.span for each in calendar_service.get_calendar(tx).firm_windows(span)]
    optional = [each for day in OperationalDay.touching(span) for each in subtract_spans([day.span], firm)]
    return [
        {
            "start": each.start.timestamp(),
            "end": each.end.timestamp(),
            "kind": WindowKind.FIRM if each in firm else WindowKind.OPTIONAL,
            "mw": float(
                (each.end > visible_from and availability_service.get_offer(tx, contract_id, each.start).mw) or 0
            ),
        }
        for each in sorted([*firm, *optional])
        if each.overlaps(span)
    ]


def _plot(
    tx: Transaction,
    span: Span,
    metered: Mapping[datetime, Decimal | None],
    given: Sequence[tuple[Dispatch, list[InstructionRecord]]],
    windows: list[dict[str, object]],
) -> dict[str, object]:
    ticks = list(metered)
    instructed = [0.0] * len(ticks)
    for power in (dispatch_profile(each) for each, _ in given if each.start_accepted):
        for place, tick in enumerate(ticks):
            if power.rises < tick and (power.at_zero is None or tick < power.at_zero):
                instructed[place] = max(instructed[place], round(power.mw_at(tick), 3))
    return {
        "now": tx.now.timestamp(),
        "times": [tick.timestamp() for tick in ticks],
        "metered": [None if mw is None else float(mw) for mw in metered.values()],
        "instructed": instructed,
        "windows": windows,
        "instructions": [
            {"time": order.stamp.timestamp(), "label": order.action}
            for _, orders in given
            for order in orders
            if order.stamp in span
        ],
    }
