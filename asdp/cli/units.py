"""Commands for STOR units: `units`, `dispatch`, `cease`, `call`, `hold`, `release`, `clear-error` and `clock`."""

from enum import StrEnum
from typing import Annotated

import typer

from asdp.cli.options import DEFAULT_URL, OPERATE_PANEL, ContractId, Json, Note, Token, Url
from asdp.cli.output import Columns, Record, escape, print_record, print_records, spinner, time_column
from asdp.tools.api_client import ApiClient

app = typer.Typer()

IdempotencyKey = Annotated[
    str | None, typer.Option(help="An idempotency key. Repeating the command with it sends nothing.")
]


class CeaseChoice(StrEnum):
    NORMAL = "normal"
    EMERGENCY = "emergency"
    MANUAL = "manual"


class CallOutcome(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"


def _why_not(unit: Record) -> str:
    return "; ".join(unit["why"])


def _delivery_warning(unit: Record) -> str:
    problem = unit["delivery_problem"]
    return f"UNANSWERED: {problem}. Ring {unit['telephone']}, and then use `asdp call`" if problem else ""


_LIST_COLUMNS: Columns = {
    "Contract": "contract_id",
    "State": "state",
    "MW": "mw",
    "£/MWh": "price",
    "Metered": "meter_mw",
    "Why not": lambda unit: _delivery_warning(unit) or _why_not(unit),
}
_DETAIL_LINES: Columns = {
    "Contract": "contract_id",
    "Provider": "provider",
    "Telephone": "telephone",
    "State": "state",
    "Instruction": _delivery_warning,
    "Dispatchable": lambda unit: "yes" if unit["dispatchable"] else f"no: {_why_not(unit)}",
    "Declared MW": "mw",
    "£/MWh": "price",
    "DUI": "dui",
    "Dispatched MW": "dispatched_mw",
    "Confirm by": time_column("confirm_by"),
    "MNZT ends": time_column("cease_from"),
    "Recovery ends": time_column("dispatch_from"),
    "Metered MW": "meter_mw",
    "Last heard": time_column("heard_at"),
}


@app.command(rich_help_panel=OPERATE_PANEL)
def units(
    contract: Annotated[
        str | None, typer.Argument(metavar="CONTRACT", help="Show only this contract, in full.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """List every STOR unit in merit order, or show one in full."""
    if contract:
        print_record(ApiClient(url, token).get("units", contract), _DETAIL_LINES, as_json=as_json)
    else:
        print_records(
            ApiClient(url, token).get("units"), _LIST_COLUMNS, as_json=as_json, empty="There are no contracts."
        )


@app.command(rich_help_panel=OPERATE_PANEL)
def dispatch(contract: ContractId, key: IdempotencyKey = None, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Send a unit a START for the current window's MW, and print the dispatch's identifier (DUI)."""
    print(ApiClient(url, token).call("POST", "units", contract, "dispatch", idempotency_key=key)["dui"])


@app.command(rich_help_panel=OPERATE_PANEL)
def cease(
    contract: ContractId,
    kind: Annotated[
        CeaseChoice, typer.Option(help="Only a normal cease waits for the minimum non-zero time (MNZT).")
    ] = CeaseChoice.NORMAL,
    note: Note = "",
    key: IdempotencyKey = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Send a unit a STOP, and print the dispatch's identifier (DUI)."""
    body = {"kind": kind, "note": note}
    print(ApiClient(url, token).call("POST", "units", contract, "cease", body=body, idempotency_key=key)["dui"])


@app.command(rich_help_panel=OPERATE_PANEL)
def call(
    contract: ContractId,
    outcome: Annotated[CallOutcome, typer.Argument(help="The unit's answer.")],
    note: Note = "",
    ceased_at: Annotated[
        str | None, typer.Option(help="When the unit was ceased, in UTC, if a restore has lost that STOP.")
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Record the answer that a unit gave by telephone to an instruction that it had not confirmed."""
    unit = ApiClient(url, token).post("units", contract, "call", outcome=outcome, note=note, ceased_at=ceased_at)
    _print_outcome(unit, f"The instruction is recorded as {outcome}")


@app.command(rich_help_panel=OPERATE_PANEL)
def hold(contract: ContractId, note: Note = "", url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Take a unit out of the merit order."""
    _print_outcome(ApiClient(url, token).post("units", contract, "hold", note=note), "Held")


@app.command(rich_help_panel=OPERATE_PANEL)
def release(contract: ContractId, note: Note = "", url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Put a held unit back in the merit order."""
    _print_outcome(ApiClient(url, token).post("units", contract, "release", note=note), "Released")


@app.command(rich_help_panel=OPERATE_PANEL)
def clear_error(contract: ContractId, note: Note = "", url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Unlock a unit that answered ERROR."""
    _print_outcome(ApiClient(url, token).post("units", contract, "clear-error", note=note), "The error is cleared")


@app.command(rich_help_panel=OPERATE_PANEL)
def clock(
    to: Annotated[str | None, typer.Option("--set", metavar="TIME", help="Jump to this ISO 8601 time.")] = None,
    advance: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="Jump forward by this many seconds.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(min=0, help="How fast the clock runs: 0 is frozen, 1 is real time.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show the platform's clock, or move a sandbox's. After a jump, the clock is frozen unless --speed is given."""
    move = {name: value for name, value in (("set", to), ("advance_s", advance), ("speed", speed)) if value is not None}
    api = ApiClient(url, token)
    with spinner("Everything on the way is happening at its own time"):
        setting = api.call("POST", "clock", body=move, timeout_s=None) if move else api.get("clock")
    lines: Columns = {
        "Now": time_column("now"),
        "Clock": lambda record: "sandbox" if record["sandbox"] else "live",
        "Speed": lambda record: f"{record['speed']:g}×" if record["speed"] else "frozen",
    }
    print_record(setting, lines, as_json=as_json)


def _print_outcome(unit: Record, outcome: str) -> None:
    line = f"{outcome}. {unit['contract_id']} is {unit['state']}"
    if not unit["dui"]:
        line += ", and can be dispatched" if unit["dispatchable"] else f", and cannot be dispatched: {_why_not(unit)}"
    print(escape(f"{line}."))
