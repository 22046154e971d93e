"""The extract command."""

import codecs
from collections.abc import Iterator
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from asdp.cli import local
from asdp.cli.options import DEFAULT_URL, Token, Url, day_option
from asdp.cli.output import whole_or_nothing
from asdp.cli.remote import Remote

app = typer.Typer()


class Form(StrEnum):
    CSV = "csv"
    JSON = "json"


@app.command(rich_help_panel=local.PANEL)
def extract(
    name: Annotated[str, typer.Argument(help="instructions, declarations, rtm or settlement_metering.")],
    first: Annotated[date, day_option("--from", help="The first settlement date.")],
    last: Annotated[date, day_option("--to", help="The last settlement date.")],
    form: Annotated[Form, typer.Option("--format")] = Form.CSV,
    out: Annotated[Path | None, typer.Option(help="A file, which appears only when it is complete.")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Write an extract: through the API if ASDP_TOKEN is set, and otherwise straight from the store."""
    pieces = _from_api(Remote(url, token), name, first, last, form) if token else _from_store(name, first, last, form)
    with whole_or_nothing(out) as file:
        file.writelines(pieces)


def _from_api(remote: Remote, name: str, first: date, last: date, form: Form) -> Iterator[str]:
    query = {"from": first, "to": last, "format": form}
    with remote.streaming("GET", "extracts", name, query=query) as response:
        yield from codecs.iterdecode(response.iter_content(1 << 16), "utf-8")


def _from_store(name: str, first: date, last: date, form: Form) -> Iterator[str]:
    from asdp.settlement import extracts, formats

    wanted, span = extracts.named(name), extracts.settlement_dates(first, last)
    with local.store() as database:
        yield from formats.written(database, wanted, span, formats.Format(form))
