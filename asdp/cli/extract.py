"""The extract command."""

import sys
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from asdp.cli import local, target
from asdp.cli.options import First, Last, Month, OnlyFinal, OptionalUrl, Token, dates
from asdp.cli.output import whole_or_nothing
from asdp.core.errors import NotFound

app = typer.Typer()

NAMES = (
    "volumes, payments, performance, changes, settlement_metering, instructions, nonbm, disbsad, awards, "
    "declarations, rtm, rtm_replaced, metering_files"
)


class Form(StrEnum):
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


@app.command(rich_help_panel=local.PANEL)
def extract(
    name: Annotated[str, typer.Argument(help=NAMES)],
    first: First = None,
    last: Last = None,
    month: Month = None,
    form: Annotated[Form | None, typer.Option("--format", help="By default, as --out ends, or else csv.")] = None,
    out: Annotated[Path | None, typer.Option(help="A file, which appears only when it is complete.")] = None,
    contract: Annotated[str | None, typer.Option(help="Only this contract's rows.")] = None,
    provider: Annotated[str | None, typer.Option(help="Only this provider's rows.")] = None,
    run: Annotated[str | None, typer.Option(help="The figures that a run froze: its number, or latest.")] = None,
    final: OnlyFinal = False,
    url: OptionalUrl = None,
    token: Token = None,
) -> None:
    """Write an extract: through the API if a URL or a token is given, and otherwise straight from the store.

    Exits 0 when it is whole, 75 when it is worth trying again later, 2 for a wrong flag, and otherwise 1.
    """
    first, last = dates(first, last, month)
    form = form or next((each for each in Form if out and out.suffix.lower() == f".{each}"), Form.CSV)
    out = None if str(out) == "-" else out
    if out and out.suffix.lower() in (".xls", ".xlsx", ".gz", ".zip"):
        raise typer.BadParameter(f"it cannot write {out.suffix}: the formats are {', '.join(Form)}")
    if form is Form.PARQUET and out is None and sys.stdout.isatty():
        raise typer.BadParameter("Parquet is not text: give --out")
    filters: dict[str, Any] = {"contract": contract, "provider": provider, "run": _run(run)}
    remote = target.remote(url, token)
    with whole_or_nothing(out) as file:
        if remote:
            query = {"from": first, "to": last, "format": form, "final": final} | filters
            with remote.streaming("GET", "extracts", name, query=query, patient=True, download=True) as response:
                file.writelines(response.iter_content(1 << 16))
            return
        from asdp.core.db import installation
        from asdp.stor.settlement import extracts
        from asdp.stor.settlement.service.selection import Selection

        selection, kind = Selection(first, last, **filters), extracts.ExtractFormat(form)
        with local.store() as database:
            if not database.query(installation.has_been_served):
                advice = "set ASDP_DATA_DIR or ASDP_DATABASE_URL to the platform's"
                raise NotFound(f"this store has never been served, so it has nothing to extract: {advice}")
            with closing(extracts.write_extract(database, name, selection, kind, final=final)) as pieces:
                file.writelines(pieces)


def _run(text: str | None) -> int | str | None:
    if text in (None, "latest"):
        return text
    if not (text and text.isascii() and text.isdecimal() and len(text) < 19):
        raise typer.BadParameter("--run takes a run's number, or latest")
    return int(text)
