"""The commands `backup` and `restore`, and the two that follow a restore: `confirm` and `resume`."""

from pathlib import Path
from typing import Annotated

import typer

from asdp.cli.connection import api_command, database_settings, local_database, shell_actor
from asdp.cli.options import DATABASE_PANEL, OPERATE_PANEL, Note
from asdp.cli.output import escape, print_table
from asdp.core.errors import Invalid
from asdp.decimals import format_count
from asdp.tools.api_client import ApiClient

app = typer.Typer()

_TIME = "%Y-%m-%d %H:%M:%SZ"


@app.command(rich_help_panel=DATABASE_PANEL)
def backup(file: Annotated[Path, typer.Argument(help="The file to write. It appears only when complete.")]) -> None:
    """Copy the whole database to one file, while the platform goes on serving. The secret key is not included."""
    from asdp.core.backup.service import back_up

    header, rows = back_up(database_settings(), file)
    print(f"Backed up {rows:,} rows to {file}, as they stood at {header.made_at:{_TIME}}.")
    print("The secret key is not in it, and a restore needs that too.")


@app.command(rich_help_panel=DATABASE_PANEL)
def restore(
    file: Annotated[Path, typer.Argument(help="A file from `asdp backup`, made on SQLite or PostgreSQL.")],
    check: Annotated[bool, typer.Option("--check", help="Only check the file and the secret key.")] = False,
) -> None:
    """Restore a backup into an empty database. Use this also to move between SQLite and PostgreSQL."""
    from asdp.core.backup import service
    from asdp.core.monitoring import logs
    from asdp.recovery import RECOVERY_HOOKS

    logs.configure()  # A restore may raise alarms.
    settings = database_settings()
    if check:
        header = service.verify_backup(settings, file)
        print(f"{file} is a whole backup from {header.made_at:{_TIME}}, and the key is right.")
        return
    result = service.restore(settings, file, RECOVERY_HOOKS, actor=shell_actor())
    print(f"Restored {result.rows:,} rows into {result.where}, as they stood at {result.header.made_at:{_TIME}}.")
    if result.withheld:
        units = escape(", ".join(result.withheld))
        print(f"A START may or may not have reached these units, and will not be sent. Telephone them: {units}.")
    if dispatched := [unit for unit in result.dispatched if unit not in result.withheld]:
        print(f"These units were dispatched then, and may have been ceased since: {escape(', '.join(dispatched))}.")
    print(
        f"Tokens and passwords are suspended until an admin confirms them ({result.suspended:,} in all), "
        "since any may have been revoked or changed after the backup. `asdp confirm` lists them. "
        "Providers' messages are taken meanwhile."
    )
    print("Nothing is sent until an operator resumes, except a cease that they order. Use `asdp resume`, or the desk.")


@app.command(rich_help_panel=DATABASE_PANEL)
def confirm(
    kind: Annotated[str | None, typer.Argument(help="The kind of login: token, user, provider or agent.")] = None,
    names: Annotated[list[str] | None, typer.Argument(help="The names of the logins to confirm.")] = None,
    confirm_all: Annotated[bool, typer.Option("--all", help="Confirm every suspended login.")] = False,
) -> None:
    """Let logins that a restore has suspended work again. With no arguments, list them."""
    from asdp.core.auth.suspensions import LoginKind
    from asdp.core.backup.resume import confirm_logins, list_suspended_logins
    from asdp.recovery import RECOVERY_HOOKS

    if kind is not None and (confirm_all or not names or kind not in list(LoginKind)):
        raise Invalid(f"give either --all, or a kind ({', '.join(LoginKind)}) and one or more names")
    with local_database() as database:
        if kind or confirm_all:
            chosen = [(LoginKind(kind), name) for name in names or ()] if kind else None
            count = len(database.commit(confirm_logins, RECOVERY_HOOKS, chosen, actor=shell_actor()))
            print(f"Confirmed {format_count(count, 'login')}.")
        suspended = database.query(list_suspended_logins, RECOVERY_HOOKS)
    if suspended:
        rows = ((login.kind, login.name, ", ".join(login.roles)) for login in suspended)
        print_table(["Kind", "Suspended", "Role"], rows)
    else:
        print("No login is suspended.")


@api_command(app, OPERATE_PANEL)
def resume(api: ApiClient, note: Note = "") -> None:
    """After a restore, start sending to providers again. Stop the original platform first."""
    withheld = api.post("restore", "resume", note=note)["withheld"]
    print("Sending has resumed." + (f" Stale notices that will not be sent: {withheld:,}." if withheld else ""))
    if suspended := api.get("restore")["suspended_logins"]:
        print(f"Logins that are still suspended: {suspended:,}. `asdp confirm` lists them.")
