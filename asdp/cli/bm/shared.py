"""What several of the `asdp bm` commands share."""

import sys
from datetime import datetime
from typing import Annotated, Any

import typer

from asdp.cli.options import time_option
from asdp.cli.output import Columns, confirm, escape, time_column
from asdp.time.span import HOUR
from asdp.time.text import iso, parse_time
from asdp.tools.api_client import ApiClient

UnitName = Annotated[str, typer.Argument(metavar="UNIT", help="The BM unit's name.")]
Number = Annotated[int, typer.Argument(min=0, help="Its number.")]
Start = Annotated[datetime | None, time_option("--from", help="The start. Default: now.")]
End = Annotated[datetime | None, time_option("--to", help="The end. Default: six hours after the start.")]
Boundary = Annotated[str | None, typer.Option(help="A constraint boundary, in place of the whole system.")]

MINUTES = "%Y-%m-%d %H:%M"


def span_columns(start: str, end: str) -> Columns:
    return {"From": time_column(start, MINUTES), "To": time_column(end, MINUTES)}


def time_range(api: ApiClient, start: datetime | None, end: datetime | None) -> dict[str, str]:
    """Return the API's `from` and `to`. The default start is the time on the platform's clock."""
    start = start or parse_time(api.get("clock")["now"])
    return {"from": iso(start), "to": iso(end or start + 6 * HOUR)}


def given(**values: object) -> dict[str, object]:
    """Return a request's body, without the values that are None, and with its times as text."""
    return {
        key: iso(value) if isinstance(value, datetime) else value for key, value in values.items() if value is not None
    }


def post_confirmed(api: ApiClient, *path: object, body: object, yes: bool) -> Any:
    """Make a change. If it would affect other records, list them and ask first, as the console does."""
    preview = api.call("POST", *path, body=body, query={"dry_run": True})
    if preview["consequences"]:
        print(*map(escape, preview["consequences"]), sep="\n", file=sys.stderr)
        confirm(yes=yes)
    return api.call("POST", *path, body=body, query={"confirmation": preview["confirmation"]})
