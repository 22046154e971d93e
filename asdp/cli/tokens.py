"""Commands for API tokens. They work on the store itself, because the first token has to come from somewhere."""

import getpass
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.output import safe, table
from asdp.core.roles import Role

if TYPE_CHECKING:
    from asdp.core.database import Transaction

PANEL = "On the store (with ASDP_DATA_DIR)"

app = typer.Typer()
token = typer.Typer(no_args_is_help=True, help="Create, list and revoke API tokens.")
app.add_typer(token, name="token", rich_help_panel=PANEL)


@token.command()
def create(name: str, role: Annotated[Role, typer.Option()]) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    from asdp.core import tokens

    with _transaction(create=True) as tx:
        created = tokens.create(tx, name, role, actor=_actor())
    print(created)


@token.command("list")
def list_tokens() -> None:
    """The tokens in force."""
    from asdp.core import tokens

    with _transaction(create=False) as tx:
        found = tokens.in_force(tx)
    table(
        ["Name", "Role", "Created"], ((each.name, each.role, f"{each.created_at:%Y-%m-%d %H:%M:%S}Z") for each in found)
    )


@token.command()
def revoke(
    name: str,
    keep_newest: Annotated[
        bool, typer.Option("--keep-newest", help="After a rotation, end only the old ones.")
    ] = False,
) -> None:
    """End every token of this name, at once."""
    from asdp.core import tokens

    with _transaction(create=False) as tx:
        count = tokens.revoke(tx, name, actor=_actor(), keep_newest=keep_newest)
    print(f"Revoked {count} token{'' if count == 1 else 's'} named {safe(name)}.")


@contextmanager
def _transaction(*, create: bool) -> Iterator["Transaction"]:
    from asdp.core.opening import open_database
    from asdp.core.settings import Settings

    with closing(open_database(Settings.from_environment(), create=create)) as database, database.write() as tx:
        yield tx


def _actor() -> str:
    try:
        return f"shell:{getpass.getuser()}"
    except (KeyError, OSError):
        return "shell"
