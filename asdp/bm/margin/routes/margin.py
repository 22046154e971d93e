"""The outlook for margin, what is short now, and system warnings."""

from dataclasses import asdict
from datetime import date, datetime
from typing import Annotated, Self

from fastapi import APIRouter, Body
from pydantic import Field

from asdp.bm.acceptances.schemas import NoteBody
from asdp.bm.margin import margins, system_warning
from asdp.bm.margin.repository import system_warnings
from asdp.bm.margin.repository.system_warnings import Kind, SystemWarning
from asdp.bm.margin.rules.margin import NATIONAL
from asdp.bm.margin.schemas.margin import ShortName, WarningBody
from asdp.bm.rules import gates
from asdp.bm.submissions.routes.views import Range
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.web.dependencies import Commit, Db, Operator
from asdp.core.web.values import Id, Time, View
from asdp.merit_order import shortfalls
from asdp.time.span import DAY

router = APIRouter(prefix="/bm", tags=["BM: margin"])

_LONGEST = 7 * DAY


class PeriodView(View):
    """Mean MW. What needs a forecast is null without one."""

    start: datetime
    settlement_date: date
    settlement_period: int
    national_demand: int | None
    transmission_demand: int | None
    generation: int
    demand: int
    mel: int
    imbalance: int | None
    margin: int | None = Field(description="The Indicated Margin, from the MELs as declared")
    usable_margin: int | None = Field(description="From what the units could reach in time. Alarms follow it")
    margin_required: int | None = Field(description="Null if none is set")
    nrapm: int | None
    nrapm_required: int | None = Field(description="Null if none is set")
    stor_declared: int | None = Field(description="National only")
    units_without_pn: int
    units_without_mel: int


class PositionView(View):
    start: datetime
    end: datetime
    imbalance: int
    accepted: int
    stor_dispatched: int
    beyond_mel: int
    short: int


class WarningView(View):
    id: int
    kind: Kind
    boundary: str
    start: datetime
    end: datetime
    text: str
    issued: datetime
    state: str = Field(description="planned (before its start), in_force, superseded, cancelled or expired")
    superseded_by: int | None
    closed: datetime | None

    @classmethod
    def of(cls, warning: SystemWarning, now: datetime) -> Self:
        return cls(**asdict(warning), state=warning.state(now))


def warnings_since(tx: Transaction, since: datetime | None) -> list[WarningView]:
    return [WarningView.of(each, tx.now) for each in system_warnings.ending_after(tx, since or tx.now)]


@router.get("/margin")
def show_margin(span: Range, database: Db, boundary: ShortName = NATIONAL) -> list[PeriodView]:
    """Each settlement period that the range touches, for up to 7 days."""
    if span.length > _LONGEST:
        raise Invalid(f"from and to are at most {_LONGEST.days} days apart")
    with database.read() as tx:
        periods = margins.assessed(tx, span, boundary=boundary)[boundary]
        stor = shortfalls.stor_declared(tx, gates.whole_periods(span)) if boundary == NATIONAL else {}
    return [
        PeriodView(
            **asdict(it),
            settlement_date=it.day.date,
            settlement_period=it.period,
            margin_required=margin,
            nrapm_required=nrapm,
            stor_declared=stor.get(it.start),
        )
        for it, margin, nrapm, _ in periods
    ]


@router.get("/shortfall")
def show_shortfall(database: Db) -> list[PositionView]:
    """For each period in the window that has a forecast: the imbalance, net of what has been instructed."""
    with database.read() as tx:
        found = shortfalls.positions(tx, margins.outlook(tx, gates.window(tx.now), boundary=NATIONAL)[NATIONAL])
    return [PositionView(**it._asdict(), **asdict(it.span), short=it.short) for it in found]


@router.get("/warnings")
def list_warnings(database: Db, since: Time | None = None) -> list[WarningView]:
    """Those that end after `since`, or after now. Newest first."""
    return database.query(warnings_since, since)


@router.post("/warnings", status_code=201)
def issue_warning(body: WarningBody, commit: Commit, actor: Operator) -> WarningView:
    """Issue one, perhaps in place of another. Role: operator."""
    return commit(lambda tx: WarningView.of(body.issue(tx, actor=actor), tx.now))


@router.post("/warnings/{number}/cancel")
def cancel_warning(
    number: Id, body: Annotated[NoteBody, Body(default_factory=NoteBody)], database: Db, actor: Operator
) -> WarningView:
    """The note is published. Role: operator."""
    with database.write() as tx:
        return WarningView.of(system_warning.cancel(tx, number, body.note, actor=actor), tx.now)
