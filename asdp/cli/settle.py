"""Commands for settlement runs, payment settings, disputed files and the reports to Elexon."""

import json
from datetime import date
from decimal import Decimal
from typing import Annotated, Any

import typer

from asdp.cli.options import (
    DEFAULT_URL,
    Contract,
    First,
    Json,
    Last,
    Limit,
    Month,
    OnlyFinal,
    Token,
    Url,
    dates,
    day_option,
)
from asdp.cli.output import Columns, Record, print_json, show, show_one, table, waiting, when
from asdp.cli.remote import Remote
from asdp.decimals import format_pounds

app = typer.Typer()

PANEL = "Settle (with ASDP_URL and ASDP_TOKEN)"


@app.command(rich_help_panel=PANEL)
def settle(
    first: First = None,
    last: Last = None,
    month: Month = None,
    note: Annotated[str, typer.Option(help="Kept with the run.")] = "",
    final: OnlyFinal = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Make a run: freeze these dates' volumes and payments, and say what has changed since they were last settled."""
    first, last = dates(first, last, month)
    body = {"from": str(first), "to": str(last), "note": note, "final": final}
    with waiting("Settling"):
        run = Remote(url, token).call("POST", "runs", body=body, patient=True)
    lines: Columns = {
        "Run": "id",
        "Dates": _dates,
        "Periods": lambda it: f"{it['periods']:,}, of which {it['provisional_periods']:,} are provisional",
        "Availability": lambda it: _pounds(it["availability_gbp"]),
        "Utilisation": lambda it: _pounds(it["utilisation_gbp"]),
        "Total": _total,
        "Changes": _changes,
        "Why": lambda it: (
            f"asdp extract changes --run {it['id']} --from {first} --to {last}" * bool(it["changed_periods"])
        ),
    }
    show_one(run, lines, as_json=as_json)


@app.command(rich_help_panel=PANEL)
def runs(limit: Limit = 20, as_json: Json = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """The settlement runs, newest first."""
    columns: Columns = {
        "Run": "id",
        "Made": when("made_at"),
        "By": "made_by",
        "Dates": _dates,
        "Total": _total,
        "Provisional": "provisional_periods",
        "Changes": _changes,
        "Note": "note",
    }
    show(Remote(url, token).get("runs", limit=limit), columns, as_json=as_json, empty="No run has been made.")


@app.command("accept-file", rich_help_panel=PANEL)
def accept_file(
    contract: Contract,
    day: Annotated[date, day_option(help="The file's operational day.")],
    version: Annotated[int, typer.Option(min=1, help="The version that you looked at, as the alarm gives it.")],
    note: Annotated[str, typer.Option(help="The reason, for the audit trail.")] = "",
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Pay on a disputed metering file, and no longer on the real-time readings that contradict it."""
    accepted = Remote(url, token).post("units", contract, "settlement-files", day, "accept", version=version, note=note)
    lines: Columns = {
        "Accepted": lambda it: f"version {it['version']} of the file of {it['contract_id']} for {it['day']}",
        "By": "accepted_by",
        "Dispute": "why",
    }
    show_one(accepted, lines, as_json=as_json)


@app.command("payment-settings", rich_help_panel=PANEL)
def payment_settings(
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting to change. It may be repeated.")
    ] = None,
    first: Annotated[date | None, day_option("--from", help="The first settlement date, which may be past.")] = None,
    note: Annotated[str, typer.Option(help="The reason, for the audit trail.")] = "",
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show the payment settings and their history, or change some from a date onwards."""
    remote, values = Remote(url, token), dict(each.partition("=")[::2] for each in changes or ())
    if changes and (first is None or len(values) < len(changes) or not all(values.values())):
        raise typer.BadParameter("give --from, and each setting once, as in --set delivered_share=0.95")
    if changes:
        found = remote.call("POST", "payment-settings", body=values | {"from": str(first), "note": note})
    else:
        found = remote.get("payment-settings", day=first)
    if as_json:
        print_json(found)
        return
    table(["Setting", f"For {found['day']}"], ((name, json.dumps(it)) for name, it in found["settings"].items()))
    columns: Columns = {
        "Changed": "name",
        "To": lambda it: json.dumps(it["value"]),
        "From": "from",
        "Made": when("made_at"),
        "By": "made_by",
        "Note": "note",
    }
    print()
    show(found["changes"], columns, as_json=False, empty="Every setting has its default.")


@app.command(rich_help_panel=PANEL)
def publications(
    dataset: Annotated[str | None, typer.Option(help="Such as NONBM or DISBSAD.")] = None,
    recipient: Annotated[str | None, typer.Option(help="BMRA, SAA or SVAA.")] = None,
    after: Annotated[int, typer.Option(min=0, help="The last ID that you have dealt with.")] = 0,
    limit: Annotated[int | None, typer.Option(min=1, help="By default, all that there are.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """The reports to Elexon, oldest first. With --json, their rows too."""
    columns: Columns = {
        "ID": "id",
        "Dataset": "dataset",
        "To": "recipient",
        "Stage": "stage",
        "About": "subject",
        "Version": "version",
        "Due": when("due"),
        "Published": when("published"),
        "Rows": lambda it: len(it["rows"]),
    }
    found = Remote(url, token).get("publications", dataset=dataset, recipient=recipient, after=after, limit=limit)
    show(found, columns, as_json=as_json)


def _dates(run: Record) -> str:
    return f"{run['from']} to {run['to']}"


def _total(run: Record) -> str:
    return _pounds(run["availability_gbp"], run["utilisation_gbp"])


def _changes(run: Record) -> str:
    if not run["earlier_runs"]:
        return "first run"
    since = f"since run {' and '.join(map(str, run['earlier_runs']))}"
    days, gbp = run["added_days"], run["added_gbp"]
    added = f"; {days:,} new day{'s' * (days > 1)}{'' if gbp is None else f' worth {_pounds(gbp)}'}" * bool(days)
    if not (count := run["changed_periods"]):
        return f"none {since}{added}"
    return f"{count:,} period{'s' * (count > 1)} and {_pounds(run['difference_gbp'])} {since}{added}"


def _pounds(*amounts: Any) -> str:
    return format_pounds(sum((Decimal(str(each)) for each in amounts), Decimal(0))).replace("−", "-")
