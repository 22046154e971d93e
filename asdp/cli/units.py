"""Commands for STOR units: `units`, `dispatch`, `cease`, `call`, `hold`, `release`, `clear-error` and `clock`."""

from functools import partial
from typing import Annotated, Literal

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import OPERATE_PANEL, ContractId, IdempotencyKey, Json, Note
from asdp.cli.output import Columns, Record, escape, print_record, print_records, progress_line, time_column
from asdp.time.text import parse_time
from asdp.tools.api_client import ApiClient

app = typer.Typer()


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


@api_command(app, OPERATE_PANEL)
def units(
    api: ApiClient,
    contract: Annotated[str | None, typer.Argument(metavar="CONTRACT", help="Show this contract in full.")] = None,
    as_json: Json = False,
) -> None:
    """List every STOR unit in merit order, or show one in full."""
    if contract:
        print_record(api.get("units", contract), _DETAIL_LINES, as_json=as_json)
    else:
        print_records(api.get("units"), _LIST_COLUMNS, as_json=as_json, empty="There are no contracts.")


@api_command(app, OPERATE_PANEL)
def dispatch(api: ApiClient, contract: ContractId, key: IdempotencyKey = None) -> None:
    """Send a unit a START for the current window's MW, and print the dispatch's identifier (DUI)."""
    print(api.call("POST", "units", contract, "dispatch", idempotency_key=key)["dui"])


@api_command(app, OPERATE_PANEL)
def cease(
    api: ApiClient,
    contract: ContractId,
    kind: Annotated[
        Literal["normal", "emergency", "manual"],
        typer.Option(help="Only a normal cease waits for the minimum non-zero time (MNZT)."),
    ] = "normal",
    note: Note = "",
    key: IdempotencyKey = None,
) -> None:
    """Send a unit a STOP, and print the dispatch's identifier (DUI)."""
    body = {"kind": kind, "note": note}
    print(api.call("POST", "units", contract, "cease", body=body, idempotency_key=key)["dui"])


@api_command(app, OPERATE_PANEL)
def call(
    api: ApiClient,
    contract: ContractId,
    outcome: Annotated[Literal["accepted", "rejected"], typer.Argument(help="The unit's answer.")],
    note: Note = "",
    ceased_at: Annotated[
        str | None, typer.Option(help="When the unit was ceased, in UTC, if a restore has lost that STOP.")
    ] = None,
) -> None:
    """Record the answer that a unit gave by telephone to an instruction that it had not confirmed."""
    unit = api.post("units", contract, "call", outcome=outcome, note=note, ceased_at=ceased_at)
    _print_outcome(unit, f"The instruction is recorded as {outcome}")


@api_command(app, OPERATE_PANEL)
def hold(api: ApiClient, contract: ContractId, note: Note = "") -> None:
    """Take a unit out of the merit order."""
    _print_outcome(api.post("units", contract, "hold", note=note), "Held")


@api_command(app, OPERATE_PANEL)
def release(api: ApiClient, contract: ContractId, note: Note = "") -> None:
    """Put a held unit back in the merit order."""
    _print_outcome(api.post("units", contract, "release", note=note), "Released")


@api_command(app, OPERATE_PANEL)
def clear_error(api: ApiClient, contract: ContractId, note: Note = "") -> None:
    """Unlock a unit that answered ERROR."""
    _print_outcome(api.post("units", contract, "clear-error", note=note), "The error is cleared")


@api_command(app, OPERATE_PANEL)
def clock(
    api: ApiClient,
    to: Annotated[str | None, typer.Option("--set", metavar="TIME", help="Jump to this ISO 8601 time.")] = None,
    advance: Annotated[float | None, typer.Option(metavar="SECONDS", min=0, help="Jump this far forward.")] = None,
    speed: Annotated[float | None, typer.Option(min=0, help="The clock's rate: 0 is frozen, 1 is real time.")] = None,
    stop: Annotated[bool, typer.Option("--stop", help="Stop a jump, and freeze the clock where it is.")] = False,
    as_json: Json = False,
) -> None:
    """Show the platform's clock, or move a sandbox's. After a jump, the clock is frozen unless --speed is given."""
    move = {name: value for name, value in (("set", to), ("advance_s", advance), ("speed", speed)) if value is not None}
    if stop and move:
        raise typer.BadParameter("give --stop alone")
    try:
        if move:
            with progress_line(partial(_jump_progress, api)):
                setting = api.call("POST", "clock", body=move, timeout_s=None)
        else:
            setting = api.call("POST", "clock/stop") if stop else api.get("clock")
    except KeyboardInterrupt:
        if move:
            print(f"The jump was stopped, and the clock is frozen at {api.call('POST', 'clock/stop')['now']}.")
        raise
    lines: Columns = {
        "Now": time_column("now"),
        "Clock": lambda record: "sandbox" if record["sandbox"] else "live",
        "Speed": lambda record: f"{record['speed']:g}×" if record["speed"] else "frozen",
    }
    print_record(setting, lines, as_json=as_json)


def _jump_progress(api: ApiClient) -> tuple[str, float] | None:
    setting = api.call("GET", "clock", timeout_s=2)
    if not (jump := setting.get("jump")):
        return None
    start, now, end = map(parse_time, (jump["start"], setting["now"], jump["end"]))
    return f"At {now:%Y-%m-%d %H:%M}Z. Ctrl-C stops the jump", (now - start) / (end - start) if end > start else 1


def _print_outcome(unit: Record, outcome: str) -> None:
    line = f"{outcome}. {unit['contract_id']} is {unit['state']}"
    if not unit["dui"]:
        line += ", and can be dispatched" if unit["dispatchable"] else f", and cannot be dispatched: {_why_not(unit)}"
    print(escape(f"{line}."))
