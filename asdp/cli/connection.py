"""Connect a command to the platform: through its API, or straight to its database."""

import getpass
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from inspect import Signature, getdoc, signature
from typing import TYPE_CHECKING

import typer

from asdp.cli.options import DEFAULT_URL, Token, Url
from asdp.core.errors import Invalid
from asdp.tools.api_client import ApiClient

if TYPE_CHECKING:
    from asdp.core.db.database import Database
    from asdp.core.settings import Settings


def api_command(app: typer.Typer, panel: str, name: str | None = None) -> Callable[[Callable[..., None]], None]:
    """Register a function as a command that also has --url and --token. Its first parameter gets the `ApiClient`."""

    def register(function: Callable[..., None]) -> None:
        def command(url: Url = DEFAULT_URL, token: Token = None, **options: object) -> None:
            function(ApiClient(url, token), **options)

        _api, *parameters = signature(function).parameters.values()
        url, token, _options = signature(command).parameters.values()
        command.__signature__ = Signature([*parameters, url, token])  # type: ignore[attr-defined]
        app.command(name or function.__name__.replace("_", "-"), help=getdoc(function), rich_help_panel=panel)(command)

    return register


def optional_api(url: str | None, token: str | None) -> ApiClient | None:
    """Return an API client if a URL or a token was given, or None if the command is to open the database."""
    if url is None and token is None:
        return None
    return ApiClient(DEFAULT_URL if url is None else url, token)


def database_settings() -> "Settings":
    """Return the settings of the database that a command is about to open.

    With ASDP_URL set, the user has one platform in mind, and the default database may well be another's.
    """
    from asdp.core.settings import Settings

    settings = Settings.from_environment()
    if os.environ.get("ASDP_URL"):
        if not {"data_dir", "database_url"} & settings.model_fields_set:
            raise Invalid(
                "this command works on the store itself, and cannot use ASDP_URL: "
                "name that platform's store in ASDP_DATA_DIR or ASDP_DATABASE_URL"
            )
        where = "ASDP_DATABASE_URL" if settings.database_url else settings.data_dir
        print(f"asdp: using the store in {where}, because this command cannot use ASDP_URL.", file=sys.stderr)
    return settings


@contextmanager
def local_database(*, create: bool = False) -> Iterator["Database"]:
    """Open the database. Say on standard error if that created it, which is how a mistyped ASDP_DATA_DIR shows."""
    from asdp.core.db.connect import open_database
    from asdp.core.monitoring import logs

    logs.configure()  # A migration is reported on standard error.
    settings = database_settings()
    file = settings.data_dir / "asdp.sqlite3"
    existed = os.path.exists(file)  # noqa: PTH110  # Unlike Path.exists, it does not raise for a forbidden folder.
    with closing(open_database(settings, create=create)) as database:
        yield database
    if not existed and file.exists():
        advice = "If the platform has one already, set ASDP_DATA_DIR to that"
        print(f"asdp: created a new store in {settings.data_dir}. {advice}.", file=sys.stderr)


def shell_actor() -> str:
    """Return the name under which the audit trail records a command that works on the database."""
    try:
        return f"shell:{getpass.getuser()}"
    except (KeyError, OSError):
        return "shell"
