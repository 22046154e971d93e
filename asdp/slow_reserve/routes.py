"""The routes for Slow Reserve's awards and judged windows. Staff and trading agents share them."""

from datetime import date, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from asdp.bm.readers import Reader
from asdp.bm.register import repository as register_repository
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.core.concurrency.priority import giving_way
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.schemas import Body, Day, Number, View
from asdp.slow_reserve import service
from asdp.slow_reserve.rules.days import service_day, to_moment, to_seconds
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.rules.results import Code, Verdict
from asdp.slow_reserve.service import ContractedWindow, UnitAward
from asdp.slow_reserve.unit_inputs import span_of_days
from asdp.time.span import DAY, Span

MAX_DAYS = 32


class DaysQuery(Body):
    first: Day | None = Field(default=None, alias="from", description="The first service day. Default: today's")
    last: Day | None = Field(default=None, alias="to", description="The last. Default: the day after the first")
    unit: UnitName | None = None
    agent: AgentName | None = Field(default=None, description="For staff. An agent always gets its own")


class WindowsQuery(DaysQuery):
    verdict: Verdict | None = None


class ReserveAwardView(View):
    unit: str
    agent: str = Field(description="The unit's agent at the start of the award")
    product: str = Field(description="PSR, NSR, or another service's product")
    start: datetime
    end: datetime
    mw: Number
    price: Number = Field(description="£ per MW per hour")


class RemedyView(View):
    code: Code
    action: str
    deadline: datetime
    clause: str


class ReserveWindowView(View):
    unit: str
    agent: str = Field(description="The unit's agent at the start of the window")
    product: Product
    day: date = Field(description="The service day, which starts at 23:00 in London on the day before")
    window: int
    window_start: datetime
    verdict: Verdict
    contracted_mw: Number
    clearing_price: Number | None
    defaults: list[Code]
    not_judged: list[Code]
    why: str
    availability_gbp: Number
    lost_gbp: Number
    instructed_mwh: Number | None
    delivered_mwh: Number | None
    remedies: list[RemedyView] = Field(description="How each default can be mended, while there is still time")


def create_router(caller: Any) -> APIRouter:
    """Return the routes. `caller` is the dependency that gives them their `Reader`."""
    router = APIRouter(prefix="/slow-reserve", tags=["Slow Reserve"])

    @router.get("/awards", response_model=list[ReserveAwardView])
    async def list_reserve_awards(query: Annotated[DaysQuery, Query()], reader: Reader = caller) -> Response:
        """List BM units' awards, of every service, on up to 32 service days. An agent sees only its own."""

        def read(tx: Transaction) -> list[ReserveAwardView]:
            span, only, agent = _parse_query(tx, query, reader.agent)
            return list(map(_award_view, giving_way(service.list_awards(tx, span, only=only, agent=agent))))

        return await reader.json(read)

    @router.get("/windows", response_model=list[ReserveWindowView])
    async def list_reserve_windows(query: Annotated[WindowsQuery, Query()], reader: Reader = caller) -> Response:
        """Judge each contracted window on up to 32 service days, by the data as it stands. An agent sees its own."""

        def read(tx: Transaction) -> list[ReserveWindowView]:
            span, only, agent = _parse_query(tx, query, reader.agent)
            windows, now = service.judge_windows(tx, span, only=only, agent=agent), to_seconds(tx.now)
            return [_window_view(window, now) for window in windows if query.verdict in (None, window.judged.verdict)]

        return await reader.json(read)

    return router


def _parse_query(tx: Transaction, query: DaysQuery, agent: str | None) -> tuple[Span, list[str] | None, str | None]:
    """Return the span, the units and the agent that a query names. `agent` is the caller, unless that is staff."""
    today = service_day(to_seconds(tx.now))
    first = query.first or min(today, query.last or today)
    last = query.last or first + DAY
    if last < first:
        raise Invalid("to is before from")
    if (last - first).days >= MAX_DAYS:
        raise Invalid(f"from and to can cover at most {MAX_DAYS} days")
    only = [query.unit] if query.unit else None
    if query.unit:
        history = register_repository.list_agent_histories(tx, [query.unit]).get(query.unit)
        if not history or agent not in history.names:  # A former agent may name the unit too.
            register_repository.get_unit(tx, query.unit, agent=agent)
    if query.agent and not agent:
        agent = register_repository.get_agent(tx, query.agent).name
    return span_of_days(first, last), only, agent


def _award_view(listed: UnitAward) -> ReserveAwardView:
    unit, agent, (product, start, end, mw, price) = listed
    times = {"start": to_moment(start), "end": to_moment(end)}
    return ReserveAwardView(unit=unit, agent=agent, product=product, mw=mw, price=price, **times)


def _window_view(contracted: ContractedWindow, now: int) -> ReserveWindowView:
    window = contracted.judged
    remedies = ((it.code, service.remedy_for(window, it, now)) for it in window.findings if it.is_default)
    more = {
        "agent": contracted.agent,
        "window_start": to_moment(window.start),
        "defaults": window.defaults,
        "not_judged": window.not_judged,
        "why": window.why,
        "remedies": [
            RemedyView(code=code, action=remedy.action, deadline=to_moment(remedy.deadline), clause=remedy.clause)
            for code, remedy in remedies
            if not remedy.has_passed(now)
        ],
    }
    return ReserveWindowView.model_validate(window._asdict() | more)
