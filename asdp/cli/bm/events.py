"""Commands for outages of the gateway, and suspensions of the Balancing Mechanism."""

from datetime import datetime
from typing import Annotated, Literal

import typer

from asdp.cli.bm.shared import Number, given, post_confirmed, span_columns
from asdp.cli.connection import api_command
from asdp.cli.options import Json, Limit, Note, Yes, time_option
from asdp.cli.output import Columns, print_record, print_records
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_PANEL = "Outages and suspensions"
_COLUMNS: Columns = {"Number": "id", "State": "state", **span_columns("start", "until"), "Note": "note"}

Kind = Annotated[
    Literal["outage", "suspension"], typer.Argument(help="An outage of the gateway, or a suspension of the market.")
]


@api_command(app, _PANEL)
def events(api: ApiClient, kind: Kind, limit: Limit = 20, as_json: Json = False) -> None:
    """List the outages or the suspensions, with the newest last."""
    print_records(api.get("bm", f"{kind}s", limit=limit)[::-1], _COLUMNS, as_json=as_json)


@api_command(app, _PANEL)
def begin(
    api: ApiClient,
    kind: Kind,
    start: Annotated[datetime | None, time_option("--from", help="The start. Default: as soon as it can.")] = None,
    until: Annotated[datetime | None, time_option("--to", help="The end, if it is known.")] = None,
    note: Note = "",
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Record an outage or a suspension, or give notice of one."""
    body = given(start=start, until=until, note=note)
    print_record(post_confirmed(api, "bm", f"{kind}s", body=body, yes=yes), _COLUMNS, as_json=as_json)


@api_command(app, _PANEL)
def end(
    api: ApiClient,
    kind: Kind,
    number: Number,
    at: Annotated[datetime | None, time_option(help="When it ends. Default: as soon as it can.")] = None,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """End an outage or a suspension, or move its end."""
    ended = post_confirmed(api, "bm", f"{kind}s", number, "end", body=given(at=at), yes=yes)
    print_record(ended, _COLUMNS, as_json=as_json)


@api_command(app, _PANEL)
def call_off(api: ApiClient, kind: Kind, number: Number, yes: Yes = False, as_json: Json = False) -> None:
    """Cancel an outage or a suspension that has not started."""
    cancelled = post_confirmed(api, "bm", f"{kind}s", number, "call-off", body=None, yes=yes)
    print_record(cancelled, _COLUMNS, as_json=as_json)
