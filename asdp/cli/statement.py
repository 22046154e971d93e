"""The commands `statement` and `reconcile`, which a provider's token can use too."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import SETTLE_PANEL, FirstDate, Json, LastDate, Month, OnlyFinal, date_range
from asdp.cli.output import Record, escape, plain_pounds, print_json, print_table, spinner
from asdp.core.errors import Invalid
from asdp.decimals import format_count, format_decimal
from asdp.tools.api_client import ApiClient

if TYPE_CHECKING:
    from asdp.tools.reconcile.comparison import Difference, Reconciliation
    from asdp.tools.reconcile.provider_file import ProviderFile

app = typer.Typer()

EXIT_DIFFERENT = 3

Contract = Annotated[str | None, typer.Option(help="Include only this contract.")]
Provider = Annotated[str | None, typer.Option(help="Include only this provider. A provider's token implies it.")]
Run = Annotated[str | None, typer.Option(help="Use a settlement run's figures: its number, or `latest`.")]


@api_command(app, SETTLE_PANEL)
def statement(
    api: ApiClient,
    first: FirstDate = None,
    last: LastDate = None,
    month: Month = None,
    provider: Provider = None,
    contract: Contract = None,
    run: Run = None,
    final: OnlyFinal = False,
    daily: Annotated[bool, typer.Option("--daily", help="Give a line for each contract's day.")] = False,
    as_json: Json = False,
) -> None:
    """Show what each contract is paid for a range of dates, as known now or as a run froze it."""
    first, last = date_range(first, last, month)
    query = {"from": first, "to": last, "provider": provider, "contract": contract, "run": run, "final": final}
    with spinner("Working it out"):
        reply = api.call("GET", "statement", query=query | {"daily": daily}, timeout_s=None)
    if as_json:
        print_json(reply)
        return
    source = describe_source(reply)
    print(escape(f"STOR statement for {reply['provider'] or 'every provider'}, {first} to {last}. {source}."))
    if not reply["contracts"]:
        print("No contract had an award or a dispatch on these dates.")
        return
    headings = ["Contract", "Awarded h", "Paid h", "Availability", "Delivered MWh", "Utilisation", "Total", "Notes"]
    print_table(headings, _statement_rows(reply))


def describe_source(reply: Record) -> str:
    """Return where any market's statement has its figures from."""
    when = reply["as_of"][:16].replace("T", " ")
    return f"Frozen by run {reply['run']} at {when}Z" if reply["run"] else f"As known at {when}Z, and not frozen"


def describe_change(part: Record) -> str:
    """Return how the money in a part of any market's statement has changed, if it has."""
    change = Decimal(str(part["difference_gbp"]))
    return f"{'+' * (change > 0)}{plain_pounds(change)} since the run before" if change else ""


def _statement_rows(reply: Record) -> Iterator[list[str]]:
    for contract in reply["contracts"]:
        yield _statement_row(contract["contract_id"], contract)
        yield from (_statement_row(f"  {day['date']}", day) for day in contract["days"] or ())
    yield _statement_row("Total", reply)


def _statement_row(name: str, part: Record) -> list[str]:
    from asdp.stor.settlement.rules.availability import UnpaidReason

    totals = {key: Decimal(str(value)) for key, value in part["totals"].items()}
    provisional = part["totals"]["provisional_periods"]
    notes = [
        describe_change(part),
        *(UnpaidReason(code).label for code in part.get("unpaid_because", ())),
        part.get("disputed") and "File disputed",
        part.get("assumed") and "Window assumed",
        provisional and format_count(provisional, "provisional half hour"),
    ]
    return [
        name,
        f"{totals['awarded_min'] / 60:,.2f}",
        f"{totals['paid_min'] / 60:,.2f}",
        plain_pounds(totals["availability_gbp"]),
        f"{totals['delivered_mwh']:,.3f}",
        plain_pounds(totals["utilisation_gbp"]),
        plain_pounds(totals["gbp"]),
        "; ".join(str(note) for note in notes if note),
    ]


def _tolerance_option(unit: str) -> Any:
    return typer.Option(
        parser=_parse_tolerance, metavar="NUMBER", help=f"Ignore a half hour's difference of up to this many {unit}."
    )


def _parse_tolerance(text: str | Decimal) -> Decimal:
    from asdp.core.files.csv_values import parse_number

    try:
        if (number := parse_number(str(text), decimal_comma=False)) >= 0:
            return number
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a number of 0 or more")


@api_command(app, SETTLE_PANEL)
def reconcile(
    api: ApiClient,
    file: Annotated[Path, typer.Argument(help="Your CSV file, with a row for each contract's half hour.")],
    first: FirstDate = None,
    last: LastDate = None,
    month: Month = None,
    provider: Provider = None,
    contract: Contract = None,
    run: Run = None,
    final: OnlyFinal = False,
    tolerance_gbp: Annotated[Decimal, _tolerance_option("pounds")] = Decimal("0.005"),
    tolerance_mwh: Annotated[Decimal, _tolerance_option("MWh")] = Decimal("0.0005"),
    as_json: Annotated[bool, typer.Option("--json", help="Print the differences and totals as JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the differences as CSV.")] = False,
) -> None:
    """Compare your own figures for each half hour with the platform's, and give its reason for each difference.

    The file needs contract_id, and either settlement_date and settlement_period, or start. Any of instructed_mwh,
    metered_mwh, delivered_mwh, availability_gbp, utilisation_gbp and total_gbp are compared, by default from the file's
    first date to its last.

    It exits 0 if the figures agree, 3 if they differ, 75 if it is worth trying again later, and 1 or 2 for an error.
    """
    from asdp.core.files.reading import read_file
    from asdp.tools.reconcile.comparison import Tolerance, compare
    from asdp.tools.reconcile.provider_file import read_provider_file

    if as_json and as_csv:
        raise typer.BadParameter("give --json or --csv, and not both")
    dates = date_range(first, last, month) if first or last or month else None
    theirs = read_provider_file(read_file(file), str(file), contract)
    first, last = dates or theirs.dates()
    theirs = _narrow(theirs, first, last, contract)
    query = {"from": first, "to": last, "provider": provider, "contract": contract, "run": run, "final": final}

    def download(name: str) -> str:
        with api.stream("GET", "extracts", name, query=query, timeout_s=None, download=True) as reply:
            query["run"] = run and reply.headers["Extract-Run"]  # A later download must not find a later `latest`.
            return reply.content.decode()

    with spinner("Comparing"):
        result = compare(theirs, download, Tolerance(tolerance_gbp, tolerance_mwh))
    number = int(str(query["run"])) if run else None
    for note in theirs.notes:
        print(f"Note: {escape(note)}", file=sys.stderr)
    if as_json or as_csv:
        _print_for_programs(result, {"from": str(first), "to": str(last), "run": number}, as_csv=as_csv)
    else:
        _print_for_people(result, f"{first} to {last}, {f'in run {number}' if run else 'as known now'}")
    raise typer.Exit(EXIT_DIFFERENT if result.differences else 0)


def _narrow(file: "ProviderFile", first: date, last: date, contract: str | None) -> "ProviderFile":
    """Return a file without its rows for other dates or contracts."""
    from asdp.core.files.csv_reader import skipped_rows_note

    rows = {
        key: row for key, row in file.rows.items() if first <= key.date <= last and contract in (None, key.contract_id)
    }
    if not rows:
        raise Invalid(f"the file has no row {f'for {contract} ' if contract else ''}from {first} to {last}")
    note = skipped_rows_note(len(file.rows) - len(rows), "for other dates or contracts")
    return replace(file, rows=rows, notes=file.notes + note)


def _print_for_programs(result: "Reconciliation", scope: Record, *, as_csv: bool) -> None:
    from asdp.core.files import export
    from asdp.core.files.export import COUNT, DATE, GIVEN, TEXT
    from asdp.tools.reconcile.comparison import Difference

    kinds = (TEXT, DATE, COUNT, TEXT, TEXT, GIVEN, GIVEN, GIVEN, COUNT, TEXT)
    columns = dict(zip(Difference._fields, kinds, strict=True))
    if as_csv:
        sys.stdout.buffer.writelines(map(str.encode, export.write_csv(columns, result.differences)))
        return
    totals = {
        column: {side: float(getattr(total, side)) for side in ("yours", "ours", "difference")}
        for column, total in result.totals.items()
    }
    head = json.dumps({**scope, "half_hours": result.half_hours, "differing": result.differing, "totals": totals})
    print(head.removesuffix("}"), ', "differences": ', *export.write_json(columns, result.differences), "}", sep="")


def _print_for_people(result: "Reconciliation", scope: str) -> None:
    if result.differences:
        headings = ["Contract", "Date", "Period", "Figure", "Yours", "Ours", "Difference", "Our reason"]
        print_table(headings, _difference_rows(result.differences))
        print()
    totals = (
        [column, *(_amount(column, value) for value in (total.yours, total.ours, total.difference))]
        for column, total in result.totals.items()
    )
    print_table(["Total", "Yours", "Ours", "Difference"], totals)
    outcome = f"{result.differing:,} differ{'s' * (result.differing == 1)}" if result.differing else "none differs"
    print(f"\nOf {format_count(result.half_hours, 'half hour')} from {scope}, {outcome}.")


def _difference_rows(differences: Sequence["Difference"]) -> Iterator[list[object]]:
    """Yield a row for each run of neighbouring periods that differ in the same way."""
    ordered = sorted(differences, key=lambda one: (one.contract_id, one.settlement_date, one.column))

    def alike(numbered: tuple[int, "Difference"]) -> object:
        place, one = numbered
        return one._replace(settlement_period=one.settlement_period - place, line=None)

    for _, group in groupby(enumerate(ordered), alike):
        one, *more = (difference for _, difference in group)
        periods = f"{one.settlement_period}-{more[-1].settlement_period}, each" if more else one.settlement_period
        amounts = (_amount(one.column, value) for value in (one.yours, one.ours, one.difference))
        yield [one.contract_id, one.settlement_date, periods, one.column, *amounts, one.why]


def _amount(column: str, value: Decimal | None) -> str:
    if value is None:
        return "no row"
    if not column.endswith("_gbp"):
        return format_decimal(value)
    return plain_pounds(value, 2 if value == round(value, 2) else 4)
