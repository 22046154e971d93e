"""The API for settlement runs, payment settings and disputed files."""

from datetime import date

from fastapi import APIRouter

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Day, Id, Name
from asdp.core.web.dependencies import Db, PageQuery, Settlement, require_role
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead
from asdp.stor.settlement import schemas
from asdp.stor.settlement.repository import manual_inputs, runs
from asdp.stor.settlement.rules.payment_settings import settings_on
from asdp.stor.settlement.schemas import DisputeView, PaymentSettingsView, RunView
from asdp.stor.settlement.service import metering_files, payment_settings, settlement_runs
from asdp.time.days import SettlementDay

router = APIRouter(tags=["Settlement"])


@router.post("/runs", dependencies=[require_role(Role.SETTLEMENT)], status_code=201)
def make_run(body: schemas.RunBody, database: Db, actor: Settlement) -> RunView:
    """Make a settlement run, which freezes the figures for these dates. Role: settlement.

    The reply comes when the run is finished. Pass its `id` to an extract as `run`.
    """
    run = settlement_runs.create_run(database, body.first, body.last, note=body.note, final=body.final, actor=actor)
    return RunView.from_run(run)


@router.get("/runs", dependencies=[require_role(Role.SETTLEMENT)])
def list_runs(database: Db, page: PageQuery) -> list[RunView]:
    """List settlement runs, newest first. Role: settlement."""
    return [RunView.from_run(run) for run in database.query(runs.list_runs, page)]


@router.get("/runs/{run_id}", dependencies=[require_role(Role.SETTLEMENT)])
def show_run(run_id: Id, database: Db) -> RunView:
    """Return one settlement run. Role: settlement."""
    return RunView.from_run(database.query(runs.get_run, run_id))


@router.get("/payment-settings")
def show_payment_settings(etag: ETagRead, day: Day | None = None) -> PaymentSettingsView:
    """Return the payment settings for a settlement date (by default, today), and every change that has been made."""
    with etag.reading(payment_settings.editable()) as tx:
        return _settings_view(tx, day)


@router.post("/payment-settings")
def change_payment_settings(
    body: schemas.PaymentSettingsBody, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PaymentSettingsView:
    """Change the settings that are given, from a date onwards. Frozen runs do not change. Role: settlement."""
    with edit.writing(payment_settings.editable(), commit) as tx:
        payment_settings.change_settings(tx, body.values(), body.from_date, note=body.note, actor=actor)
        return _settings_view(tx, body.from_date)


@router.post("/units/{contract_id}/settlement-files/{day}/accept")
def accept_file(
    contract_id: Name, day: Day, body: schemas.FileAcceptanceBody, database: Db, actor: Settlement
) -> DisputeView:
    """Accept a disputed metering file, so that it is paid on in place of the real-time readings. Role: settlement."""
    accepted = database.commit(metering_files.accept_file, contract_id, day, body.version, note=body.note, actor=actor)
    return DisputeView.model_validate(accepted)


def _settings_view(tx: Transaction, day: date | None) -> PaymentSettingsView:
    day = day or SettlementDay.containing(tx.now).date
    changes = manual_inputs.list_setting_changes(tx)
    return PaymentSettingsView.model_validate({"day": day, "settings": settings_on(day, changes), "changes": changes})
