"""The `extract` command."""

import sys
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from asdp.cli.connection import local_database, optional_api
from asdp.cli.options import DATABASE_PANEL, FirstDate, LastDate, Month, OnlyFinal, OptionalUrl, Token, date_range
from asdp.cli.output import atomic_write
from asdp.core.errors import NotFound

app = typer.Typer()

NAMES = (
    "volumes, payments, performance, changes, settlement_metering, instructions, nonbm, disbsad, awards, "
    "declarations, rtm, rtm_replaced, metering_files"
)


class OutputFormat(StrEnum):
    """The values of `ExtractFormat`, repeated here because its module is slow to import."""

    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


@app.command(rich_help_panel=DATABASE_PANEL)
def extract(
    name: Annotated[str, typer.Argument(help=f"The extract: {NAMES}.")],
    first: FirstDate = None,
    last: LastDate = None,
    month: Month = None,
    form: Annotated[
        OutputFormat | None, typer.Option("--format", help="The file format. Default: the suffix of --out, or csv.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write to this file, which appears only when complete.")] = None,
    contract: Annotated[str | None, typer.Option(help="Include only this contract's rows.")] = None,
    provider: Annotated[str | None, typer.Option(help="Include only this provider's rows.")] = None,
    run: Annotated[str | None, typer.Option(help="Use a settlement run's figures: its number, or `latest`.")] = None,
    final: OnlyFinal = False,
    url: OptionalUrl = None,
    token: Token = None,
) -> None:
    """Export settlement data for a range of dates.

    With a URL or a token, the command uses the API. Otherwise it opens the database.
    It exits 0 on success, 75 if it is worth trying again later, 2 for a wrong flag, and 1 for any other failure.
    """
    first, last = date_range(first, last, month)
    out = None if str(out) == "-" else out
    form = _choose_format(form, out)
    filters: dict[str, Any] = {"contract": contract, "provider": provider, "run": _parse_run(run)}
    api = optional_api(url, token)
    with atomic_write(out) as file:
        if api:
            query = {"from": first, "to": last, "format": form, "final": final} | filters
            with api.stream("GET", "extracts", name, query=query, timeout_s=None, download=True) as response:
                file.writelines(response.iter_content(1 << 16))
            return
        from asdp.core.db import installation
        from asdp.stor.settlement import extracts
        from asdp.stor.settlement.service.selection import Selection

        selection = Selection(first, last, **filters)
        with local_database() as database:
            if not database.query(installation.has_been_served):
                advice = "set ASDP_DATA_DIR or ASDP_DATABASE_URL to the platform's"
                raise NotFound(f"this store has never been served, so it has nothing to extract: {advice}")
            chunks = extracts.write_extract(database, name, selection, extracts.ExtractFormat(form), final=final)
            with closing(chunks):
                file.writelines(chunks)


def _choose_format(given: OutputFormat | None, out: Path | None) -> OutputFormat:
    if out and out.suffix.lower() in (".xls", ".xlsx", ".gz", ".zip"):
        raise typer.BadParameter(f"it cannot write {out.suffix}: the formats are {', '.join(OutputFormat)}")
    if given is OutputFormat.PARQUET and out is None and sys.stdout.isatty():
        raise typer.BadParameter("Parquet is not text: give --out")
    by_suffix = {f".{form}": form for form in OutputFormat}
    return given or by_suffix.get(out.suffix.lower() if out else "", OutputFormat.CSV)


def _parse_run(text: str | None) -> int | str | None:
    if text in (None, "latest"):
        return text
    if not (text and text.isascii() and text.isdecimal() and len(text) < 19):
        raise typer.BadParameter("--run takes a run's number, or latest")
    return int(text)
