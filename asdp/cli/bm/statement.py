"""The command `bm statement`, which a trading agent can use with its own login."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Annotated, Any

import typer

from asdp.cli import options
from asdp.cli.output import Record, escape, plain_pounds, pounds_column, print_json, print_table, read_password, spinner
from asdp.cli.statement import Run, describe_change, describe_source
from asdp.decimals import format_count
from asdp.tools.api_client import AgentApiClient, ApiClient

app = typer.Typer()

OnlyUnit = Annotated[str | None, typer.Option(help="Include only this BM unit.")]
Daily = Annotated[bool, typer.Option("--daily", help="Give a line for each unit's day.")]
OwnLogin = Annotated[
    bool, typer.Option("--password-stdin", help="Log in as --agent, with the password on standard input.")
]


@app.command(rich_help_panel="Settlement")
def statement(
    first: options.FirstDate = None,
    last: options.LastDate = None,
    month: options.Month = None,
    agent: Annotated[str | None, typer.Option(help="Include only what was issued to this trading agent.")] = None,
    unit: OnlyUnit = None,
    run: Run = None,
    final: options.OnlyFinal = False,
    daily: Daily = False,
    own_login: OwnLogin = False,
    as_json: options.Json = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Show what each BM unit is paid for a range of dates, as known now or as a run froze it."""
    first, last = options.date_range(first, last, month)
    query = {"from": first, "to": last, "unit": unit, "run": run, "final": final, "daily": daily}
    reply = fetch_statement(url, token, ("bm", "statement"), query, agent=agent, own_login=own_login)
    if as_json:
        print_json(reply)
        return
    print(escape(f"BM statement for {reply['agent'] or 'every agent'}, {first} to {last}. {describe_source(reply)}."))
    if reply["units"]:
        _print_units(reply)
    else:
        print("No unit had an accepted volume on these dates.")
    for other in reply["other_markets"].values():
        print(escape(" ".join([f"{other['title']} adds {pounds_column('gbp')(other)}.", *other["notes"]])))
    if reply["other_markets"]:
        print(f"In all: {pounds_column('total_gbp')(reply)}. `asdp reserve pay` gives each unit's Slow Reserve.")


def fetch_statement(
    url: str, token: str | None, path: Sequence[str], query: Record, *, agent: str | None, own_login: bool
) -> Any:
    """Return a statement from the staff's path, or with an agent's own login from its path, which has no `bm`."""
    if own_login and not agent:
        raise typer.BadParameter("--password-stdin needs --agent")
    own = AgentApiClient(url, agent, read_password(from_stdin=True)) if own_login and agent else None
    with spinner("Working it out"):
        if own:
            return own.call("GET", *(part for part in path if part != "bm"), query=query, timeout_s=None)
        return ApiClient(url, token).call("GET", *path, query={**query, "agent": agent}, timeout_s=None)


def _print_units(reply: Record) -> None:
    headings = ["Unit", "Offer MWh", "Bid MWh", "Cashflow", "Undelivered MWh", "Non-delivery", "Total", "Notes"]
    print_table(headings, _rows(reply))
    if reply["provisional"]:
        print("Provisional: an acceptance on these dates could still be issued or rejected.")
    for code, sentence in reply["assumptions"].items():
        print(escape(f"Assumed ({code}): {sentence}"))


def _rows(reply: Record) -> Iterator[list[str]]:
    for unit in reply["units"]:
        yield _row(unit["unit"] if reply["agent"] else f"{unit['unit']} ({unit['agent']})", unit)
        yield from (_row(f"  {day['date']}", day) for day in unit["days"] or ())
    yield _row("Total", reply)


def _row(name: str, part: Record) -> list[str]:
    totals = {key: Decimal(str(value)) for key, value in part["totals"].items() if value is not None}
    judged, not_judged = "non_delivery_gbp" in totals, part["totals"]["not_judged_periods"]
    notes = [
        describe_change(part),
        judged and not_judged and f"{format_count(not_judged, 'period')} not judged",
        part.get("assumed") and f"assumed {', '.join(part['assumed'])}",
    ]
    return [
        name,
        f"{totals['offer_mwh']:,.3f}",
        f"{totals['bid_mwh']:,.3f}",
        plain_pounds(totals["cashflow_gbp"]),
        f"{totals['non_delivery_mwh']:,.3f}" if judged else "not judged",
        plain_pounds(totals["non_delivery_gbp"]) if judged else "not judged",
        plain_pounds(totals["gbp"]),
        "; ".join(str(note) for note in notes if note),
    ]
