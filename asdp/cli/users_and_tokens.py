"""The `user` and `token` commands. They open the database, because the API cannot be used until a token exists."""

from typing import Annotated

import typer

from asdp.cli.connection import local_database, shell_actor
from asdp.cli.options import DATABASE_PANEL, FromStdin
from asdp.cli.output import escape, print_table, print_warnings, read_password
from asdp.core.auth.permissions import Role
from asdp.decimals import format_count

app = typer.Typer()
token = typer.Typer(no_args_is_help=True, help="Create, list and revoke API tokens.")
app.add_typer(token, name="token", rich_help_panel=DATABASE_PANEL)
user = typer.Typer(no_args_is_help=True, help="Create, list, change and remove console logins.")
app.add_typer(user, name="user", rich_help_panel=DATABASE_PANEL)

UserName = Annotated[str, typer.Argument(help="The user's name.")]
TokenName = Annotated[str, typer.Argument(help="The token's name, which the audit trail records.")]
RoleOption = Annotated[Role, typer.Option(help="The role, which decides what is permitted.")]
Provider = Annotated[str | None, typer.Option(help="For the role `provider`: the provider whose data it may see.")]


@user.command("create")
def create_user(name: UserName, role: RoleOption, provider: Provider = None, from_stdin: FromStdin = False) -> None:
    """Create a console login."""
    from asdp.core.auth import new_passwords, users
    from asdp.stor.contracts import service as contract_service

    new_password = read_password(from_stdin)
    with local_database(create=True) as database:
        password_hash = new_passwords.hash_user_password(database, new_password)
        warnings = database.query(users.editable(name).name_warnings)
        database.commit(contract_service.create_user, name, role, password_hash, provider=provider, actor=shell_actor())
    print_warnings(warnings)
    print(f"{escape(name)} can sign in, as {role}.")


@user.command("role")
def change_role(
    name: UserName, role: Annotated[Role, typer.Argument(help="The new role.")], provider: Provider = None
) -> None:
    """Change a user's role. The change applies to their open sessions at once."""
    from asdp.stor.contracts import service as contract_service

    with local_database() as database:
        database.commit(contract_service.set_user_role, name, role, provider=provider, actor=shell_actor())
    print(f"{escape(name)} has the role {role}.")


@user.command()
def password(name: UserName, from_stdin: FromStdin = False) -> None:
    """Give a user a new password, and end their sessions."""
    from asdp.core.auth import new_passwords, users

    new_password = read_password(from_stdin)
    with local_database() as database:
        password_hash = new_passwords.hash_user_password(database, new_password)
        database.commit(users.set_password, name, password_hash, actor=shell_actor())
    print(f"{escape(name)} has a new password.")


@user.command("list")
def list_users() -> None:
    """List everyone who can sign in to the console."""
    from asdp.core.auth import users

    with local_database() as database:
        all_users = database.query(users.list_all)
    print_table(["Name", "Role", "Provider"], ((user.name, user.role, user.party) for user in all_users))


@user.command()
def remove(name: UserName) -> None:
    """Remove a console login, and end its sessions. The audit trail keeps its name."""
    from asdp.core.auth import users

    with local_database() as database:
        database.commit(users.remove, name, actor=shell_actor())
    print(f"{escape(name)} is removed.")


@token.command("create")
def create_token(name: TokenName, role: RoleOption, provider: Provider = None) -> None:
    """Create an API token, and print it. Only its hash is kept, so it cannot be shown again."""
    from asdp.core.auth import tokens
    from asdp.stor.contracts import service as contract_service

    with local_database(create=True) as database, database.write() as tx:
        warnings = tokens.editable(name).name_warnings(tx)
        created = contract_service.create_token(tx, name, role, provider=provider, actor=shell_actor())
    print_warnings(warnings)
    print(created)


@token.command("list")
def list_tokens() -> None:
    """List the tokens that have not been revoked."""
    from asdp.core.auth import tokens

    with local_database() as database, database.write() as tx:
        active = tokens.list_active(tx)
    rows = ((token.name, token.role, token.party, f"{token.created_at:%Y-%m-%d %H:%M:%S}Z") for token in active)
    print_table(["Name", "Role", "Provider", "Created"], rows)
    if suspended := sorted({token.name for token in active if token.suspended}):
        print(f"Suspended since a restore, until `asdp confirm`: {escape(', '.join(suspended))}.")


@token.command()
def revoke(
    name: TokenName,
    keep_newest: Annotated[bool, typer.Option("--keep-newest", help="Keep the newest, as in a rotation.")] = False,
) -> None:
    """Revoke every token of this name, at once."""
    from asdp.core.auth import tokens

    with local_database() as database, database.write() as tx:
        count = tokens.revoke(tx, name, actor=shell_actor(), keep_newest=keep_newest)
    print(f"Revoked {format_count(count, 'token')} named {escape(name)}.")
