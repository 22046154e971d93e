"""Commands for STOR's providers, contracts and seasons: `put`, `list`, the `remove-` commands and `windows`."""

from dataclasses import asdict
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from asdp.cli.check import Seasons, read_calendar
from asdp.cli.connection import api_command
from asdp.cli.options import DEFAULT_URL, KIT_PANEL, SETUP_PANEL, ContractId, Json, Token, Url, day_option
from asdp.cli.output import Columns, Record, escape, print_json, print_records, print_warnings, time_column
from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.time.days import OperationalDay
from asdp.time.text import YEARS, iso, parse_time
from asdp.tools.api_client import ApiClient

if TYPE_CHECKING:
    from asdp.stor.rules.calendar import Calendar

app = typer.Typer()

Name = Annotated[str, typer.Argument(help="Its name or ID.")]


@api_command(app, SETUP_PANEL)
def put(
    api: ApiClient,
    what: Annotated[Literal["provider", "contract", "season"], typer.Argument(help="What to save.")],
    name: Name,
    file: Annotated[Path, typer.Argument(help="A JSON file in the API's format, or `-` for standard input.")],
) -> None:
    """Create or replace a provider, a contract or a season."""
    from asdp.core.files.reading import read_json

    print_warnings(api.call("PUT", f"{what}s", name, body=read_json(file)).get("warnings", []))
    print(f"The {what} {escape(name)} is saved.")


@api_command(app, SETUP_PANEL, "list")
def list_resources(
    api: ApiClient, what: Annotated[Literal["providers", "contracts", "seasons"], typer.Argument(help="What to list.")]
) -> None:
    """Print the providers, the contracts or the seasons, as JSON."""
    print_json(api.get(what))


@api_command(app, SETUP_PANEL)
def remove_provider(api: ApiClient, name: Name) -> None:
    """Remove a provider that holds no contract and has no history, with its tokens and console logins."""
    _remove(api, "provider", name)


@api_command(app, SETUP_PANEL)
def remove_contract(api: ApiClient, contract: ContractId) -> None:
    """Remove a contract that has no history."""
    _remove(api, "contract", contract)


@api_command(app, SETUP_PANEL)
def remove_season(api: ApiClient, name: Name) -> None:
    """Remove a season. Its days go back to the built-in calendar's windows."""
    _remove(api, "season", name)


@app.command(rich_help_panel=KIT_PANEL)
def windows(
    day: Annotated[date | None, day_option(help="The operational day. Default: the current day.")] = None,
    days: Annotated[int, typer.Option(min=1, max=366, help="How many days to list, from that one.")] = 1,
    offline: Annotated[bool, typer.Option("--offline", help="Use the built-in calendar, and no platform.")] = False,
    seasons: Seasons = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """List a day's availability windows, and when their gates close. --offline and --seasons need no platform."""
    if offline or seasons:
        read_day = partial(_offline_windows, read_calendar(seasons))
    elif token:
        read_day = partial(ApiClient(url, token).get, "windows")
    else:
        raise Invalid("set ASDP_TOKEN to list a platform's windows, or give --offline for the built-in calendar")
    records = read_day(day=day)
    for _ in range(days - 1):
        records += read_day(day=OperationalDay.containing(parse_time(records[-1]["end"])).date)
    columns: Columns = {
        "Kind": "kind",
        "Start": time_column("start", "%Y-%m-%d %H:%M"),
        "End": time_column("end", "%Y-%m-%d %H:%M"),
        "MW gate": time_column("mw_gate", "%m-%d %H:%M"),
        "Price gate": time_column("price_gate", "%m-%d %H:%M"),
    }
    assumed = any(window["assumed"] for window in records)
    if assumed:
        columns = {**columns, "Times": lambda _: "assumed"}
    print_records(records, columns, as_json=as_json)
    if assumed and not as_json:
        remedy = "Give its season with --seasons." if offline or seasons else "Register its season."
        print(f"No season covers this day, so its windows are borrowed from another year. {remedy}")


def _offline_windows(calendar: "Calendar", *, day: date | None) -> list[Record]:
    """Return a day's windows as the API would."""
    if day and day.year not in YEARS:
        raise Invalid(f"{day} is not in the years {YEARS[0]} to {YEARS[-1]}")
    chosen = OperationalDay(day) if day else OperationalDay.containing(real_now())
    return [
        {name: iso(value) if isinstance(value, datetime) else value for name, value in asdict(window).items()}
        for window in calendar.windows(chosen)
    ]


def _remove(api: ApiClient, what: str, name: str) -> None:
    api.call("DELETE", f"{what}s", name)
    print(f"The {what} {escape(name)} is removed.")
