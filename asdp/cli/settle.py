"""The commands `settle`, `runs`, `accept-file`, `payment-settings` and `publications`."""

import codecs
import json
from datetime import date
from typing import Annotated

import typer

from asdp.cli import options
from asdp.cli.connection import api_command
from asdp.cli.options import SETTLE_PANEL, ContractId, Json, Limit, Note, date_range, day_option
from asdp.cli.output import (
    Columns,
    Record,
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
    """Make a settlement run, which freezes these dates' volumes and payments. Show what changed since the last run."""
    first, last = date_range(first, last, month)
    body = {"from": str(first), "to": str(last), "note": note, "final": final}
    with spinner("Settling"):
        run = ApiClient(url, token).call("POST", "runs", body=body, timeout_s=None)
    lines: Columns = {
        "Run": "id",
        "Dates": _format_dates,
        "Periods": lambda run: f"{run['periods']:,}, of which {run['provisional_periods']:,} are provisional",
        "Availability": pounds_column("availability_gbp"),
        "Utilisation": pounds_column("utilisation_gbp"),
        "Total": pounds_column("availability_gbp", "utilisation_gbp"),
        "Changes": _format_changes,
        "Why": lambda run: (
            f"asdp extract changes --run {run['id']} --from {first} --to {last}" if run["changed_periods"] else ""
        ),
    }
    print_record(run, lines, as_json=as_json)


@api_command(app, SETTLE_PANEL)
def runs(api: ApiClient, limit: Limit = 20, as_json: Json = False) -> None:
    """List the settlement runs, newest first. A provider gets its own figures in each."""
    columns: Columns = {
        "Run": "id",
        "Made": time_column("made_at"),
        "By": "made_by",
        "Dates": _format_dates,
        "Total": pounds_column("availability_gbp", "utilisation_gbp"),
        "Provisional": "provisional_periods",
        "Changes": _format_changes,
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
