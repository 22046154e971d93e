"""The API for STOR's statements, payment settings and disputed files."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Response

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Day, Name
from asdp.core.web.dependencies import Caller, Db, Settlement, require_role
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead
from asdp.stor.settlement import schemas
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules.payment_settings import settings_on
from asdp.stor.settlement.schemas import DisputeView, PaymentSettingsView
from asdp.stor.settlement.service import contract_days, metering_files, payment_settings
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import SettlementDay

router = APIRouter(tags=["Settlement"])
provider_router = APIRouter(tags=["Settlement"], dependencies=[require_role(Role.SETTLEMENT, Role.PROVIDER)])


@provider_router.get("/statement", response_model=schemas.StatementView)
def show_statement(query: Annotated[schemas.StatementQuery, Query()], database: Db, actor: Caller) -> Response:
    """Return what each contract is paid for a range of settlement dates, with both ends included.

    Role: settlement, or provider for its own. Only half hours that had an award or a dispatch are counted.
    """
    provider = actor.visible_provider(query.provider)
    selection = Selection(query.first, query.last, query.contract, provider, query.run)
    with database.read() as tx:
        selection.contracts(tx)  # Refuses an unknown contract or provider.
        run = contract_days.get_selected_run(tx, selection)
        if query.final:
            metering_files.require_final(tx, selection)
        statement = build_statement(tx, selection)
        head = schemas.StatementView.from_object(
            statement,
            provider=provider,
            first=query.first,
            last=query.last,
            run=run and run.id,
            as_of=run.made_at if run else tx.now,
            contracts=[],
        )
    # FastAPI would write them all in one call, during which no other thread could run.
    contracts = ",".join(
        schemas.StatementContractView.from_object(
            section, contract_id=contract_id, days=section.lines if query.daily else None
        ).model_dump_json()
        for contract_id, section in statement.sections.items()
    )
    start = head.model_dump_json(by_alias=True, exclude={"contracts"}).removesuffix("}")
    return Response(f'{start},"contracts":[{contracts}]}}', media_type="application/json")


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
