"""BC1's records for one operational day, and revisions by telephone."""

from functools import partial

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.records import service as record_service
from asdp.bm.records import telephone
from asdp.bm.records.rules import RecordKind
from asdp.bm.register.repository import units
from asdp.bm.schemas import NoteBody
from asdp.bm.submissions.rules.validation.parameters import REVISABLE
from asdp.console.bm import record_forms
from asdp.console.confirming import commit_or_ask
from asdp.console.fragments import Fragments
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Operator, Posted, Staff
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.web.values import Day, Id
from asdp.time.days import OperationalDay

router = APIRouter(prefix="/bm/records")


def _shown(tx: Transaction, day: Day | None) -> OperationalDay:
    return OperationalDay(day) if day else OperationalDay.containing(tx.now)


@router.get("")
def records_page(visit: Staff, day: Day | None = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        shown = _shown(tx, day)
        found = record_service.with_warnings(tx, record_service.list_in_force(tx, shown.span))
        live.put("days", "bm.day_links", "bm/records", shown)
        live.put("records", "bm_records.by_kind", found, shown, visit.actor)
        live.put("times", "bm_records.synchronising", record_service.synchronising_times(tx, shown))

    return page(visit, "bm/records.html", changing=fill, fixed=lambda tx: {"day": day})


@router.get("/entry")
def record_dialog(
    visit: Operator, kind: RecordKind | None = None, day: Day | None = None, edit: Id | None = None
) -> Response:
    with visit.store.read() as tx:
        old = None if edit is None else record_service.get_record(tx, edit)
        shown, names = _shown(tx, day), list(units.every(tx))
        parties = [each.party for each in record_service.list_in_force(tx, shown.span, [RecordKind.NETWORK_OPERATOR])]
    return dialog("bm_record", kind=old.kind if old else kind, old=old, day=shown, units=names, parties=parties)


@router.post("/entry")
def enter_record(visit: Operator, form: Posted) -> Response:
    body = record_forms.record(form)
    record = visit.store.commit(record_service.enter, body.entry(), actor=visit.actor.name, replaces=body.replaces)
    return done(f"The record for {record.unit or record.party} is kept{', and marked as late' * record.late}.")


@router.get("/{record_id}/withdraw")
def withdrawal_dialog(record_id: Id, visit: Operator) -> Response:
    preview = consequences.preview(visit.store, partial(_withdraw, record_id, visit.actor.name, ""))
    with visit.store.read() as tx:
        return dialog(
            "bm_record_withdrawal", record=record_service.get_record(tx, record_id), preview=preview, now=tx.now
        )


@router.post("/{record_id}/withdraw")
def withdraw_record(record_id: Id, visit: Operator, form: Posted) -> Response:
    note = NoteBody.model_validate(form.filled("note")).note
    command = partial(_withdraw, record_id, visit.actor.name, note)
    return commit_or_ask(visit, form, command, question="Withdraw this record?", button="Withdraw")


def _withdraw(record_id: int, actor: str, note: str, tx: Transaction) -> Response:
    record = record_service.withdraw(tx, record_id, actor=actor, note=note)
    return done(f"The record for {record.unit or record.party} is withdrawn.")


@router.get("/telephoned")
def telephoned_dialog(visit: Operator) -> Response:
    return dialog("bm_telephoned", units=list(visit.store.query(units.every)), types=REVISABLE)


@router.post("/telephoned")
def enter_telephoned(visit: Operator, form: Posted) -> Response:
    body, name = record_forms.telephoned(form), record_forms.unit(form)
    meaning = record_forms.values_in_words(form)
    telephone.revise(
        visit.store, body.record(name, visit.store.clock.now()), caller=body.caller, actor=visit.actor.name
    )
    return done(f"The {body.type} of {name} is revised: {meaning}.")
