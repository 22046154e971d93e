"""The `faults` commands, which make a sandbox mishandle messages."""

from typing import Annotated

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import KIT_PANEL, Json
from asdp.cli.output import Columns, print_record, print_records
from asdp.tools.api_client import ApiClient

app = typer.Typer()
faults = typer.Typer(no_args_is_help=True, help="Make a sandbox mishandle messages. It needs an admin's ASDP_TOKEN.")
app.add_typer(faults, name="faults", rich_help_panel=KIT_PANEL)

_COLUMNS: Columns = {
    "ID": "id",
    "Service": "service",
    "Kind": "kind",
    "Contract": lambda fault: fault["contract_id"] or "any",
    "Delay": lambda fault: f"{fault['delay_s']:g} s" if fault["delay_s"] else "",
    "Applied": "applied",
    "Left": "left",
}
_KINDS = (
    "For a service that the platform hosts: delay, unavailable, error, drop or lose_reply. "
    "For one that it calls: delay, drop, duplicate, reorder, stale_stamp, or for Instruction wrong_mw."
)


@api_command(faults, "Commands")
def add(
    api: ApiClient,
    service: Annotated[str, typer.Argument(help="A SOAP service, such as Instruction or DispatchConfirmation.")],
    kind: Annotated[str, typer.Argument(help=_KINDS)],
    count: Annotated[int, typer.Option(help="How many messages it applies to.")] = 1,
    contract: Annotated[str | None, typer.Option(help="Apply it only to this contract's messages.")] = None,
    delay: Annotated[float | None, typer.Option(help="How many seconds it waits, or how stale a stamp is.")] = None,
    as_json: Json = False,
) -> None:
    """Mishandle the next messages of a service."""
    fault = api.post("sandbox", "faults", service=service, kind=kind, count=count, contract_id=contract, delay_s=delay)
    print_record(fault, _COLUMNS, as_json=as_json)


@api_command(faults, "Commands", "list")
def list_faults(api: ApiClient, as_json: Json = False) -> None:
    """List the faults, with how often each has been applied."""
    print_records(api.get("sandbox", "faults"), _COLUMNS, as_json=as_json, empty="There is no fault.")


@api_command(faults, "Commands")
def clear(
    api: ApiClient, fault: Annotated[int | None, typer.Argument(metavar="[ID]", help="Clear only this fault.")] = None
) -> None:
    """Clear the faults, and send any message that they are holding back."""
    api.call("DELETE", "sandbox", "faults", *([] if fault is None else [fault]))
    print("Every fault is cleared." if fault is None else f"Fault {fault} is cleared.")
