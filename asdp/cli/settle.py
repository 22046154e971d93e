"""The commands `settle`, `runs`, `accept-file`, `payment-settings` and `publications`."""

import codecs
import json
from datetime import date
from decimal import Decimal
from typing import Annotated

import typer

from asdp.cli import options
from asdp.cli.connection import api_command
from asdp.cli.options import SETTLE_PANEL, ContractId, Json, Limit, Note, date_range, day_option
from asdp.cli.output import (
    Columns,
    Record,
    plain_pounds,
    pounds_column,
    print_json,
    print_json_text,
    print_record,
    print_records,
    print_table,
    spinner,
    time_column,
)
from asdp.decimals import format_count
from asdp.tools.api_client import ApiClient

app = typer.Typer()


@app.command(rich_help_panel=SETTLE_PANEL)
def settle(
    first: options.FirstDate = None,
    last: options.LastDate = None,
    month: options.Month = None,
    note: Annotated[str, typer.Option(help="A note to keep with the run.")] = "",
    final: options.OnlyFinal = False,
    as_json: Json = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Make a settlement run, which freezes every market's figures for these dates. Show what has changed."""
    first, last = date_range(first, last, month)
    body = {"from": str(first), "to": str(last), "note": note, "final": final}
    with spinner("Settling"):
        run = ApiClient(url, token).call("POST", "runs", body=body, timeout_s=None)
    if as_json:
        print_json(run)
        return
    lines = {"Run": run["id"], "Dates": _format_dates(run)}
    markets = _markets_in_use(run)
    for market in markets:
        why = f"asdp extract {market['changes_extract']} --run {run['id']} --from {first} --to {last}"
        own = {
            "Periods": f"{market['periods']:,}, of which {market['provisional_periods']:,} are provisional",
            **{_heading(name): _format_amount(amount) for name, amount in market["amounts"].items()},
            "Total": pounds_column("gbp")(market),
            "Note": " ".join(market["notes"]),
            "Changes": _format_changes(market),
            "Why": why if market["changed_periods"] else "",
        }
        lines |= {f"{market['title']} {key.lower()}" if markets[1:] else key: text for key, text in own.items()}
    lines["Total"] = pounds_column("total_gbp")(run)
    print_record(lines, {heading: heading for heading in lines}, as_json=False)


@api_command(app, SETTLE_PANEL)
def runs(api: ApiClient, limit: Limit = 20, as_json: Json = False) -> None:
    """List the settlement runs, newest first. A provider gets its own figures in each."""
    columns: Columns = {
        "Run": "id",
        "Made": time_column("made_at"),
        "By": "made_by",
        "Dates": _format_dates,
        "Total": pounds_column("total_gbp"),
        "Provisional": lambda run: sum(market["provisional_periods"] for market in run["markets"].values()),
        "Changes": _format_all_changes,
        "Note": "note",
    }
    found = api.call("GET", "runs", query={"limit": limit}, timeout_s=None)
    if not any(run["made_by"] for run in found):
        columns = {heading: source for heading, source in columns.items() if heading not in ("By", "Note")}
    print_records(found, columns, as_json=as_json, empty="No run has been made.")


@api_command(app, SETTLE_PANEL)
def accept_file(
    api: ApiClient,
    contract: ContractId,
    day: Annotated[date, day_option(help="The file's operational day.")],
    version: Annotated[int, typer.Option(min=1, help="The version of the file, as the alarm gives it.")],
    note: Note = "",
    as_json: Json = False,
) -> None:
    """Accept a disputed metering file, so that it is paid in place of the real-time readings that contradict it."""
    accepted = api.post("units", contract, "settlement-files", day, "accept", version=version, note=note)
    lines: Columns = {
        "Accepted": lambda file: f"version {file['version']} of the file of {file['contract_id']} for {file['day']}",
        "By": "accepted_by",
        "Dispute": "why",
    }
    print_record(accepted, lines, as_json=as_json)


@api_command(app, SETTLE_PANEL)
def payment_settings(
    api: ApiClient,
    changes: Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a setting.")] = None,
    first: Annotated[
        date | None, day_option("--from", help="The settlement date to show or change from. It may be past.")
    ] = None,
    note: Note = "",
    as_json: Json = False,
) -> None:
    """Show the payment settings and their history, or change settings from a date onwards."""
    values = dict(change.partition("=")[::2] for change in changes or ())
    if changes and (first is None or len(values) < len(changes) or not all(values.values())):
        raise typer.BadParameter("give --from, and each setting once, as in --set delivered_share=0.95")
    if changes:
        reply = api.call("POST", "payment-settings", body=values | {"from": str(first), "note": note})
    else:
        reply = api.get("payment-settings", day=first)
    if as_json:
        print_json(reply)
        return
    rows = ((name, json.dumps(value)) for name, value in reply["settings"].items())
    print_table(["Setting", f"For {reply['day']}"], rows)
    columns: Columns = {
        "Changed": "name",
        "To": lambda change: json.dumps(change["value"]),
        "From": "from",
        "Made": time_column("made_at"),
        "By": "made_by",
        "Note": "note",
    }
    print()
    print_records(reply["changes"], columns, as_json=False, empty="Every setting has its default.")


@api_command(app, SETTLE_PANEL)
def publications(
    api: ApiClient,
    dataset: Annotated[str | None, typer.Option(help="List only this dataset, such as NONBM or DISBSAD.")] = None,
    recipient: Annotated[str | None, typer.Option(help="List only reports to BMRA, SAA or SVAA.")] = None,
    after: Annotated[int, typer.Option(min=0, help="List only reports with a higher ID than this.")] = 0,
    limit: Annotated[int | None, typer.Option(min=1, help="List at most this many. Default: all.")] = None,
    as_json: Json = False,
) -> None:
    """List the reports to Elexon, oldest first. With --json, include their rows."""
    columns: Columns = {
        "ID": "id",
        "Dataset": "dataset",
        "To": "recipient",
        "Stage": "stage",
        "About": "subject",
        "Version": "version",
        "Due": time_column("due"),
        "Published": time_column("published"),
        "Rows": "row_count",
    }
    query = {"dataset": dataset, "recipient": recipient, "after": after, "limit": limit}
    if as_json:
        with api.stream("GET", "publications", query=query) as reply:
            print_json_text(codecs.iterdecode(reply.iter_content(1 << 20), "utf-8"))
    else:
        print_records(api.get("publications", **query, rows=False), columns, as_json=False)


def _format_dates(run: Record) -> str:
    return f"{run['from']} to {run['to']}"


def _markets_in_use(run: Record) -> list[Record]:
    """Return the markets that have anything in a run, or else its first."""
    markets = list(run["markets"].values())
    return [market for market in markets if market["periods"] or market["changed_periods"]] or markets[:1]


def _heading(amount: str) -> str:
    return amount.removesuffix("_gbp").replace("_", "-").capitalize()


def _format_amount(amount: float | None) -> str:
    return "not judged" if amount is None else plain_pounds(Decimal(str(amount)))


def _format_all_changes(run: Record) -> str:
    markets = _markets_in_use(run)
    return ". ".join(f"{market['title']}: " * (len(markets) > 1) + _format_changes(market) for market in markets)


def _format_changes(run: Record) -> str:
    if not run["earlier_runs"]:
        return "first run"
    text = "none"
    if run["changed_periods"]:
        text = f"{format_count(run['changed_periods'], 'period')} and {pounds_column('difference_gbp')(run)}"
    text += f" since run {' and '.join(map(str, run['earlier_runs']))}"
    if run["added_days"]:
        worth = "" if run["added_gbp"] is None else f" worth {pounds_column('added_gbp')(run)}"
        text += f"; {format_count(run['added_days'], 'new day')}{worth}"
    return text
