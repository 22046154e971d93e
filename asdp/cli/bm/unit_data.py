"""Commands for BM units' prevailing data, and the submissions that it came from."""

from datetime import datetime
from typing import Annotated, Literal

import typer

from asdp.cli.bm.shared import End, Start, UnitName, given, span_columns, time_range
from asdp.cli.connection import api_command
from asdp.cli.options import Json, Limit, time_option
from asdp.cli.output import Columns, Record, print_json, print_record, print_records, time_column
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_PANEL = "Submitted data"
_USUAL_KINDS = ("pn", "mel", "mil", "sel", "sil", "bod", "dynamics")


def _format_parameter(parameter: Record) -> str:
    if "value" in parameter:
        return str(parameter["value"])
    first, *others = parameter["values"]
    steps = zip(others, parameter["breakpoints"], strict=True)
    return ", ".join([str(first), *(f"{value} from {point}" for value, point in steps)])


_SPAN = span_columns("timeFrom", "timeTo")
_ORIGIN: Columns = {"Source": "source", "Submission": "submissionId"}
_PROFILE_COLUMNS: Columns = {**_SPAN, "From MW": "levelFrom", "To MW": "levelTo", **_ORIGIN}
_DATA_COLUMNS: dict[str, Columns] = {
    "bod": {**_SPAN, "Pair": "pairId", "MW": "levelFrom", "Offer £/MWh": "offer", "Bid £/MWh": "bid", **_ORIGIN},
    "dynamics": {"Parameter": "name", "Value": _format_parameter, **_ORIGIN},
    "rr-bids": {"From": _SPAN["From"], "Bid": "bidId", "Direction": "direction", "MW": "mw", "£/MWh": "price"},
}
_SUBMISSION_COLUMNS: Columns = {
    "ID": "id",
    "Notified": time_column("notified"),
    "Agent": "agent",
    "Channel": "channel",
    "Verdict": "outcome",
    "Findings": "finding_count",
    "Warnings": "warning_count",
    "Name": "name",
}


@api_command(app, _PANEL)
def data(
    api: ApiClient,
    unit: UnitName,
    kind: Annotated[
        Literal["pn", "fpn", "qpn", "mel", "mil", "sel", "sil", "bod", "dynamics", "rr-bids"] | None,
        typer.Argument(help="Show only this kind. Default: all but fpn, qpn and rr-bids.", case_sensitive=False),
    ] = None,
    start: Start = None,
    end: End = None,
    as_of: Annotated[datetime | None, time_option(help="Show the data as it stood at this time.")] = None,
    as_json: Json = False,
) -> None:
    """Show a unit's prevailing data: its notifications, limits, bid-offer pairs and dynamic parameters."""
    span = time_range(api, start, end)
    replies = {
        name: api.get("bm", "units", unit, name, **given(as_of=as_of), **({} if name == "dynamics" else span))
        for name in ([kind] if kind else _USUAL_KINDS)
    }
    if as_json:
        print_json(replies[kind] if kind else replies)
        return
    for index, (name, reply) in enumerate(replies.items()):
        if not kind:
            print("\n" * bool(index) + name.upper())
        rows = (
            [{"name": key, "submissionId": None} | row for key, row in reply.items()] if name == "dynamics" else reply
        )
        print_records(rows, _DATA_COLUMNS.get(name, _PROFILE_COLUMNS), as_json=False)


@api_command(app, _PANEL)
def submissions(
    api: ApiClient,
    submission: Annotated[int | None, typer.Argument(metavar="ID", help="Show this one, with its findings.")] = None,
    agent: Annotated[str | None, typer.Option(help="List only this agent's.")] = None,
    verdict: Annotated[
        Literal["waiting", "accepted", "partly_accepted", "rejected"] | None,
        typer.Option(help="List only those with this verdict."),
    ] = None,
    limit: Limit = 20,
    as_json: Json = False,
) -> None:
    """List agents' submissions and their verdicts, with the newest last."""
    if submission is None:
        if agent:
            api.get("bm", "agents", agent)  # Or a mistyped name would look like an agent that has sent nothing.
        listed = api.get("bm", "submissions", agent=agent, outcome=verdict, limit=limit)
        print_records(listed[::-1], _SUBMISSION_COLUMNS, as_json=as_json, empty="No submission matches.")
    else:
        _print_submission(api.get("bm", "submissions", submission), as_json=as_json)


@api_command(app, _PANEL)
def telephoned(
    api: ApiClient,
    unit: UnitName,
    kind: Annotated[str, typer.Argument(help="What was revised, such as MEL, SEL, NDZ or RURE.")],
    values: Annotated[list[str], typer.Argument(help="Its values, in EDL's order. Put `--` before a negative one.")],
    caller: Annotated[str, typer.Option(help="Who rang.")],
    start: Start = None,
    end: Annotated[datetime | None, time_option("--to", help="The end, which a MEL or MIL needs.")] = None,
    as_json: Json = False,
) -> None:
    """Record a limit or a dynamic parameter that a unit gave by telephone."""
    body = given(type=kind.upper(), values=values, caller=caller, start=start, end=end)
    _print_submission(api.post("bm", "units", unit, "telephoned", **body), as_json=as_json)


def _print_submission(submission: Record, *, as_json: bool) -> None:
    units = {"Accepted": lambda it: ", ".join(it["accepted"]), "Rejected": lambda it: ", ".join(it["rejected"])}
    print_record(submission, {**_SUBMISSION_COLUMNS, **units}, as_json=as_json)
    for heading, key in (("Finding", "findings"), ("Warning", "warnings")):
        if submission[key] and not as_json:
            print()
            columns = {heading: "code", "Unit": "unit", "Line": "line", "Why": "why"}
            print_records(submission[key], columns, as_json=False)
