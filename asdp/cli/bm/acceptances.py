"""Commands that preview, issue, answer and list bid-offer acceptances."""

import sys
from datetime import datetime
from typing import Annotated, Literal

import typer

from asdp.cli.bm.shared import MINUTES, Number, UnitName, given, post_confirmed
from asdp.cli.connection import api_command
from asdp.cli.options import IdempotencyKey, Json, Note, Yes, time_option
from asdp.cli.output import Columns, Record, escape, pounds_column, print_record, print_records, time_column
from asdp.time.text import parse_time
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_PANEL = "Acceptances"
_USUAL_LIMIT = 20
_PAGE_SIZE = 1000
_ANSWERS = {
    "confirm": ("confirm", None),
    "reject": ("reject", "safety"),
    "reject-inconsistent": ("reject", "inconsistent"),
    "withdraw": ("withdraw", None),
}
_FLAGS = ("so_flag", "stor_flag", "rr_flag", "emergency", "emergency_flag")


def _format_points(acceptance: Record) -> str:
    return ", ".join(f"{point['level']} MW at {parse_time(point['time']):%H:%M}Z" for point in acceptance["points"])


_PRICED: Columns = {
    "Offer MWh": lambda it: f"{it['offer_mwh']:.3f}",
    "Bid MWh": lambda it: f"{it['bid_mwh']:.3f}",
    "Cost": pounds_column("cost_gbp"),
    "Profile": _format_points,
}
_ISSUED: Columns = {
    "Unit": "unit",
    "Number": "number",
    "Time": time_column("time", MINUTES),
    "State": lambda it: "annulled" if it["suspended"] else it["state"],
    "Counts": lambda it: "yes" if it["counts"] else "no",
}
_DETAILS: Columns = {
    **_ISSUED,
    "Flags": lambda it: ", ".join(flag for flag in _FLAGS if it[flag]),
    "Issued by": "actor",
    "Note": "note",
    "Collected": time_column("collected"),
    "Answered": time_column("answered"),
    "Answered by": "answered_by",
    "Answer's note": "answer_note",
    **_PRICED,
}
_VOLUME_COLUMNS: Columns = {
    "Date": "settlement_date",
    "Period": "settlement_period",
    "Pair": "pair",
    "Offer MWh": "offer_mwh",
    "Offer £/MWh": "offer_price",
    "Bid MWh": "bid_mwh",
    "Bid £/MWh": "bid_price",
    "Cost": pounds_column("cost_gbp"),
}


@api_command(app, _PANEL)
def instruct(
    api: ApiClient,
    unit: UnitName,
    mw: Annotated[int | None, typer.Option(help="The level to take the unit to.")] = None,
    minutes: Annotated[int | None, typer.Option(help="How long to hold that level.")] = None,
    start: Annotated[datetime | None, time_option("--from", help="The earliest start. Default: at once.")] = None,
    point: Annotated[
        list[str] | None, typer.Option(metavar="TIME=MW", help="A point of the profile, in place of --mw. Repeat it.")
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Check and price it, and send nothing.")] = False,
    so_flag: Annotated[bool, typer.Option("--so-flag", help="Flag it as a system action.")] = False,
    stor_flag: Annotated[bool, typer.Option("--stor-flag", help="Flag it as STOR.")] = False,
    rr_flag: Annotated[bool, typer.Option("--rr-flag", help="Flag it as Replacement Reserve.")] = False,
    emergency: Annotated[bool, typer.Option("--emergency", help="Send it as an Emergency Instruction.")] = False,
    emergency_flag: Annotated[bool, typer.Option("--emergency-flag", help="Flag that as a system action.")] = False,
    override: Annotated[bool, typer.Option("--override", help="Send it despite conflicts with its data.")] = False,
    note: Note = "",
    key: IdempotencyKey = None,
    as_json: Json = False,
) -> None:
    """Issue a bid-offer acceptance, and print its volumes and cost. A preview exits 1 if it would be refused."""
    if not (mw is None and minutes is None and start is None if point else mw is not None and minutes is not None):
        raise typer.BadParameter("give --mw and --minutes, or else --point twice or more")
    body = given(target_mw=mw, minutes=minutes, not_before=start, points=point and list(map(_parse_point, point)))
    body |= dict(zip(_FLAGS, (so_flag, stor_flag, rr_flag, emergency, emergency_flag), strict=True))
    body |= {"override": override, "note": note}
    path = ("bm", "units", unit, "acceptances")
    if not preview:
        _print_priced(api.call("POST", *path, body=body, idempotency_key=key), _DETAILS, as_json=as_json)
        return
    previewed = api.post(*path, "preview", **body)
    _print_priced(previewed, _PRICED, as_json=as_json)
    if previewed["bars"] or (previewed["conflicts"] and not (override or emergency)):
        raise typer.Exit(1)


@api_command(app, _PANEL)
def answer(
    api: ApiClient,
    unit: UnitName,
    number: Number,
    outcome: Annotated[
        Literal["confirm", "reject", "reject-inconsistent", "withdraw"],
        typer.Argument(help="A plain `reject` is on grounds of safety."),
    ],
    note: Note = "",
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Record the answer that a unit gave to an acceptance by telephone, or withdraw the acceptance."""
    verb, grounds = _ANSWERS[outcome]
    path = ("bm", "units", unit, "acceptances", number, verb)
    print_record(post_confirmed(api, *path, body=given(grounds=grounds, note=note), yes=yes), _ISSUED, as_json=as_json)


@api_command(app, _PANEL)
def acceptances(
    api: ApiClient,
    unit: Annotated[str | None, typer.Argument(metavar="UNIT", help="List only this unit's.")] = None,
    number: Annotated[int | None, typer.Argument(min=0, help="Show this one, with each period's volumes.")] = None,
    start: Annotated[datetime | None, time_option("--from", help="List all that were issued from this time.")] = None,
    end: Annotated[datetime | None, time_option("--to", help="List only those issued before this time.")] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, help="Show at most this many of the newest. Default: 20, or all with --from.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List acceptances with their volumes and cost, with the newest last. Only one that counts is paid."""
    if number is not None:
        _print_priced(api.get("bm", "units", unit, "acceptances", number), _DETAILS, as_json=as_json)
        return
    if unit:
        api.get("bm", "units", unit)  # Or a mistyped name would look like a unit with no acceptances.
    filters = given(unit=unit, **{"from": start, "to": end})
    listed = _fetch_newest(api, filters, limit or (sys.maxsize if start else _USUAL_LIMIT))
    print_records(listed[::-1], {**_ISSUED, **_PRICED}, as_json=as_json, empty="There are no acceptances.")


def _fetch_newest(api: ApiClient, filters: Record, count: int) -> list[Record]:
    listed: list[Record] = []
    while limit := min(count - len(listed), _PAGE_SIZE):
        before = listed[-1]["id"] if listed else None
        listed += (page := api.get("bm", "acceptances", **filters, limit=limit, before=before, priced=True))
        if len(page) < limit:
            break
    return listed


def _parse_point(text: str) -> dict[str, object]:
    time, _, level = text.partition("=")
    try:
        return given(time=parse_time(time), level=int(level))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a point such as 2026-01-14T07:05Z=150") from None


def _print_priced(acceptance: Record, lines: Columns, *, as_json: bool) -> None:
    print_record(acceptance, lines, as_json=as_json)
    if as_json:
        return
    if acceptance["volumes"]:
        print()
        print_records(acceptance["volumes"], _VOLUME_COLUMNS, as_json=False)
    for heading, key in (("Forbidden", "bars"), ("Conflict", "conflicts")):
        for problem in acceptance.get(key, ()):
            print(escape(f"{heading}: {problem['why']} ({problem['code']})"))
