"""The staff API for indicative imbalance prices, with their stacks, cashflows and versions."""

from typing import Annotated

import msgspec
from fastapi import APIRouter, Path, Query, Response

from asdp.bm.settlement import service
from asdp.bm.settlement.records import PriceVersion, SettledPeriod
from asdp.core.concurrency.priority import giving_way
from asdp.core.errors import Invalid
from asdp.core.schemas import Day
from asdp.core.web.dependencies import Db
from asdp.time.days import SettlementDay
from asdp.time.span import Span

router = APIRouter(prefix="/bm/prices", tags=["BM: imbalance prices"])

MAX_DAYS = 92

_Period = Annotated[int, Path(ge=1, le=50)]
_encode = msgspec.json.Encoder(decimal_format="number").encode


@router.get("", response_model=list[PriceVersion])
def list_prices(
    database: Db,
    first: Annotated[Day | None, Query(alias="from", description="The first settlement day. Default: today")] = None,
    last: Annotated[Day | None, Query(alias="to", description="The last day. Default: the first")] = None,
) -> Response:
    """List the latest version of each settled period's price, for up to 92 days."""
    with database.read() as tx:
        first = first or last or SettlementDay.containing(tx.now).date
        if not 0 <= ((last or first) - first).days < MAX_DAYS:
            raise Invalid(f"`to` must not be before `from`, and they can cover at most {MAX_DAYS} days")
        prices = service.list_prices(tx, Span(SettlementDay(first).start, SettlementDay(last or first).end))
    return _reply([msgspec.Raw(_encode(price)) for price in giving_way(prices)])


@router.get("/{day}/{period}", response_model=SettledPeriod)
def show_settled_period(
    day: Day,
    period: _Period,
    database: Db,
    version: Annotated[int | None, Query(ge=1, description="Default: the latest")] = None,
) -> Response:
    """Return a period's price, its stack, its explanation, and each unit's volumes, cashflows and non-delivery."""
    return _reply(database.query(service.get_period, service.to_span(day, period), version))


@router.get("/{day}/{period}/versions", response_model=list[PriceVersion])
def list_price_versions(day: Day, period: _Period, database: Db) -> Response:
    """List a period's versions, oldest first, each with the inputs that changed."""
    return _reply(database.query(service.get_versions, service.to_span(day, period)))


def _reply(value: object) -> Response:
    return Response(_encode(value), media_type="application/json")
