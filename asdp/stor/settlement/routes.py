"""Settlement runs."""

from dataclasses import asdict
from datetime import date, datetime
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Body, Day, Id, Name, Number, Text, View
from asdp.core.web.dependencies import (
    Caller,
    Commit,
    ConditionalWrite,
    Db,
    ETagRead,
    PageQuery,
    Settlement,
    require_role,
)
from asdp.stor.settlement.extracts import EXTRACTS, ExtractFormat, download
from asdp.stor.settlement.repository import manual_inputs, runs
from asdp.stor.settlement.schemas import FileAcceptanceBody, PaymentSettingsBody
from asdp.stor.settlement.service import metering_files, payment_settings, settlement_runs
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import SettlementDay

router = APIRouter(tags=["Settlement"])
extracts_router = APIRouter(tags=["Extracts"], dependencies=[require_role(Role.SETTLEMENT, Role.PROVIDER)])
"""Open to providers' tokens too, unlike `router`."""


class RunBody(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    note: Text = ""
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while metering files are owed")


class SettingValuesView(View):
    deduct_lost_heartbeat: bool
    confirm_within_s: int
    at_power_share: Number
    delivered_share: Number
    down_share: Number


class RunView(View):
    id: int
    first_date: date = Field(serialization_alias="from")
    last_date: date = Field(serialization_alias="to")
    made_at: datetime
    made_by: str
    note: str
    periods: int
    provisional_periods: int
    instructed_mwh: Number
    delivered_mwh: Number
    availability_gbp: Number
    utilisation_gbp: Number
    earlier_runs: list[int] = Field(description="Each date is compared with the run that last settled it")
    changed_periods: int
    difference_gbp: Number = Field(description="On the dates that had been settled before")
    added_days: int = Field(description="The dates that no run had settled before")
    added_gbp: Number | None = Field(description="The money on those dates. Null for a run made by release 0.1.0")
    policy: SettingValuesView = Field(description="The payment settings for its last date")

    @classmethod
    def of(cls, run: runs.SettlementRun) -> Self:
        earlier = {"earlier_runs": sorted(set(run.summary.compared_with.values())), "added_days": run.added_days}
        return cls.model_validate(asdict(run) | asdict(run.summary) | asdict(run.summary.totals) | earlier)


@router.post("/runs", dependencies=[require_role(Role.SETTLEMENT)], status_code=201)
def make_run(body: RunBody, database: Db, actor: Settlement) -> RunView:
    """Freeze these settlement dates, and answer when that is done. Extracts then take `run`. Role: settlement."""
    return RunView.of(
        settlement_runs.create_run(database, body.first, body.last, note=body.note, final=body.final, actor=actor)
    )


@router.get("/runs", dependencies=[require_role(Role.SETTLEMENT)])
def list_runs(database: Db, page: PageQuery) -> list[RunView]:
    """Newest first. Role: settlement."""
    return [RunView.of(each) for each in database.query(runs.list_runs, page)]


@router.get("/runs/{run_id}", dependencies=[require_role(Role.SETTLEMENT)])
def show_run(run_id: Id, database: Db) -> RunView:
    """Role: settlement."""
    return RunView.of(database.query(runs.get_run, run_id))


class SettingChangeView(View):
    name: str
    value: bool | Number
    from_date: date = Field(serialization_alias="from")
    made_at: datetime
    made_by: str
    note: str


class PaymentSettingsView(View):
    day: date
    settings: SettingValuesView = Field(description="The values for `day`")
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
    with tagged.reading(payment_settings.editable()) as tx:
        return _view(tx, day)


@router.post("/payment-settings")
def change_payment_settings(
    body: PaymentSettingsBody, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PaymentSettingsView:
    """Change the settings that are given, from a date onwards. Frozen runs do not change. Role: settlement."""
    with edit.writing(payment_settings.editable(), commit) as tx:
        payment_settings.change_settings(tx, body.values(), body.from_date, note=body.note, actor=actor)
        return _view(tx, body.from_date)


@router.post("/units/{contract_id}/settlement-files/{day}/accept")
def accept_file(contract_id: Name, day: Day, body: FileAcceptanceBody, database: Db, actor: Settlement) -> DisputeView:
    """Pay on a disputed file, and no longer on the real-time readings that contradict it. Role: settlement."""
    accepted = database.commit(metering_files.accept_file, contract_id, day, body.version, note=body.note, actor=actor)
    return DisputeView.model_validate(accepted)


def _view(tx: Transaction, day: date | None) -> PaymentSettingsView:
    day = day or SettlementDay.containing(tx.now).date
    return PaymentSettingsView.model_validate(
        {
            "day": day,
            "settings": payment_settings.get_settings(tx, day),
            "changes": manual_inputs.list_setting_changes(tx),
        }
    )


class ExtractQuery(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    format: ExtractFormat = ExtractFormat.CSV
    contract: Name | None = None
    provider: Name | None = None
    run: Id | Literal["latest"] | None = Field(default=None, description="The figures that this run froze")
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while metering files are owed")


@extracts_router.get("/extracts/{name}", response_class=StreamingResponse)
async def extract(
    name: Annotated[str, Path(description=", ".join(EXTRACTS))],
    wanted: Annotated[ExtractQuery, Query()],
    database: Db,
    actor: Caller,
) -> StreamingResponse:
    """Dates are settlement dates, and both are included. Role: settlement, or provider for its own rows."""
    selection = Selection(
        wanted.first, wanted.last, wanted.contract, actor.visible_provider(wanted.provider), wanted.run
    )
    return download(database, name, selection, wanted.format, final=wanted.final, caller=actor)
