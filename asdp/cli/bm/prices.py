"""Commands that read a platform's indicative imbalance prices, and supply their inputs."""

import re
import sys
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

import typer

from asdp.cli.bm.shared import MINUTES, given
from asdp.cli.connection import api_command
from asdp.cli.options import FirstDate, Json, LastDate, day_option
from asdp.cli.output import Columns, Record, escape, print_json, print_records, time_column
from asdp.core.errors import Problem
from asdp.decimals import format_count, rounded
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_PANEL = "Imbalance prices"
_ROWS_AT_ONCE = 5000
_PERIODS_AT_ONCE = 1000

_Day = Annotated[str, typer.Argument(metavar="DAY", help="The settlement date, such as 2026-01-14.")]
_Period = Annotated[int, typer.Argument(min=1, max=50, help="The settlement period.")]


def _figure(key: str, places: int, blank: str = "") -> Callable[[Record], str]:
    return lambda record: blank if record[key] is None else f"{rounded(Decimal(str(record[key])), places):,}"


def _flags(row: Record) -> str:
    return " ".join(flag.upper() for flag in ("so", "cadl", "stor", "emergency") if row[f"{flag}_flag"])


_PRICE_COLUMNS: Columns = {
    "Date": "settlement_date",
    "Period": "settlement_period",
    "Price £/MWh": _figure("price", 2),
    "NIV MWh": _figure("net_imbalance_volume", 3),
    "Version": "version",
    "Made": time_column("created", MINUTES),
    "Changed": lambda record: ", ".join(record["changed"]),
    "Not given": lambda record: ", ".join(record["assumed"]).replace("_", " "),
}
_STACK_COLUMNS: Columns = {
    "Action": lambda row: f"{row['asset']} (DISBSAD {row['id']})" if row["asset"] else row["id"],
    "Acceptance": "acceptance",
    "Pair": "pair",
    "Flags": _flags,
    "£/MWh": _figure("original_price", 2),
    "MWh": _figure("volume", 3),
    "Final £/MWh": _figure("final_price", 2),
    "What became of it": "outcome",
}
_CASHFLOW_COLUMNS: Columns = {
    "Unit": "unit",
    "Acceptance": "acceptance",
    "Pair": "pair",
    "Offer MWh": _figure("offer_mwh", 3),
    "Offer £/MWh": _figure("offer_price", 2),
    "Bid MWh": _figure("bid_mwh", 3),
    "Bid £/MWh": _figure("bid_price", 2),
    "TLM": "loss_multiplier",
    "Cashflow £": _figure("cashflow_gbp", 2),
}
_DELIVERY_COLUMNS: Columns = {
    "Unit": "unit",
    "Expected MWh": _figure("expected_mwh", 3),
    "Metered MWh": _figure("metered_mwh", 3),
    "Offers missed MWh": _figure("non_delivered_offer_mwh", 3),
    "Bids missed MWh": _figure("non_delivered_bid_mwh", 3),
    "Charge £": _figure("charge_gbp", 2, "not judged"),
}


@api_command(app, _PANEL)
def system_prices(api: ApiClient, first: FirstDate = None, last: LastDate = None, as_json: Json = False) -> None:
    """List the platform's indicative imbalance prices, by default today's."""
    _print_prices(api.call("GET", "bm", "prices", query=given(**{"from": first, "to": last})), as_json=as_json)


@api_command(app, _PANEL)
def price_versions(api: ApiClient, day: _Day, period: _Period, as_json: Json = False) -> None:
    """List the versions of a period's price, each with the inputs that changed."""
    _print_prices(api.get("bm", "prices", day, period, "versions"), as_json=as_json)


@api_command(app, _PANEL)
def period(
    api: ApiClient,
    day: _Day,
    number: _Period,
    show: Annotated[
        Literal["explanation", "stack", "cashflows", "non-delivery"], typer.Option(help="What to print.")
    ] = "explanation",
    version: Annotated[int | None, typer.Option(min=1, help="An earlier version. Default: the latest.")] = None,
    as_json: Json = False,
) -> None:
    """Explain a settled period's price, or show its stack, its cashflows or its non-delivery."""
    settled = api.call("GET", "bm", "prices", day, number, query=given(version=version))
    details = settled["details"]
    if as_json:
        print_json(settled)
    elif show == "explanation":
        print(*map(escape, details["explanation"]), sep="\n- ")
    else:
        rows, columns = {
            "stack": (details["buys"] + details["sells"], _STACK_COLUMNS),
            "cashflows": (details["volumes"], _CASHFLOW_COLUMNS),
            "non-delivery": (details["deliveries"], _DELIVERY_COLUMNS),
        }[show]
        print_records(rows, columns, as_json=False)
        _print_notes((settled["price"] if show == "stack" else details)["assumptions"])


@api_command(app, _PANEL)
def supply(
    api: ApiClient,
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files or folders, in CSV or JSON.")],
    day: Annotated[date | None, day_option("--day", help="The date of any loss multiplier that has none.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the files, and save nothing.")] = False,
) -> None:
    """Give the platform market index data, loss multipliers and metered volumes, in the files that `settle` reads.

    If any row is wrong, nothing is saved. If the command is cut short, repeat it.
    """
    from asdp.core.concurrency.tasks import batched
    from asdp.tools.insights_files.supplying import read_inputs

    by_dataset, notes = read_inputs(paths, api.get("bm", "units"), day)
    _print_notes(notes)
    for checking in (True,) if dry_run else (True, False):
        for dataset, rows in by_dataset.items():
            periods = len({(row["settlementDate"], row["settlementPeriod"]) for row in rows})
            changed = set()
            for some in batched(rows, _ROWS_AT_ONCE if periods <= _PERIODS_AT_ONCE else _PERIODS_AT_ONCE):
                changed |= _send(api, dataset, some, check_only=checking)
            if checking == dry_run:
                counts = f"{format_count(len(rows), 'row')} for {format_count(periods, 'period')}"
                print(f"{dataset}: {counts}, of which {len(changed):,} {'would change' if dry_run else 'changed'}.")


def _send(api: ApiClient, dataset: str, rows: Sequence[Record], *, check_only: bool) -> set[str]:
    """Return the periods that the rows change. An error names a row by its contents, since it is not a file's line."""

    def name_row(found: re.Match[str]) -> str:
        row = rows[int(found[1]) - 1]
        whose = row.get("nationalGridBmUnit") or row["dataProvider"]
        return f"{dataset} of {whose} for {row['settlementDate']} period {row['settlementPeriod']}"

    try:
        receipts = api.call("POST", "bm", "inputs", dataset, body={"rows": rows}, query={"check_only": check_only})
    except Problem as error:
        error.args = (re.sub(r"\brow (\d+)", name_row, str(error)),)
        raise
    return {receipt["subject"] for receipt in receipts if receipt["changed"]}


def _print_prices(versions: list[Record], *, as_json: bool) -> None:
    records = versions if as_json else [{**version, **version["price"]} for version in versions]
    print_records(records, _PRICE_COLUMNS, as_json=as_json, empty="No period of those dates has been settled.")


def _print_notes(notes: list[str]) -> None:
    sys.stdout.flush()
    for note in notes:
        print(f"Note: {escape(note)}", file=sys.stderr)
