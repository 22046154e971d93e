"""The Records tab: the Grid Code's BC1 records for one operational day, and revisions by telephone."""

from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import cycle

from fastapi import APIRouter, Response
from pydantic import TypeAdapter

from asdp.bm.records import service as record_service
from asdp.bm.records import telephone
from asdp.bm.records.rules import RecordKind
from asdp.bm.records.schemas import RecordBody, TelephonedBody
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules.data import Level
from asdp.bm.submissions.rules.edt_edl import RAMPS, REVISABLE, SINGLE_VALUES
from asdp.console import forms
from asdp.console.dependencies import Operator, Staff
from asdp.console.forms import Form, PostedForm, day_or_current, errors_for_field
from asdp.console.live_updates import Fragments
from asdp.console.responses import commit_or_ask, dialog, done, page, readback
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.schemas import Day, Id

router = APIRouter()

_TEXT_FIELDS = ("kind", "replaces", "unit", "party", "day", "topic", "timing", "agreed", "text", "grid_entry_point")
_LIMIT_FIELDS = ("min_mw", "max_mw", "min_mvar", "max_mvar")
_PLAIN_FIELDS = _TEXT_FIELDS + _LIMIT_FIELDS
_TABLE_UNITS = {"output_mw": "MW", "synchronises_above_mw": "MW", "available": "available"}
_RECORD = TypeAdapter[RecordBody](RecordBody)
_UNIT_NAME = TypeAdapter[str](UnitName)


@router.get("/bm/records")
def records_page(ctx: Staff, day: Day | None = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        shown = day_or_current(day, tx.now)
        records = record_service.with_warnings(tx, record_service.list_in_force(tx, shown.span))
        live.put("days", "bm.day_links", "bm/records", shown)
        live.put("records", "bm_records.by_kind", records, shown, ctx.actor)
        live.put("times", "bm_records.synchronising", record_service.synchronising_times(tx, shown))

    return page(ctx, "bm/records.html", fragments=fill, values=lambda tx: {"day": day})


@router.get("/bm/records/entry")
def record_dialog(
    ctx: Operator, kind: RecordKind | None = None, day: Day | None = None, edit: Id | None = None
) -> Response:
    with ctx.database.read() as tx:
        old = None if edit is None else record_service.get_record(tx, edit)
        shown = day_or_current(day, tx.now)
        names = list(register_service.list_units(tx))
        operators = record_service.list_in_force(tx, shown.span, [RecordKind.NETWORK_OPERATOR])
        parties = [record.party for record in operators]
    return dialog("bm_record", kind=old.kind if old else kind, old=old, day=shown, units=names, parties=parties)


@router.post("/bm/records/entry")
def enter_record(ctx: Operator, form: PostedForm) -> Response:
    body = _parse_record(form)
    record = ctx.database.commit(record_service.enter, body.entry(), actor=ctx.actor.name, replaces=body.replaces)
    late = ", and marked as late" if record.late else ""
    return done(f"The record for {record.unit or record.party} is kept{late}.")


@router.post("/bm/records/entry/readback")
def record_readback(_: Operator, form: PostedForm) -> Response:
    tables = _parse_tables(form).items()
    lines = [f"{name}: {figure} {_TABLE_UNITS[field]}" for field, table in tables for name, figure in table.items()]
    return readback(lines + [f"Up to {mw} MW: {' + '.join(running)}" for mw, running in _parse_bands(form)])


@router.get("/bm/records/{record_id}/withdraw")
def withdrawal_dialog(record_id: Id, ctx: Operator) -> Response:
    preview = consequences.preview(ctx.database, partial(_withdraw, record_id, ctx.actor.name, ""))
    with ctx.database.read() as tx:
        record = record_service.get_record(tx, record_id)
        return dialog("bm_record_withdrawal", record=record, preview=preview, now=tx.now)


@router.post("/bm/records/{record_id}/withdraw")
def withdraw_record(record_id: Id, ctx: Operator, form: PostedForm) -> Response:
    command = partial(_withdraw, record_id, ctx.actor.name, form.note)
    return commit_or_ask(ctx, form, command, question="Withdraw this record?", button="Withdraw")


def _withdraw(record_id: int, actor: str, note: str, tx: Transaction) -> Response:
    record = record_service.withdraw(tx, record_id, actor=actor, note=note)
    return done(f"The record for {record.unit or record.party} is withdrawn.")


@router.get("/bm/records/telephoned")
def telephoned_dialog(ctx: Operator) -> Response:
    return dialog("bm_telephoned", units=list(ctx.database.query(register_service.list_units)), types=REVISABLE)


@router.post("/bm/records/telephoned")
def enter_telephoned(ctx: Operator, form: PostedForm) -> Response:
    fields = {**form.filled("type", "caller"), **_parse_times(form), "values": _parse_values(form)}
    body = TelephonedBody.model_validate(fields)
    with errors_for_field("unit"):
        name = _UNIT_NAME.validate_python(form["unit"])
    meaning = _describe_values(form)
    revision = body.record(name, ctx.database.clock.now())
    telephone.revise(ctx.database, revision, caller=body.caller, actor=ctx.actor.name)
    return done(f"The {body.type} of {name} is revised: {meaning}.")


@router.post("/bm/records/telephoned/readback")
def telephoned_readback(_: Operator, form: PostedForm) -> Response:
    return readback([f"{form['type']} of {form['unit']}: {_describe_values(form)}"])


def _parse_record(form: Form) -> RecordBody:
    fields: dict[str, object] = {**form.filled(*_PLAIN_FIELDS), **_parse_times(form), **_parse_tables(form)}
    if form["kind"] == "network_operator":
        fields["units"] = form["units"].replace(",", " ").split()
    if form["kind"] == "ccgt_matrix":
        fields["bands"] = [{"up_to_mw": mw, "running": running} for mw, running in _parse_bands(form)]
    return _RECORD.validate_python(fields)


def _describe_values(form: Form) -> str:
    """Return what a telephoned revision's values mean for its item."""
    kind = form["type"]
    values = _parse_values(form)
    with errors_for_field("values"):
        if kind in RAMPS and len(values) in (1, 3, 5):
            words = cycle(("{} MW/min", " with an elbow at {} MW, then "))
            return "".join(next(words).format(value) for value in values)
        if kind in SINGLE_VALUES and len(values) == 1:
            return f"{values[0]} {SINGLE_VALUES[kind][1].measure}"
        if kind in (Level.MEL, Level.MIL) and len(values) in (1, 2):
            return f"a ramp from {values[0]} MW to {values[1]} MW" if values[1:] else f"{values[0]} MW throughout"
        needs = "one, three or five numbers" if kind in RAMPS else "one number"
        raise ValueError(f"{kind} takes {'one or two levels' if kind in (Level.MEL, Level.MIL) else needs}")


def _parse_times(form: Form) -> dict[str, datetime]:
    return {name: forms.read_time_field(form, name) for name in form.filled("start", "end")}


def _parse_values(form: Form) -> list[Decimal]:
    with errors_for_field("values"):
        return forms.parse_numbers(form["values"])


def _split_lines(text: str) -> list[list[str]]:
    return [cells for cells in map(forms.split_cells, text.splitlines()) if cells]


def _parse_bands(form: Form) -> list[tuple[Decimal, list[str]]]:
    with errors_for_field("bands"):
        return [(forms.parse_number(mw), running) for mw, *running in _split_lines(form["bands"])]


def _parse_tables(form: Form) -> dict[str, dict[str, Decimal]]:
    tables = {}
    for name, text in form.filled(*_TABLE_UNITS).items():
        with errors_for_field(name):
            tables[name] = _parse_table(text)
    return tables


def _parse_table(text: str) -> dict[str, Decimal]:
    table = {}
    for number, (*words, figure) in enumerate(_split_lines(text), 1):
        if not words:
            raise ValueError(f"line {number} needs a name, a comma, a space and a number")
        name = ", ".join(words)
        if name in table:
            raise ValueError(f"line {number} repeats a name")
        table[name] = forms.parse_number(figure)
    return table
