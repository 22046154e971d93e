"""The commands `extract` and `import`, which use the API or else open the database."""

import re
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Literal, get_args

import typer

from asdp.cli import markets
from asdp.cli.connection import local_database, optional_api, shell_actor
from asdp.cli.options import DATABASE_PANEL, FirstDate, LastDate, Month, OnlyFinal, OptionalUrl, Token, date_range
from asdp.cli.output import atomic_write, escape
from asdp.core.errors import Invalid, NotFound

app = typer.Typer()

NAMES = (
    "volumes, payments, performance, changes, settlement_metering, instructions, nonbm, disbsad, awards, "
    "declarations, rtm, rtm_replaced, metering_files, bm_prices, bm_stack, bm_cashflows, bm_non_delivery, bm_changes, "
    "slow_reserve_windows, slow_reserve_changes"
)
OutputFormat = Literal["csv", "json", "parquet"]
ImportName = Literal["contracts", "fleet", "seasons", "awards", "forecast", "reserve_awards", "reserve_metering"]
"""These three lists repeat the markets' own, which are slow to import."""
_CURSOR = "[0-9a-f]{40}"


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
    unit: Annotated[str | None, typer.Option(help="Include only this BM unit's rows.")] = None,
    agent: Annotated[str | None, typer.Option(help="Include only this trading agent's rows.")] = None,
    run: Annotated[str | None, typer.Option(help="Use a settlement run's figures: its number, or `latest`.")] = None,
    final: OnlyFinal = False,
    cursor_file: Annotated[
        Path | None,
        typer.Option("--cursor", help="Export to --out only what has changed since the last use of this file."),
    ] = None,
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
    filters: dict[str, Any] = {"contract": contract, "provider": provider, "run": _parse_run(run), "final": final}
    filters |= {"unit": unit, "agent": agent}
    api = optional_api(url, token)
    cursor = _read_cursor(cursor_file, out) if cursor_file else None
    with atomic_write(out) as file:
        if api:
            query = {"from": first, "to": last, "format": form, "cursor": cursor} | filters
            with api.stream("GET", "extracts", name, query=query, timeout_s=None, download=True) as response:
                file.writelines(response.iter_content(1 << 16))
            cursor = response.headers.get("Extract-Cursor")
        else:
            cursor = _extract_from_database(file, name, form, cursor, first=first, last=last, **filters)
    if cursor_file:
        with atomic_write(cursor_file) as file:
            file.write(f"{cursor}\n".encode())


def _extract_from_database(file: BinaryIO, name: str, form: str, cursor: str | None, **scope: Any) -> str | None:
    """Write an extract, and return the cursor for the next."""
    from asdp.core.db import installation
    from asdp.core.files.extracts import ExtractFormat, ExtractScope, Origin, write_extract

    origins: list[Origin] = []
    wanted = (markets.extracts_with(name), name, ExtractScope(**scope), ExtractFormat(form))
    with local_database() as database:
        if not database.query(installation.has_been_served):
            advice = "set ASDP_DATA_DIR or ASDP_DATABASE_URL to the platform's"
            raise NotFound(f"this store has never been served, so it has nothing to extract: {advice}")
        chunks = write_extract(database, *wanted, cursor=cursor, caller=shell_actor(), on_start=origins.append)
        with closing(chunks):
            file.writelines(chunks)
    return origins[0].cursor


def _read_cursor(path: Path, out: Path | None) -> str:
    """Return the cursor in a file, or `start` if there is no such file yet."""
    from asdp.core.files.reading import decode_text, read_at_most

    if out is None:
        raise typer.BadParameter("--cursor needs --out, or changes that a pipe failed to load would not be sent again")
    if out.resolve() == path.resolve():
        raise typer.BadParameter("--cursor and --out must be different files")
    if re.fullmatch(f"start|{_CURSOR}", str(path)):
        raise typer.BadParameter("--cursor takes the name of a file to keep the cursor in, such as payments.cursor")
    if out.is_file():
        raise Invalid(f"{out} may hold changes that will not be sent again: load and delete it, or choose another name")
    if not path.exists() and path.parent.is_dir():
        return "start"
    if not re.fullmatch(_CURSOR, cursor := decode_text(read_at_most(path, 200)).strip()):
        raise Invalid(f"{path} does not hold a cursor. To start afresh, name a file that does not exist")
    return cursor


def _choose_format(given: OutputFormat | None, out: Path | None) -> OutputFormat:
    formats: tuple[OutputFormat, ...] = get_args(OutputFormat)
    suffix = out.suffix.lower() if out else ""
    if out and suffix in (".xls", ".xlsx", ".gz", ".zip"):
        raise typer.BadParameter(f"it cannot write {out.suffix}: the formats are {', '.join(formats)}")
    if given == "parquet" and out is None and sys.stdout.isatty():
        raise typer.BadParameter("Parquet is not text: give --out")
    return given or next((form for form in formats if suffix == f".{form}"), "csv")


def _parse_run(text: str | None) -> int | str | None:
    if text is None or text == "latest":
        return text
    if not (text.isascii() and text.isdecimal() and len(text) < 19):
        raise typer.BadParameter("--run takes a run's number, or latest")
    return int(text)


@app.command("import", rich_help_panel=DATABASE_PANEL)
def import_csv(
    what: Annotated[ImportName, typer.Argument(help="What the file holds.")],
    file: Annotated[Path, typer.Argument(help="The CSV file.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and save nothing.")] = False,
    url: OptionalUrl = None,
    token: Token = None,
) -> None:
    """Import contracts, a window calendar, auction results, a forecast or metering. A bad row stops the whole file.

    STOR's results give `awards`, or first a `fleet`: a contract with default settings for each unit that has none.
    For Slow Reserve, `reserve_awards` takes NESO's results by unit, and `reserve_metering` BM units' 15 s readings.
    With a URL or a token, the command uses the API. Otherwise it opens the database.
    """
    from asdp.core.files.reading import read_file

    content = read_file(file)
    if api := optional_api(url, token):
        report = api.call("POST", "imports", what, query={"dry_run": dry_run}, csv=content)
    else:
        from asdp.core.files.imports import import_file

        with local_database(create=what in ("fleet", "seasons")) as database:
            result = import_file(database, markets.csv_import(what), content, dry_run=dry_run, actor=shell_actor())
        report = vars(result) | {"summary": result.summary}
    for heading, key in (("Add", "added"), ("Change", "changed"), ("Note:", "notes")):
        sys.stdout.writelines(f"{heading} {escape(line)}\n" for line in report[key])
    print(report["summary"])
