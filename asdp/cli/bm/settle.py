"""Commands that settle the Balancing Mechanism from files, with no platform."""

import gc
import shutil
import sys
import textwrap
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from asdp.cli.options import day_option
from asdp.cli.output import atomic_write, escape, print_json_text, print_table, spinner
from asdp.decimals import PLACES, rounded_ratio

if TYPE_CHECKING:
    from asdp.tools.insights_files.service import Settlement
    from asdp.tools.insights_files.tables import Table

app = typer.Typer()

_PANEL = "Settle from Elexon's files (no platform needed)"
_Format = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="CSV and JSON have every column.")]
_Day = Annotated[date | None, day_option("--day", help="Only this settlement date.")]
_Period = Annotated[int | None, typer.Option(min=1, max=50, help="Only this settlement period.")]
_Explain = Annotated[
    bool, typer.Option("--explain", help="Say which actions set each price, and why the others were tagged out.")
]
_HEADINGS = {
    "bmUnit": "Unit",
    "settlementDate": "Date",
    "settlementPeriod": "Period",
    "systemBuyPrice": "£/MWh",
    "netImbalanceVolume": "NIV MWh",
    "totalAcceptedOfferVolume": "Offers",
    "totalAcceptedBidVolume": "Bids",
    "totalAdjustmentBuyVolume": "Other buys",
    "totalAdjustmentSellVolume": "Other sells",
    "id": "Action",
    "acceptanceId": "Acceptance",
    "bidOfferPairId": "Pair",
    "cadlFlag": "CADL",
    "soFlag": "SO",
    "storProviderFlag": "STOR",
    "originalPrice": "£/MWh",
    "volume": "MWh",
    "dmatAdjustedVolume": "After DMAT",
    "arbitrageAdjustedVolume": "After arbitrage",
    "nivAdjustedVolume": "After NIV",
    "parAdjustedVolume": "After PAR",
    "finalPrice": "Final £/MWh",
    "offerVolume": "Offer MWh",
    "bidVolume": "Bid MWh",
    "offerPrice": "Offer £/MWh",
    "bidPrice": "Bid £/MWh",
    "cashflow": "Cashflow £",
    "status": "Status",
    "expectedVolume": "Expected MWh",
    "meteredVolume": "Metered MWh",
    "nonDeliveredOfferVolume": "Offers missed MWh",
    "nonDeliveredBidVolume": "Bids missed MWh",
    "nonDeliveryCharge": "Charge £",
    "explanation": "What became of it",
}
"""The columns that `--format table` shows."""


@app.command(rich_help_panel=_PANEL)
def price(
    paths: Annotated[
        list[Path], typer.Argument(metavar="STACK", help="Files or folders of the stack, and any NETBSAD and MID.")
    ],
    show: Annotated[Literal["prices", "stack"], typer.Option(help="What to print.")] = "prices",
    day: _Day = None,
    period: _Period = None,
    explain: _Explain = False,
    output_format: _Format = "table",
) -> None:
    """Work out imbalance prices from a settlement stack, in CSV or JSON as Elexon's Insights API gives it."""
    from asdp.tools.insights_files.service import Choice, price_files

    gc.disable()  # The rows make no cycles, and searching them would take a fifth of the time.
    with spinner("Pricing"):
        settlement = price_files(paths, Choice(day, period))
    _print(settlement, show, output_format, explain=explain)


@app.command(rich_help_panel=_PANEL)
def settle(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FOLDER", help="Folders or files of PN, BOD, BOALF and the other inputs.")
    ],
    show: Annotated[
        Literal["prices", "stack", "volumes", "cashflows", "non-delivery"], typer.Option(help="What to print.")
    ] = "prices",
    day: _Day = None,
    period: _Period = None,
    unit: Annotated[str | None, typer.Option(help="Only this BM unit's rows. It takes either of its names.")] = None,
    explain: _Explain = False,
    output_format: _Format = "table",
) -> None:
    """Work out volumes, cashflows and imbalance prices from PN, BOD and BOALF, as Elexon's Insights API gives them.

    It also reads any DISBSAD, NETBSAD, MID, LOLPDRM, loss multipliers and metered volumes.
    """
    from asdp.tools.insights_files.service import Choice, settle_files

    if unit is not None and show == "prices":
        raise typer.BadParameter("a price is the whole market's: with --unit, add --show cashflows or --show stack")
    if explain and show not in ("prices", "stack"):
        raise typer.BadParameter("--explain goes with --show prices or --show stack")
    gc.disable()
    with spinner("Settling"):
        settlement = settle_files(paths, Choice(day, period), unit, alone=show in ("volumes", "cashflows"))
    if show == "cashflows" and any(any(each.non_delivery.values()) for each in settlement.periods):
        settlement.notes.append("Cashflows are before any charge for non-delivery, which --show non-delivery gives.")
    _print(settlement, show, output_format, explain=explain)


def _print(settlement: "Settlement", show: str, output_format: str, *, explain: bool) -> None:
    """Print a table, and then its notes on standard error."""
    from asdp.core.files import export
    from asdp.tools.insights_files import tables

    table = tables.TABLES[show]
    columns = {**table.columns, **({"explanation": export.TEXT} if explain else {})}
    rows = tables.list_rows(table, settlement, explained=explain)
    notes = tables.list_notes(table, settlement)
    if output_format == "csv":
        with atomic_write(None) as output:
            output.writelines(piece.encode(errors="replace") for piece in export.write_csv(columns, rows))
    elif output_format == "json":
        print_json_text(export.write_json(columns, rows))
    elif explain and table is tables.PRICES:
        print("\n\n".join(_paragraphs(tables.explain_period(settlement, each)) for each in settlement.periods))
        notes = tables.list_notes(table._replace(notes=()), settlement)
    else:
        _print_table(table, list(columns), list(rows))
    sys.stdout.flush()
    for note in notes:
        print(f"Note: {escape(note)}", file=sys.stderr)


def _paragraphs(paragraphs: Sequence[str]) -> str:
    first, *others = map(escape, paragraphs)
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else sys.maxsize
    return "\n".join([first, *(textwrap.fill(f"- {text}", width, subsequent_indent="  ") for text in others)])


def _print_table(table: "Table", names: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> None:
    """Print the columns that have a heading, with numbers aligned on the right."""
    from asdp.core.files.export import COUNT, FLAG, MILLIONTHS

    if not rows:
        print("None.")
        return
    shown = []
    for name, cells in zip(names, zip(*rows, strict=True), strict=True):
        if heading := _HEADINGS.get(name):
            kind = table.columns.get(name)
            write = _figure_writer(2 if "£" in heading else 3) if kind is MILLIONTHS else str
            written = {
                cell: "" if cell is None else "yes" * cell if kind is FLAG else write(cell) for cell in set(cells)
            }
            width = max(map(len, [heading, *written.values()])) if kind in (COUNT, MILLIONTHS) else 0
            written = {cell: text.rjust(width) for cell, text in written.items()}
            shown.append([heading.rjust(width), *map(written.__getitem__, cells)])
    if "explanation" not in names:  # On a narrow terminal, the last column goes under its row. A figure should not.
        shown.append([""] * (len(rows) + 1))
    headings, *lines = zip(*shown, strict=True)
    print_table(headings, lines)


def _figure_writer(places: int) -> Callable[[int], str]:
    return lambda millionths: f"{rounded_ratio(millionths, 10 ** (PLACES - places)) / 10**places:,.{places}f}"
