"""The API for trading agents' statements."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from asdp.bm.statements import schemas
from asdp.bm.statements.runs import get_days
from asdp.bm.statements.service import build_statement, list_other_markets
from asdp.core.auth.permissions import Role
from asdp.core.concurrency.priority import giving_way
from asdp.core.db.database import Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.core.web.dependencies import Db, require_role
from asdp.runs.service import Sources

router = APIRouter(tags=["Settlement"], dependencies=[require_role(Role.SETTLEMENT)])


@router.get("/bm/statement", response_model=schemas.BmStatementView)
def show_bm_statement(query: Annotated[schemas.BmStatementQuery, Query()], request: Request, database: Db) -> Response:
    """Return what each BM unit is paid for a range of settlement dates, with both ends included.

    Role: settlement. An agent has its own at `/bm/v1/statement`.
    """
    return database.query(write_statement, request.app.state.markets.run_sources, query, query.agent)


def write_statement(tx: Transaction, sources: Sources, query: schemas.OwnStatementQuery, agent: str | None) -> Response:
    scope = ExtractScope(query.first, query.last, run=query.run, final=query.final, agent=agent, unit=query.unit)
    statement = build_statement(tx, get_days(sources), scope)
    others = list_other_markets(tx, sources, scope, statement)
    head = schemas.BmStatementView.from_object(
        statement,
        agent=agent,
        first=query.first,
        last=query.last,
        other_markets={
            name: schemas.OtherMarketView.from_object(totals, title=title) for name, title, totals in others
        },
        total_gbp=sum((other.totals.gbp for other in others), statement.totals.gbp),
        units=[],
    )
    # FastAPI would write them all in one call, during which no other thread could run.
    units = ",".join(
        schemas.BmStatementUnitView.from_object(section, days=section.lines if query.daily else None).model_dump_json()
        for section in giving_way(statement.sections)
    )
    start = head.model_dump_json(by_alias=True, exclude={"units"}).removesuffix("}")
    return Response(f'{start},"units":[{units}]}}', media_type="application/json")
