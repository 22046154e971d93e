"""The Margin tab, for the system or one boundary, and its dialogs."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import groupby

from fastapi import APIRouter, Response

from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules.adequacy import SYSTEM, Assessment, Requirement
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.schemas import InterconnectorNoteBody, RequirementBody, ShortName, WarningBody
from asdp.bm.margin.service import interconnectors, outlook, planning, system_warnings
from asdp.bm.margin.service.held_reserve import HeldPeriod, load_held_reserve
from asdp.bm.margin.service.positions import EnergyPosition, get_declared_reserve, list_positions
from asdp.bm.rules.data import Segment
from asdp.console import editing, forms, responses
from asdp.console.charts import Chart, ChartRange, now_and_gate_marks, profile_lines
from asdp.console.dependencies import Operator, RequestContext, Staff
from asdp.console.forms import Form, PostedForm
from asdp.console.live_updates import Fragments
from asdp.console.pages.desk_stor import get_instructed_mw
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until, keep
from asdp.core.schemas import Id, Text
from asdp.market import Markets
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import MINUTE, NEVER, Span, floor_to, merge_spans
from asdp.time.text import iso

router = APIRouter(prefix="/bm")


@router.get("/margin")
def margin_page(ctx: Staff, of: Text = SYSTEM) -> Response:
    """Show the margin today and tomorrow. `of` names the system or a boundary, as an alarm's subject does."""
    boundary = of.removeprefix("Boundary ") if of.startswith("Boundary ") else NATIONAL

    def fill(tx: Transaction, live: Fragments) -> None:
        today = OperationalDay.containing(tx.now)
        _put_periods(tx, live, ctx, boundary, Span(today.start, (today + 1).end))
        _put_plans(tx, live, boundary, today, operator=ctx.is_operator)

    def values(tx: Transaction) -> dict[str, object]:
        return {"name": boundary, "boundaries": planning.list_boundaries(tx)}

    return page(ctx, "bm/margin.html", fragments=fill, values=values)


def _put_periods(tx: Transaction, live: Fragments, ctx: RequestContext, boundary: str, span: Span) -> None:
    """Add the chart, the energy that is still short, and the table of half hours."""
    periods, national = keep(tx, _assess, boundary, span), boundary == NATIONAL
    stor = keep(tx, _get_reserve, ctx.markets, span) if national else {}
    to_come = [period for period in periods if period.indicated.span.end > tx.now]
    positions = keep(tx, _list_positions, ctx.markets, span, get_instructed_mw(tx)) if national else []
    live.put("chart", "common.mw_chart", _margin_chart(periods, stor, tx.now), "whole-day")
    live.put("shortfall", "bm_margin.shortfall", positions, ctx.is_operator)
    live.put("reserve", "slow_reserve.margin_table", keep(tx, _list_held, ctx.markets, span.end) if national else [])
    live.put("periods", "bm_margin.periods", to_come, stor)


def _assess(tx: Transaction, boundary: str, span: Span) -> list[Assessment]:
    holds_until(tx)
    return outlook.assess(tx, span, boundary=boundary)[boundary]


def _get_reserve(tx: Transaction, markets: Markets, span: Span) -> dict[datetime, int]:
    return get_declared_reserve(tx, markets.offer_sources, span)


def _list_held(tx: Transaction, markets: Markets, end: datetime) -> list[tuple[Span, HeldPeriod]]:
    """Return the Slow Reserve that is held from this period on. Neighbouring periods that are alike are joined."""
    holds_until(tx)
    by_start = load_held_reserve(tx, markets, Span(floor_to(SETTLEMENT_PERIOD, tx.now), end))
    return [
        (span, held)
        for held, starts in groupby(by_start, by_start.__getitem__)
        for span in merge_spans(Span(start, start + SETTLEMENT_PERIOD) for start in starts)
    ]


def _list_positions(tx: Transaction, markets: Markets, span: Span, _stor_mw: Decimal) -> list[EnergyPosition]:
    holds_until(tx)
    periods = [period.indicated for period in keep(tx, _assess, NATIONAL, span)]
    return list_positions(tx, markets.offer_sources, periods)


def _put_plans(tx: Transaction, live: Fragments, boundary: str, today: OperationalDay, *, operator: bool) -> None:
    """Add the warnings, the requirements and the interconnectors."""
    ahead = Span(tx.now, NEVER)
    warnings = system_warnings.list_warnings_ending_after(tx, today.start)
    live.put("warnings", "bm_margin.warnings", warnings, tx.now, operator)
    requirements = planning.list_requirements(tx, ahead).items()
    by_number = {number: requirement for number, requirement in requirements if requirement.boundary == boundary}
    live.put("requirements", "bm_margin.requirements", by_number, operator)
    links = interconnectors.list_interconnectors(tx)
    live.put("links", "bm_margin.links", links, interconnectors.list_notes(tx, ahead), operator)


def _margin_chart(periods: Sequence[Assessment], stor: Mapping[datetime, int], now: datetime) -> Chart:
    spans = [period.indicated.span for period in periods]

    def steps(levels: Iterable[int | None]) -> list[Segment]:
        return [Segment(span.start, mw, span.end, mw) for span, mw in zip(spans, levels, strict=True) if mw is not None]

    margin = steps(period.indicated.usable_margin for period in periods)
    with_stor = [(step.start, step.level_from + stor[step.start], step.end) for step in margin] if stor else []
    profiles = (
        ("Margin", "pn", margin),
        ("Margin with STOR", "qpn", [Segment(start, mw, end, mw) for start, mw, end in with_stor]),
        ("Margin required", "mel", steps(period.margin_required for period in periods)),
        ("Imbalance", "imbalance", steps(period.indicated.imbalance for period in periods)),
    )
    short = (period.indicated.span for period in periods if period.margin_short)
    return Chart(
        description="Margin and imbalance in MW, today and tomorrow. The table below has the same data.",
        start=spans[0].start,
        end=spans[-1].end,
        height=280,
        lines=profile_lines(profiles),
        ranges=[ChartRange("short", span.start, span.end) for span in short],
        marks=now_and_gate_marks(now),
        legend={"short": "Margin is below the requirement"},
        message="" if margin else "There is no forecast of transmission system demand for today or tomorrow.",
    )


def _filled_with_times(form: Form, *names: str) -> dict[str, str]:
    """Return the named fields, with the form's local start and end in UTC."""
    times = {name: iso(forms.read_time_field(form, name)) for name in form.filled("start", "end")}
    return form.filled(*names) | times


@router.get("/margin/forecast")
def forecast_dialog(ctx: Operator) -> Response:
    return responses.import_dialog(ctx, ctx.markets.csv_imports["forecast"])


@router.post("/margin/forecast")
async def import_forecast(ctx: Operator, dry_run: bool = False, previewed: str = "") -> Response:
    return await responses.import_upload(ctx, ctx.markets.csv_imports["forecast"], dry_run=dry_run, previewed=previewed)


@router.get("/margin/requirement")
def requirement_dialog(ctx: Operator, boundary: ShortName = NATIONAL, number: Id | None = None) -> Response:
    """Open the dialog on the default requirement, or on what is stored for the times of requirement `number`."""
    with ctx.database.read() as tx:
        model = planning.get_requirement(tx, number, in_force=False) if number else Requirement(boundary=boundary)
        key = model.boundary, model.start, model.end
        stored = planning.find_requirement(tx, *key)
        version = editing.version_field(tx, planning.editable_requirement(*key))
    requirement = stored[1] if stored else Requirement(boundary=model.boundary, start=model.start, end=model.end)
    return dialog("bm_requirement", requirement=requirement, number=number, version=version)


@router.post("/margin/requirement")
def save_requirement(ctx: Operator, form: PostedForm, number: Id | None = None) -> Response:
    """Save a requirement. An emptied figure is removed. With `number`, the times are those of that requirement."""
    emptied = {name: None for name in adequacy.REQUIREMENT_FIGURES if form.get_all(name)}
    entered: dict[str, object] = {**emptied, **_filled_with_times(form, "boundary", *adequacy.REQUIREMENT_FIGURES)}
    if number:
        model = ctx.database.query(planning.get_requirement, number, in_force=False)
        entered |= {"start": model.start and iso(model.start), "end": model.end and iso(model.end)}
    body = RequirementBody.model_validate(entered)
    with editing.saving(ctx, form, planning.editable_requirement(body.boundary, body.start, body.end)) as save:
        body.save(save.tx, actor=ctx.actor.name)
    return done(save.message("The requirement is saved."))


@router.post("/margin/requirements/{number}/withdraw")
def withdraw_requirement(number: Id, ctx: Operator, form: PostedForm) -> Response:
    def command(tx: Transaction) -> Response:
        planning.withdraw_requirement(tx, number, actor=ctx.actor.name)
        return done("The requirement is withdrawn.")

    return commit_or_ask(ctx, form, command, question="Withdraw this requirement?", button="Withdraw")


@router.get("/margin/warning")
def warning_dialog(ctx: Operator, boundary: ShortName = NATIONAL, supersedes: Id | None = None) -> Response:
    old = ctx.database.query(system_warnings.get_warning, supersedes) if supersedes else None
    boundary = old.boundary if old else boundary
    kinds = list(adequacy.WarningKind) if boundary == NATIONAL else [adequacy.WarningKind.NRAPM]
    start, end = (old.start, old.end) if old else (floor_to(MINUTE, ctx.database.clock.now()), None)
    when = ctx.database.query(_when_published, ctx)
    return dialog("bm_warning", old=old, boundary=boundary, kinds=kinds, start=start, end=end, when_published=when)


@router.post("/margin/warning")
def issue_warning(ctx: Operator, form: PostedForm) -> Response:
    body = WarningBody.model_validate(_filled_with_times(form, "kind", "boundary", "text", "supersedes"))

    def command(tx: Transaction) -> Response:
        return done(f"Warning {body.issue(tx, actor=ctx.actor.name).id} is issued. {_when_published(tx, ctx)}")

    return commit_or_ask(ctx, form, command, question=f"Supersede warning {body.supersedes}?", button="Issue")


@router.get("/margin/warnings/{number}/cancel")
def cancellation_dialog(number: Id, ctx: Operator) -> Response:
    with ctx.database.read() as tx:
        warning = system_warnings.get_warning(tx, number)
        return dialog("bm_warning_cancel", warning=warning, when_published=_when_published(tx, ctx))


@router.post("/margin/warnings/{number}/cancel")
def cancel_warning(number: Id, ctx: Operator, form: PostedForm) -> Response:
    with ctx.database.write() as tx:
        system_warnings.cancel(tx, number, form.note, actor=ctx.actor.name)
        return done(f"Warning {number} is cancelled. {_when_published(tx, ctx)}")


def _when_published(tx: Transaction, ctx: RequestContext) -> str:
    if ctx.markets.timetable.current_outage(tx):
        return "An outage is in force, so it is held back from the BMRA until that ends."
    return "It is published at once."


@router.get("/margin/links/{name}")
def interconnector_note_dialog(name: ShortName, _: Operator, advice: bool = False) -> Response:
    return dialog("bm_link_note", name=name, advice=advice)


@router.post("/margin/links/{name}")
def add_interconnector_note(name: ShortName, ctx: Operator, form: PostedForm) -> Response:
    body = InterconnectorNoteBody.model_validate(_filled_with_times(form, "kind", "import_mw", "export_mw", "text"))
    ctx.database.commit(interconnectors.add_note, body.note(name), actor=ctx.actor.name)
    return done(f"It is recorded for {name}.")
