"""Commands for providers, contracts and the calendar."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from asdp.cli.options import DEFAULT_URL, Contract, Json, Token, Url, day_option
from asdp.cli.output import Columns, print_json, safe, show, warn, when
from asdp.cli.remote import Remote
from asdp.core.errors import Invalid
from asdp.core.files import reading
from asdp.core.files.reading import read_file

app = typer.Typer()

PANEL = "Set up (with ASDP_URL and ASDP_TOKEN)"

_MAX_FILE = 1024 * 1024


class Thing(StrEnum):
    PROVIDER = "provider"
    CONTRACT = "contract"
    SEASON = "season"


class Things(StrEnum):
    PROVIDERS = "providers"
    CONTRACTS = "contracts"
    SEASONS = "seasons"


@app.command(rich_help_panel=PANEL)
def put(
    what: Thing,
    name: str,
    file: Annotated[Path, typer.Argument(help="The API's JSON for it, or - for standard input.")],
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Register or change a provider, a contract or a season."""
    warn(Remote(url, token).call("PUT", f"{what}s", name, body=_read_json(file)).get("warnings", []))
    print(f"The {what} {safe(name)} is saved.")


@app.command("list", rich_help_panel=PANEL)
def list_things(what: Things, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Print the providers, the contracts or the seasons, as JSON."""
    print_json(Remote(url, token).get(what))


@app.command(rich_help_panel=PANEL)
def remove_provider(name: str, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Remove a provider that holds no contract and has no history, with its tokens and console logins."""
    _remove(Remote(url, token), Thing.PROVIDER, name)


@app.command(rich_help_panel=PANEL)
def remove_contract(contract: Contract, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Remove a contract that has no history."""
    _remove(Remote(url, token), Thing.CONTRACT, contract)


@app.command(rich_help_panel=PANEL)
def remove_season(name: str, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Remove a season. Its days then have the built-in calendar's windows."""
    _remove(Remote(url, token), Thing.SEASON, name)


@app.command(rich_help_panel=PANEL)
def windows(
    day: Annotated[date | None, day_option(help="An operational day. By default, the present one.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """A day's windows and their gates."""
    columns: Columns = {
        "Kind": "kind",
        "Start": when("start", "%Y-%m-%d %H:%M"),
        "End": when("end", "%Y-%m-%d %H:%M"),
        "MW gate": when("mw_gate", "%m-%d %H:%M"),
        "Price gate": when("price_gate", "%m-%d %H:%M"),
    }
    found = Remote(url, token).get("windows", day=day)
    if any(window["assumed"] for window in found):
        columns = {**columns, "Times": lambda _: "assumed"}
    show(found, columns, as_json=as_json)
    if "Times" in columns and not as_json:
        print("No season covers this day, so its windows are borrowed from another year. Register its season.")


def _remove(remote: Remote, what: Thing, name: str) -> None:
    remote.call("DELETE", f"{what}s", name)
    print(f"The {what} {safe(name)} is removed.")


def _read_json(path: Path) -> object:
    content = read_file(path, _MAX_FILE, from_stdin=str(path) == "-")
    try:
        return reading.parse_json(content, parse_constant=str)
    except UnicodeDecodeError:
        raise Invalid(f"{path} is not UTF-8 or UTF-16: save it as one of them") from None
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{path} is not JSON: {error}") from None
