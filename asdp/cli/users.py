"""Commands for console logins."""

import sys
from typing import Annotated

import typer

from asdp.cli import local
from asdp.cli.output import safe, table, warn
from asdp.core.auth.permissions import Role
from asdp.core.errors import Invalid

app = typer.Typer()
user = typer.Typer(no_args_is_help=True, help="Create, list, change and remove console logins.")
app.add_typer(user, name="user", rich_help_panel=local.PANEL)

Provider = Annotated[str | None, typer.Option(help="With the role provider: whose contracts it sees.")]
FromStdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password there, and do not prompt.")]


@user.command()
def create(
    name: str,
    role: Annotated[Role, typer.Option()],
    provider: Provider = None,
    from_stdin: FromStdin = False,
) -> None:
    """Create a console login."""
    from asdp.core.auth import new_passwords, users
    from asdp.stor.contracts import service as contract_service

    entered = _password(from_stdin)
    with local.store(create=True) as database:
        password_hash = new_passwords.hash_user_password(database, entered)
        warnings = database.query(users.editable(name).name_warnings)
        database.commit(contract_service.create_user, name, role, password_hash, provider=provider, actor=local.actor())
    warn(warnings)
    print(f"{safe(name)} can sign in, as {role}.")


@user.command("role")
def change_role(name: str, role: Role, provider: Provider = None) -> None:
    """Change a user's role. Their sessions follow at once."""
    from asdp.stor.contracts import service as contract_service

    with local.store() as database:
        database.commit(contract_service.set_user_role, name, role, provider=provider, actor=local.actor())
    print(f"{safe(name)} has the role {role}.")


@user.command()
def password(name: str, from_stdin: FromStdin = False) -> None:
    """Give a user a new password, and end their sessions."""
    from asdp.core.auth import new_passwords, users

    entered = _password(from_stdin)
    with local.store() as database:
        database.commit(
            users.set_password, name, new_passwords.hash_user_password(database, entered), actor=local.actor()
        )
    print(f"{safe(name)} has a new password.")


@user.command("list")
def list_users() -> None:
    """Everyone who can sign in."""
    from asdp.core.auth import users

    with local.store() as database:
        found = database.query(users.list_all)
    table(["Name", "Role", "Provider"], ((each.name, each.role, each.party) for each in found))


@user.command()
def remove(name: str) -> None:
    """Remove a login, and end its sessions. The audit trail keeps its name."""
    from asdp.core.auth import users

    with local.store() as database:
        database.commit(users.remove, name, actor=local.actor())
    print(f"{safe(name)} is removed.")


def _password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    if not sys.stdin.isatty():
        raise Invalid("there is no terminal to ask for the password at: add --password-stdin")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
