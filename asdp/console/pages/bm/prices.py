"""The Prices tab: a day's system prices and net imbalance volumes, and the stack behind each of them."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from asdp.bm.settlement import service
from asdp.bm.settlement.calculation import Calculator, ended_periods
from asdp.bm.settlement.records import PriceVersion
from asdp.bm.statements.rules.changes import INPUTS
from asdp.console.dependencies import Staff
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.pages.bm.price_charts import PeriodView, Status, niv_chart, price_chart
from asdp.console.pages.bm.stack_chart import list_stages, stack_chart
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until, keep
from asdp.core.schemas import Day
from asdp.market import Markets
from asdp.time.days import SettlementDay
from asdp.time.span import Span

router = APIRouter(prefix="/bm/prices")


@router.get("")
def prices_page(ctx: Staff, day: Day | None = None) -> Response:
    def shown_day(tx: Transaction) -> SettlementDay:
        return SettlementDay(day) if day else SettlementDay.containing(tx.now)

    def fill(tx: Transaction, live: Fragments) -> None:
        holds_until(tx)
        shown = shown_day(tx)
        periods = _list_periods(tx, ctx.markets, shown.span)
        live.put("days", "bm.day_links", "bm/prices", shown)
        live.put("summary", "bm_prices.summary", periods)
        live.put("price", "common.mw_chart", price_chart(periods, tx.now))
        live.put("niv", "common.mw_chart", niv_chart(periods))
        live.put("periods", "bm_prices.periods", shown, periods)

    return page(ctx, "bm/prices.html", fragments=fill, values=lambda tx: {"day": shown_day(tx)})


@router.get("/{day}/{number}")
def stack_page(
    day: Day,
    number: Annotated[int, Path(ge=1, le=50)],
    ctx: Staff,
    version: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    """Show how a period's price was worked out, in its latest version unless another is asked for."""
    span = service.to_span(day, number)

    def fill(tx: Transaction, live: Fragments) -> None:
        holds_until(tx)
        [period] = _list_periods(tx, ctx.markets, span)
        versions = service.list_versions(tx, span)
        shown = version or len(versions)
        live.put("status", "bm_prices.status", day, period, shown)
        live.put("versions", "bm_prices.versions", versions, shown, INPUTS)
        if shown:
            live.add(*keep(tx, _render_stack, span, shown))
        else:
            live.put("stack", "bm_prices.nothing")
            live.put("actions", "bm_prices.nothing")

    values = {"day": day, "number": number, "span": span, "before": _address(span, -1), "after": _address(span, 1)}
    return page(ctx, "bm/stack.html", fragments=fill, values=lambda _: values)


def _render_stack(tx: Transaction, span: Span, version: int) -> tuple[Fragment, Fragment]:
    settled = service.get_period(tx, span, version)
    details = settled.details
    chart = stack_chart(settled) if details.buys or details.sells else None
    return (
        fragment("stack", "bm_prices.stack", settled, chart, list_stages(details)),
        fragment("actions", "bm_prices.actions", details),
    )


def _address(span: Span, offset: int) -> str:
    start = span.start + offset * span.length
    day = SettlementDay.containing(start)
    return f"bm/prices/{day}/{day.period_number(start)}"


def _list_periods(tx: Transaction, markets: Markets, span: Span) -> list[PeriodView]:
    """Return the periods of a day, or part of one. A stored price whose inputs have changed since is marked."""
    latest = {version.start: version for version in keep(tx, service.list_prices, span)}
    ended = span.within(ended_periods(tx, tx.now))
    outdated = keep(tx, _list_outdated, markets, ended) if latest else set()

    def status(period: Span, version: PriceVersion | None) -> Status:
        if version:
            return Status.REPRICING if period.start in outdated else Status.PRICED
        if period.end <= tx.now and period.start not in ended:
            return Status.NO_MARKET
        return Status.TO_COME if tx.now < period.end + service.SETTLED_AFTER else Status.PRICING

    return [
        PeriodView(number, period, status(period, latest.get(period.start)), latest.get(period.start))
        for number, period in enumerate(SettlementDay.containing(span.start).periods, 1)
        if period.start in span
    ]


def _list_outdated(tx: Transaction, markets: Markets, ended: Span) -> set[datetime]:
    holds_until(tx)
    return Calculator(markets.balancing_services).list_outdated(tx, ended)
