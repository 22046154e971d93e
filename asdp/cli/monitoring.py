"""Commands for the alarms, the message log and the audit trail."""

from typing import Annotated

import typer

from asdp.cli.options import DEFAULT_URL, Json, Limit, Token, Url
from asdp.cli.output import Columns, safe, show, show_one, when
from asdp.cli.remote import Remote
from asdp.cli.units import PANEL
from asdp.console.change_text import describe_audit_details

app = typer.Typer()

_ALARMS: Columns = {
    "ID": "id",
    "Raised": when("raised_at", "%m-%d %H:%M"),
    "Severity": "severity",
    "Kind": "kind",
    "Contract": "contract_id",
    "Seen by": "acknowledged_by",
    "Message": "message",
}
_MESSAGE: Columns = {
    "ID": "id",
    "Time": when("at"),
    "Way": "direction",
    "Service": "service",
    "Contract": "contract_id",
    "Verdict": "verdict",
    "Why": "why",
}
_AUDIT: Columns = {
    "Time": when("at"),
    "Who": "actor",
    "Action": "action",
    "Subject": "subject",
    "Actor kind": "actor_kind",
    "Details": lambda entry: "; ".join(map(" ".join, describe_audit_details(entry["details"]))),
}


@app.command(rich_help_panel=PANEL)
def alarms(
    history: Annotated[bool, typer.Option("--history", help="The latest, open or closed.")] = False,
    limit: Limit = 20,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """The open alarms, oldest first."""
    if history:
        show(Remote(url, token).get("alarms", "history", limit=limit)[::-1], _ALARMS, as_json=as_json)
    else:
        show(Remote(url, token).get("alarms"), _ALARMS, as_json=as_json, empty="No alarm is open.")


@app.command(rich_help_panel=PANEL)
def acknowledge(alarm: int, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Say that an alarm has been seen."""
    closed = Remote(url, token).post("alarms", alarm, "acknowledge")["closed_at"]
    print(f"Alarm {alarm} is acknowledged, and {'closed' if closed else 'stays open until its cause clears'}.")


@app.command(rich_help_panel=PANEL)
def messages(
    message: Annotated[int | None, typer.Argument(metavar="ID", help="Show this one, with its XML.")] = None,
    contract: str | None = None,
    provider: str | None = None,
    service: str | None = None,
    verdict: Annotated[str | None, typer.Option(help="Such as refused, rejected or undelivered.")] = None,
    search: Annotated[str | None, typer.Option(help="Text in the code or the reason.")] = None,
    limit: Limit = 20,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """The message log, with the newest last."""
    remote = Remote(url, token)
    if message is None:
        filters = {"contract_id": contract, "provider": provider, "service": service, "verdict": verdict, "q": search}
        found = remote.get("messages", limit=limit, **filters)
        columns = {**_MESSAGE, "Time": when("at", "%m-%d %H:%M:%S")}
        show(found[::-1], columns, as_json=as_json, empty="No message matches.")
        return
    whole = remote.get("messages", message)
    show_one(whole, {**_MESSAGE, "Provider": "provider"}, as_json=as_json)
    if whole["xml"] and not as_json:
        from asdp.core.soap.redaction import indent_xml

        print(f"\n{safe(indent_xml(whole['xml']), lines=True)}")


@app.command(rich_help_panel=PANEL)
def audit(
    subject: Annotated[str | None, typer.Option(help="A contract, provider, season or token.")] = None,
    actor: Annotated[str | None, typer.Option(help="Who acted, in any letter case.")] = None,
    limit: Limit = 20,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Who did what, with the newest last."""
    show(Remote(url, token).get("audit", subject=subject, actor=actor, limit=limit)[::-1], _AUDIT, as_json=as_json)
