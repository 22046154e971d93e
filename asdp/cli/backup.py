"""The backup and restore commands, and the two that follow a restore."""

from pathlib import Path
from typing import Annotated

import typer

from asdp.cli import local, target
from asdp.cli.options import DEFAULT_URL, Token, Url
from asdp.cli.output import safe, table
from asdp.cli.remote import Remote
from asdp.cli.units import PANEL
from asdp.core.errors import Invalid

app = typer.Typer()

_MOMENT = "%Y-%m-%d %H:%M:%SZ"


@app.command(rich_help_panel=local.PANEL)
def backup(file: Annotated[Path, typer.Argument(help="It appears only when it is complete.")]) -> None:
    """Copy the whole store to one file, while the platform goes on serving. The secret key is not in it."""
    from asdp.core.backup.service import back_up

    label, rows = back_up(target.local_settings(), file)
    print(f"Backed up {rows:,} rows to {file}, as they stood at {label.made_at:{_MOMENT}}.")
    print("The secret key is not in it, and a restore needs that too.")


@app.command(rich_help_panel=local.PANEL)
def restore(
    file: Annotated[Path, typer.Argument(help="From asdp backup, on either database.")],
    check: Annotated[bool, typer.Option("--check", help="Only check the file and the key.")] = False,
) -> None:
    """Restore a backup into an empty store. This is also how to move between SQLite and PostgreSQL."""
    from asdp.core.backup import service as backup_service

    settings = target.local_settings()
    if check:
        label = backup_service.verify_backup(settings, file)
        print(f"{file} is a whole backup from {label.made_at:{_MOMENT}}, and the key is right.")
        return
    done = backup_service.restore(settings, file, actor=local.actor())
    print(f"Restored {done.rows:,} rows into {done.where}, as they stood at {done.label.made_at:{_MOMENT}}.")
    if done.withheld:
        units = safe(", ".join(done.withheld))
        print(f"A START may or may not have reached these units, and will not be sent. Telephone them: {units}.")
    if others := [each for each in done.dispatched if each not in done.withheld]:
        print(f"These units were dispatched then, and may have been ceased since: {safe(', '.join(others))}.")
    print(
        f"Tokens and passwords are suspended until an admin confirms them ({done.suspended:,} in all), "
        "since any may have been revoked or changed after the backup. `asdp confirm` lists them. "
        "Providers' messages are taken meanwhile."
    )
    print("Nothing is sent until an operator resumes, except a cease that they order. Use `asdp resume`, or the desk.")


@app.command(rich_help_panel=local.PANEL)
def confirm(
    kind: Annotated[str | None, typer.Argument(help="token, user, provider or agent.")] = None,
    names: Annotated[list[str] | None, typer.Argument(help="The logins of that kind to confirm.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Confirm every suspended login.")] = False,
) -> None:
    """After a restore, let suspended logins work again. With no arguments, list them."""
    from asdp.core.auth.suspensions import LoginKind
    from asdp.core.backup import resume as backup_resume

    if kind is not None and (every or not names or kind not in list(LoginKind)):
        raise Invalid(f"give either --all, or a kind ({', '.join(LoginKind)}) and one or more names")
    with local.store() as database:
        if kind or every:
            chosen = [(LoginKind(kind), name) for name in names or ()] if kind else None
            count = len(database.commit(backup_resume.confirm_logins, chosen, actor=local.actor()))
            print(f"Confirmed {count:,} login{'' if count == 1 else 's'}.")
        left = database.query(backup_resume.list_suspended_logins)
    if left:
        table(["Kind", "Suspended", "Role"], ((each.kind, each.name, ", ".join(each.roles)) for each in left))
    else:
        print("No login is suspended.")


@app.command(rich_help_panel=PANEL)
def resume(
    note: Annotated[str, typer.Option(help="For the audit trail.")] = "", url: Url = DEFAULT_URL, token: Token = None
) -> None:
    """After a restore, start sending to providers again. Stop the original platform first."""
    remote = Remote(url, token)
    withheld = remote.post("restore", "resume", note=note)["withheld"]
    print("Sending has resumed." + f" Stale notices that will not be sent: {withheld:,}." * bool(withheld))
    if suspended := remote.get("restore")["suspended_logins"]:
        print(f"Logins that are still suspended: {suspended:,}. `asdp confirm` lists them.")
