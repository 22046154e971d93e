"""Commands for API tokens. They work on the store itself, because the first token has to come from somewhere."""

from typing import Annotated

import typer

from asdp.cli import local
from asdp.cli.output import safe, table, warn
from asdp.core.auth.permissions import Role

app = typer.Typer()
token = typer.Typer(no_args_is_help=True, help="Create, list and revoke API tokens.")
app.add_typer(token, name="token", rich_help_panel=local.PANEL)


@token.command()
def create(
    name: str,
    role: Annotated[Role, typer.Option()],
    provider: Annotated[str | None, typer.Option(help="With the role provider: whose data it can extract.")] = None,
) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    from asdp.core.auth import tokens
    from asdp.stor.contracts import service as contract_service

    with local.store(create=True) as database, database.write() as tx:
        warnings = tokens.editable(name).name_warnings(tx)
        created = contract_service.create_token(tx, name, role, provider=provider, actor=local.actor())
    warn(warnings)
    print(created)


@token.command("list")
def list_tokens() -> None:
    """The tokens in force."""
    from asdp.core.auth import tokens

    with local.store() as database, database.write() as tx:
        found = tokens.list_active(tx)
    rows = ((each.name, each.role, each.party, f"{each.created_at:%Y-%m-%d %H:%M:%S}Z") for each in found)
    table(["Name", "Role", "Provider", "Created"], rows)
    if suspended := sorted({each.name for each in found if each.suspended}):
        print(f"Suspended since a restore, until `asdp confirm`: {safe(', '.join(suspended))}.")


@token.command()
def revoke(
    name: str,
    keep_newest: Annotated[
        bool, typer.Option("--keep-newest", help="After a rotation, end only the old ones.")
    ] = False,
) -> None:
    """End every token of this name, at once."""
    from asdp.core.auth import tokens

    with local.store() as database, database.write() as tx:
        count = tokens.revoke(tx, name, actor=local.actor(), keep_newest=keep_newest)
    print(f"Revoked {count} token{'' if count == 1 else 's'} named {safe(name)}.")
