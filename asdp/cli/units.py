"""The control room's commands."""

from enum import StrEnum
from typing import Annotated

import typer

from asdp.cli.options import DEFAULT_URL, Contract, Json, Token, Url
from asdp.cli.output import Columns, Record, safe, show, show_one, waiting, when
from asdp.cli.remote import Remote

app = typer.Typer()

PANEL = "Operate (with ASDP_URL and ASDP_TOKEN)"
Note = Annotated[str, typer.Option(help="For the audit trail.")]
Key = Annotated[str | None, typer.Option(help="An idempotency key: with the same one, a repeat sends nothing.")]


class Kind(StrEnum):
    NORMAL = "normal"
    EMERGENCY = "emergency"
    MANUAL = "manual"


class Answer(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"


def _why_not(unit: Record) -> str:
    return "; ".join(unit["why"])


def _unanswered(unit: Record) -> str:
    problem = unit["delivery_problem"]
    return f"UNANSWERED: {problem}. Ring {unit['telephone']}, and then use `asdp call`" if problem else ""


_LIST: Columns = {
    "Contract": "contract_id",
    "State": "state",
    "MW": "mw",
    "£/MWh": "price",
    "Metered": "meter_mw",
    "Why not": lambda unit: _unanswered(unit) or _why_not(unit),
}
_DETAIL: Columns = {
    "Contract": "contract_id",
    "Provider": "provider",
    "Telephone": "telephone",
    "State": "state",
    "Instruction": _unanswered,
    "Dispatchable": lambda unit: "yes" if unit["dispatchable"] else f"no: {_why_not(unit)}",
    "Declared MW": "mw",
    "£/MWh": "price",
    "DUI": "dui",
    "Dispatched MW": "dispatched_mw",
    "Confirm by": when("confirm_by"),
    "MNZT ends": when("cease_from"),
    "Recovery ends": when("dispatch_from"),
    "Metered MW": "meter_mw",
    "Last heard": when("heard_at"),
}


@app.command(rich_help_panel=PANEL)
def units(
    contract: Annotated[str | None, typer.Argument(metavar="CONTRACT")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Every STOR unit in merit order, or one in full."""
    if contract:
        show_one(Remote(url, token).get("units", contract), _DETAIL, as_json=as_json)
    else:
        show(Remote(url, token).get("units"), _LIST, as_json=as_json, empty="There are no contracts.")


@app.command(rich_help_panel=PANEL)
def dispatch(contract: Contract, key: Key = None, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Send a START for the current window's MW, and print its DUI."""
    print(Remote(url, token).call("POST", "units", contract, "dispatch", key=key)["dui"])


@app.command(rich_help_panel=PANEL)
def cease(
    contract: Contract,
    kind: Annotated[Kind, typer.Option(help="Only a normal cease waits for MNZT.")] = Kind.NORMAL,
    note: Note = "",
    key: Key = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Send a STOP, and print its DUI."""
    print(
        Remote(url, token).call("POST", "units", contract, "cease", body={"kind": kind, "note": note}, key=key)["dui"]
    )


@app.command(rich_help_panel=PANEL)
def call(
    contract: Contract,
    outcome: Answer,
    note: Note = "",
    ceased_at: Annotated[
        str | None, typer.Option(help="The UTC time of an earlier STOP that a restore has lost.")
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Record what a unit said on the telephone to an instruction that it had not answered."""
    _report(
        Remote(url, token).post("units", contract, "call", outcome=outcome, note=note, ceased_at=ceased_at),
        f"The instruction is recorded as {outcome}",
    )


@app.command(rich_help_panel=PANEL)
def hold(contract: Contract, note: Note = "", url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Take a unit out of the merit order."""
    _report(Remote(url, token).post("units", contract, "hold", note=note), "Held")


@app.command(rich_help_panel=PANEL)
def release(contract: Contract, note: Note = "", url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Put a held unit back."""
    _report(Remote(url, token).post("units", contract, "release", note=note), "Released")


@app.command(rich_help_panel=PANEL)
def clear_error(contract: Contract, note: Note = "", url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Unlock a unit that answered ERROR."""
    _report(Remote(url, token).post("units", contract, "clear-error", note=note), "The error is cleared")


@app.command(rich_help_panel=PANEL)
def clock(
    to: Annotated[str | None, typer.Option("--set", metavar="TIME", help="Jump to an ISO 8601 time.")] = None,
    advance: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="Jump forward by this many seconds.")
    ] = None,
    speed: Annotated[float | None, typer.Option(min=0, help="0 freezes it, and 1 is real time.")] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show the platform's clock, or move a sandbox's. After a jump it stays frozen unless --speed is given."""
    move = {name: value for name, value in (("set", to), ("advance_s", advance), ("speed", speed)) if value is not None}
    remote = Remote(url, token)
    with waiting("Everything on the way is happening at its own time"):
        shown = remote.call("POST", "clock", body=move, patient=True) if move else remote.get("clock")
    lines: Columns = {
        "Now": when("now"),
        "Clock": lambda each: "sandbox" if each["sandbox"] else "live",
        "Speed": lambda each: f"{each['speed']:g}×" if each["speed"] else "frozen",
    }
    show_one(shown, lines, as_json=as_json)


def _report(unit: Record, done: str) -> None:
    ready = ", and can be dispatched" if unit["dispatchable"] else f", and cannot be dispatched: {_why_not(unit)}"
    print(safe(f"{done}. {unit['contract_id']} is {unit['state']}{'' if unit['dui'] else ready}."))
