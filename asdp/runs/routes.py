"""The API for settlement runs."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Self, cast

from fastapi import APIRouter
from pydantic import Field, create_model

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Body, Day, Id, Number, Text, View
from asdp.core.web.dependencies import Caller, Db, PageQuery, Settlement, require_role
from asdp.runs import service
from asdp.runs.service import MarketInRun, Sources, WholeRun


class RunBody(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    note: Text = ""
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while any figure awaits something")


class MarketInRunView(View):
    title: str
    periods: int
    provisional_periods: int
    amounts: dict[str, Number | None] = Field(description="Each kind of money. A charge is negative. Null: not judged")
    notes: list[str] = Field(description="What the amounts leave out")
    gbp: Number = Field(description="The sum of `amounts`")
    earlier_runs: list[int] = Field(description="The runs compared with: for each date, the last to settle it")
    changed_periods: int
    difference_gbp: Number = Field(description="The change in money on the dates that had been settled before")
    changes_extract: str = Field(description="The extract that lists the changes, and says why")
    added_days: int = Field(description="How many of its dates no run had settled before")
    added_gbp: Number | None = Field(description="The money on those dates. Null for a run made by release 0.1.0")

    @classmethod
    def from_market(cls, market: MarketInRun) -> Self:
        source, run, totals = market
        return cls.from_object(
            run.summary,
            **totals._asdict(),
            title=source.runs.title,
            gbp=totals.gbp,
            earlier_runs=sorted(set(run.summary.compared_with.values())),
            changes_extract=source.changes_extract,
            added_days=run.added_days,
        )


class _RunView(View):
    id: int
    first_date: date = Field(serialization_alias="from")
    last_date: date = Field(serialization_alias="to")
    made_at: datetime
    made_by: str = Field(description="Blank for a provider, as is the note")
    note: str
    total_gbp: Number = Field(description="The money in all of `markets`")
    markets: dict[str, MarketInRunView] = Field(description="Each market that the run holds and the caller may see")


def create_routers(sources: Sources) -> tuple[APIRouter, APIRouter]:
    """Return the routes that need a staff token, and those that a provider's token may call too."""
    router = APIRouter(tags=["Settlement"], dependencies=[require_role(Role.SETTLEMENT)])
    provider_router = APIRouter(tags=["Settlement"], dependencies=[require_role(Role.SETTLEMENT, Role.PROVIDER)])
    bases: tuple[type[View], ...] = (*(source.view for source in sources if source.view), _RunView)
    model = cast(Any, create_model("RunView", __base__=bases))

    def to_view(run: WholeRun, markets: Sequence[MarketInRun], **hidden: str) -> View:
        view: View = model.from_object(
            run,
            **{name: value for source, own, _ in markets for name, value in source.view_fields(own).items()},
            **hidden,
            total_gbp=sum((market.totals.gbp for market in markets), Decimal(0)),
            markets={market.source.runs.name: MarketInRunView.from_market(market) for market in markets},
        )
        return view

    def as_seen_by(tx: Transaction, run: WholeRun, provider: str | None) -> View:
        if provider is None:
            return to_view(run, service.list_markets(sources, run))
        return to_view(run, service.list_markets_for_provider(tx, sources, run, provider), made_by="", note="")

    @router.post("/runs", status_code=201, response_model=model)
    def make_run(body: RunBody, database: Db, actor: Settlement) -> View:
        """Make a settlement run, which freezes every market's figures for these dates. Role: settlement.

        The reply comes when the run is finished. Pass its `id` to an extract as `run`.
        """
        run = service.create_run(
            database, sources, body.first, body.last, note=body.note, final=body.final, actor=actor
        )
        return to_view(run, service.list_markets(sources, run))

    @provider_router.get("/runs", response_model=list[model])  # type: ignore[valid-type]
    def list_runs(database: Db, actor: Caller, page: PageQuery) -> list[View]:
        """List settlement runs, newest first. Role: settlement, or provider for its own figures in each."""
        with database.read() as tx:
            return [as_seen_by(tx, run, actor.party) for run in service.list_runs(tx, page)]

    @provider_router.get("/runs/{run_id}", response_model=model)
    def show_run(run_id: Id, database: Db, actor: Caller) -> View:
        """Return one settlement run. Role: settlement, or provider for its own figures in it."""
        with database.read() as tx:
            return as_seen_by(tx, service.get_run(tx, run_id), actor.party)

    return router, provider_router
