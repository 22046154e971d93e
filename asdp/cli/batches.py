"""Commands that dispatch and cease by MW, over STOR and the Balancing Mechanism (BM)."""

import sys
from contextlib import redirect_stdout
from typing import Annotated, Literal

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import OPERATE_PANEL, IdempotencyKey, Json, Note, Yes
from asdp.cli.output import (
    Columns,
    Record,
    confirm,
    pounds_column,
    print_json,
    print_record,
    print_records,
    print_warnings,
    time_column,
)
from asdp.core.errors import Invalid
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_UNIT_FIELDS = {"units": "STOR", "bm_units": "BM"}
_UNIT_COLUMNS: Columns = {"Market": "market", "Unit": "name", "MW": "mw"}
_BATCH_COLUMNS: Columns = {
    "Batch": "id",
    "Sent": time_column("sent_at"),
    "Action": "action",
    "State": "state",
    "Needed MW": "need_mw",
    "Confirmed": "confirmed_mw",
    "Waiting": "waiting_mw",
    "Undelivered": "undelivered_mw",
    "Unknown": "unknown_mw",
    "Short": "shortfall_mw",
}

BatchId = Annotated[int, typer.Argument(metavar="BATCH", min=0, help="The batch's number.")]


@api_command(app, OPERATE_PANEL)
def merit_order(api: ApiClient, as_json: Json = False) -> None:
    """List what can be dispatched now, cheapest first: each STOR unit, and each price of each BM unit's offer."""
    columns: Columns = {**_UNIT_COLUMNS, "£/MWh": "price", "Least MW": "least_mw", "Minutes": "minutes"}
    print_records(api.get("merit-order"), columns, as_json=as_json, empty="Nothing can be dispatched.")


@api_command(app, OPERATE_PANEL)
def propose(
    api: ApiClient,
    mw: Annotated[str, typer.Argument(help="The MW needed.")],
    action: Annotated[
        Literal["dispatch", "cease", "emergency_cease"], typer.Option(help="What to do. An emergency needs --note.")
    ] = "dispatch",
    within: Annotated[str | None, typer.Option(metavar="MINUTES", help="Use only units that are this quick.")] = None,
    bm: Annotated[bool, typer.Option("--bm", help="Weigh BM offers beside STOR.")] = False,
    bm_minutes: Annotated[int | None, typer.Option(help="How long to hold a BM offer. It implies --bm.")] = None,
    partial: Annotated[bool, typer.Option("--partial", help="If there are too few MW, take them all.")] = False,
    send: Annotated[bool, typer.Option("--send", help="Send the proposal as a batch, after asking.")] = False,
    note: Note = "",
    yes: Yes = False,
    key: IdempotencyKey = None,
    as_json: Json = False,
) -> None:
    """Propose the cheapest units for a need in MW, or the dearest to cease. Only --send instructs them."""
    need: dict[str, object] = {"action": action, "mw": mw, "within_min": within, "bm": bm}
    need |= _weighing_bm(bm_minutes)
    proposal = api.post("proposals", **need, partial=partial)
    if send:
        _send(api, proposal, need | {"note": note}, yes=yes, key=key, as_json=as_json)
    elif as_json:
        print_json(proposal)
    else:
        _print_proposal(proposal)


@api_command(app, OPERATE_PANEL)
def batches(
    api: ApiClient,
    batch: Annotated[int | None, typer.Argument(metavar="BATCH", min=0, help="Show this one, with its units.")] = None,
    as_json: Json = False,
) -> None:
    """List the batches that have a card on the desk."""
    if batch is None:
        print_records(api.get("batches"), _BATCH_COLUMNS, as_json=as_json, empty="No batch is on the desk.")
    else:
        _print_batch(api.get("batches", batch), as_json=as_json)


@api_command(app, OPERATE_PANEL)
def make_up(api: ApiClient, batch: BatchId, note: Note = "", yes: Yes = False, as_json: Json = False) -> None:
    """Send other units for a batch's shortfall, after asking."""
    short = api.get("batches", batch)
    if not short["replacement"]:
        raise Invalid(f"batch {batch} has no shortfall")
    need = {"action": short["action"], "mw": short["shortfall_mw"], "period": short["period"], "batch_id": batch}
    _send(
        api, short["replacement"], need | _weighing_bm(short["bm_minutes"]) | {"note": note}, yes=yes, as_json=as_json
    )


@api_command(app, OPERATE_PANEL)
def dismiss(api: ApiClient, batch: BatchId) -> None:
    """Give up a batch's shortfall, and take its card off the desk."""
    api.call("POST", "batches", batch, "dismiss")
    print(f"Batch {batch} is dismissed.")


def _weighing_bm(minutes: int | None) -> dict[str, object]:
    return {} if minutes is None else {"bm": True, "bm_minutes": minutes}


def _send(api: ApiClient, proposal: Record, need: Record, *, yes: bool, as_json: bool, key: str | None = None) -> None:
    """Send the units and prices that were shown. The platform sends none if any has changed."""
    if not _list_units(proposal):
        raise Invalid("nothing was sent, because no unit can be had")
    with redirect_stdout(sys.stderr):
        _print_proposal(proposal)
        print()
    confirm(yes=yes)
    body = {**need, **{field: proposal[field] for field in _UNIT_FIELDS}}
    _print_batch(api.call("POST", "batches", body=body, idempotency_key=key), as_json=as_json)


def _list_units(holder: Record) -> list[Record]:
    return [
        {"market": market, "name": unit.get("contract_id") or unit["unit"]} | unit
        for field, market in _UNIT_FIELDS.items()
        for unit in holder[field]
    ]


def _print_proposal(proposal: Record) -> None:
    print_records(_list_units(proposal), {**_UNIT_COLUMNS, "£/MWh": "price"}, as_json=False)
    short = f", which is {proposal['shortfall_mw']} MW short" if proposal["shortfall_mw"] else ""
    print(f"{proposal['mw']} MW for {pounds_column('cost_gbp_per_hour')(proposal)} an hour{short}.")
    print_warnings(f"{warning['name']}: {warning['why']}" for warning in proposal["warnings"])
    print_warnings(["these units are slower than the batch asked for"] * proposal["late"])


def _print_batch(batch: Record, *, as_json: bool) -> None:
    print_record(batch, _BATCH_COLUMNS, as_json=as_json)
    if not as_json:
        print()
        print_records(_list_units(batch), {**_UNIT_COLUMNS, "Standing": "standing"}, as_json=False)
        if batch["shortfall_mw"]:
            print(f"\n`asdp make-up {batch['id']}` proposes other units for the shortfall.")
