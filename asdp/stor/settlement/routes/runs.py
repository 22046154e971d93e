"""Settlement runs."""

from dataclasses import asdict
from datetime import date, datetime
from typing import Self

from fastapi import APIRouter
from pydantic import Field

from asdp.core.auth.roles import Role
from asdp.core.web.dependencies import Db, PageQuery, Settlement, require_role
from asdp.core.web.values import Body, Day, Id, Number, Text, View
from asdp.stor.settlement import settling
from asdp.stor.settlement.repository import runs

router = APIRouter(prefix="/runs", tags=["Settlement"], dependencies=[require_role(Role.SETTLEMENT)])


class RunBody(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    note: Text = ""
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while metering files are owed")


class PolicyView(View):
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
    policy: PolicyView = Field(description="The payment settings for its last date")

    @classmethod
    def of(cls, run: runs.Run) -> Self:
        earlier = {"earlier_runs": sorted(set(run.summary.compared_with.values())), "added_days": run.added_days}
        return cls.model_validate(asdict(run) | asdict(run.summary) | asdict(run.summary.totals) | earlier)


@router.post("", status_code=201)
def make_run(body: RunBody, database: Db, actor: Settlement) -> RunView:
    """Freeze these settlement dates, and answer when that is done. Extracts then take `run`. Role: settlement."""
    return RunView.of(settling.settle(database, body.first, body.last, note=body.note, final=body.final, actor=actor))


@router.get("")
def list_runs(database: Db, page: PageQuery) -> list[RunView]:
    """Newest first. Role: settlement."""
    return [RunView.of(each) for each in database.query(runs.newest, page)]


@router.get("/{run_id}")
def show_run(run_id: Id, database: Db) -> RunView:
    """Role: settlement."""
    return RunView.of(database.query(runs.get, run_id))
