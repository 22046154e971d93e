"""The import command."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from asdp.cli import local, target
from asdp.cli.options import OptionalUrl, Token
from asdp.cli.output import safe
from asdp.core.files.reading import read_file

app = typer.Typer()


class What(StrEnum):
    CONTRACTS = "contracts"
    SEASONS = "seasons"
    AWARDS = "awards"
    FORECAST = "forecast"


@app.command("import", rich_help_panel=local.PANEL)
def import_csv(
    what: What,
    file: Annotated[Path, typer.Argument(help="Contracts, a window calendar, auction results or a forecast, as CSV.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and save nothing.")] = False,
    url: OptionalUrl = None,
    token: Token = None,
) -> None:
    """Apply a file whole or not at all: through the API if a URL or a token is given, or else on the store."""
    content = read_file(file)
    if remote := target.remote(url, token):
        report = remote.call("POST", "imports", what, query={"dry_run": dry_run}, csv=content)
    else:
        report = _into_store(what, content, dry_run=dry_run)
    for heading, key in (("Add", "added"), ("Change", "changed"), ("Note:", "notes")):
        for line in report[key]:
            print(heading, safe(line))
    print(report["summary"])


def _into_store(what: What, content: bytes, *, dry_run: bool) -> dict[str, Any]:
    from asdp.core.files.imports import ImportKind, import_file

    with local.store(create=what is What.SEASONS) as database:
        report = import_file(database, ImportKind(what), content, dry_run=dry_run, actor=local.actor())
    return asdict(report) | {"summary": report.summary}
