"""What settlement staff decide: the payment settings, and whether to accept a disputed metering file."""

from datetime import date, datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.core.db.database import Transaction
from asdp.core.web.dependencies import Commit, ConditionalWrite, Db, ETagRead, Settlement
from asdp.core.web.values import Day, Name, Number, View
from asdp.stor.settlement import disputing
from asdp.stor.settlement.repository import policy
from asdp.stor.settlement.routes.runs import PolicyView
from asdp.stor.settlement.schemas import FileAcceptanceBody, PaymentSettingsBody
from asdp.time.days import SettlementDay

router = APIRouter(tags=["Settlement"])


class SettingChangeView(View):
    name: str
    value: bool | Number
    from_date: date = Field(serialization_alias="from")
    made_at: datetime
    made_by: str
    note: str


class PaymentSettingsView(View):
    day: date
    settings: PolicyView = Field(description="The values for `day`")
    changes: list[SettingChangeView] = Field(description="In the order made. Each overrides those before it")


class DisputeView(View):
    contract_id: str
    day: date
    version: int
    why: str
    accepted_at: datetime | None
    accepted_by: str | None
    note: str | None


@router.get("/payment-settings")
def show_payment_settings(tagged: ETagRead, day: Day | None = None) -> PaymentSettingsView:
    """The settings for a settlement date, by default today, and every change that has been made."""
    with tagged.reading(policy.editable()) as tx:
        return _view(tx, day)


@router.post("/payment-settings")
def change_payment_settings(
    body: PaymentSettingsBody, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PaymentSettingsView:
    """Change the settings that are given, from a date onwards. Frozen runs do not change. Role: settlement."""
    with edit.writing(policy.editable(), commit) as tx:
        policy.change(tx, body.values(), body.from_date, note=body.note, actor=actor)
        return _view(tx, body.from_date)


@router.post("/units/{contract_id}/settlement-files/{day}/accept")
def accept_file(contract_id: Name, day: Day, body: FileAcceptanceBody, database: Db, actor: Settlement) -> DisputeView:
    """Pay on a disputed file, and no longer on the real-time readings that contradict it. Role: settlement."""
    accepted = database.commit(disputing.accept, contract_id, day, body.version, note=body.note, actor=actor)
    return DisputeView.model_validate(accepted)


def _view(tx: Transaction, day: date | None) -> PaymentSettingsView:
    day = day or SettlementDay.containing(tx.now).date
    return PaymentSettingsView.model_validate(
        {"day": day, "settings": policy.in_force(tx, day), "changes": policy.history(tx)}
    )
