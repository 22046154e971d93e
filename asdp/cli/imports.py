"""The `import` command."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from asdp.cli.connection import local_database, optional_api, shell_actor
from asdp.cli.options import DATABASE_PANEL, OptionalUrl, Token
from asdp.cli.output import escape

app = typer.Typer()


class ImportChoice(StrEnum):
    """The names of the markets' imports, repeated here because the markets are slow to import."""

    CONTRACTS = "contracts"
    SEASONS = "seasons"
    AWARDS = "awards"
    FORECAST = "forecast"


@app.command("import", rich_help_panel=DATABASE_PANEL)
def import_csv(
    what: Annotated[ImportChoice, typer.Argument(help="What the file holds.")],
    file: Annotated[Path, typer.Argument(help="The CSV file.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and save nothing.")] = False,
    url: OptionalUrl = None,
    token: Token = None,
) -> None:
    """Import contracts, a window calendar, auction results or a forecast. If any row is wrong, nothing is saved.

    With a URL or a token, the command uses the API. Otherwise it opens the database.
    """
    from asdp.core.files.reading import read_file

    content = read_file(file)
    if api := optional_api(url, token):
        report = api.call("POST", "imports", what, query={"dry_run": dry_run}, csv=content)
    else:
        report = _import_into_database(what, content, dry_run=dry_run)
    for heading, key in (("Add", "added"), ("Change", "changed"), ("Note:", "notes")):
        for line in report[key]:
            print(heading, escape(line))
    print(report["summary"])


def _import_into_database(what: ImportChoice, content: bytes, *, dry_run: bool) -> dict[str, Any]:
    from asdp.app import MARKETS
    from asdp.core.files.imports import import_file

    with local_database(create=what is ImportChoice.SEASONS) as database:
        report = import_file(database, MARKETS.csv_imports[what], content, dry_run=dry_run, actor=shell_actor())
    return asdict(report) | {"summary": report.summary}
