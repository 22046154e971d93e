"""Commands for STOR's providers, contracts and seasons: `put`, `list`, the `remove-` commands and `windows`."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import SETUP_PANEL, ContractId, Json, day_option
from asdp.cli.output import Columns, escape, print_json, print_records, print_warnings, time_column
from asdp.tools.api_client import ApiClient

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


@api_command(app, SETUP_PANEL)
def windows(
    api: ApiClient,
    day: Annotated[date | None, day_option(help="The operational day. Default: the current day.")] = None,
    as_json: Json = False,
) -> None:
    """List a day's availability windows, and when their gates close."""
    columns: Columns = {
        "Kind": "kind",
        "Start": time_column("start", "%Y-%m-%d %H:%M"),
        "End": time_column("end", "%Y-%m-%d %H:%M"),
        "MW gate": time_column("mw_gate", "%m-%d %H:%M"),
        "Price gate": time_column("price_gate", "%m-%d %H:%M"),
    }
    records = api.get("windows", day=day)
    assumed = any(window["assumed"] for window in records)
    if assumed:
        columns = {**columns, "Times": lambda _: "assumed"}
    print_records(records, columns, as_json=as_json)
    if assumed and not as_json:
        print("No season covers this day, so its windows are borrowed from another year. Register its season.")


def _remove(api: ApiClient, what: str, name: str) -> None:
    api.call("DELETE", f"{what}s", name)
    print(f"The {what} {escape(name)} is removed.")
