"""Options that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from asdp.time.days import month_of

Url = Annotated[str, typer.Option(envvar="ASDP_URL", help="The running platform.", rich_help_panel="Connection")]
OptionalUrl = Annotated[
    str | None,
    typer.Option(envvar="ASDP_URL", help="The running platform, in place of the store.", rich_help_panel="Connection"),
]
Token = Annotated[
    str | None, typer.Option(envvar="ASDP_TOKEN", help="From `asdp token create`.", rich_help_panel="Connection")
]
Json = Annotated[bool, typer.Option("--json", help="Print the API's own JSON.")]
Contract = Annotated[str, typer.Argument(metavar="CONTRACT")]
Limit = Annotated[int, typer.Option(min=1, max=1000, help="How many of the newest to show.")]

WsdlDir = Annotated[
    Path | None, typer.Option(envvar="ASDP_WSDL_DIR", help="Speak the WSDLs in this folder, in place of ours.")
]

KIT_PANEL = "The provider's kit"
DEFAULT_URL = "http://127.0.0.1:8000"


def day_option(*names: str, help: str) -> typer.models.OptionInfo:  # noqa: A002
    option: typer.models.OptionInfo = typer.Option(*names, parser=_day, metavar="YYYY-MM-DD", help=help)
    return option


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2026-01-14") from None


def _month(text: str) -> date:
    try:
        return date.fromisoformat(f"{text}-01")
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a month such as 2026-01") from None


First = Annotated[date | None, day_option("--from", help="The first settlement date.")]
Last = Annotated[date | None, day_option("--to", help="The last settlement date.")]
Month = Annotated[date | None, typer.Option(parser=_month, metavar="YYYY-MM", help="In place of --from and --to.")]
OnlyFinal = Annotated[bool, typer.Option("--final", help="Exit 75 while any metering file is still owed.")]


def dates(first: date | None, last: date | None, month: date | None) -> tuple[date, date]:
    if month and not (first or last):
        return month_of(month)
    if first and last and not month:
        return first, last
    raise typer.BadParameter("give --from and --to, or else --month")
