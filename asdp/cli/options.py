"""The options that several commands share, and the headings under which `asdp --help` lists the commands."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from asdp.time.days import month_of
from asdp.time.text import parse_time

RUN_PANEL = "Run a platform"
KIT_PANEL = "The provider's kit"
OPERATE_PANEL = "Operate (with ASDP_URL and ASDP_TOKEN)"
SETUP_PANEL = "Set up (with ASDP_URL and ASDP_TOKEN)"
SETTLE_PANEL = "Settle (with ASDP_URL and ASDP_TOKEN)"
DATABASE_PANEL = "On the database (with ASDP_DATA_DIR)"

DEFAULT_URL = "http://127.0.0.1:8000"


def day_option(*names: str, help: str) -> Any:  # noqa: A002
    return typer.Option(*names, parser=_parse_day, metavar="YYYY-MM-DD", help=help)


def time_option(*names: str, help: str) -> Any:  # noqa: A002
    return typer.Option(*names, parser=_parse_time, metavar="TIME", help=help)


def _connection_option(variable: str, text: str) -> Any:
    return typer.Option(envvar=variable, help=text, rich_help_panel="Connection")


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2026-01-14") from None


def _parse_time(text: str) -> datetime:
    try:
        return parse_time(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a time such as 2026-01-14T06:00Z") from None


def _parse_month(text: str) -> date:
    try:
        return date.fromisoformat(f"{text}-01")
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a month such as 2026-01") from None


Url = Annotated[str, _connection_option("ASDP_URL", "The platform's address.")]
OptionalUrl = Annotated[
    str | None, _connection_option("ASDP_URL", "The platform's address, to use its API in place of the database.")
]
Token = Annotated[str | None, _connection_option("ASDP_TOKEN", "An API token, from `asdp token create`.")]
Json = Annotated[bool, typer.Option("--json", help="Print the API's reply as JSON.")]
ContractId = Annotated[str, typer.Argument(metavar="CONTRACT", help="The contract's ID.")]
Note = Annotated[str, typer.Option(help="A note for the audit trail, such as the reason.")]
Yes = Annotated[bool, typer.Option("--yes", help="Go ahead without asking.")]
FromStdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password from standard input.")]
IdempotencyKey = Annotated[
    str | None, typer.Option(help="An idempotency key. Repeating the command with it sends nothing.")
]
Limit = Annotated[int, typer.Option(min=1, max=1000, help="Show at most this many of the newest entries.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on. 0 takes any free port.")]
Sandbox = Annotated[bool, typer.Option("--sandbox", help="Run a sandbox, whose clock can be moved.")]
WsdlDir = Annotated[
    Path | None, typer.Option(envvar="ASDP_WSDL_DIR", help="Use the WSDLs in this folder, in place of asdp's own.")
]
FirstDate = Annotated[date | None, day_option("--from", help="The first settlement date.")]
LastDate = Annotated[date | None, day_option("--to", help="The last settlement date.")]
Month = Annotated[
    date | None,
    typer.Option(parser=_parse_month, metavar="YYYY-MM", help="A whole month, in place of --from and --to."),
]
OnlyFinal = Annotated[bool, typer.Option("--final", help="Do nothing, and exit 75, while a figure is provisional.")]


def date_range(first: date | None, last: date | None, month: date | None) -> tuple[date, date]:
    """Return the first and last dates that --from and --to, or else --month, give."""
    if month and not (first or last):
        return month_of(month)
    if first and last and not month:
        return first, last
    raise typer.BadParameter("give --from and --to, or else --month")
