"""The Margin tab, for the system or one boundary, and its dialogs."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.margin import positions as margin_positions
from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules.adequacy import SYSTEM, Assessment, Requirement
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.schemas import InterconnectorNoteBody, RequirementBody, ShortName, WarningBody
from asdp.bm.margin.service import interconnectors, outlook, planning, system_warnings
from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.bm.schemas import NoteBody
from asdp.console import editing, forms, responses
from asdp.console.charts import ChartLine, path_of, round_step
from asdp.console.dependencies import Operator, Staff
from asdp.console.forms import Form, PostedForm
from asdp.console.live_updates import Fragments
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.files.imports import ImportKind
from asdp.core.schemas import Id, Text
from asdp.reporting import sending
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, MINUTE, NEVER, Span, floor_to
from asdp.time.text import iso

_HEADROOM = 0.1


class MarginChart:
    height = 280

    def __init__(self, periods: Sequence[Assessment], stor: Mapping[datetime, int], now: datetime) -> None:
        self.periods, shown = periods, [each.indicated for each in periods]
        self.span = Span(shown[0].start, shown[-1].span.end)
        self.now, self.gate = floor_to(MINUTE, now), gates.window_end(now)

        def line(label: str, style: str, values: Iterable[int | None]) -> ChartLine:
            known = ((it.span, mw) for it, mw in zip(shown, values, strict=True) if mw is not None)
            return ChartLine(label, style, [Segment(span.start, mw, span.end, mw) for span, mw in known])

        with_stor = (mw + stor[it.start] if stor and (mw := it.usable_margin) is not None else None for it in shown)
        lines = [
            line("Margin", "pn", (it.usable_margin for it in shown)),
            line("Margin with STOR", "qpn", with_stor),
            line("Margin required", "mel", (it.margin_required for it in periods)),
            line("Imbalance", "imbalance", (it.imbalance for it in shown)),
        ]
        self.lines = [each for each in lines if each.segments]
        levels = [0, *(it.level_from for each in self.lines for it in each.segments)]
        least, most = min(levels), max(*levels, min(levels) + 5)
        self._least, self._most = least - (most - least) * _HEADROOM, most + (most - least) * _HEADROOM
        step = int(round_step(max((self._most - self._least) / 6, 1)))
        self.mw_ticks = range(int(self._least / step) * step, int(self._most) + 1, step)
        self.hours = list(self.span.every(3 * HOUR))

    def x(self, moment: datetime) -> float:
        return round(100 * ((moment - self.span.start) / self.span.length), 3)

    def width(self, span: Span) -> float:
        return round(self.x(span.end) - self.x(span.start), 3)

    def y(self, mw: float) -> float:
        return round(self.height * (self._most - mw) / (self._most - self._least), 1)

    def path(self, segments: Sequence[Segment]) -> str:
        return path_of(segments, self.x, self.y)


router = APIRouter(prefix="/bm")


@router.get("/margin")
def margin_page(visit: Staff, of: Text = SYSTEM) -> Response:
    """`of` is an alarm's subject."""
    name = of.removeprefix("Boundary ") if of.startswith("Boundary ") else NATIONAL
    operator = visit.actor.has_any((Role.OPERATOR,))
    kept: list[tuple[object, list[Assessment]]] = []

    def fill(tx: Transaction, live: Fragments) -> None:
        today = OperationalDay.containing(tx.now)
        span, ahead = Span(today.start, (today + 1).end), Span(tx.now, NEVER)
        inputs = outlook.inputs_fingerprint(tx, span)
        if not kept or kept[0][0] != inputs:  # An open page is built a few times a second.
            kept[:] = [(inputs, outlook.assess(tx, span, boundary=name)[name])]
        periods, national = kept[0][1], name == NATIONAL
        stor = margin_positions.stor_declared(tx, span) if national else {}
        to_come = [each for each in periods if each.indicated.span.end > tx.now]
        positions = margin_positions.positions(tx, [each.indicated for each in to_come]) if national else []
        required = {key: it for key, it in planning.list_requirements(tx, ahead).items() if it.boundary == name}
        live.put("chart", "bm_margin.chart", MarginChart(periods, stor, tx.now))
        live.put("shortfall", "bm_margin.shortfall", positions, operator)
        live.put(
            "warnings",
            "bm_margin.warnings",
            system_warnings.list_warnings_ending_after(tx, today.start),
            tx.now,
            operator,
        )
        live.put("requirements", "bm_margin.requirements", required, operator)
        live.put(
            "links",
            "bm_margin.links",
            interconnectors.list_interconnectors(tx),
            interconnectors.list_notes(tx, ahead),
            operator,
        )
        live.put("periods", "bm_margin.periods", to_come, stor)

    return page(
        visit,
        "bm/margin.html",
        changing=fill,
        fixed=lambda tx: {"name": name, "boundaries": planning.list_boundaries(tx)},
    )


def _with_times(form: Form, *names: str) -> dict[str, str]:
    """A form's times are local."""
    times = {name: iso(forms.read_time_field(form, name)) for name in form.filled("start", "end")}
    return form.filled(*names) | times


@router.get("/margin/forecast")
def forecast_dialog(visit: Operator) -> Response:
    return responses.import_dialog(visit, ImportKind.FORECAST)


@router.post("/margin/forecast")
async def import_forecast(visit: Operator, dry_run: bool = False, previewed: str = "") -> Response:
    return await responses.import_upload(visit, ImportKind.FORECAST, dry_run=dry_run, previewed=previewed)


@router.get("/margin/requirement")
def requirement_dialog(visit: Operator, boundary: ShortName = NATIONAL, number: Id | None = None) -> Response:
    """Open with the default requirement, or with what stands for the times of requirement `number`."""
    with visit.store.read() as tx:
        like = planning.get_requirement(tx, number, in_force=False) if number else Requirement(boundary=boundary)
        key = like.boundary, like.start, like.end
        found, version = planning.find_requirement(tx, *key), editing.version(tx, planning.editable_requirement(*key))
    standing = found[1] if found else Requirement(boundary=like.boundary, start=like.start, end=like.end)
    return dialog("bm_requirement", it=standing, number=number, version=version)


@router.post("/margin/requirement")
def save_requirement(visit: Operator, form: PostedForm, number: Id | None = None) -> Response:
    """A figure that has been emptied is removed. With `number`, the times are those of that requirement."""
    emptied = {name: None for name in adequacy.REQUIREMENT_FIGURES if form.every(name)}
    entered: dict[str, object] = {**emptied, **_with_times(form, "boundary", *adequacy.REQUIREMENT_FIGURES)}
    if number:
        like = visit.store.query(planning.get_requirement, number, in_force=False)
        entered |= {"start": like.start and iso(like.start), "end": like.end and iso(like.end)}
    body = RequirementBody.model_validate(entered)
    with editing.saving(visit, form, planning.editable_requirement(body.boundary, body.start, body.end)) as save:
        body.save(save.tx, actor=visit.actor.name)
    return done(save.said("The requirement is saved."))


@router.post("/margin/requirements/{number}/withdraw")
def withdraw_requirement(number: Id, visit: Operator, form: PostedForm) -> Response:
    def command(tx: Transaction) -> Response:
        planning.withdraw_requirement(tx, number, actor=visit.actor.name)
        return done("The requirement is withdrawn.")

    return commit_or_ask(visit, form, command, question="Withdraw this requirement?", button="Withdraw")


@router.get("/margin/warning")
def warning_dialog(visit: Operator, boundary: ShortName = NATIONAL, supersedes: Id | None = None) -> Response:
    old = visit.store.query(system_warnings.get_warning, supersedes) if supersedes else None
    boundary = old.boundary if old else boundary
    kinds = list(adequacy.WarningKind) if boundary == NATIONAL else [adequacy.WarningKind.NRAPM]
    start, end = (old.start, old.end) if old else (floor_to(MINUTE, visit.store.clock.now()), None)
    when = visit.store.query(_when_published)
    return dialog("bm_warning", old=old, boundary=boundary, kinds=kinds, start=start, end=end, when_published=when)


@router.post("/margin/warning")
def issue_warning(visit: Operator, form: PostedForm) -> Response:
    body = WarningBody.model_validate(_with_times(form, "kind", "boundary", "text", "supersedes"))

    def command(tx: Transaction) -> Response:
        return done(f"Warning {body.issue(tx, actor=visit.actor.name).id} is issued. {_when_published(tx)}")

    return commit_or_ask(visit, form, command, question=f"Supersede warning {body.supersedes}?", button="Issue")


@router.get("/margin/warnings/{number}/cancel")
def cancellation_dialog(number: Id, visit: Operator) -> Response:
    with visit.store.read() as tx:
        return dialog(
            "bm_warning_cancel", it=system_warnings.get_warning(tx, number), when_published=_when_published(tx)
        )


@router.post("/margin/warnings/{number}/cancel")
def cancel_warning(number: Id, visit: Operator, form: PostedForm) -> Response:
    note = NoteBody.model_validate(form.filled("note")).note
    with visit.store.write() as tx:
        system_warnings.cancel(tx, number, note, actor=visit.actor.name)
        return done(f"Warning {number} is cancelled. {_when_published(tx)}")


def _when_published(tx: Transaction) -> str:
    if sending.outage_now(tx):
        return "An outage is in force, so it is held back from the BMRA until that ends."
    return "It is published at once."


@router.get("/margin/links/{name}")
def link_dialog(name: ShortName, _: Operator, advice: bool = False) -> Response:
    return dialog("bm_link_note", name=name, advice=advice)


@router.post("/margin/links/{name}")
def note_on_link(name: ShortName, visit: Operator, form: PostedForm) -> Response:
    body = InterconnectorNoteBody.model_validate(_with_times(form, "kind", "import_mw", "export_mw", "text"))
    visit.store.commit(interconnectors.add_note, body.note(name), actor=visit.actor.name)
    return done(f"It is recorded for {name}.")
