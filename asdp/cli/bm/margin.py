"""Commands for the margin, the shortfall and system warnings."""

from datetime import datetime
from typing import Annotated, Literal

import typer

from asdp.cli.bm.shared import MINUTES, Boundary, End, Number, Start, given, post_confirmed, span_columns, time_range
from asdp.cli.connection import api_command
from asdp.cli.options import Json, Note, Yes, time_option
from asdp.cli.output import Columns, Record, print_record, print_records, time_column
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_PANEL = "Margin"


def _format_shortages(period: Record) -> str:
    figures = (("margin", "usable_margin", "margin_required"), ("NRAPM", "nrapm", "nrapm_required"))
    known = ((name, period[has], period[needs]) for name, has, needs in figures)
    return ", ".join(
        f"{name} by {needs - has}" for name, has, needs in known if None not in (has, needs) and has < needs
    )


def _format_held(held: Record | None) -> str:
    return f"{held['ready_mw']:g} of {held['awarded_mw']:g}" if held and held["awarded_mw"] else ""


_MARGIN_COLUMNS: Columns = {
    "From": time_column("start", MINUTES),
    "Period": "settlement_period",
    "Forecast": "transmission_demand",
    "Imbalance": "imbalance",
    "Margin": "margin",
    "Usable": "usable_margin",
    "Required": "margin_required",
    "NRAPM": "nrapm",
    "NRAPM required": "nrapm_required",
    "STOR": "stor_declared",
    "Short": _format_shortages,
}
_RESERVE_COLUMNS: Columns = {
    "PSR ready": lambda period: _format_held(period["positive_slow_reserve"]),
    "NSR ready": lambda period: _format_held(period["negative_slow_reserve"]),
}
_SHORTFALL_COLUMNS: Columns = {
    **span_columns("start", "end"),
    "Imbalance": "imbalance",
    "Accepted": "accepted",
    "STOR": "stor_dispatched",
    "Beyond MEL": "beyond_mel",
    "Short": "short",
}
_WARNING_COLUMNS: Columns = {
    "Number": "id",
    "Kind": "kind",
    "Boundary": "boundary",
    **span_columns("start", "end"),
    "State": "state",
    "Text": "text",
}


@api_command(app, _PANEL)
def margin(
    api: ApiClient, start: Start = None, end: End = None, boundary: Boundary = None, as_json: Json = False
) -> None:
    """Show each settlement period's margin in MW, beside what is required."""
    periods = api.get("bm", "margin", boundary=boundary, **time_range(api, start, end))
    held = any(_format_held(period[f"{way}_slow_reserve"]) for period in periods for way in ("positive", "negative"))
    print_records(periods, {**_MARGIN_COLUMNS, **(_RESERVE_COLUMNS if held else {})}, as_json=as_json)
    if held and not as_json:
        print("Do not add Slow Reserve (PSR and NSR) to the margin or NRAPM, which already count the same units.")
    if not as_json and any(period["margin"] is None for period in periods):
        print("A period with no demand forecast has no margin. `asdp import forecast` takes one.")


@api_command(app, _PANEL)
def shortfall(api: ApiClient, as_json: Json = False) -> None:
    """Show the MW that are still to be found in each period whose gate has closed."""
    empty = "No period in the window has a demand forecast."
    print_records(api.get("bm", "shortfall"), _SHORTFALL_COLUMNS, as_json=as_json, empty=empty)


@api_command(app, _PANEL)
def warnings(api: ApiClient, start: Start = None, as_json: Json = False) -> None:
    """List the system warnings that end after a time, with the newest last."""
    print_records(api.get("bm", "warnings", **given(since=start))[::-1], _WARNING_COLUMNS, as_json=as_json)


@api_command(app, _PANEL)
def warn(
    api: ApiClient,
    kind: Annotated[
        Literal["inadequate_system_margin", "high_risk_of_demand_reduction", "nrapm"],
        typer.Argument(help="The kind of warning."),
    ],
    end: Annotated[datetime, time_option("--to", help="The end.")],
    start: Start = None,
    text: Annotated[str, typer.Option(help="The text, which is published.")] = "",
    boundary: Boundary = None,
    supersedes: Annotated[int | None, typer.Option(help="The number of a warning that it replaces.")] = None,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Issue a system warning."""
    span = time_range(api, start, end)
    body = given(kind=kind, start=span["from"], end=span["to"], text=text, boundary=boundary, supersedes=supersedes)
    print_record(post_confirmed(api, "bm", "warnings", body=body, yes=yes), _WARNING_COLUMNS, as_json=as_json)


@api_command(app, _PANEL)
def cancel_warning(api: ApiClient, number: Number, note: Note = "", as_json: Json = False) -> None:
    """Cancel a system warning. The note is published."""
    print_record(api.post("bm", "warnings", number, "cancel", note=note), _WARNING_COLUMNS, as_json=as_json)
