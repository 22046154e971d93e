"""The commands `alarms`, `acknowledge`, `messages` and `audit`."""

from typing import Annotated

import typer

from asdp.cli.connection import api_command
from asdp.cli.options import OPERATE_PANEL, Json, Limit
from asdp.cli.output import Columns, Record, escape, print_record, print_records, time_column
from asdp.tools.api_client import ApiClient

app = typer.Typer()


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
    limit: Limit = 20,
    as_json: Json = False,
) -> None:
    """List the open alarms, oldest first."""
    if history:
        print_records(api.get("alarms", "history", limit=limit)[::-1], _ALARM_COLUMNS, as_json=as_json)
    else:
        print_records(api.get("alarms"), _ALARM_COLUMNS, as_json=as_json, empty="No alarm is open.")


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
