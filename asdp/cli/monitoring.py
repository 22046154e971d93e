"""The commands `alarms`, `acknowledge`, `messages` and `audit`."""

import json
import sys
import time
from typing import Annotated

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import OPERATE_PANEL, Json, Limit
from asdp.cli.output import Columns, Record, escape, print_record, print_records, time_column
from asdp.core.errors import Busy, Invalid
from asdp.tools.api_client import ApiClient, NotAsdp

app = typer.Typer()

_POLL_S = 0.5


def _format_details(entry: Record) -> str:
    from asdp.console.change_text import describe_audit_details

    return "; ".join(map(" ".join, describe_audit_details(entry["details"])))


_ALARM_COLUMNS: Columns = {
    "ID": "id",
    "Raised": time_column("raised_at", "%m-%d %H:%M"),
    "Severity": "severity",
    "Kind": "kind",
    "Contract": "contract_id",
    "Seen by": "acknowledged_by",
    "Message": "message",
}
_MESSAGE_COLUMNS: Columns = {
    "ID": "id",
    "Time": time_column("at"),
    "Way": "direction",
    "Service": "service",
    "Contract": "contract_id",
    "Verdict": "verdict",
    "Fault": "fault",
    "Why": "why",
}
_AUDIT_COLUMNS: Columns = {
    "Time": time_column("at"),
    "Who": "actor",
    "Action": "action",
    "Subject": "subject",
    "Actor kind": "actor_kind",
    "Details": _format_details,
}


@api_command(app, OPERATE_PANEL)
def alarms(
    api: ApiClient,
    history: Annotated[bool, typer.Option("--history", help="List the newest alarms, including closed ones.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on to print each alarm as it opens and closes, one to a line.")
    ] = False,
    limit: Limit = 20,
    as_json: Json = False,
) -> None:
    """List the open alarms, oldest first."""
    if follow and history:
        raise Invalid("give --follow or --history, not both")
    if follow:
        _follow_alarms(api, as_json=as_json)
    elif history:
        print_records(api.get("alarms", "history", limit=limit)[::-1], _ALARM_COLUMNS, as_json=as_json)
    else:
        print_records(api.get("alarms"), _ALARM_COLUMNS, as_json=as_json, empty="No alarm is open.")


def _follow_alarms(api: ApiClient, *, as_json: bool) -> None:
    """Print the open alarms, and then every change until interrupted. Once it has begun, it waits out any outage."""
    page = api.get("alarms", "changes")
    if not page["changes"]:
        print("No alarm is open. Waiting for one.", file=sys.stderr)
    while True:
        for change in page["changes"]:
            print(json.dumps(change) if as_json else _format_change(change), flush=True)
        if not page["changes"]:
            time.sleep(_POLL_S)
        page = _get_changes_when_back(api, page["cursor"])


def _get_changes_when_back(api: ApiClient, cursor: str) -> Record:
    lost = False
    while True:
        try:
            page: Record = api.get("alarms", "changes", after=cursor)
        except (Busy, NotAsdp):
            if not lost:
                print(f"asdp: {api.url} is not answering. Still trying, and nothing will be missed.", file=sys.stderr)
            lost = True
            time.sleep(_POLL_S)
        else:
            if lost:
                print(f"asdp: {api.url} is answering again.", file=sys.stderr)
            return page


def _format_change(change: Record) -> str:
    what = f"{change['change']:<10}  {change['severity']:<8}  {change['id']}  {change['contract_id']}  {change['kind']}"
    return escape(f"{time_column('at')(change)}  {what}  {change['message']}")


@api_command(app, OPERATE_PANEL)
def acknowledge(api: ApiClient, alarm: Annotated[int, typer.Argument(help="The alarm's ID.")]) -> None:
    """Record that an alarm has been seen."""
    closed = api.post("alarms", alarm, "acknowledge")["closed_at"]
    print(f"Alarm {alarm} is acknowledged, and {'closed' if closed else 'stays open until its cause clears'}.")


@api_command(app, OPERATE_PANEL)
def messages(
    api: ApiClient,
    message: Annotated[int | None, typer.Argument(metavar="ID", help="Show only this message, with its XML.")] = None,
    contract: Annotated[str | None, typer.Option(help="List only this contract's messages.")] = None,
    provider: Annotated[str | None, typer.Option(help="List only this provider's messages.")] = None,
    service: Annotated[str | None, typer.Option(help="List only this service's, such as Availability.")] = None,
    verdict: Annotated[str | None, typer.Option(help="List only this verdict, such as refused or undelivered.")] = None,
    search: Annotated[str | None, typer.Option(help="Search the error codes and reasons for this text.")] = None,
    limit: Limit = 20,
    as_json: Json = False,
) -> None:
    """List the SOAP messages that were sent and received, with the newest last."""
    if message is None:
        filters = {"contract_id": contract, "provider": provider, "service": service, "verdict": verdict, "q": search}
        entries = api.get("messages", limit=limit, **filters)
        columns = {**_MESSAGE_COLUMNS, "Time": time_column("at", "%m-%d %H:%M:%S")}
        if not any(entry["fault"] for entry in entries):
            del columns["Fault"]
        print_records(entries[::-1], columns, as_json=as_json, empty="No message matches.")
        return
    entry = api.get("messages", message)
    print_record(entry, {**_MESSAGE_COLUMNS, "Provider": "provider"}, as_json=as_json)
    if entry["xml"] and not as_json:
        from asdp.core.soap.redaction import indent_xml

        print(f"\n{escape(indent_xml(entry['xml']), lines=True)}")


@api_command(app, OPERATE_PANEL)
def audit(
    api: ApiClient,
    subject: Annotated[str | None, typer.Option(help="List only actions on this name, such as a contract.")] = None,
    actor: Annotated[str | None, typer.Option(help="List only actions by this name, in any letter case.")] = None,
    limit: Limit = 20,
    as_json: Json = False,
) -> None:
    """List who did what, from the audit trail, with the newest last."""
    entries = api.get("audit", subject=subject, actor=actor, limit=limit)
    print_records(entries[::-1], _AUDIT_COLUMNS, as_json=as_json)
