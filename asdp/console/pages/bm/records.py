"""The Records tab: the Grid Code's BC1 records for one operational day, and revisions by telephone."""

from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import cycle

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response
from pydantic import TypeAdapter

from asdp.bm.records import service as record_service
from asdp.bm.records import telephone
from asdp.bm.records.rules import RecordKind
from asdp.bm.records.schemas import RecordBody, TelephonedBody
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules.data import Level
from asdp.bm.schemas import NoteBody
from asdp.bm.submissions.rules.edt_edl import RAMPS, REVISABLE, SINGLE_VALUES
from asdp.console import forms
from asdp.console.dependencies import Operator, Staff
from asdp.console.forms import Form, PostedForm, errors_for_field
from asdp.console.live_updates import Fragments
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.schemas import Day, Id
from asdp.time.days import OperationalDay

router = APIRouter()


def _shown(tx: Transaction, day: Day | None) -> OperationalDay:
    return OperationalDay(day) if day else OperationalDay.containing(tx.now)


@router.get("/bm/records")
def records_page(visit: Staff, day: Day | None = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        shown = _shown(tx, day)
        found = record_service.with_warnings(tx, record_service.list_in_force(tx, shown.span))
        live.put("days", "bm.day_links", "bm/records", shown)
        live.put("records", "bm_records.by_kind", found, shown, visit.actor)
        live.put("times", "bm_records.synchronising", record_service.synchronising_times(tx, shown))

    return page(visit, "bm/records.html", changing=fill, fixed=lambda tx: {"day": day})


@router.get("/bm/records/entry")
def record_dialog(
    visit: Operator, kind: RecordKind | None = None, day: Day | None = None, edit: Id | None = None
) -> Response:
    with visit.store.read() as tx:
        old = None if edit is None else record_service.get_record(tx, edit)
        shown, names = _shown(tx, day), list(register_service.list_units(tx))
        parties = [each.party for each in record_service.list_in_force(tx, shown.span, [RecordKind.NETWORK_OPERATOR])]
    return dialog("bm_record", kind=old.kind if old else kind, old=old, day=shown, units=names, parties=parties)


@router.post("/bm/records/entry")
def enter_record(visit: Operator, form: PostedForm) -> Response:
    body = _parse_record(form)
    record = visit.store.commit(record_service.enter, body.entry(), actor=visit.actor.name, replaces=body.replaces)
    return done(f"The record for {record.unit or record.party} is kept{', and marked as late' * record.late}.")


@router.get("/bm/records/{record_id}/withdraw")
def withdrawal_dialog(record_id: Id, visit: Operator) -> Response:
    preview = consequences.preview(visit.store, partial(_withdraw, record_id, visit.actor.name, ""))
    with visit.store.read() as tx:
        return dialog(
            "bm_record_withdrawal", record=record_service.get_record(tx, record_id), preview=preview, now=tx.now
        )


@router.post("/bm/records/{record_id}/withdraw")
def withdraw_record(record_id: Id, visit: Operator, form: PostedForm) -> Response:
    note = NoteBody.model_validate(form.filled("note")).note
    command = partial(_withdraw, record_id, visit.actor.name, note)
    return commit_or_ask(visit, form, command, question="Withdraw this record?", button="Withdraw")


def _withdraw(record_id: int, actor: str, note: str, tx: Transaction) -> Response:
    record = record_service.withdraw(tx, record_id, actor=actor, note=note)
    return done(f"The record for {record.unit or record.party} is withdrawn.")


@router.get("/bm/records/telephoned")
def telephoned_dialog(visit: Operator) -> Response:
    return dialog("bm_telephoned", units=list(visit.store.query(register_service.list_units)), types=REVISABLE)


@router.post("/bm/records/telephoned")
def enter_telephoned(visit: Operator, form: PostedForm) -> Response:
    body, name = _parse_telephoned(form), _parse_unit(form)
    meaning = _describe_values(form)
    telephone.revise(
        visit.store, body.record(name, visit.store.clock.now()), caller=body.caller, actor=visit.actor.name
    )
    return done(f"The {body.type} of {name} is revised: {meaning}.")


_PLAIN = ("kind", "replaces", "unit", "party", "day", "topic", "timing", "agreed", "text", "grid_entry_point")
_LIMITS = ("min_mw", "max_mw", "min_mvar", "max_mvar")
_TABLES = {"output_mw": "MW", "synchronises_above_mw": "MW", "available": "available"}
_record = TypeAdapter[RecordBody](RecordBody)
_unit = TypeAdapter[str](UnitName)


def _parse_record(form: Form) -> RecordBody:
    given: dict[str, object] = {**form.filled(*_PLAIN, *_LIMITS), **_times(form), **_tables(form)}
    if form["kind"] == "network_operator":
        given["units"] = form["units"].replace(",", " ").split()
    if form["kind"] == "ccgt_matrix":
        given["bands"] = [{"up_to_mw": mw, "running": running} for mw, running in _bands(form)]
    return _record.validate_python(given)


def _describe_tables(form: Form) -> list[str]:
    """Return a line for each line of the record's tables and bands."""
    tables = _tables(form).items()
    lines = [f"{name}: {figure} {_TABLES[field]}" for field, table in tables for name, figure in table.items()]
    return lines + [f"Up to {mw} MW: {' + '.join(running)}" for mw, running in _bands(form)]


def _parse_telephoned(form: Form) -> TelephonedBody:
    return TelephonedBody.model_validate({**form.filled("type", "caller"), **_times(form), "values": _values(form)})


def _describe_values(form: Form) -> str:
    """Return what a telephoned revision's values mean for its item."""
    kind, values = form["type"], _values(form)
    with errors_for_field("values"):
        if kind in RAMPS and len(values) in (1, 3, 5):
            words = cycle(("{} MW/min", " with an elbow at {} MW, then "))
            return "".join(next(words).format(each) for each in values)
        if kind in SINGLE_VALUES and len(values) == 1:
            return f"{values[0]} {SINGLE_VALUES[kind][1].measure}"
        if kind in (Level.MEL, Level.MIL) and len(values) in (1, 2):
            return f"a ramp from {values[0]} MW to {values[1]} MW" if values[1:] else f"{values[0]} MW throughout"
        needs = "one, three or five numbers" if kind in RAMPS else "one number"
        raise ValueError(f"{kind} takes {'one or two levels' if kind in (Level.MEL, Level.MIL) else needs}")


def _parse_unit(form: Form) -> str:
    with errors_for_field("unit"):
        return _unit.validate_python(form["unit"])


def _times(form: Form) -> dict[str, datetime]:
    return {name: forms.read_time_field(form, name) for name in form.filled("start", "end")}


def _values(form: Form) -> list[Decimal]:
    with errors_for_field("values"):
        return forms.parse_numbers(form["values"])


def _lines(text: str) -> list[list[str]]:
    return [cells for cells in map(forms.split_cells, text.splitlines()) if cells]


def _bands(form: Form) -> list[tuple[Decimal, list[str]]]:
    with errors_for_field("bands"):
        return [(forms.parse_number(mw), running) for mw, *running in _lines(form["bands"])]


def _tables(form: Form) -> dict[str, dict[str, Decimal]]:
    found = {}
    for name, text in form.filled(*_TABLES).items():
        with errors_for_field(name):
            found[name] = _table(text)
    return found


def _table(text: str) -> dict[str, Decimal]:
    found = {}
    for number, (*words, figure) in enumerate(_lines(text), 1):
        if not words:
            raise ValueError(f"line {number} needs a name, a comma, a space and a number")
        if (name := ", ".join(words)) in found:
            raise ValueError(f"line {number} repeats a name")
        found[name] = forms.parse_number(figure)
    return found


@router.post("/bm/records/telephoned/readback")
def telephoned_readback(_: Operator, form: PostedForm) -> Response:
    return JSONResponse({"lines": [f"{form['type']} of {form['unit']}: {_describe_values(form)}"]})


@router.post("/bm/records/entry/readback")
def record_readback(_: Operator, form: PostedForm) -> Response:
    return JSONResponse({"lines": _describe_tables(form)})
