"""The commands `reserve awards` and `reserve windows`, which read a running platform."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import typer

from asdp.cli import options
from asdp.cli.bm.statement import OnlyUnit, OwnLogin, fetch_statement
from asdp.cli.output import (
    Columns,
    Record,
    plain_pounds,
    pounds_column,
    print_records,
    time_column,
)
from asdp.decimals import format_count
from asdp.time.text import parse_time

app = typer.Typer()

_PANEL = "On a running platform (with ASDP_URL and ASDP_TOKEN)"
_MINUTES = "%Y-%m-%d %H:%M"

FirstDay = Annotated[date | None, options.day_option("--from", help="The first service day. Default: today's.")]
LastDay = Annotated[date | None, options.day_option("--to", help="The last. Default: the day after the first.")]
Agent = Annotated[str | None, typer.Option(help="Include only this trading agent's windows.")]


def _explain(window: Record) -> str:
    mends = (
        f"To mend {it['code']}, {it['action']}, by {parse_time(it['deadline']):{_MINUTES}}Z."
        for it in window["remedies"]
    )
    return " ".join([window["why"], *mends])


_AWARD_COLUMNS: Columns = {
    "Unit": "unit",
    "Product": "product",
    "From": time_column("start", _MINUTES),
    "To": time_column("end", _MINUTES),
    "MW": "mw",
    "£/MW/h": pounds_column("price"),
}
_WINDOW_COLUMNS: Columns = {
    "Unit": "unit",
    "Product": "product",
    "Window": "window",
    "From": time_column("window_start", _MINUTES),
    "MW": "contracted_mw",
    "Verdict": "verdict",
    "Pay": pounds_column("availability_gbp"),
    "Lost": pounds_column("lost_gbp"),
    "Why": _explain,
}


@app.command(rich_help_panel=_PANEL)
def awards(
    first: FirstDay = None,
    last: LastDay = None,
    unit: OnlyUnit = None,
    agent: Agent = None,
    own_login: OwnLogin = False,
    as_json: options.Json = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """List BM units' awards, of every service. `asdp import reserve_awards` loads them."""
    query = {"from": first, "to": last, "unit": unit}
    listed = fetch_statement(url, token, ("slow-reserve", "awards"), query, agent=agent, own_login=own_login)
    print_records(listed, _AWARD_COLUMNS, as_json=as_json, empty="There is no award on these days.")


@app.command(rich_help_panel=_PANEL)
def windows(
    first: FirstDay = None,
    last: LastDay = None,
    unit: OnlyUnit = None,
    verdict: Annotated[
        Literal["lost", "not judged", "paid"] | None, typer.Option(help="Include only windows with this verdict.")
    ] = None,
    agent: Agent = None,
    own_login: OwnLogin = False,
    as_json: options.Json = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Judge BM units' contracted windows by the platform's data as it stands, and say how to mend any default."""
    query = {"from": first, "to": last, "unit": unit, "verdict": verdict}
    listed = fetch_statement(url, token, ("slow-reserve", "windows"), query, agent=agent, own_login=own_login)
    print_records(listed, _WINDOW_COLUMNS, as_json=as_json, empty="No contracted window matches.")
    if listed and not as_json:
        print("", *_totals(listed), sep="\n")


def _totals(listed: Sequence[Record]) -> Iterator[str]:
    for verdict, key in (("paid", "availability_gbp"), ("not judged", "availability_gbp"), ("lost", "lost_gbp")):
        if amounts := [Decimal(str(window[key])) for window in listed if window["verdict"] == verdict]:
            total = plain_pounds(sum(amounts, Decimal(0)))
            yield f"{verdict.capitalize()}: {format_count(len(amounts), 'window')}, {total}."
