"""A STOR unit's page, its chart, and the dialogs that cease, hold and unlock the unit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Query, Response
from pydantic import Field

from asdp.console.charts import Chart, ChartLine, ChartMark, ChartPoint, ChartRange
from asdp.console.dependencies import Anyone, Operator, Support
from asdp.console.forms import NoteForm, PostedForm, day_or_current, read_time_field
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.pages.desk_stor import meter_cell, unit_row
from asdp.console.responses import chart_response, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import message_log
from asdp.core.schemas import Day, Id, Name, Text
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
from asdp.stor.settlement.service import measurement
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import HOUR, MINUTE, Span, floor_to, subtract_spans

router = APIRouter(prefix="/units/{contract_id}")

_DISPATCHES_SHOWN = 10
_MESSAGES_SHOWN = 12
_BRIDGED_S = 135
"""The chart's line is drawn through a few missed readings. A lost heartbeat leaves a gap."""

_DispatchHistory = tuple[Dispatch, list[InstructionRecord]]


@router.get("")
def unit_page(contract_id: Name, ctx: Anyone, day: Day | None = None, before: Id | None = None) -> Response:
    actor = ctx.actor

    def fill(tx: Transaction, live: Fragments) -> None:
        since = contract_service.visible_from(tx, contract_id, actor.party)
        unit = dispatch_service.get_unit(tx, contract_id)
        live.put("status", "unit.status", unit, unit_row(unit, actor.party), meter_cell(unit), actor)
        live.put_list("declarations", _window_rows(tx, contract_id, day_or_current(day, tx.now), since))
        _put_dispatches(tx, live, contract_id, before, since, with_reasons=not actor.party)
        messages = message_log.search(tx, Page(_MESSAGES_SHOWN), subject=contract_id, seen_by=actor.party)
        live.put_list("messages", (fragment(f"message {entry.id}", "messages.row", entry, False) for entry in messages))

    def values(tx: Transaction) -> dict[str, object]:
        return {"contract": contract_service.get_contract(tx, contract_id), "day": day}

    return page(ctx, "unit.html", fragments=fill, values=values)


@router.get("/plot")
def unit_chart(
    contract_id: Name, ctx: Anyone, day: Day | None = None, hours: Annotated[int, Query(ge=1, le=24)] = 1
) -> Response:
    """Return the chart of an operational day, or of the last hours and a little of what is to come."""
    with ctx.database.read() as tx:
        since = contract_service.visible_from(tx, contract_id, ctx.actor.party)
        span = OperationalDay(day).span if day else Span(tx.now - hours * HOUR, tx.now + hours * HOUR / 4)
        return chart_response(_live_chart(tx, contract_id, span, visible_from=since))


def _window_rows(tx: Transaction, contract_id: str, first: OperationalDay, since: datetime) -> Iterable[Fragment]:
    """Yield a row for each window of two days, with what has been declared for it from `since` on."""
    span = Span(first.start, (first + 1).end)
    declared = [declaration for _, declaration in availability_service.list_declarations(tx, span, contract_id)]
    declared = sorted((item for item in declared if item.received >= since), key=lambda item: item.received)
    rejections = availability_service.rejections_in(tx, span, contract_id)
    calendar = calendar_service.get_calendar(tx)
    for window in calendar.windows(first) + calendar.windows(first + 1):
        declarations = [declaration for declaration in declared if declaration.window_start == window.start]
        rejection = rejections.get((contract_id, window.start))
        if rejection and rejection.received < since:
            rejection = None
        offer = effective_offer(declarations)
        key = f"window {window.start}"
        yield fragment(key, "unit.window", window, offer, declarations, rejection, tx.now in window.span)


def _put_dispatches(
    tx: Transaction, live: Fragments, contract_id: str, before: int | None, since: datetime, *, with_reasons: bool
) -> None:
    """Add a page of the unit's dispatches. An operator's reasons for ceasing are only for the control room."""
    rows = dispatch_service.list_history(tx, contract_id, Page(_DISPATCHES_SHOWN, before))
    history = {number: (dispatch, records) for number, dispatch, records in rows if dispatch.started >= since}
    notes: Mapping[str, list[str]] = {}
    if history and with_reasons:
        oldest, _ = history[min(history)]
        notes = dispatch_service.cease_notes(tx, contract_id, oldest.started)
    live.put_list("dispatches", (_dispatch_row(tx, dispatch, records, notes) for dispatch, records in history.values()))
    live.put("older", "unit.older_link", contract_id, min(history) if len(history) == _DISPATCHES_SHOWN else None)


def _dispatch_row(
    tx: Transaction, stored: Dispatch, records: list[InstructionRecord], cease_notes: Mapping[str, list[str]]
) -> Fragment:
    dispatch = state_machine.apply_time(stored, tx.now)
    ceases = (record.number for record in records if record.operators_cease)
    reasons = {number: note for number, note in zip(ceases, cease_notes.get(dispatch.dui, ()), strict=False) if note}
    return fragment(dispatch.dui, "unit.dispatch", dispatch, [*records[:-1], dispatch.instruction], reasons)


class _CeaseForm(NoteForm):
    kind: Literal["normal", "emergency", "manual"]
    dui: Text
    key: Text


class _CallForm(NoteForm):
    outcome: Literal["accepted", "rejected"]
    dui: Text
    order: Annotated[int, Field(ge=1)]


@router.get("/cease")
def cease_dialog(contract_id: Name, ctx: Operator) -> Response:
    unit = ctx.database.query(dispatch_service.get_unit, contract_id)
    if finding := cease_blocker(unit, CeaseKind.MANUAL):
        raise Refused(f"{contract_id} cannot be ceased: {finding.why}", reasons=[finding.code])
    return dialog("cease", unit=unit)


@router.post("/cease")
def cease(contract_id: Name, ctx: Operator, form: PostedForm) -> Response:
    body = form.parse(_CeaseForm)
    actor = ctx.actor.name
    if body.kind != "normal" and not body.note:
        raise Invalid(f"give a reason for the {body.kind} cease")
    with ctx.database.write() as tx:

        def command() -> str:
            dispatch_service.require_unchanged(tx, contract_id, dui=body.dui)
            return dispatch_service.cease(tx, contract_id, CeaseKind(body.kind), actor=actor, note=body.note)

        run_once(tx, command, actor=actor, key=body.key, request=f"{body.kind} cease {contract_id}", keep_refusal=False)
    return done(f"STOP sent to {contract_id}: {body.kind} cease.")


@router.get("/call")
def call_dialog(contract_id: Name, ctx: Operator) -> Response:
    unit = ctx.database.query(dispatch_service.get_unit, contract_id)
    if not unit.awaits_answer:
        raise Refused(f"{contract_id} has no instruction awaiting an answer", reasons=["no_pending_instruction"])
    return dialog("record_call", unit=unit, lost=ctx.database.query(dispatch_service.lost_stop_spans, unit.dispatch))


@router.post("/call")
def record_call(contract_id: Name, ctx: Operator, form: PostedForm) -> Response:
    body = form.parse(_CallForm)
    ceased_at = read_time_field(form, "ceased_at") if form["ceased_at"] else None
    with ctx.database.write() as tx:
        dispatch_service.require_unchanged(tx, contract_id, dui=body.dui, order=body.order)
        accepted = body.outcome == "accepted"
        dispatch_service.record_call(
            tx, contract_id, accepted=accepted, actor=ctx.actor.name, note=body.note, ceased_at=ceased_at
        )
    return done(f"Recorded: {contract_id} {body.outcome} the instruction.")


@router.get("/hold")
def hold_dialog(contract_id: Name, ctx: Operator) -> Response:
    return dialog("hold", unit=ctx.database.query(dispatch_service.get_unit, contract_id))


@router.post("/hold")
def hold(contract_id: Name, ctx: Operator, form: PostedForm) -> Response:
    ctx.database.commit(dispatch_service.hold, contract_id, actor=ctx.actor.name, note=form.note)
    return done(f"{contract_id} is held.")


@router.post("/release")
def release(contract_id: Name, ctx: Operator, form: PostedForm) -> Response:
    ctx.database.commit(dispatch_service.release, contract_id, actor=ctx.actor.name, note=form.note)
    return done(f"{contract_id} is back in the merit order.")


@router.get("/clear-error")
def clear_error_dialog(contract_id: Name, ctx: Support) -> Response:
    return dialog("clear_error", unit=ctx.database.query(dispatch_service.get_unit, contract_id))


@router.post("/clear-error")
def clear_error(contract_id: Name, ctx: Support, form: PostedForm) -> Response:
    ctx.database.commit(dispatch_service.clear_error, contract_id, actor=ctx.actor.name, note=form.note)
    return done(f"{contract_id} is unlocked.")


class _DeclaredWindow(NamedTuple):
    span: Span
    kind: WindowKind
    mw: Decimal


def _live_chart(tx: Transaction, contract_id: str, span: Span, *, visible_from: datetime) -> Chart:
    """Return a chart of real-time readings. Nothing that happened before `visible_from` is in it."""
    ticks = Span(floor_to(PARAMETERS.reading_interval, span.start), span.end).every(PARAMETERS.reading_interval)
    readings = metering_service.get_readings(tx, contract_id, Span(max(span.start, visible_from), span.end))
    dispatches = [
        (state_machine.apply_time(dispatch, tx.now), records)
        for dispatch, records in dispatch_service.list_around(tx, contract_id, span)
        if dispatch.started >= visible_from
    ]
    windows = _declared_windows(tx, contract_id, span, visible_from)
    description = "Metered and instructed MW over time. The same instructions are listed under Dispatches."
    return _chart(description, tx.now, span, {tick: readings.get(tick) for tick in ticks}, dispatches, windows)


def settled_chart(tx: Transaction, day: ContractDay) -> Chart:
    """Return a chart of what a contract's day was settled from: the minutes round its dispatches, if it had any.

    For a day in a settlement run, the chart has nothing that has been learnt since the run was made.
    """
    span = Span(day.span_of(day.periods[0]).start, day.span_of(day.periods[-1]).end)
    if dispatched := [day.span_of(period) for period in day.periods if period.shares]:
        span = Span(dispatched[0].start - SETTLEMENT_PERIOD, dispatched[-1].end + SETTLEMENT_PERIOD).within(span)
    history = contract_service.get_history(tx, day.contract_id)
    windows = _declared_windows(tx, day.contract_id, span, history.versions[0].since, day.sources.firm_windows)
    description = "Metered and instructed MW, minute by minute. The table of half hours has the same energy."
    metered = _settled_readings(tx, day, history, span)
    return _chart(description, tx.now, span, metered, _settled_dispatches(tx, day, span), windows)


def _settled_readings(
    tx: Transaction, day: ContractDay, history: ContractHistory, span: Span
) -> dict[datetime, Decimal | None]:
    """Return each minute's mean, at the middle of the minute, from the files and readings that settled a day."""
    filed = measurement.read_filed_values(tx, day.contract_id, history, day.sources.file_versions)
    means: dict[datetime, Decimal | None] = {}
    for period in day.periods:
        minutes = day.span_of(period)
        values = filed.minutes(minutes) if filed.covers(minutes) else day.sources.real_time.get(period.number, ())
        means.update(zip(minutes.every(MINUTE), values, strict=False))
    return {minute + MINUTE / 2: means.get(minute) for minute in span.every(MINUTE)}


def _settled_dispatches(tx: Transaction, day: ContractDay, span: Span) -> list[_DispatchHistory]:
    """Return the dispatches that are in a contract's day, as they stood when it was settled."""
    paid = {share.dui for period in day.periods for share in period.shares}
    cease_times = {performance.dui: performance.ceased for performance in day.performances}
    dispatches = []
    for stored, records in dispatch_service.list_around(tx, day.contract_id, span):
        if stored.dui in paid or stored.dui in cease_times:
            ceased = cease_times.get(stored.dui, state_machine.apply_time(stored, tx.now).ceased)
            dispatches.append((replace(stored, start_accepted=stored.dui in paid, ceased=ceased), records))
    return dispatches


def _declared_windows(
    tx: Transaction, contract_id: str, span: Span, visible_from: datetime, firm: Sequence[Span] | None = None
) -> list[_DeclaredWindow]:
    """Return each window with its declared MW. `firm` stands in for the calendar's firm windows."""
    if firm is None:
        firm = [window.span for window in calendar_service.get_calendar(tx).firm_windows(span)]
    optional = [window for day in OperationalDay.touching(span) for window in subtract_spans([day.span], firm)]
    windows = []
    for window in sorted([*firm, *optional]):
        if window.overlaps(span):
            mw = availability_service.get_offer(tx, contract_id, window.start).mw if window.end > visible_from else None
            kind = WindowKind.FIRM if window in firm else WindowKind.OPTIONAL
            windows.append(_DeclaredWindow(window, kind, mw or Decimal(0)))
    return windows


def _instructed_points(times: Iterable[datetime], dispatches: Sequence[_DispatchHistory]) -> list[ChartPoint]:
    levels = dict.fromkeys(times, 0.0)
    for profile in (dispatch_profile(dispatch) for dispatch, _ in dispatches if dispatch.start_accepted):
        for moment, mw in levels.items():
            if profile.rises < moment and (profile.at_zero is None or moment < profile.at_zero):
                levels[moment] = max(mw, round(profile.mw_at(moment), 3))
    return list(levels.items())


def _chart(
    description: str,
    now: datetime,
    span: Span,
    metered: Mapping[datetime, Decimal | None],
    dispatches: Sequence[_DispatchHistory],
    windows: Sequence[_DeclaredWindow],
) -> Chart:
    declared = [(moment, window.mw) for window in windows for moment in (window.span.start, window.span.end)]
    instructions = (record for _, records in dispatches for record in records if record.stamp in span)
    marks = (ChartMark("instruction", record.stamp, record.action) for record in instructions)
    return Chart(
        description=description,
        start=span.start,
        end=span.end,
        height=225,
        lines=[
            ChartLine("Metered", "level", list(metered.items()), bridge=_BRIDGED_S),
            ChartLine("Instructed", "instructed", _instructed_points(metered, dispatches)),
            ChartLine("Declared", "declared", declared),
        ],
        ranges=[ChartRange(kind, window.start, window.end, kind.capitalize()) for window, kind, _ in windows],
        marks=[*marks, ChartMark("now", now, "Now")],
    )
